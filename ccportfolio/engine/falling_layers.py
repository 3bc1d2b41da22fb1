"""Frye-Jacobs for the usual exposure: it runs from today, with one mean LGD λ, and its loss never rises.

All its layers (see frye_jacobs.py) then begin today, and none is capped. Let its intervals of default time end at t_j
and have the mean losses H_j, and let J be the last one by the horizon. A default in interval i has the conditional LGD

    (Σ_{i <= j < J} (H_j - H_{j+1}) μ_j + H_J μ_J) / H_i,    where μ_j = p(F(t_j) λ) / p(F(t_j)).

The μ_j serve all horizons, and are worked out only for the exposures that default, so nothing is held for the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.frye_jacobs import moved_lgd
from ccportfolio.engine.stages import ExposureDefaults
from ccportfolio.jit import kernel
from ccportfolio.model.columns import first_at_least, offsets, run_starts
from ccportfolio.model.expected import DefaultIntervals
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings, conditional_probit, systematic
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import Table, cubic, to_normal_cdf, to_normal_quantile
from ccportfolio.model.losses import LossModel
from ccportfolio.model.threshold_grid import threshold_table

_LAYERS_AT_ONCE = 2**12  # few enough for the cache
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


@dataclass(frozen=True, eq=False)
class FallingLayers:
    steps: _Steps
    intervals: DefaultIntervals  # of the exposures that are simulated
    span_mean: np.ndarray  # [span]: H is this times an interval's share
    loadings: Loadings
    threshold: Table  # against the PD's normal score
    horizons: int

    @classmethod
    def of(cls, model: FactorModel, losses: LossModel, span: np.ndarray, falls: np.ndarray) -> "FallingLayers":
        """``span`` and ``falls`` are by step. The book must have no migration, which gives each horizon its own H."""
        spans = losses.spans
        exposure = spans.exposure[span]
        intervals = losses.intervals(-1, np.unique(exposure))
        last_span = offsets(spans.exposure, len(losses.owner))[exposure + 1] - 1
        first = np.searchsorted(intervals.span, span.astype(np.int32))
        stop = np.searchsorted(intervals.span, last_span.astype(np.int32), side="right")
        return cls(
            steps=_Steps(
                risk_class=model.risk_class[losses.owner[exposure]],
                lgd=spans.lgd[span],
                first=first,
                stop=np.where(falls, stop, first),
            ),
            intervals=intervals,
            span_mean=spans.mean,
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
            _average(self.steps, self.intervals, self.span_mean, some, start[first:stop], values, first, out)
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
    intervals: DefaultIntervals,
    span_mean: np.ndarray,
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
            lower = span_mean[intervals.span[interval]] * intervals.share[interval]
            if interval == start[j]:
                top = max(lower, TINY)
            above += (height - lower) * mu
            height = lower
            mu = min(pds[layer, _OF_EL] / max(pds[layer, _OF_PD], TINY), 1.0)
            layer += 1
            next_period = intervals.period[interval + 1] if interval + 1 < stop else len(out)
            for horizon in range(intervals.period[interval], next_period):
                out[horizon, first_column + j] = moved_lgd(hit.lgd[j], steps.lgd[step], (above + height * mu) / top)
