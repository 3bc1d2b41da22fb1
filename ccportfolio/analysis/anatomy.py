"""The tables that say what makes the tail: its sectors, its factors and its single names."""

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.engine.case import Case
from ccportfolio.engine.simulator import Columns
from ccportfolio.model.columns import sums
from ccportfolio.model.floors import TINY
from ccportfolio.risk.anatomy import (
    TailMeans,
    TailScenarios,
    granular_sample,
    granular_scenarios,
    name_concentration,
    replayed_means,
)

# What each table may take of the run's budget for a breakdown, and the least and most scenarios that it uses.
_BUDGET_FOR_TAIL_MEANS = 1 / 6
_TAIL_SCENARIOS = (2**7, 2**15)
_BUDGET_FOR_CONCENTRATION = 1 / 2
_GRANULAR_SCENARIOS = (2**11, 2**17)

_LEAST_FACTOR_SD = 1e-6  # a smaller one is the rounding of a sector with no correlation


def tail_scenarios(run: BaseRun, work: float) -> list[TailScenarios]:
    """Choose for each horizon as many scenarios of the highest level's tail as the budget allows.

    ``work`` is the nanoseconds that one takes.
    """
    budget = _BUDGET_FOR_TAIL_MEANS * run.budget / len(run.measures)
    most = int(np.clip(budget / work, *_TAIL_SCENARIOS))
    return [TailScenarios.of(each.sample, each.tails[-1], most) for each in run.measures]


def _scaled_to_the_run(run: BaseRun, index: int, chosen: TailScenarios, replayed: TailMeans) -> TailMeans:
    """A replay draws pooled names afresh, without the bad luck that helped into the tail. The run's counts have it."""
    counts = run.store.defaults(index, 0, chosen.scenarios.max() + 1)[chosen.scenarios]
    return replayed._replace(means=replayed.means * (counts @ chosen.shares) / max(replayed.means.sum(), TINY))


def add_tail_sectors(run: BaseRun) -> None:
    """Add each sector's default rate, on average and in the tail."""
    case = run.case
    sector = run.portfolio.obligors.sector  # [obligor]
    sizes = run.portfolio.sector_sizes  # [sector]: its number of obligors
    used = np.flatnonzero(sizes)
    no_losses = np.zeros((0, len(case.losses.owner)), np.int32)
    replay = case.replay(case.layout, Columns(default=no_losses, migration=no_losses, width=0, count_column=sector))
    chosen = tail_scenarios(run, work=replay.work + len(run.measures) * len(sizes))
    found = replayed_means(replay, chosen, lambda chunk: chunk.defaults, run.context.threads, jump=1)
    if case.pooling:
        found = [_scaled_to_the_run(run, index, chosen[index], each) for index, each in enumerate(found)]
    for measures, pds, defaults in zip(run.measures, case.losses.curves.pds, found, strict=True):
        expected_defaults = sums(sector, pds * case.losses.count, len(sizes))
        run.rows.add_columns(
            "tail_sectors",
            horizon=measures.horizon,
            level=measures.tails[-1].level,
            sector=[run.portfolio.sectors[each] for each in used],
            obligors=sizes[used],
            default_rate=expected_defaults[used] / sizes[used],
            tail_default_rate=defaults.means[used] / sizes[used],
            tail_default_rate_stderr=defaults.stderrs[used] / sizes[used],
        )


def factors_in_use(case: Case) -> np.ndarray:
    is_used = case.model.factor_sd > _LEAST_FACTOR_SD
    if case.portfolio.factors is None:  # each sector has a factor
        is_used &= case.portfolio.sector_sizes > 0
    return np.flatnonzero(is_used)


def add_tail_factors(run: BaseRun) -> None:
    """Add each factor's mean in the tail, in its standard deviations."""
    model = run.case.model
    sampler = run.case.sampler
    used = factors_in_use(run.case)
    if not used.size:
        return
    for measures, chosen in zip(run.measures, tail_scenarios(run, sampler.work), strict=True):
        factors = sampler.draw(chosen.scenarios).draws.factors[used]  # [factor, scenario]
        found = chosen.mean(factors / model.factor_sd[used, None])
        run.rows.add_columns(
            "tail_factors",
            horizon=measures.horizon,
            level=chosen.tail.level,
            factor=[model.names[each] for each in used],
            mean=found.means,
            stderr=found.stderrs,
        )


def add_concentration(run: BaseRun) -> None:
    """Add ES beside that of the same book made infinitely granular."""
    budget = _BUDGET_FOR_CONCENTRATION * run.budget / len(run.measures)
    for index, measures in enumerate(run.measures):
        grid = run.pd_grids.grid(index)
        scenarios = min(run.size, granular_scenarios(grid, index, budget, _GRANULAR_SCENARIOS))
        granular = granular_sample(grid, index, scenarios, run.context.threads)
        differences = name_concentration(granular, measures.sample, measures.tails, measures.bounds)
        for tail, difference in zip(measures.tails, differences, strict=True):
            run.rows.add(
                "concentration",
                horizon=measures.horizon,
                level=tail.level,
                es=tail.es.value,
                granular_es=tail.es.value - difference.value,
                difference=difference.value,
                difference_stderr=difference.symmetric_stderr(granular.t),
            )
