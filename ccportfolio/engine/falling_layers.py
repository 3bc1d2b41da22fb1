"""Frye-Jacobs for the usual exposure: it runs from today, with one mean LGD λ, and its loss never rises.

All its layers (see frye_jacobs.py) then begin today, and none is capped. Let its intervals of default time end at t_j
and have the mean losses H_j, and let J be the last one by the horizon. A default in interval i has the conditional LGD

    (Σ_{i <= j < J} (H_j - H_{j+1}) μ_j + H_J μ_J) / H_i,    where μ_j = p(F(t_j) λ) / p(F(t_j)).

The μ_j serve all horizons, and are worked out only for the exposures that default, so nothing is held for the others.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.frye_jacobs import moved_lgd
from ccportfolio.engine.stages import ExposureDefaults
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least, offsets, run_starts
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings, conditional_probit, systematic
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import Table, cubic, to_normal_cdf, to_normal_quantile
from ccportfolio.model.losses import LossModel
from ccportfolio.model.threshold_grid import threshold_table
from ccportfolio.parallel import ordered_map

_LAYERS_AT_ONCE = 2**12  # few enough for the cache
_EXPOSURES_AT_ONCE = 2**12
_OF_PD = 0
_OF_EL = 1


def falls_from_today(losses: LossModel) -> np.ndarray:
    """By exposure: whether it is of this kind."""
    spans = losses.spans
    follows = np.ones(len(spans.step), bool)
    follows[1:] = (spans.since[1:] == spans.until[:-1]) & (spans.lgd[1:] == spans.lgd[:-1])
    follows[1:] &= spans.mean[1:] <= spans.mean[:-1]
    first = run_starts(spans.exposure)
    follows[first] = spans.since[first] <= 0
    falls = ~losses.curves.in_default[losses.owner]
    falls[spans.exposure[~follows]] = False
    times = np.union1d(np.linspace(0, losses.horizons[-1]), losses.horizons)
    return np.asarray(falls & (np.diff(losses.portfolio.discount.factors(times)) <= 0).all())


class _Steps(NamedTuple):
    """By step of the schedules that are simulated."""

    risk_class: np.ndarray
    lgd: np.ndarray  # λ
    first: np.ndarray  # its first interval
    stop: np.ndarray  # the end of its exposure's intervals. It is `first` if the exposure is not of this kind.


class _Intervals(NamedTuple):
    """What the layers need of the intervals of default time. A large book has millions."""

    period: np.ndarray  # int8: the first horizon that includes it
    until: np.ndarray  # t_j
    pd_until: np.ndarray  # F(t_j)
    height: np.ndarray  # H_j


def _block(losses: LossModel, exposures: np.ndarray) -> list[np.ndarray]:
    """Return each interval's span, and then the fields of _Intervals."""
    found = losses.intervals(-1, exposures)
    return [found.span, found.period, found.until, found.pd_until, losses.spans.mean[found.span] * found.share]


def _intervals_of(losses: LossModel, exposures: np.ndarray) -> tuple[np.ndarray, _Intervals]:
    blocks = np.array_split(exposures, 1 + len(exposures) // _EXPOSURES_AT_ONCE)
    columns = list(zip(*ordered_map(partial(_block, losses), blocks, losses.threads), strict=True))
    span, *fields = (np.concatenate(columns.pop(0)) for _ in range(len(columns)))  # each frees its blocks
    return span, _Intervals(*fields)


@dataclass(frozen=True, eq=False)
class FallingLayers:
    steps: _Steps
    intervals: _Intervals  # of the exposures that are simulated
    loadings: Loadings
    threshold: Table  # against the PD's normal score
    horizons: int

    @classmethod
    def of(cls, model: FactorModel, losses: LossModel, span: np.ndarray, falls: np.ndarray) -> "FallingLayers":
        """``span`` and ``falls`` are by step. The book must have no migration, which gives each horizon its own H."""
        spans = losses.spans
        exposure = spans.exposure[span]
        of_interval, intervals = _intervals_of(losses, np.unique(exposure))
        last_span = offsets(spans.exposure, len(losses.owner))[exposure + 1] - 1
        first = np.searchsorted(of_interval, span.astype(np.int32))
        stop = np.searchsorted(of_interval, last_span.astype(np.int32), side="right")
        return cls(
            steps=_Steps(
                risk_class=model.risk_class[losses.owner[exposure]],
                lgd=spans.lgd[span],
                first=first,
                stop=np.where(falls, stop, first),
            ),
            intervals=intervals,
            loadings=model.loadings,
            threshold=threshold_table(model.nu),
            horizons=len(losses.horizons),
        )

    def lgds(self, hit: ExposureDefaults, draws: FactorDraws) -> np.ndarray:
        """Return [horizon, exposure default]. An exposure of another kind keeps the LGD that it has."""
        out = np.repeat(hit.lgd[None], self.horizons, axis=0)
        start = np.empty(len(hit.step), np.int64)
        _find_intervals(self.steps, self.intervals.until, hit, start)
        layers_before = np.r_[0, np.cumsum(self.steps.stop[hit.step] - start)]
        first = 0
        while first < len(start):
            stop = int(np.searchsorted(layers_before[:-1], layers_before[first] + _LAYERS_AT_ONCE))
            some = ExposureDefaults(*(column[first:stop] for column in hit))
            values = np.empty((layers_before[stop] - layers_before[first], 2))  # [layer, _OF_PD or _OF_EL]
            _list_pds(self.steps, self.intervals.pd_until, some.step, start[first:stop], values)
            to_normal_quantile(values.reshape(-1))
            _to_probits(self.steps, self.loadings, self.threshold, draws, some, start[first:stop], values)
            to_normal_cdf(values.reshape(-1))
            _average(self.steps, self.intervals, some, start[first:stop], values, first, out)
            first = stop
        return out


@kernel
def _find_intervals(steps: _Steps, until: np.ndarray, hit: ExposureDefaults, out: np.ndarray) -> None:
    for j in range(len(out)):
        step = hit.step[j]
        out[j] = first_at_least(until, steps.first[step], steps.stop[step], hit.time[j])


@kernel
def _list_pds(steps: _Steps, pd_until: np.ndarray, step: np.ndarray, start: np.ndarray, out: np.ndarray) -> None:
    """List F(t_j) and F(t_j) λ for each default's intervals, from its own on."""
    layer = 0
    for j in range(len(step)):
        for interval in range(start[j], steps.stop[step[j]]):
            out[layer, _OF_PD] = pd_until[interval]
            out[layer, _OF_EL] = pd_until[interval] * steps.lgd[step[j]]
            layer += 1


@kernel
def _to_probits(
    steps: _Steps,
    loadings: Loadings,
    table: Table,
    draws: FactorDraws,
    hit: ExposureDefaults,
    start: np.ndarray,
    values: np.ndarray,
) -> None:
    """Turn the normal scores of those PDs into the probits of their conditional PDs."""
    layer = 0
    for j in range(len(start)):
        risk_class = steps.risk_class[hit.step[j]]
        mean = systematic(loadings, risk_class, draws.factors, hit.scenario[j])
        scale = draws.scale[hit.scenario[j]]
        sd = loadings.sd[risk_class]
        for _ in range(steps.stop[hit.step[j]] - start[j]):
            for kind in (_OF_PD, _OF_EL):
                place = (values[layer, kind] - table.start) * table.per_unit
                threshold = cubic(table.values, 0, len(table.values), place)
                values[layer, kind] = conditional_probit(threshold, scale, mean, sd)
            layer += 1


@kernel
def _average(
    steps: _Steps,
    intervals: _Intervals,
    hit: ExposureDefaults,
    start: np.ndarray,
    pds: np.ndarray,
    first_column: int,
    out: np.ndarray,
) -> None:
    """Take the layers from the top one down. Each horizon keeps the average as it stood at its last interval."""
    layer = 0
    for j in range(len(start)):
        step = hit.step[j]
        stop = steps.stop[step]
        top = above = mu = height = 0.0
        for interval in range(start[j], stop):
            lower = intervals.height[interval]
            if interval == start[j]:
                top = max(lower, TINY)
            above += (height - lower) * mu
            height = lower
            mu = min(pds[layer, _OF_EL] / max(pds[layer, _OF_PD], TINY), 1.0)
            layer += 1
            next_period = intervals.period[interval + 1] if interval + 1 < stop else len(out)
            for horizon in range(intervals.period[interval], next_period):
                out[horizon, first_column + j] = moved_lgd(hit.lgd[j], steps.lgd[step], (above + height * mu) / top)
