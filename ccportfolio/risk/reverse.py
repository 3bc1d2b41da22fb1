"""The outcomes in which the loss exceeds a given amount x, as a tail that can be shared out like that of ES."""

from dataclasses import replace

import numpy as np

from ccportfolio.risk.measures import Bounds, Tail, figure_of, tails
from ccportfolio.risk.sample import Estimate, Sample


def _mean_beyond(sample: Sample, loss: float, bounds: Bounds) -> Estimate:
    """Estimate m = E[L | L > x] by a ratio. Its deviations are d_r = Σ_(in r) w (L - m) / Σ w, over L > x."""

    def terms(losses: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        beyond = weights * (losses > loss)
        return [beyond * losses, beyond, beyond**2]

    weighted_losses, weights, squared_weights = sample.sums(terms, least=loss)
    total = weights.sum()
    mean = float(weighted_losses.sum() / total)
    # The error includes one more scenario, with one more default.
    one_scenario = float(squared_weights.sum() / total**2)
    unseen = (one_scenario * bounds.typical_default) ** 2 if bounds.can_exceed(mean) else 0.0
    return Estimate(mean, (weighted_losses - mean * weights) / total, unseen=unseen)


def _without_noise(estimate: Estimate) -> Estimate:
    return Estimate(estimate.value, np.zeros(len(estimate.deviations)))


def tail_beyond(sample: Sample, loss: float, probability: float, bounds: Bounds) -> Tail:
    """Return the tail L > x, whose `es` is E[L | L > x]. ``probability`` is the sample's own P(L > x), above 0.

    In the tail of a level, noise in the probability moves VaR, and so changes which scenarios are in it. This one
    begins at x whatever its probability, so that noise is left out of it.
    """
    (tail,) = tails(sample, [1 - probability], bounds)
    return replace(
        tail,
        es=figure_of(_mean_beyond(sample, loss, bounds), sample.t, floor=loss, ceiling=bounds.ceiling),
        beyond=_without_noise(tail.beyond),
        at=_without_noise(tail.at),
        probability=_without_noise(tail.probability),
    )
