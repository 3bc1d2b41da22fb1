"""The LGD of each default under Frye and Jacobs (2012), as docs/validator/method.md gives it.

With p the conditional PD function, a constant exposure whose mean LGD is λ and whose PD is q has the conditional LGD

    μ = p(q λ) / p(q)

which keeps its EL. Any other exposure is a stack of constant layers, each in force from a time a to a time b, with

    μ = (p(F(b) λ) - p(F(a) λ)) / (p(F(b)) - p(F(a)))

A default takes the mean of μ over the layers in force, weighted by their thickness. If a > 0, μ can pass 1 in the worst
years. It is then capped, and becomes c + (1 - c) min(μ, 1), with the constant c that restores the layer's EL.

falling_layers.py has a quicker way for the usual exposures, whose layers all begin today.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from ccportfolio.copula import student_quantile
from ccportfolio.engine.stages import ExposureDefaults
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least, offsets, plain, run_starts
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings, conditional_probit, systematic
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import log_scale_table, normal_cdf
from ccportfolio.model.losses import LossModel

_START, _END = 0, 1  # of an interval
_OF_PD, _OF_EL = 0, 1  # the threshold of F, and that of F λ

# Layers whose inputs agree to a step, in log odds, share one c. In a large book the rounding errors average out.
_FINE_STEP = 0.005
_COARSE_STEP = 0.2
_MANY_INTERVALS = 20_000
_FINITE_LOG_ODDS = (1e-12, 1 - 1e-9)

# The trapezium rule for c, in normal scores. It reaches further on the side of the bad years, where the cap binds.
_SCALE_SCORES = np.arange(-7.5, 4.5, 0.5)
_SYSTEMATIC_RANGE = (-7.0, 5.0)
# The cap puts a kink in the integrand. At an R² of 0.7, EL is then off by 0.2% with the fewest points, and by 0.004%
# with the most. Only a book of many different layers gets few, and their errors have both signs.
_SYSTEMATIC_POINTS = (30, 240)
_POINTS_FOR_ALL_LAYERS = 10**6  # about a tenth of a second
_LAYERS_AT_ONCE = 64  # keeps the table of layers by points in the cache


class Layers(NamedTuple):
    """The stacks of layers at one horizon. Each interval of default time has the height of its mean loss."""

    # By span, in the order in which they are priced:
    risk_class: np.ndarray
    lgd: np.ndarray  # λ
    first: np.ndarray  # its intervals, up to but not including `stop`
    stop: np.ndarray
    # By interval, with equal neighbours joined:
    until: np.ndarray
    height: np.ndarray
    opens_stack: np.ndarray  # no layer reaches into it from the interval before; there is one more for the end
    thresholds: np.ndarray  # [interval, _START or _END, _OF_PD or _OF_EL]
    cap_offset: np.ndarray  # c, of its top layer

    @classmethod
    def of(cls, model: FactorModel, losses: LossModel, index: int, order: np.ndarray, left_out: np.ndarray) -> "Layers":
        """``order`` lists the spans to price, of which those ``left_out`` get no layers. ``index`` is the horizon's."""
        spans = losses.spans
        obligor = losses.owner[spans.exposure]  # [span]
        wanted = np.zeros(len(obligor), bool)
        wanted[order[~left_out]] = True
        wanted &= ~losses.curves.in_default[obligor]  # their LGDs stay as they are drawn
        stacks = _stacks(losses, index, wanted)

        lgd = spans.lgd[stacks.span]
        pds = np.empty((len(lgd), 2, 2))
        pds[:, _START, _OF_PD] = stacks.pd_since
        pds[:, _END, _OF_PD] = stacks.pd_until
        pds[:, :, _OF_EL] = pds[:, :, _OF_PD] * lgd[:, None]

        cap_offset = np.zeros(len(lgd))
        top, left, right = _late_layers(stacks)
        if len(top):
            cap_offset[top] = _cap_offsets(
                nu=model.nu,
                pd_since=stacks.pd_since[left],
                pd_until=stacks.pd_until[right],
                lgd=lgd[top],
                sd=model.loadings.sd[model.risk_class[obligor[stacks.span[top]]]],
                step=_COARSE_STEP if len(losses.intervals(index).span) > _MANY_INTERVALS else _FINE_STEP,
            )
        first_interval = offsets(stacks.span, len(obligor))
        return cls(
            risk_class=model.risk_class[obligor[order]],
            lgd=spans.lgd[order],
            first=first_interval[order],
            stop=first_interval[order + 1],
            until=stacks.until,
            height=stacks.height,
            opens_stack=stacks.opens,
            thresholds=plain(student_quantile(pds, model.nu)),
            cap_offset=cap_offset,
        )


class _Stacks(NamedTuple):
    """By interval. A stack is a run of one exposure's intervals that have one λ and no gap between them."""

    span: np.ndarray
    until: np.ndarray
    pd_since: np.ndarray
    pd_until: np.ndarray
    height: np.ndarray
    opens: np.ndarray  # it is the first of its stack; there is one more for the end


def _stacks(losses: LossModel, index: int, wanted: np.ndarray) -> _Stacks:
    """Gather the intervals of the wanted spans up to a horizon, and join a span's neighbours of equal height."""
    spans = losses.spans
    intervals = losses.intervals(index)
    rows = np.flatnonzero((intervals.period <= index) & wanted[intervals.span])
    span = intervals.span[rows]
    pd_since = intervals.pd_since[rows]
    pd_until = intervals.pd_until[rows]
    height = spans.mean[span] * intervals.share[rows]

    opens = np.zeros(len(rows), bool)
    opens[run_starts(spans.exposure[span], spans.lgd[span])] = True
    opens[1:] |= pd_since[1:] != pd_until[:-1]

    first = run_starts(span, height, opens.cumsum())
    last = np.r_[first, len(rows)][1:] - 1
    return _Stacks(
        span=span[first],
        until=intervals.until[rows[last]],
        pd_since=pd_since[first],
        pd_until=pd_until[last],
        height=height[first],
        opens=np.r_[opens[first], True],
    )


def _late_layers(stacks: _Stacks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the intervals whose top layer begins after today, with that layer's first and last interval."""
    opens = stacks.opens[:-1]
    stack = opens.cumsum()
    rises = np.where(opens, stacks.pd_since > 0, np.diff(stacks.height, prepend=np.inf) > 0)
    top = np.flatnonzero(np.bincount(stack, rises)[stack])  # in a stack that never rises, every layer begins today
    left = _layer_ends(stacks.height, top, at_edge=opens, direction=-1)
    right = _layer_ends(stacks.height, top, at_edge=stacks.opens[1:], direction=1)
    late = stacks.pd_since[left] > 0
    return top[late], left[late], right[late]


def _layer_ends(height: np.ndarray, top: np.ndarray, at_edge: np.ndarray, direction: int) -> np.ndarray:
    """Walk from each interval of ``top`` to the edge of its stack, or to the last interval that is as high."""
    end = top.copy()
    walking = np.flatnonzero(~at_edge[end])
    while walking.size:
        walking = walking[height[end[walking] + direction] >= height[top[walking]]]
        end[walking] += direction
        walking = walking[~at_edge[end[walking]]]
    return end


def _cap_offsets(
    nu: float, pd_since: np.ndarray, pd_until: np.ndarray, lgd: np.ndarray, sd: np.ndarray, step: float
) -> np.ndarray:
    """Return each layer's c = X / (X + (1 - λ) (F(b) - F(a))), where X is the expected loss that the cap takes away."""
    inputs = np.clip([pd_since / pd_until, pd_until, lgd, sd**2], *_FINITE_LOG_ODDS)
    distinct, which = np.unique(np.rint(logit(inputs) / step), axis=1, return_inverse=True)
    start_over_end, pd_until, lgd, variance = expit(distinct * step)
    pd_since = start_over_end * pd_until
    taken = _taken_by_the_cap(nu, pd_since, pd_until, lgd, variance)
    offset = taken / (taken + (1 - lgd) * (pd_until - pd_since))
    return np.asarray(offset[which.ravel()])


def _taken_by_the_cap(
    nu: float, pd_since: np.ndarray, pd_until: np.ndarray, lgd: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """Return X = E[max(μ - 1, 0) (p(F(b)) - p(F(a)))], over the t copula's scale and the systematic part."""
    is_gaussian = np.isinf(nu)
    scale_scores = np.zeros(1) if is_gaussian else _SCALE_SCORES
    affordable = _POINTS_FOR_ALL_LAYERS // (len(lgd) * len(scale_scores))
    systematic_scores = np.linspace(*_SYSTEMATIC_RANGE, int(np.clip(affordable, *_SYSTEMATIC_POINTS)), endpoint=False)
    points = np.meshgrid(scale_scores, systematic_scores)
    scale_score = points[0].ravel()
    systematic_score = points[1].ravel()
    scale = 1.0 if is_gaussian else np.exp(log_scale_table(nu)(scale_score))
    weight = np.exp(-(scale_score**2 + systematic_score**2) / 2)

    thresholds = student_quantile(np.array([pd_until * lgd, pd_since * lgd, pd_until, pd_since]), nu)
    taken = np.empty(len(lgd))
    for first in range(0, len(lgd), _LAYERS_AT_ONCE):
        batch = slice(first, first + _LAYERS_AT_ONCE)
        mean = np.sqrt(1 - variance[batch, None]) * systematic_score  # [layer, point]
        sd = np.sqrt(variance[batch, None])
        probits = conditional_probit.py_func(thresholds[:, batch, None], scale, mean, sd)  # type: ignore[attr-defined]
        lost_until, lost_since, defaulted_until, defaulted_since = ndtr(probits)
        excess = (lost_until - lost_since) - (defaulted_until - defaulted_since)
        taken[batch] = (np.maximum(excess, 0) * weight).sum(axis=1) / weight.sum()
    return taken


@inline
def _layer_lgd(thresholds: np.ndarray, left: int, right: int, scale: float, mean: float, sd: float) -> float:
    """Return min(μ, 1) for the layer that covers the intervals from ``left`` to ``right``."""
    defaulting = normal_cdf(conditional_probit(thresholds[right, _END, _OF_PD], scale, mean, sd))
    losing = normal_cdf(conditional_probit(thresholds[right, _END, _OF_EL], scale, mean, sd))
    if thresholds[left, _START, _OF_PD] > -np.inf:
        defaulting -= normal_cdf(conditional_probit(thresholds[left, _START, _OF_PD], scale, mean, sd))
        losing -= normal_cdf(conditional_probit(thresholds[left, _START, _OF_EL], scale, mean, sd))
    return min(losing / max(defaulting, TINY), 1.0)


@inline
def _conditional_lgd(layers: Layers, interval: int, scale: float, mean: float, sd: float) -> float:
    """Average over the layers that are in force in an interval, from the top one down. Each is wider than the last."""
    height = layers.height
    opens = layers.opens_stack
    thresholds = layers.thresholds
    left = interval
    right = interval
    top = height[interval]
    cap_offset = layers.cap_offset[interval]
    total = 0.0
    while top > 0:
        while not opens[left] and height[left - 1] >= top:
            left -= 1
        while not opens[right + 1] and height[right + 1] >= top:
            right += 1
        on_the_left = 0.0 if opens[left] else height[left - 1]
        on_the_right = 0.0 if opens[right + 1] else height[right + 1]
        bottom = max(on_the_left, on_the_right)
        capped = _layer_lgd(thresholds, left, right, scale, mean, sd)
        total += (top - bottom) * (cap_offset + (1 - cap_offset) * capped)
        top = bottom
        if top > 0:  # the next layer down is the top one of the higher neighbour
            cap_offset = layers.cap_offset[left - 1 if on_the_left == top else right + 1]
    return total / max(height[interval], TINY)


@inline
def moved_lgd(drawn: float, usual: float, conditional: float) -> float:
    """Move an LGD whose mean is ``usual`` in proportion towards 0 or 1, so that its mean is ``conditional``."""
    if conditional > usual:
        return drawn + (1 - drawn) * (conditional - usual) / (1 - usual)
    return drawn * conditional / max(usual, TINY)


@kernel
def fill_lgds(
    layers: Layers, loadings: Loadings, draws: FactorDraws, events: ExposureDefaults, out: np.ndarray
) -> None:
    """Write the LGD of each default that has layers."""
    for j in range(len(out)):
        span = events.step[j]
        first = layers.first[span]
        stop = layers.stop[span]
        if first == stop:
            continue
        scenario = events.scenario[j]
        risk_class = layers.risk_class[span]
        interval = first_at_least(layers.until, first, stop, events.time[j])
        mean = systematic(loadings, risk_class, draws.factors, scenario)
        conditional = _conditional_lgd(layers, interval, draws.scale[scenario], mean, loadings.sd[risk_class])
        out[j] = moved_lgd(events.lgd[j], layers.lgd[span], conditional)
