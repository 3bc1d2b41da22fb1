"""The Frye-Jacobs LGD of each default: p(PD × LGD) / p(PD), for the conditional PD function p.

That keeps the EL of a constant exposure. Any other is a stack of constant *layers*, each in force from a time a to a
time b, and a layer's LGD is (p(F(b) LGD) - p(F(a) LGD)) / (p(F(b)) - p(F(a))). If a > 0 that can pass 1 in the worst
years. It is then capped, and in all other years moved towards 1 by the *lift* that restores its EL.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from ccportfolio.copula import student_quantile
from ccportfolio.engine.draws import ExposureDefaults
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import first_at_least, offsets, plain, run_starts
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings, conditional_probit, systematic
from ccportfolio.model.functions import log_scale_table, normal_cdf
from ccportfolio.model.losses import LossModel

_MANY_SLICES = 20_000  # beyond which similar layers share a lift, and their errors average out


def _late_layers(height: np.ndarray, opens: np.ndarray, low: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the slices whose top layer begins after today, with that layer's first and last slice."""
    stack, rises = opens[:-1].cumsum(), np.where(opens[:-1], low > 0, np.diff(height, prepend=np.inf) > 0)
    own = np.flatnonzero(np.bincount(stack, rises)[stack])
    left, right = own.copy(), own.copy()
    for end, step in (left, -1), (right, 1):
        rows = np.arange(len(own))
        while (rows := rows[~opens[end[rows] + (step > 0)]]).size:
            rows = rows[height[end[rows] + step] >= height[own[rows]]]
            end[rows] += step
    late = low[left] > 0
    return own[late], left[late], right[late]


def _lifts(nu: float, low: np.ndarray, high: np.ndarray, lgd: np.ndarray, sd: np.ndarray, step: float) -> np.ndarray:
    """Integrate what the cap takes from each layer over W and the systematic part, on inputs rounded to the step."""
    cells = np.rint(logit(np.clip([low / high, high, lgd, sd**2], 1e-12, 1 - 1e-9)) / step)
    cells, cell = np.unique(cells, axis=1, return_inverse=True)
    ratio, high, lgd, variance = expit(cells * step)
    score, z = (each.ravel() for each in np.meshgrid(np.arange(-7.5, 4.5, 0.5) if nu < np.inf else 0, np.r_[-7:5:0.4]))
    scale, weight = np.exp(log_scale_table(nu)(score)) if nu < np.inf else 1.0, np.exp(-(score**2 + z**2) / 2)
    thresholds, lost = student_quantile(np.array([high * lgd, ratio * high * lgd, high, ratio * high]), nu), []
    for first in range(0, len(high), 64):
        own = variance[first : first + 64, None]
        given = scale, np.sqrt(1 - own) * z, np.sqrt(own)
        p = ndtr(conditional_probit.py_func(thresholds[:, first : first + 64, None], *given))  # type: ignore[attr-defined]
        lost.append((np.maximum(p[0] - p[1] - p[2] + p[3], 0) * weight).sum(axis=1) / weight.sum())
    taken = np.concatenate(lost)
    return np.asarray((taken / (taken + (1 - lgd) * (1 - ratio) * high))[cell.ravel()])


class Layers(NamedTuple):
    """At one horizon."""

    # By piece:
    risk_class: np.ndarray
    lgd: np.ndarray
    first: np.ndarray  # its slices
    stop: np.ndarray
    # By slice, with equal neighbours joined:
    until: np.ndarray
    height: np.ndarray  # the mean loss
    opens: np.ndarray  # no layer reaches into it from the slice before; there is one more for the end
    thresholds: np.ndarray  # [slice, its start or end, of PD or of PD × LGD]
    lift: np.ndarray  # of its top layer

    @classmethod
    def of(cls, model: FactorModel, losses: LossModel, index: int, order: np.ndarray) -> "Layers":
        """``order`` are the pieces to price."""
        slices, pieces = losses.slices(index), losses.pieces
        wanted = np.zeros(len(pieces.step), bool)
        wanted[order] = True
        wanted &= ~losses.portfolio.in_default[losses.owner[pieces.exposure]]  # their LGDs stay as they are drawn
        rows = np.flatnonzero((slices.period <= index) & wanted[slices.piece])
        piece, low, high = slices.piece[rows], slices.pd_since[rows], slices.pd_until[rows]
        lgd, height = pieces.lgd[piece], pieces.mean[piece] * slices.share[rows]
        opens = np.zeros(len(rows), bool)
        opens[run_starts(pieces.exposure[piece], lgd)] = True
        opens[1:] |= low[1:] != high[:-1]
        first = run_starts(piece, height, opens.cumsum())
        last, ends = np.r_[first[1:], len(rows)][: len(first)] - 1, offsets(piece[first], len(wanted))
        pds = np.c_[low[first], high[last]][:, :, None] * np.c_[np.ones(len(first)), lgd[first]][:, None]
        by_piece = model.risk_class[losses.owner[pieces.exposure[order]]], pieces.lgd[order]
        height, opens, lift = height[first], np.r_[opens[first], True], np.zeros(len(first))
        own, left, right = _late_layers(height, opens, pds[:, 0, 0])
        if len(own):
            sd = model.loadings.sd[model.risk_class[losses.owner[pieces.exposure[piece[first[own]]]]]]
            step = 0.2 if len(slices.piece) > _MANY_SLICES else 0.005
            lift[own] = _lifts(model.nu, pds[left, 0, 0], pds[right, 1, 0], lgd[first[own]], sd, step)
        by_slice = slices.until[rows[last]], height, opens, plain(student_quantile(pds, model.nu)), lift
        return cls(*by_piece, ends[order], ends[order + 1], *by_slice)


@inline
def _mean_lgd(layers: Layers, own: int, scale: float, mean: float, sd: float) -> float:
    """Average over the layers that are in force in a slice, from the top one down."""
    height, opens, thresholds = layers.height, layers.opens, layers.thresholds
    left, right, level, lift, total = own, own, height[own], layers.lift[own], 0.0
    while level > 0:
        while not opens[left] and height[left - 1] >= level:
            left -= 1
        while not opens[right + 1] and height[right + 1] >= level:
            right += 1
        below = max(0.0 if opens[left] else height[left - 1], 0.0 if opens[right + 1] else height[right + 1])
        defaulting = normal_cdf(conditional_probit(thresholds[right, 1, 0], scale, mean, sd))
        losing = normal_cdf(conditional_probit(thresholds[right, 1, 1], scale, mean, sd))
        if thresholds[left, 0, 0] > -np.inf:
            defaulting -= normal_cdf(conditional_probit(thresholds[left, 0, 0], scale, mean, sd))
            losing -= normal_cdf(conditional_probit(thresholds[left, 0, 1], scale, mean, sd))
        total += (level - below) * (lift + (1 - lift) * min(losing / max(defaulting, 1e-300), 1.0))
        if (level := below) > 0:
            lift = layers.lift[left - 1 if not opens[left] and height[left - 1] == level else right + 1]
    return total / max(height[own], 1e-300)


@kernel
def fill_lgds(
    layers: Layers, loadings: Loadings, draws: FactorDraws, events: ExposureDefaults, out: np.ndarray
) -> None:
    """A random LGD is moved in proportion towards 0 or 1, to have the year's mean."""
    for j in range(len(out)):
        piece, s, drawn = events.step[j], events.scenario[j], events.lgd[j]
        risk_class, usual = layers.risk_class[piece], layers.lgd[piece]
        if layers.first[piece] < layers.stop[piece]:
            own = first_at_least(layers.until, layers.first[piece], layers.stop[piece], events.time[j])
            given = draws.scale[s], systematic(loadings, risk_class, draws.factors, s), loadings.sd[risk_class]
            mean = _mean_lgd(layers, own, *given)
            rise = (1 - drawn) * (mean - usual) / (1 - usual)
            out[j] = drawn + rise if mean > usual else drawn * mean / max(usual, 1e-300)
