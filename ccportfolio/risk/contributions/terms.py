"""A scenario's terms in the contributions of large names: the compiled loop.

A *leg* is an exposure's loss X from default, or that from changes of rating. In its credit event k, which has the
probability p_k given the factors, the leg loses m_k on average and its whole name loses Y_k. R is the loss of all
other names, and w the scenario's weight.

    counted term        w X g(L)
    conditional term    w Σ_k p_k m_k g_k,    with g_k = E[g(R + Y_k)] over any random part of Y_k
    residual term       w X (g(L) - ḡ),       with ḡ = Σ_k p_k |m_k| g_k / Σ_k p_k |m_k|
    corrected term      the residual term + w ḡ Σ_k p_k m_k

The corrected term has the mean E[X g(L)] whatever ḡ is, so it is right even where Y_k is only a guess. Where the m_k
have one sign, it is the conditional term plus the residual.
tests/oracles/contributions.py has the same in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.floors import TINY
from ccportfolio.risk.contributions.loss_shapes import LossShapes, probability_beyond
from ccportfolio.risk.contributions.window import Rule, weights_at

ES, VAR = 0, 1  # along an axis of measures
CONDITIONAL, CORRECTED, COUNTED = 0, 1, 2  # along an axis of estimators
_LEAST_LOSS = 1e-100  # stands for none; any amount can be divided by it


class Legs(NamedTuple):
    """The legs of the large names at one horizon, with their credit events."""

    first_event: np.ndarray  # [leg + 1]
    column: np.ndarray  # [leg]: its row of `Scenarios.leg_losses`
    name: np.ndarray  # [leg]: its row of `Scenarios.name_losses`
    obligor: np.ndarray  # [leg]: its row of the LossShapes and of `Scenarios.downturn`
    is_default: np.ndarray  # [leg]
    holders: np.ndarray  # [leg]: the `count` of its obligor's row
    copies: np.ndarray  # [leg]: how many holders its replayed loss stands for
    since: np.ndarray  # [event]: p_k is the conditional PD at the point `until`, less that at the point `since`
    until: np.ndarray  # [event]
    mean: np.ndarray  # [event]: m_k
    name_loss: np.ndarray  # [event]: Y_k, or the mean of a random one weighted by size


class Scenarios(NamedTuple):
    loss: np.ndarray  # [scenario]: L
    weight: np.ndarray  # [scenario]: w
    pds: np.ndarray  # [point, scenario]: conditional PDs
    markup: np.ndarray  # [point]: a factor on them
    leg_losses: np.ndarray  # [column, scenario]: X
    name_losses: np.ndarray  # [name, scenario]: L - R
    downturn: np.ndarray  # [obligor, scenario], compact: a factor on the Y_k of a default


class Workspace(NamedTuple):
    """Arrays by scenario, since a kernel cannot allocate. The sums are over the events of one leg."""

    rest: np.ndarray  # R
    factor: np.ndarray  # on Y_k
    g_es: np.ndarray  # g_k
    g_var: np.ndarray
    mean: np.ndarray  # w Σ p_k m_k
    size: np.ndarray  # w Σ p_k |m_k|
    size_es: np.ndarray  # w Σ p_k |m_k| g_k
    size_var: np.ndarray

    @classmethod
    def of(cls, scenarios: int) -> "Workspace":
        return cls(*np.empty((len(cls._fields), scenarios)))


@inline
def _fill_for_fixed_loss(rule: Rule, name_loss: float, work: Workspace) -> None:
    for s in range(len(work.rest)):
        work.g_es[s], work.g_var[s] = weights_at(rule, work.rest[s] + name_loss * work.factor[s])


@inline
def _fill_for_random_loss(rule: Rule, name_loss: float, shapes: LossShapes, row: int, work: Workspace) -> None:
    """R + Y then has no atom, so g_k is the probability that it lies beyond VaR, or in the window."""
    survival = shapes.survival[row]
    top = shapes.top[row]
    slope = shapes.slope[row]
    for s in range(len(work.rest)):
        rest = work.rest[s]
        loss = name_loss * work.factor[s]
        cannot_reach = slope == 0 and rest + loss * top <= rule.below_window
        if rest > rule.above_window or cannot_reach:
            work.g_es[s] = rest > rule.above_window
            work.g_var[s] = 0.0
        else:
            per_loss = 1 / max(loss, _LEAST_LOSS)
            work.g_es[s] = probability_beyond(survival, top, slope, (rule.above_var - rest) * per_loss)
            reaches_window = probability_beyond(survival, top, slope, (rule.below_window - rest) * per_loss)
            passes_window = probability_beyond(survival, top, slope, (rule.above_window - rest) * per_loss)
            work.g_var[s] = reaches_window - passes_window


@kernel(reassociate=True)
def add_terms(
    legs: Legs, shapes: LossShapes, rule: Rule, scenarios: Scenarios, work: Workspace, out: np.ndarray
) -> None:
    """Add the scenarios' conditional and corrected terms to ``out``, which is [leg, estimator, measure]."""
    loss = scenarios.loss
    weight = scenarios.weight
    for leg in range(len(legs.column)):
        own = scenarios.name_losses[legs.name[leg]]
        holders = legs.holders[leg]
        obligor = legs.obligor[leg]
        is_default = legs.is_default[leg]
        is_random = is_default and shapes.top[obligor] > 0
        downturn = scenarios.downturn[obligor if len(scenarios.downturn) > 1 else 0]
        for s in range(len(loss)):
            work.rest[s] = loss[s] - own[s]
            work.factor[s] = downturn[s] if is_default else 1.0
            work.mean[s] = work.size[s] = work.size_es[s] = work.size_var[s] = 0.0

        es = var = 0.0
        for event in range(legs.first_event[leg], legs.first_event[leg + 1]):
            if is_random and legs.name_loss[event] > 0:
                _fill_for_random_loss(rule, legs.name_loss[event], shapes, obligor, work)
            else:
                _fill_for_fixed_loss(rule, legs.name_loss[event], work)
            pd_until = scenarios.pds[legs.until[event]]
            pd_since = scenarios.pds[legs.since[event]]
            markup_until = scenarios.markup[legs.until[event]]
            markup_since = scenarios.markup[legs.since[event]]
            mean = legs.mean[event]
            for s in range(len(loss)):
                probability = weight[s] * (pd_until[s] * markup_until - pd_since[s] * markup_since)
                es += probability * mean * work.g_es[s]
                var += probability * mean * work.g_var[s]
                work.mean[s] += probability * mean
                work.size[s] += probability * abs(mean)
                work.size_es[s] += probability * abs(mean) * work.g_es[s]
                work.size_var[s] += probability * abs(mean) * work.g_var[s]
        out[leg, CONDITIONAL, ES] += holders * es
        out[leg, CONDITIONAL, VAR] += holders * var

        lost = scenarios.leg_losses[legs.column[leg]]
        copies = legs.copies[leg]
        es = var = 0.0
        for s in range(len(loss)):
            g_es, g_var = weights_at(rule, loss[s])
            simulated = copies * weight[s] * lost[s]
            expected = holders * work.mean[s]
            size = max(work.size[s], TINY)
            es += simulated * g_es + (expected - simulated) * (work.size_es[s] / size)
            var += simulated * g_var + (expected - simulated) * (work.size_var[s] / size)
        out[leg, CORRECTED, ES] += es
        out[leg, CORRECTED, VAR] += var
