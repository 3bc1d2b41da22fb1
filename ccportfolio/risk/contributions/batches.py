"""Batches: the run's independent replicates, merged into so few that each exposure can hold a figure for each."""

import numpy as np

from ccportfolio.risk.sample import Estimate, Sample

# By the number of exposures below which it is used. Fewer batches save time and memory, and make the errors noisier.
_BATCHES = {250_000: 32, 4_000_000: 16}
_FEWEST_BATCHES = 8


def number_of_batches(sample: Sample, exposures: int) -> int:
    wanted = next((batches for limit, batches in _BATCHES.items() if exposures < limit), _FEWEST_BATCHES)
    return min(wanted, sample.count)


def batch_of(sample: Sample, scenarios: np.ndarray, batches: int) -> np.ndarray:
    return sample.replicates.of(scenarios) % batches


def merged(by_replicate: np.ndarray, batches: int) -> np.ndarray:
    return np.bincount(np.arange(len(by_replicate)) % batches, by_replicate, batches)


def batch_deviations(estimate: Estimate, batches: int) -> np.ndarray:
    return merged(estimate.deviations, batches)


def evened(sums: np.ndarray, sample: Sample) -> np.ndarray:
    """Return sums [..., batch] as they would be if every batch had the same weight. Their total stays the same.

    A batch's deviation is its sum less its share of the weight times the total. After this, it is less the mean.
    """
    batches = sums.shape[-1]
    weight_share = merged(sample.weight_by_replicate, batches) / sample.total_weight
    return np.asarray(sums + sums.sum(axis=-1, keepdims=True) * (1 / batches - weight_share))
