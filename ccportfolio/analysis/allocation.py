"""The tables of contributions: by obligor, by segment and by group."""

from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.rows import labelled
from ccportfolio.risk.bounds import bounds_by_part
from ccportfolio.risk.contributions.allocator import Allocator
from ccportfolio.risk.contributions.errors import Shares
from ccportfolio.risk.measures import Tail, tails
from ccportfolio.risk.partition import Partition


class Contributions:
    def __init__(self, run: BaseRun) -> None:
        self._run, self._portfolio, self._losses = run, run.portfolio, run.case.losses
        self._obligors = Partition(self._losses.owner, len(self._losses.count))
        self._segments = {k: Partition(s.segment, len(s.labels)) for k, s in run.portfolio.segmentations.items()}
        self._groups = []
        if groups := run.portfolio.groups:  # the last part holds those in no group
            self._groups = [
                Partition(groups.group[self._losses.owner] % (len(groups.labels) + 1), len(groups.labels) + 1)
            ]

    @cached_property
    def _obligor_columns(self) -> dict[str, Any]:
        obligors, groups = self._portfolio.obligors, self._portfolio.groups
        return {
            "obligor": obligors.id,
            "sector": labelled(obligors.sector, self._portfolio.sectors),
            "rating": labelled(obligors.rating, self._portfolio.ratings),
            "group": labelled(groups.group, groups.labels) if groups else None,
            "count": obligors.count,
            "ead": self._obligors.totals(self._losses.ead),
        }

    def _standalone(self, index: int) -> dict[str, list[list[Tail]]]:
        """Return the tails of each standalone segment, by segmentation."""
        run, risk, columns = self._run, self._portfolio.risk, count(1)
        return {
            name: [
                tails(run.sample(index, next(columns)), risk.levels, bounds)
                for bounds in bounds_by_part(run.case, index, self._segments[name])
            ]
            for name in risk.standalone
        }

    def add(self) -> None:
        run = self._run
        samples, found = [each.sample for each in run.measures], [each.tails for each in run.measures]
        allocator = Allocator(run.pd_grids, samples, found, run.budget, run.context.threads)
        for index, measures in enumerate(run.measures):
            run.context.progress("Allocating", index, len(run.measures))
            self._add_horizon(allocator, index, measures)

    def _add_horizon(self, allocator: Allocator, index: int, measures: HorizonMeasures) -> None:
        rows, losses, standalone = self._run.rows, self._losses, self._standalone(index)
        partitions = [self._obligors, *self._segments.values(), *self._groups]
        els = [partition.totals(losses.expected[index]) for partition in partitions]
        for j, shares in enumerate(allocator.shares(index, partitions)):
            key = {"horizon": measures.horizon, "level": measures.tails[j].level}
            own = {"el": els[0], "pd": losses.curves.pds[index], **shares[0]._asdict()}
            rows.add_columns("contributions", **key, **self._obligor_columns, **own)
            for part, (name, segmentation) in enumerate(self._portfolio.segmentations.items(), 1):
                labels = {"segmentation": name, "segment": list(segmentation.labels)}
                alone = _standalone_columns([each[j] for each in standalone[name]]) if name in standalone else {}
                amounts = {"ead": partitions[part].totals(losses.ead), "el": els[part], **shares[part]._asdict()}
                rows.add_columns("segments", **key, **labels, **amounts, **alone)
            if self._groups:
                self._add_groups(key, els[-1], shares[-1])

    def _add_groups(self, key: dict[str, float], el: np.ndarray, shares: Shares) -> None:
        groups = self._portfolio.groups
        assert groups
        members = np.bincount(groups.group + 1, self._losses.count, len(groups.labels) + 1)[1:].astype(np.int64)
        amounts = {
            "ead": self._groups[0].totals(self._losses.ead),
            "el": el,
            "es": shares.es,
            "es_stderr": shares.es_stderr,
        }
        columns = {name: column[:-1] for name, column in amounts.items()}
        self._run.rows.add_columns("groups", **key, group=list(groups.labels), obligors=members, **columns)


def _standalone_columns(segments: list[Tail]) -> dict[str, list[float]]:
    return {
        "standalone_var": [tail.var.value for tail in segments],
        "standalone_es": [tail.es.value for tail in segments],
        "standalone_var_stderr": [tail.var.stderr for tail in segments],
        "standalone_es_stderr": [tail.es.stderr for tail in segments],
    }
