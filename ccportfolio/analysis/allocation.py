"""The tables of contributions: by obligor, by segment and by group."""

from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital import allocate
from ccportfolio.analysis.capital_split import CapitalSplit, needs_split, split_capital
from ccportfolio.analysis.rows import labelled
from ccportfolio.analysis.schedule import breakdown_deadline
from ccportfolio.model.portfolio import Groups
from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.risk.bounds import bounds_by_part
from ccportfolio.risk.contributions.allocator import Allocator
from ccportfolio.risk.contributions.errors import Shares
from ccportfolio.risk.contributions.level import EACH_EXPOSURE
from ccportfolio.risk.measures import Tail, tails
from ccportfolio.risk.partition import Partition

Columns = dict[str, Any]


class Contributions:
    def __init__(self, run: BaseRun) -> None:
        self._run = run
        self._portfolio = run.portfolio
        self._losses = run.case.losses
        self._obligors = Partition(self._losses.owner, len(self._losses.count))
        self._segments = {
            name: Partition(segmentation.segment, len(segmentation.labels))
            for name, segmentation in run.portfolio.segmentations.items()
        }

    def add(self) -> CapitalSplit | None:
        """Add the tables. Return the split of the capital, if returns or limits need it."""
        run = self._run
        split = None
        allocator = Allocator(
            run.pd_grids,
            samples=[each.sample for each in run.measures],
            tails=[each.tails for each in run.measures],
            budget=run.budget,
            threads=run.context.threads,
            until=breakdown_deadline(run.case, run.context),
        )
        groups = self._portfolio.groups
        partitions = list(self._segments.values())
        if groups:
            partitions.append(self._group_partition(groups))
        for index, measures in enumerate(run.measures):
            run.context.progress("Allocating", index, len(run.measures))
            splits_capital = index == self._portfolio.capital_index and needs_split(self._portfolio)
            each_exposure = [EACH_EXPOSURE] if splits_capital else []
            standalone = self._standalone(index)
            by_level = allocator.shares(index, partitions + each_exposure)
            for number, tail in enumerate(measures.tails):
                shares = next(by_level)
                if splits_capital and tail.level == self._portfolio.capital.level:
                    split = split_capital(self._losses, measures, shares[:-1], of_exposures=shares[-1])
                key = {"horizon": measures.horizon, "level": tail.level}
                self._add_obligors(index, key, shares[0])
                for name, of_segments in zip(self._segments, shares[1:], strict=False):
                    alone = [each[number] for each in standalone.get(name, [])]
                    self._add_segments(index, key, name, of_segments, alone)
                if groups:
                    self._add_groups(index, key, shares[1 + len(self._segments)], groups)
                del shares  # a large book's need not be held while the next level's are made
            del by_level
        if allocator.hurried:
            text = "max_seconds left the large names' contributions fewer scenarios, and so larger errors."
            run.warnings.append(CodedWarning(text, "max_seconds"))
        return split

    @cached_property
    def _obligor_columns(self) -> Columns:
        """Those that are the same at every horizon and level."""
        obligors = self._portfolio.obligors
        groups = self._portfolio.groups
        return {
            "obligor": obligors.id,
            "name": obligors.name,
            "sector": labelled(obligors.sector, self._portfolio.sectors),
            "rating": labelled(obligors.rating, self._portfolio.ratings),
            "group": labelled(groups.group, groups.labels) if groups else None,
            "count": obligors.count,
            "ead": self._obligors.totals(self._losses.ead),
        }

    def _add_obligors(self, index: int, key: Columns, shares: Shares) -> None:
        el = self._obligors.totals(self._losses.expected[index])
        pd = self._losses.curves.pds[index]
        figures = shares._asdict() | self._capital(index, key["level"], shares, el)
        self._run.rows.add_columns("contributions", **key, **self._obligor_columns, el=el, pd=pd, **figures)

    def _add_segments(self, index: int, key: Columns, name: str, shares: Shares, standalone: list[Tail]) -> None:
        amounts = self._amounts(index, self._segments[name])
        self._run.rows.add_columns(
            "segments",
            **key,
            segmentation=name,
            segment=list(self._portfolio.segmentations[name].labels),
            **amounts,
            **shares._asdict(),
            **self._capital(index, key["level"], shares, amounts["el"]),
            **(_standalone_columns(standalone) if standalone else {}),
        )

    def _capital(self, index: int, level: float, shares: Shares, el: np.ndarray) -> Columns:
        """Apply the book's rule for capital at this horizon and level."""
        rule = replace(self._portfolio.capital, level=level)
        by_var = rule.allocate_by == "var"
        capital, stderr = allocate(
            self._run.measures[index],
            rule,
            contribution=shares.var if by_var else shares.es,
            stderr=shares.var_stderr if by_var else shares.es_stderr,
            el=el,
        )
        return {"capital": capital, "capital_stderr": stderr}

    def _amounts(self, index: int, partition: Partition) -> Columns:
        return {"ead": partition.totals(self._losses.ead), "el": partition.totals(self._losses.expected[index])}

    def _standalone(self, index: int) -> dict[str, list[list[Tail]]]:
        """Return the tails of the standalone segments, by segmentation, segment and level."""
        risk = self._portfolio.risk
        stored_columns = count(1)  # column 0 is the whole book's
        return {
            name: [
                tails(self._run.sample(index, next(stored_columns)), risk.levels, bounds)
                for bounds in bounds_by_part(self._run.case, index, self._segments[name])
            ]
            for name in risk.standalone
        }

    def _group_partition(self, groups: Groups) -> Partition:
        """One more part, the last, holds the obligors that are in no group."""
        group = groups.group[self._losses.owner]
        return Partition(np.where(group < 0, len(groups.labels), group), len(groups.labels) + 1)

    def _add_groups(self, index: int, key: Columns, shares: Shares, groups: Groups) -> None:
        is_member = groups.group >= 0
        members = np.bincount(groups.group[is_member], self._losses.count[is_member], len(groups.labels))
        amounts = self._amounts(index, self._group_partition(groups))
        figures = amounts | {"es": shares.es, "es_stderr": shares.es_stderr}
        figures |= self._capital(index, key["level"], shares, amounts["el"])
        self._run.rows.add_columns(
            "groups",
            **key,
            group=list(groups.labels),
            obligors=members.astype(np.int64),
            **{name: column[:-1] for name, column in figures.items()},
        )


def _standalone_columns(segments: list[Tail]) -> Columns:
    return {
        "standalone_var": [tail.var.value for tail in segments],
        "standalone_es": [tail.es.value for tail in segments],
        "standalone_var_stderr": [tail.var.stderr for tail in segments],
        "standalone_es_stderr": [tail.es.stderr for tail in segments],
    }
