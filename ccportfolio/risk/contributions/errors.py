"""The standard errors of contributions. docs/validator/contributions.md has the same equations.

Part i has the estimate a_i = Σ_b a_ib over B independent batches. Its contribution c_i is that estimate, made to add up
to the figure T with the scale k and the gap share s_i (adding_up.py). To first order, batch b moves c_i by

    d_ib = e_ib + s_i t_b - j_i π_b

    e_ib = k (a_ib - a_i / B) - s_i Σ_l k (a_lb - a_l / B)      the part's own noise, less its share of all parts'
    t_b                                                         the batch's deviation of T itself
    π_b                                                         that of the tail's probability, over 1 - α
    j_i = v_i - s_i Σ_l v_l                                     for ES, where v is the contribution to VaR; else 0

The last term is the noise of where the tail begins: a batch that adds to its probability raises VaR, and so drops
scenarios in which the part loses v_i. The variance is σ_i² = B / (B - 1) × Σ_b d_ib². The functions below add
to it what the batches cannot show.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ccportfolio.risk.contributions.batches import batch_deviations
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Figure, Tail
from ccportfolio.risk.partition import Partition
from ccportfolio.risk.sample import Z_95

_ROUNDING = 1e-6  # the batches' sums are float32, so an error below this share of its contribution is not noise
_LEAST_SHARE = 1e-100  # of the unit; a contribution below it counts as 0, and it can still be squared


class Shares(NamedTuple):
    """The contributions of some parts at one horizon and level. The arrays are by part."""

    var: np.ndarray
    es: np.ndarray
    var_stderr: np.ndarray
    es_stderr: np.ndarray
    var_smoothed: bool  # `var` is a mean over a window of losses, and may differ from that at VaR itself


class Allocation(NamedTuple):
    """One measure shared out. Every array adds up over parts."""

    contributions: np.ndarray  # [part]: c
    gap_shares: np.ndarray  # [part]: s
    batch_sums: np.ndarray  # [part, batch]: k a_ib, in multiples of the unit
    unseen: np.ndarray  # [part]: from `unseen_variances`

    def totals(self, partition: Partition) -> "Allocation":
        return Allocation(*(partition.totals(column) for column in self))


class Allocations(NamedTuple):
    """All that the errors need at one horizon and level. Every array adds up over parts."""

    es: Allocation
    var: Allocation
    sides: list[np.ndarray]  # each [part]: the contributions to VaR from a side window
    certain: np.ndarray  # [part]: its certain loss

    def totals(self, partition: Partition) -> "Allocations":
        return Allocations(
            es=self.es.totals(partition),
            var=self.var.totals(partition),
            sides=[partition.totals(side) for side in self.sides],
            certain=partition.totals(self.certain),
        )


def unit_of(tail: Tail) -> float:
    """Return the amount in whose multiples sums and errors are worked out, to keep them within the range of float32."""
    return max(abs(tail.es.value), abs(tail.var.value)) or 1.0


def unseen_variances(
    one_default: np.ndarray, uncorrected: np.ndarray, companion_losses: np.ndarray, tail: Tail, window: VarWindow
) -> np.ndarray:
    """Return two variances of large exposures, together, as [exposure, measure]. The arguments are as in LargeSums.

    A counted name that has defaulted in every scenario of the tail shows no noise, but may survive the next: its error
    includes one default. And Y_k holds a guess U at the loss of the rest of its group. Without a residual, that may be
    off by as much again, which changes E[g(R + Y_k)] by a share of about U / scale.
    """
    probabilities = np.array([1 - tail.level, window.probability])
    share_off = np.minimum(companion_losses / max(window.scale, _LEAST_SHARE * unit_of(tail)), 1)
    # On an atom a guess may miss every scenario, and give 0. So the size is the greater of the two contributions.
    size = np.abs(uncorrected / probabilities).max(axis=1)
    guess = (share_off * size / Z_95)[:, None]
    return np.asarray((one_default / probabilities / unit_of(tail)) ** 2 + (guess / unit_of(tail)) ** 2)


def _variances(deviations: np.ndarray) -> np.ndarray:
    """Return σ² by part. It is widened by Student's t, so that ± 1.96 σ is a 95% interval with few batches too."""
    batches = deviations.shape[1]
    freedom = max(batches - 1, 1)
    student = stdtrit(freedom, 0.975) / Z_95
    return np.asarray(np.einsum("ib,ib->i", deviations, deviations) * (batches / freedom * student**2))


def _own_deviations(allocation: Allocation) -> np.ndarray:
    """Return e_ib."""
    sums = allocation.batch_sums.astype(float)
    deviations = sums - sums.mean(axis=1, keepdims=True)
    return np.asarray(deviations - np.outer(allocation.gap_shares, deviations.sum(axis=0)))


def _one_term(own: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return u = σ² / |c|, for the ``own`` noise e. A sum of rare terms has that variance if each of them is u.

    Such a sum looks surest when it is too low, so errors allow for 1.96 more terms. A single term has u = σ.
    """
    variances = _variances(own)
    return np.asarray(np.minimum(variances / np.maximum(np.abs(sizes), _LEAST_SHARE), np.sqrt(variances)))


def _total_noise(figure: Figure, batches: int, unit: float) -> tuple[np.ndarray, float]:
    """Return t_b, and the part of the figure's variance that its deviations do not show."""
    estimate = figure.estimate
    seen = estimate.stderr**2 - estimate.unseen - estimate.missed
    return batch_deviations(estimate, batches) / unit, max(figure.stderr**2 - seen, 0.0) / unit**2


def _after_adding_up(allocation: Allocation) -> np.ndarray:
    """Return the unseen variances, once each part has passed its error on to all: (1 - s_i)² V_i + s_i² Σ_(l≠i) V_l."""
    shares = allocation.gap_shares
    own = allocation.unseen
    return np.asarray((1 - shares) ** 2 * own + shares**2 * (own.sum() - own))


def _es_variances(parts: Allocations, own: np.ndarray, tail: Tail) -> np.ndarray:
    """In a lumpy tail, other names may make the losses just beside VaR. The v that gives the greatest σ is taken."""
    unit = unit_of(tail)
    batches = own.shape[1]
    shares = parts.es.gap_shares
    total_noise, total_unseen = _total_noise(tail.es, batches, unit)
    with_total = own + np.outer(shares, total_noise)
    tail_noise = batch_deviations(tail.probability, batches) / (1 - tail.level)  # π_b

    variances = np.zeros(len(own))
    for contributions_to_var in parts.var.contributions, *parts.sides:
        at_var = (contributions_to_var - parts.certain) / unit  # v_i
        excess = at_var - shares * at_var.sum()  # j_i
        variances = np.maximum(variances, _variances(with_total - np.outer(excess, tail_noise)))
    return np.asarray(variances + shares**2 * total_unseen + _after_adding_up(parts.es))


def _jump_variances(parts: Allocations, own: np.ndarray, window: VarWindow, sides: list[VarWindow]) -> np.ndarray:
    """The true VaR may lie to either side. Return the greater squared change from moving there, less its noise."""
    noise = _variances(own)
    greatest = np.zeros(len(own))
    for contributions, side in zip(parts.sides, sides, strict=True):
        change = contributions - parts.var.contributions
        # The variance of a mean goes as one over its window's probability, and one of these windows holds the other.
        noise_of_change = noise * abs(window.probability / side.probability - 1)
        greatest = np.maximum(greatest, change**2 - noise_of_change)
    return greatest


def _var_variances(
    parts: Allocations, own: np.ndarray, tail: Tail, window: VarWindow, sides: list[VarWindow]
) -> np.ndarray:
    unit = unit_of(tail)
    shares = parts.var.gap_shares
    total_noise, total_unseen = _total_noise(tail.var, own.shape[1], unit)
    variances = _variances(own + np.outer(shares, total_noise))
    jumps = _jump_variances(parts, own * unit, window, sides) / unit**2
    return np.asarray(variances + jumps + shares**2 * total_unseen + _after_adding_up(parts.var))


def shares_of(parts: Allocations, tail: Tail, window: VarWindow, sides: list[VarWindow]) -> Shares:
    unit = unit_of(tail)
    own_in_es = _own_deviations(parts.es)
    own_in_var = _own_deviations(parts.var)

    es_term = _one_term(own_in_es, (parts.es.contributions - parts.certain) / unit)
    var_term = _one_term(own_in_var, (parts.var.contributions - parts.certain) / unit)
    # A part may have no term at all in VaR's window. Its terms in ES are of the same kind, and tell their size.
    uncertain_var = abs(tail.var.value - parts.certain.sum()) / unit
    var_term = np.maximum(var_term, np.minimum(es_term * (1 - tail.level) / window.probability, uncertain_var))

    es_variances = _es_variances(parts, own_in_es, tail) + (Z_95 * es_term) ** 2
    var_variances = _var_variances(parts, own_in_var, tail, window, sides) + (Z_95 * var_term) ** 2

    def stderrs(variances: np.ndarray, allocation: Allocation) -> np.ndarray:
        errors = np.sqrt(variances) * unit
        return np.where(errors > _ROUNDING * np.abs(allocation.contributions), errors, 0.0)

    return Shares(
        var=parts.var.contributions,
        es=parts.es.contributions,
        var_stderr=stderrs(var_variances, parts.var),
        es_stderr=stderrs(es_variances, parts.es),
        var_smoothed=window.smoothed and window.lumpy,
    )
