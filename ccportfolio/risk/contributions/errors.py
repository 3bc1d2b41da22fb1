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

from ccportfolio.jit import kernel
from ccportfolio.model.columns import plain
from ccportfolio.risk.contributions.batches import batch_deviations
from ccportfolio.risk.contributions.window import VarWindow
from ccportfolio.risk.measures import Figure, Tail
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
    """One measure shared out among some parts."""

    contributions: np.ndarray  # [part]: c
    gap_shares: np.ndarray  # [part]: s
    batch_sums: np.ndarray  # [part, batch], in multiples of the unit
    scale: float  # times those sums, it gives k a_ib
    unseen: np.ndarray  # [part]: a variance that batches cannot show, in squares of the unit

    def of_whole(self) -> "Allocation":
        return Allocation(
            contributions=_total(self.contributions),
            gap_shares=_total(self.gap_shares),
            batch_sums=_total(self.batch_sums),
            scale=self.scale,
            unseen=_total(self.unseen),
        )


class Allocations(NamedTuple):
    """All that the errors need of some parts at one horizon and level."""

    es: Allocation
    var: Allocation
    sides: list[np.ndarray]  # each [part]: the contributions to VaR from a side window
    certain: np.ndarray  # [part]: its certain loss

    def of_whole(self) -> "Allocations":
        """Return the parts taken together, as one."""
        sides = [_total(side) for side in self.sides]
        return Allocations(self.es.of_whole(), self.var.of_whole(), sides, _total(self.certain))


def _total(by_part: np.ndarray) -> np.ndarray:
    return np.asarray(by_part.sum(axis=0, keepdims=True, dtype=float))


def unit_of(tail: Tail) -> float:
    """Return the amount in whose multiples sums and errors are worked out, to keep them within the range of float32."""
    return max(abs(tail.es.value), abs(tail.var.value)) or 1.0


def unseen_errors(
    one_default: np.ndarray, uncorrected: np.ndarray, companion_losses: np.ndarray, tail: Tail, window: VarWindow
) -> np.ndarray:
    """Return two errors of large exposures, together, as [exposure, measure]. The arguments are as in LargeSums.

    A counted name that has defaulted in every scenario of the tail shows no noise, but may survive the next: its error
    includes one default. And Y_k holds a guess U at the loss of the rest of its group. Where no residual corrects it,
    it may be off by as much again, which changes E[g(R + Y_k)] by a share of about U / scale.
    """
    probabilities = np.array([1 - tail.level, window.probability])
    share_off = np.minimum(companion_losses / max(window.scale, _LEAST_SHARE * unit_of(tail)), 1)
    # On an atom a guess may miss every scenario, and give 0. So the size is the greater of the two contributions.
    size = np.abs(uncorrected / probabilities).max(axis=1)
    return np.asarray(np.hypot(one_default / probabilities, (share_off * size / Z_95)[:, None]))


@kernel(reassociate=True)
def _fill_squares(
    sums: np.ndarray, scale: float, s: np.ndarray, common: np.ndarray, j: np.ndarray, pi: np.ndarray, out: np.ndarray
) -> None:
    """Fill in Σ_b (scale × (sums_ib - their mean) + s_i common_b - j_i π_b)²."""
    for part in range(len(sums)):
        row = sums[part]
        mean = 0.0
        for batch in range(len(row)):
            mean += row[batch]
        mean /= len(row)
        total = 0.0
        for batch in range(len(row)):
            total += (scale * (row[batch] - mean) + s[part] * common[batch] - j[part] * pi[batch]) ** 2
        out[part] = total


class _Noise:
    """The variances of one measure's contributions, in squares of the unit."""

    def __init__(self, parts: Allocation, book: Allocation, figure: Figure, unit: float) -> None:
        self._parts = parts
        self._book = book
        self._figure = figure
        self._unit = unit
        self._sums = plain(parts.batch_sums, parts.batch_sums.dtype)
        self.batches = self._sums.shape[1]
        self._of_all_parts = book.scale * (book.batch_sums[0] - book.batch_sums.mean())  # Σ_l k (a_lb - a_l / B)
        self.own = self._variances(-self._of_all_parts, np.zeros(len(self._sums)), np.zeros(self.batches))  # of e alone

    def _variances(self, common: np.ndarray, excess: np.ndarray, tail_noise: np.ndarray) -> np.ndarray:
        """Return σ². It is widened by Student's t, so that ± 1.96 σ is a 95% interval with few batches too."""
        squares = np.empty(len(self._sums))
        _fill_squares(self._sums, self._parts.scale, self._parts.gap_shares, common, excess, tail_noise, squares)
        freedom = max(self.batches - 1, 1)
        student = stdtrit(freedom, 0.975) / Z_95
        return np.asarray(squares * (self.batches / freedom * student**2))

    def seen(self, excess: np.ndarray, tail_noise: np.ndarray) -> np.ndarray:
        """Return σ² from d_ib, for these j_i and π_b."""
        total_noise = batch_deviations(self._figure.estimate, self.batches) / self._unit  # t_b
        return self._variances(total_noise - self._of_all_parts, excess, tail_noise)

    def unseen(self) -> np.ndarray:
        """Return V_i + s_i² (Σ_(l≠i) V_l + V), as adding up passes each part's unseen variance V_i on.

        A part with s_i = 1 keeps its own, since the scenario that is missing may be another part's.
        V is the part of the figure's own variance that its deviations do not show.
        """
        estimate = self._figure.estimate
        shown = estimate.stderr**2 - estimate.unseen - estimate.missed
        of_figure = (np.sqrt(max(self._figure.stderr**2 - shown, 0.0)) / self._unit) ** 2
        shares = self._parts.gap_shares
        own = self._parts.unseen
        of_others = np.maximum(self._book.unseen - own, 0)
        return np.asarray(own + shares**2 * (of_others + of_figure))

    def one_term(self, certain: np.ndarray) -> np.ndarray:
        """Return u = σ² / |c|, for the noise e alone. A sum of rare terms has that variance if each of them is u.

        Such a sum looks surest when it is too low, so errors allow for 1.96 more terms. A single term has u = σ.
        """
        sizes = np.maximum(np.abs(self._parts.contributions - certain) / self._unit, _LEAST_SHARE)
        return np.asarray(np.minimum(self.own / sizes, np.sqrt(self.own)))

    def stderrs(self, variances: np.ndarray) -> np.ndarray:
        errors = np.sqrt(variances) * self._unit
        return np.asarray(errors * (errors > _ROUNDING * np.abs(self._parts.contributions)))


def _seen_in_es(noise: _Noise, parts: Allocations, tail: Tail, uncertain_var: float) -> np.ndarray:
    """In a lumpy tail, other names may make the losses just beside VaR. The v that gives the greatest σ is taken."""
    tail_noise = batch_deviations(tail.probability, noise.batches) / (1 - tail.level)  # π_b
    variances = np.zeros(len(parts.certain))
    for contributions_to_var in parts.var.contributions, *parts.sides:
        at_var = contributions_to_var - parts.certain  # v_i
        excess = (at_var - parts.es.gap_shares * uncertain_var) / unit_of(tail)  # j_i
        variances = np.maximum(variances, noise.seen(excess, tail_noise))
    return variances


def _jumps_in_var(
    noise: _Noise, parts: Allocations, tail: Tail, window: VarWindow, sides: list[VarWindow]
) -> np.ndarray:
    """The true VaR may lie to either side. Return the greater squared change from moving there, less its noise."""
    greatest = np.zeros(len(parts.certain))
    for contributions, side in zip(parts.sides, sides, strict=True):
        change = (contributions - parts.var.contributions) / unit_of(tail)
        # The variance of a mean goes as one over its window's probability, and one of these windows holds the other.
        noise_of_change = noise.own * abs(window.probability / side.probability - 1)
        greatest = np.maximum(greatest, change**2 - noise_of_change)
    return greatest


def stderrs_of(
    parts: Allocations, book: Allocations, tail: Tail, window: VarWindow, sides: list[VarWindow]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the parts' contributions to ES and to VaR. ``book`` has all exposures as one part."""
    unit = unit_of(tail)
    uncertain_var = tail.var.value - float(book.certain[0])  # Σ_l v_l

    es = _Noise(parts.es, book.es, tail.es, unit)
    es_term = es.one_term(parts.certain)
    es_variances = _seen_in_es(es, parts, tail, uncertain_var) + es.unseen() + (Z_95 * es_term) ** 2

    var = _Noise(parts.var, book.var, tail.var, unit)
    # A part may have no term at all in VaR's window. Its terms in ES are of the same kind, and tell their size.
    missing_term = np.minimum(es_term * ((1 - tail.level) / window.probability), abs(uncertain_var) / unit)
    # Or it has its usual share of the tail in one more scenario there, of about 1 / noise² in effect.
    at_usual_share = parts.es.gap_shares * uncertain_var + parts.certain
    one_scenario = np.abs(at_usual_share - parts.var.contributions) * min(window.noise**2, 1) / unit
    var_term = np.maximum.reduce([var.one_term(parts.certain), missing_term, one_scenario])
    var_variances = var.seen(excess=np.zeros(len(var_term)), tail_noise=np.zeros(var.batches))
    var_variances += _jumps_in_var(var, parts, tail, window, sides) + var.unseen() + (Z_95 * var_term) ** 2
    return es.stderrs(es_variances), var.stderrs(var_variances)
