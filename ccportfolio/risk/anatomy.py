"""What the tail is made of: means over its scenarios, and how much of it is due to single names."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.simulator import Chunk, Simulator
from ccportfolio.engine.threads import ordered_map
from ccportfolio.risk.contributions.pd_grid import PdGrid
from ccportfolio.risk.measures import Bounds, Figure, Tail, mean_and_sd, tails
from ccportfolio.risk.sample import Estimate, Sample


class TailScenarios(NamedTuple):
    """The first of the scenarios that make up ES, with weights that add up to 1."""

    tail: Tail
    scenarios: np.ndarray
    weights: np.ndarray
    stratum: np.ndarray  # 0 at VaR, 1 beyond
    at_border: np.ndarray  # weights for the mean where the tail begins

    @classmethod
    def of(cls, sample: Sample, tail: Tail, most: int) -> "TailScenarios":
        var, at_var = tail.var.value, tail.atom_share * tail.atom_probability / (1 - tail.level)
        at = sample.first_between(var, var, most)[:3]
        beyond = sample.first_between(np.nextafter(var, np.inf), np.inf, most)[:3]
        scenarios, losses, weights = (np.concatenate(column) for column in zip(at, beyond, strict=True))
        stratum = (losses > var).astype(int)
        border = weights * (losses <= (var if len(at[0]) > 30 else np.quantile(losses, 0.25)))
        weights = weights / np.bincount(stratum, weights)[stratum] * np.where(stratum, 1 - at_var, max(at_var, 1e-300))
        return cls(tail, scenarios, weights / weights.sum(), stratum, border / border.sum())

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means of the rows of ``values`` in the tail, and their standard errors."""
        mean = values @ self.weights
        # Where the tail begins is uncertain too.
        variance = ((mean - values @ self.at_border) * self.tail.probability.stderr / (1 - self.tail.level)) ** 2
        for rows in self.stratum == 0, self.stratum == 1:
            weights, part = self.weights[rows], values[:, rows]
            centre = part @ weights / max(weights.sum(), 1e-300) if len(weights) > 1 or len(rows) > 30 else 0 * mean
            variance += (part - centre[:, None]) ** 2 @ weights**2
        return mean, np.sqrt(variance)


def replayed_means(
    replay: Simulator, chosen: list[TailScenarios], column: Callable[[Chunk], np.ndarray], threads: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Simulate the tails of all horizons again in one pass, and return each one's means of a column of the chunks."""
    scenarios = np.unique(np.concatenate([each.scenarios for each in chosen]))
    parts = np.array_split(scenarios, min(8, -(-len(scenarios) // 64)))
    values = np.concatenate([column(chunk) for chunk in ordered_map(replay.simulate, parts, threads)], axis=-1)
    return [
        each.mean(values[index][:, np.searchsorted(scenarios, each.scenarios)]) for index, each in enumerate(chosen)
    ]


def granular_sample(grid: PdGrid, index: int, scenarios: int, threads: int) -> Sample:
    """Return the losses of the infinitely granular book, from the factors of the first scenarios."""

    def part(first: int) -> tuple[np.ndarray, np.ndarray]:
        drawn = grid.case.sampler.draw(np.arange(first, min(first + size, scenarios)))
        return grid.conditional_expected_loss(index, drawn), drawn.weights()

    size = max(2048, min(2**16, len(grid.events.mean) // 64))
    losses, weights = (
        np.concatenate(column) for column in zip(*ordered_map(part, range(0, scenarios, size), threads), strict=True)
    )
    return Sample.from_arrays(losses, weights, grid.case.replicates)


def conditional_el(grid: PdGrid, index: int, bounds: Bounds, threads: int) -> Figure:
    """Return the EL of a case with conditions on its factors, by integrating E[L | W, F] over its draws."""
    scenarios = 2 ** int(np.log2(np.clip(1e8 / (grid.case.sampler.work + 3 * len(grid.period)), 2**12, 2**17)))
    return mean_and_sd(granular_sample(grid, index, scenarios, threads), bounds.without_names())[0]


def name_concentration(granular: Sample, sample: Sample, found: list[Tail], bounds: Bounds) -> list[Estimate]:
    """Return ES less that of the infinitely granular book."""
    levels = [tail.level for tail in found]
    paired = found if granular.size == sample.size else tails(sample.head(granular.size), levels, bounds)
    # Against the same scenarios the common noise cancels; against the whole run the names' own noise is less.
    return [
        min((real.es.estimate - smooth.es.estimate for real in reals), key=lambda gap: gap.stderr)
        for smooth, *reals in zip(tails(granular, levels, bounds.without_names()), paired, found, strict=True)
    ]
