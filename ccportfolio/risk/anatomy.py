"""What the tail is made of: who defaults in it, and how much of it is due to single names."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.common import draw_common
from ccportfolio.engine.scenarios import replay
from ccportfolio.engine.threads import ordered_map
from ccportfolio.risk.euler import Names
from ccportfolio.risk.measures import Bounds, Tail, tails
from ccportfolio.risk.nodes import conditional_expected_loss
from ccportfolio.risk.sample import Estimate, Sample

_REPLAYED_DEFAULTS = 3e6
_CONDITIONAL_PDS = 5e6


@dataclass(frozen=True, eq=False)
class Anatomy:
    """Of one horizon. Both studies use only as many of the run's scenarios as take a moment."""

    case: Case
    names: Names
    horizon: float
    sample: Sample
    bounds: Bounds
    threads: int

    def _counts(self, scenarios: np.ndarray) -> np.ndarray:
        """Return the number of defaults by scenario and sector."""
        sectors = len(self.case.dependence.sd)
        counts = np.empty((len(scenarios), sectors))
        for rows, common, record in replay(self.case, scenarios):
            first = record.first_default[: len(common.weight) + 1]
            place = np.repeat(np.arange(len(first) - 1) * sectors, np.diff(first))
            place += self.names.sector[record.obligor[: first[-1]]]
            found = np.bincount(place, record.time[: first[-1]] <= self.horizon, len(common.weight) * sectors)
            counts[rows] = found.reshape(-1, sectors)
        return counts

    def _mean_counts(self, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted mean of each sector's defaults in these scenarios, and its variance."""
        counts = np.vstack(list(ordered_map(self._counts, np.array_split(scenarios, 8), self.threads)))
        weights = draw_common(self.case.sampler, scenarios).weight
        weights /= weights.sum()
        mean = weights @ counts
        return mean, weights**2 @ (counts - mean) ** 2 if len(scenarios) > 1 else mean

    def tail_defaults(self, tail: Tail) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean number of defaults by sector in the tail, and its standard error."""
        each = self.case.work / 50 + (tail.es.value / self.bounds.typical_default if tail.es.value else 0)
        most, var = int(np.clip(_REPLAYED_DEFAULTS / each, 256, 20_000)), tail.var.value
        at_var = tail.atom_share * tail.atom_probability / (1 - tail.level)
        means, shares, variance = [], [], np.zeros(len(self.case.dependence.sd))
        for share, low, high in ((at_var, var, var), (1 - at_var, np.nextafter(var, np.inf), np.inf)):
            scenarios = self.sample.first_between(low, high, most)[0]
            if len(scenarios):
                mean, noise = self._mean_counts(scenarios)
                means.append(mean)
                shares.append(share)
                variance += share**2 * noise
        if len(means) == 2 and tail.atom_scenarios > 1:  # how much of the tail the atom fills is uncertain too
            variance += ((means[1] - means[0]) * tail.probability.stderr / (1 - tail.level)) ** 2
        return np.array(shares) @ np.array(means), np.sqrt(variance)

    def name_concentration(self, found: list[Tail]) -> list[Estimate]:
        """Return ES less that of the infinitely granular book, from the same common variables."""
        names, levels = self.names, [tail.level for tail in found]
        cost = len(names.nodes.pd) + 2 * len(self.case.dependence.sd) + 20
        head = self.sample.head(4096 * max(1, int(_CONDITIONAL_PDS / cost / 4096)))
        common = draw_common(self.case.sampler, np.arange(head.size))
        losses = conditional_expected_loss(names.nodes, names.slices, names.holders, self.case.dependence.sd, common)
        without_names = Bounds(self.bounds.mean, self.bounds.ceiling, 0.0, self.bounds.greatest_weight)
        granular = tails(Sample.from_arrays(losses, common.weight, head.replicates), levels, without_names)
        # Against the same scenarios the common noise cancels; against the whole run the names' own noise is less.
        return [
            min((real.es.estimate - smooth.es.estimate for real in reals), key=lambda gap: gap.stderr)
            for smooth, *reals in zip(granular, tails(head, levels, self.bounds), found, strict=True)
        ]
