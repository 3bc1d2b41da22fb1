"""What the tail is made of: means over its scenarios, and how much of it is due to single names.

docs/validator/errors.md has the same equations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.sampling import Drawn, Sampler
from ccportfolio.engine.simulator import Chunk, Simulator
from ccportfolio.engine.threads import ordered_map
from ccportfolio.risk.contributions.pd_grid import PdGrid
from ccportfolio.risk.expected_payments import ExpectedPayments, net_of_protection
from ccportfolio.risk.measures import Bounds, Tail, tails
from ccportfolio.risk.sample import Estimate, Sample, Selection

# The mean at VaR is taken from this many of the tail's smallest losses, or a quarter of them all if that is fewer.
# Its noise is then a tenth of one scenario's, and it enters only the error.
_SCENARIOS_AT_VAR = 100
_MOST_SHARE_AT_VAR = 0.25

# Scenarios are simulated again in enough tasks to keep several threads busy, each long enough to be worth starting.
_MOST_TASKS = 8
_LEAST_SCENARIOS_A_TASK = 64

_GRANULAR_TASK_SCENARIOS = 2**11  # few enough to share among threads
_CONDITIONAL_PD_NANOSECONDS = 3


class TailMeans(NamedTuple):
    means: np.ndarray  # [quantity]
    stderrs: np.ndarray  # [quantity]


@dataclass(frozen=True, eq=False)
class TailScenarios:
    """The first of the scenarios that make up ES. They are in two strata: those at VaR, and those beyond it."""

    tail: Tail
    sample: Sample
    scenarios: np.ndarray  # [scenario]: its number in the run
    is_beyond: np.ndarray  # [scenario]
    shares: np.ndarray  # [scenario]: u, of the tail's probability. Each stratum has its share in the whole run
    shares_at_var: np.ndarray  # [scenario]: the weights of the mean at VaR, which add up to 1

    @classmethod
    def of(cls, sample: Sample, tail: Tail, most: int) -> "TailScenarios":
        """Take up to ``most`` scenarios of each stratum."""
        var = tail.var.value
        at = sample.first_between(var, var, most)
        beyond = sample.first_between(np.nextafter(var, np.inf), np.inf, most)
        share_beyond = min(tail.beyond.value / (1 - tail.level), 1.0)
        losses = np.append(at.losses, beyond.losses)
        nearest = min(_SCENARIOS_AT_VAR, int(_MOST_SHARE_AT_VAR * len(losses)))
        is_near_var = losses <= np.partition(losses, nearest)[nearest]
        weights_at_var = np.append(at.weights, beyond.weights) * is_near_var
        return cls(
            tail=tail,
            sample=sample,
            scenarios=np.append(at.scenarios, beyond.scenarios),
            is_beyond=losses > var,
            shares=np.append(_shares(at, 1 - share_beyond), _shares(beyond, share_beyond)),
            shares_at_var=weights_at_var / weights_at_var.sum(),
        )

    def mean(self, values: np.ndarray, jump: float = 0.0) -> TailMeans:
        """Return the mean in the tail, m = Σ u Y, of each quantity Y in ``values`` [quantity, scenario].

        Let stratum k have the mean m_k, and the probability p_k within the tail. If p_k came out too high, the true
        tail has in its place scenarios at VaR, whose mean is b. So

            d_r = Σ_(in r) u (Y - m_k) + Σ_k (m_k - b) d_r(p_k) / (1 - level).

        Where Y moves in jumps, as a count does, the error includes one more scenario with one more ``jump``.
        """
        tail = self.tail
        replicates = self.sample.replicates.of(self.scenarios)
        at_var = values @ self.shares_at_var  # [quantity]: b
        deviations = np.zeros((len(values), self.sample.count))  # [quantity, replicate]
        strata = [(~self.is_beyond, tail.atom_share * tail.at.deviations), (self.is_beyond, tail.beyond.deviations)]
        for rows, probability_deviations in strata:
            shares = self.shares[rows]
            if not shares.any():
                continue
            stratum_values = values[:, rows]
            stratum_replicates = replicates[rows]
            stratum_means = stratum_values @ shares / shares.sum()  # [quantity]: m_k
            deviations += np.outer(stratum_means - at_var, probability_deviations / (1 - tail.level))
            for quantity, stratum_mean in enumerate(stratum_means):
                terms = shares * (stratum_values[quantity] - stratum_mean)
                deviations[quantity] += np.bincount(stratum_replicates, terms, self.sample.count)

        means = values @ self.shares
        one_scenario = float(self.shares @ self.shares)  # the mean of u, weighted by u
        unseen = (one_scenario * jump) ** 2
        estimates = (Estimate(mean, each, unseen) for mean, each in zip(means, deviations, strict=True))
        return TailMeans(means, np.array([estimate.symmetric_stderr(self.sample.t) for estimate in estimates]))


def _shares(stratum: Selection, total: float) -> np.ndarray:
    """Scale the stratum's weights to this total."""
    return np.asarray(stratum.weights / stratum.weights.sum() * total)


def replayed_means(
    replay: Simulator,
    chosen: list[TailScenarios],
    quantities: Callable[[Chunk], np.ndarray],
    threads: int,
    jump: float = 0.0,
) -> list[TailMeans]:
    """Simulate the chosen scenarios of all horizons again in one pass, and return the means in each horizon's tail.

    ``quantities`` takes from a chunk an array [horizon, quantity, scenario].
    """
    scenarios = np.unique(np.concatenate([each.scenarios for each in chosen]))
    tasks = np.array_split(scenarios, min(_MOST_TASKS, -(-len(scenarios) // _LEAST_SCENARIOS_A_TASK)))
    values = np.concatenate([quantities(chunk) for chunk in ordered_map(replay.simulate, tasks, threads)], axis=-1)
    means = []
    for at_horizon, each in zip(values, chosen, strict=True):
        columns = np.searchsorted(scenarios, each.scenarios)
        means.append(each.mean(at_horizon[:, columns], jump))
    return means


# The infinitely granular book, whose loss is E[L | W, F]


def scenarios_within(nanoseconds: float, case: Case, conditional_pds: int, limits: tuple[int, int]) -> int:
    """Return how many scenarios make that much work: a power of two, at which Sobol points are balanced."""
    work = case.sampler.work + _CONDITIONAL_PD_NANOSECONDS * conditional_pds
    return int(2 ** int(np.log2(np.clip(nanoseconds / work, *limits))))


def granular_scenarios(grid: PdGrid, index: int, nanoseconds: float, limits: tuple[int, int]) -> int:
    of_claims = ExpectedPayments(grid.case, index).conditional_pds if grid.case.losses.cover else 0
    return scenarios_within(nanoseconds, grid.case, grid.size + of_claims, limits)


def sample_of_draws(
    loss: Callable[[Drawn], np.ndarray], case: Case, sampler: Sampler, scenarios: int, threads: int
) -> Sample:
    """Return a loss that is a function of W and F, in the sampler's first scenarios."""

    def task(first: int) -> tuple[np.ndarray, np.ndarray]:
        drawn = sampler.draw(np.arange(first, min(first + _GRANULAR_TASK_SCENARIOS, scenarios)))
        return loss(drawn), drawn.weights()

    losses, weights = zip(*ordered_map(task, range(0, scenarios, _GRANULAR_TASK_SCENARIOS), threads), strict=True)
    return Sample.from_arrays(np.concatenate(losses), np.concatenate(weights), case.replicates)


def granular_loss(grid: PdGrid, index: int) -> Callable[[Drawn], np.ndarray]:
    """Return its loss at a horizon, with conditional PDs interpolated on the grid."""
    return net_of_protection(partial(grid.conditional_expected_loss, index), grid.case, index)


def granular_sample(grid: PdGrid, index: int, scenarios: int, threads: int) -> Sample:
    """Return that loss in the case's own first scenarios."""
    return sample_of_draws(granular_loss(grid, index), grid.case, grid.case.sampler, scenarios, threads)


def name_concentration(granular: Sample, sample: Sample, found: list[Tail], bounds: Bounds) -> list[Estimate]:
    """Return by level ES less that of the granular book. Both are from the same scenarios, so common noise cancels.

    ``found`` are the tails of the whole sample.
    """
    levels = [tail.level for tail in found]
    real = found if granular.size == sample.size else tails(sample.head(granular.size), levels, bounds)
    smooth = tails(granular, levels, bounds.without_names())
    return [with_names.es.estimate - without.es.estimate for with_names, without in zip(real, smooth, strict=True)]
