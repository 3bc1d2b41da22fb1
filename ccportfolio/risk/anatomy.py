"""What the tail is made of: who defaults in it, and how much of it is due to single names."""

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.common import draw_common
from ccportfolio.engine.scenarios import replay
from ccportfolio.risk.euler import Names
from ccportfolio.risk.measures import Bounds, Tail, tails
from ccportfolio.risk.nodes import conditional_expected_loss
from ccportfolio.risk.sample import Estimate, Sample


def _mean_defaults(case: Case, names: Names, horizon: float, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of each sector's defaults in these scenarios, and its variance."""
    sectors = len(case.dependence.sd)
    counts, weights = np.empty((len(scenarios), sectors)), np.empty(len(scenarios))
    for rows, common, record in replay(case, scenarios):
        first = record.first_default[: len(common.weight) + 1]
        place = (
            np.repeat(np.arange(len(first) - 1) * sectors, np.diff(first)) + names.sector[record.obligor[: first[-1]]]
        )
        found = np.bincount(place, record.time[: first[-1]] <= horizon, len(common.weight) * sectors)
        counts[rows], weights[rows] = found.reshape(-1, sectors), common.weight
    weights /= weights.sum()
    mean = weights @ counts
    return mean, weights**2 @ (counts - mean) ** 2 if len(scenarios) > 1 else mean


def tail_defaults(
    case: Case, names: Names, horizon: float, sample: Sample, tail: Tail
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean number of defaults by sector in the tail, and its standard error, from a few of its scenarios."""
    most, var = int(np.clip(1e8 / case.work, 256, 20_000)), tail.var.value
    at_var = tail.atom_share * tail.atom_probability / (1 - tail.level)
    means, shares, variance = [], [], np.zeros(len(case.dependence.sd))
    for share, low, high in ((at_var, var, var), (1 - at_var, np.nextafter(var, np.inf), np.inf)):
        scenarios = sample.first_between(low, high, most)[0]
        if len(scenarios):
            mean, noise = _mean_defaults(case, names, horizon, scenarios)
            means, shares, variance = [*means, mean], [*shares, share], variance + share**2 * noise
    if len(means) == 2 and tail.atom_scenarios > 1:  # how much of the tail the atom fills is uncertain too
        variance += ((means[1] - means[0]) * tail.probability.stderr / (1 - tail.level)) ** 2
    return np.array(shares) @ np.array(means), np.sqrt(variance)


def name_concentration(case: Case, names: Names, sample: Sample, found: list[Tail], bounds: Bounds) -> list[Estimate]:
    """Return ES less that of the infinitely granular book, from the same common variables."""
    head = sample.head(int(np.clip(5e6 / (len(names.nodes.pd) + 1), 4096, 2**20)) // 4096 * 4096)
    common = draw_common(case.sampler, np.arange(head.size))
    losses = conditional_expected_loss(names.nodes, names.slices, names.count, case.dependence.sd, common)
    levels = [tail.level for tail in found]
    granular = tails(Sample.from_arrays(losses, common.weight, sample.replicates), levels, bounds)
    # Against the same scenarios the common noise cancels; against the whole run the names' own noise is less.
    return [
        min(same.es.estimate - smooth.es.estimate, whole.es.estimate - smooth.es.estimate, key=lambda gap: gap.stderr)
        for same, whole, smooth in zip(tails(head, levels, bounds), found, granular, strict=True)
    ]
