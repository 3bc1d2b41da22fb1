"""The tables that break a horizon's risk down: by obligor, by segment, and by what makes the tail."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.figures import bounds_by_part
from ccportfolio.analysis.rows import Rows
from ccportfolio.analysis.setting import Setting
from ccportfolio.engine.case import Case
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import Slices, exposure_at_default
from ccportfolio.model.marginals import cumulative_pds
from ccportfolio.risk.anatomy import Anatomy
from ccportfolio.risk.contributions import Allocator
from ccportfolio.risk.measures import Bounds, Tail, tails
from ccportfolio.risk.sample import Sample
from ccportfolio.risk.shares import Partition


def _labelled(codes: np.ndarray, labels: list[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(labels, pa.string()))


@dataclass(frozen=True, eq=False)
class Breakdown:
    portfolio: Portfolio
    case: Case
    store: ScenarioStore
    setting: Setting
    rows: Rows

    @cached_property
    def _partitions(self) -> list[Partition]:
        segments = [Partition(s.segment, len(s.labels)) for s in self.portfolio.segmentations.values()]
        return [Partition(self.portfolio.exposures.obligor, len(self.portfolio.obligors)), *segments]

    def _totals(self, by_exposure: np.ndarray) -> list[np.ndarray]:
        """Sum by obligor, then by segment of each segmentation."""
        return [partition.totals(by_exposure) for partition in self._partitions]

    @cached_property
    def ead(self) -> list[np.ndarray]:
        return self._totals(exposure_at_default(self.portfolio))

    @cached_property
    def _obligor_columns(self) -> dict[str, object]:
        obligors = self.portfolio.obligors
        return {
            "obligor": obligors.id,
            "sector": _labelled(obligors.sector, list(self.portfolio.sectors)),
            "rating": _labelled(obligors.rating, list(self.portfolio.ratings)),
            "count": obligors.count,
            "ead": self.ead[0],
        }

    def _standalone(self, index: int, size: int, els: list[np.ndarray]) -> dict[str, list[list[Tail]]]:
        """Return the tails of each standalone segment, by segmentation."""
        portfolio, case, columns = self.portfolio, self.case, count(1)
        found = {}
        for name in portfolio.risk.standalone:
            part = 1 + list(portfolio.segmentations).index(name)
            found[name] = [
                tails(
                    Sample.from_store(self.store, size, case.replicates, index, next(columns)),
                    portfolio.risk.levels,
                    bounds,
                )
                for bounds in bounds_by_part(
                    portfolio, case, portfolio.horizons[index], self._partitions[part], els[part]
                )
            ]
        return found

    def add(self, index: int, slices: Slices, sample: Sample, found: list[Tail], bounds: Bounds) -> None:
        portfolio, horizon = self.portfolio, self.portfolio.horizons[index]
        allocator = Allocator.build(portfolio, self.case, horizon, slices)
        el = self._totals(allocator.expected)
        pds = cumulative_pds(self.case.book.buckets.marginals, len(portfolio.obligors), horizon)
        standalone = self._standalone(index, sample.size, el)
        for j, tail in enumerate(found):
            self.setting.progress("Allocating", index * len(found) + j, len(portfolio.horizons) * len(found))
            shares = allocator.allocate(sample, tail, self._partitions, self.setting.threads)
            key = {"horizon": horizon, "level": tail.level}
            self.rows.add_columns(
                "contributions", **key, **self._obligor_columns, el=el[0], pd=pds, **shares[0]._asdict()
            )
            for part, (name, segmentation) in enumerate(portfolio.segmentations.items(), 1):
                labels = {"segmentation": name, "segment": list(segmentation.labels)}
                alone = _standalone_columns([each[j] for each in standalone[name]]) if name in standalone else {}
                amounts = {"ead": self.ead[part], "el": el[part], **shares[part]._asdict()}
                self.rows.add_columns("segments", **key, **labels, **amounts, **alone)
        anatomy = Anatomy(self.case, allocator.names, horizon, sample, bounds, self.setting.threads)
        self._add_anatomy(anatomy, pds, found)

    def _add_anatomy(self, anatomy: Anatomy, pds: np.ndarray, found: list[Tail]) -> None:
        case, obligors, horizon = self.case, self.portfolio.obligors, anatomy.horizon
        sizes = case.dependence.sizes
        used = np.flatnonzero(sizes)
        defaults, stderr = anatomy.tail_defaults(found[-1])
        self.rows.add_columns(
            "tail_sectors",
            horizon=horizon,
            level=found[-1].level,
            sector=[self.portfolio.sectors[r] for r in used],
            obligors=sizes[used],
            default_rate=np.bincount(obligors.sector, pds * obligors.count)[used] / sizes[used],
            tail_default_rate=defaults[used] / sizes[used],
            tail_default_rate_stderr=stderr[used] / sizes[used],
        )
        if case.dependence.route == "factor":
            for tail, gap in zip(found, anatomy.name_concentration(found), strict=True):
                es = {"es": tail.es.value, "granular_es": tail.es.value - gap.value}
                gaps = {"difference": gap.value, "difference_stderr": gap.stderr}
                self.rows.add("concentration", horizon=horizon, level=tail.level, **es, **gaps)


def _standalone_columns(segments: list[Tail]) -> dict[str, list[float]]:
    return {
        "standalone_var": [tail.var.value for tail in segments],
        "standalone_es": [tail.es.value for tail in segments],
        "standalone_var_stderr": [tail.var.stderr for tail in segments],
        "standalone_es_stderr": [tail.es.stderr for tail in segments],
    }
