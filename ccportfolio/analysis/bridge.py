"""The bridge from Basel IRB capital to economic capital, which changes one assumption at a time.

Capital here is VaR less EL at 99.9% over one year, as Basel's is. The first steps have closed forms. The last are a
walk through ever fuller models of the book.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.differences import tail_change_stderrs
from ccportfolio.analysis.length import scenarios_for
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.analysis.walk import Step, Walk
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio, Risk, basel, choices
from ccportfolio.model.changes import Replace
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.mitigation import unprotected
from ccportfolio.model.protection import has_protection
from ccportfolio.model.warning_codes import CodedWarning, concerning
from ccportfolio.risk.anatomy import granular_sample, scenarios_within
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.contributions.pd_grid import PdGrids

_SAME_CAPITAL = 1e-7  # relative. A step with a closed form that changes less is left out
_SAME_LENGTH = 1e-9  # relative; above rounding
_A_DAY = 0.003  # in years. A year between two dates may be a day more or less
_BASEL_RISK = Risk((basel.LEVEL,))

# Each simulated step gets half of the base case's work, within these limits.
_STEP_WORK = 0.5
_LEAST_STEP_WORK = 2e8  # nanoseconds
_LEAST_SCENARIOS = 2**11
_MOST_SCENARIOS = 2**15  # unless the base case has more
_GRANULAR_SCENARIOS = (2**12, 2**16)  # the least and the most


class Stage(NamedTuple):
    name: str  # of what it adds to the stage before
    capital: float
    measures: HorizonMeasures | None = None  # None where the capital is exact


class _Model(NamedTuple):
    name: str  # of what it adds to the model before
    portfolio: Portfolio


def _simulated_stage(name: str, measures: HorizonMeasures) -> Stage:
    return Stage(name, measures.less_el("var", basel.LEVEL).value, measures)


def _year_index(portfolio: Portfolio) -> int | None:
    return next((index for index, horizon in enumerate(portfolio.horizons) if abs(horizon - 1) < _A_DAY), None)


def _at_one_year(portfolio: Portfolio) -> Portfolio:
    """Keep the migration only if it says what happens in a year."""
    migration = portfolio.migration
    if migration and migration.values is not None:
        index = _year_index(portfolio)
        migration = None if index is None else replace(migration, values=migration.values[[index]])
    if migration and not np.isclose(1 / migration.period, round(1 / migration.period)):
        migration = None
    simulation = replace(portfolio.simulation, variance_reduction="auto")
    return replace(portfolio, horizons=(1.0,), risk=_BASEL_RISK, migration=migration, simulation=simulation)


def _models(portfolio: Portfolio) -> list[_Model]:
    """Take away one assumption after another. Return the models from the simplest on."""
    models = []
    if has_protection(portfolio):
        models.append(_Model("Guarantees and hedges", portfolio))
        portfolio = unprotected(portfolio)
    step_names = {
        choices.MIGRATION: "Rating migration",
        choices.DOWNTURN_LGD: "Downturn LGD",
        choices.RANDOM_AMOUNTS: "LGD and EAD risk" if portfolio.steps.ead.family.any() else "LGD risk",
        choices.T_COPULA: "t copula",
    }
    for choice, name in step_names.items():
        if choice.is_on(portfolio):
            models.append(_Model(name, portfolio))
            portfolio = choice.without(portfolio)
    models.append(_Model("Name concentration", portfolio))
    return models[::-1]


def _one_factor_capital(case: Case, grids: PdGrids) -> float:
    """Return Basel's formula with our correlations, summed over the times at which each exposure may default."""
    events = grids.events(0)
    r2 = case.model.r2[case.losses.owner[events.exposure]]
    rise_until = basel.stressed_pd(events.pd_until, r2) - events.pd_until
    rise_since = basel.stressed_pd(events.pd_since, r2) - events.pd_since
    return float((rise_until - rise_since) * events.mean @ case.losses.holders[events.exposure])


def _has_one_factor(model: FactorModel) -> bool:
    """Tell whether all loadings point the same way: the length of their sum is then the sum of their lengths."""
    directions = model.loadings.dense(len(model.root))[np.unique(model.risk_class)] @ model.root.T
    length_of_sum = np.linalg.norm(directions.sum(axis=0))
    sum_of_lengths = np.linalg.norm(directions, axis=1).sum()
    return bool(np.isclose(length_of_sum, sum_of_lengths, rtol=_SAME_LENGTH, atol=0))


def _granular_stages(run: BaseRun, case: Case, before: float, size: int) -> Iterator[Stage]:
    """Yield the stages in which the simplest model's book is infinitely granular."""
    grids = PdGrids(case)
    with_run_off = _one_factor_capital(case, grids)
    if abs(with_run_off - before) > _SAME_CAPITAL * before:
        yield Stage("Run-off and discounting", with_run_off)
    if _has_one_factor(case.model):
        return
    grid = grids.grid(0)
    scenarios = scenarios_within(size * case.simulator.work, case, grid.size, _GRANULAR_SCENARIOS)
    sample = granular_sample(grid, 0, scenarios, run.context.threads)
    measures = HorizonMeasures.of(_BASEL_RISK, 1.0, sample, bounds_of(case, 0).without_names())
    yield _simulated_stage("Sector diversification", measures)


def _own_measures(run: BaseRun, fullest: Portfolio) -> HorizonMeasures | None:
    """Return the run's measures at one year, if the bridge's last stage is among them."""
    year = _year_index(run.portfolio)
    same_model = bool(fullest.migration) == bool(run.portfolio.migration)
    if year is None or not same_model or basel.LEVEL not in run.portfolio.risk.levels:
        return None
    return run.measures[year]


def _simulated_stages(run: BaseRun, simplest: Case, models: list[_Model], size: int) -> Iterator[Stage]:
    """Yield a stage for each model. The last is the run's own figure, where the run has one."""
    context = run.context
    own = _own_measures(run, models[-1].portfolio)
    last = [_simulated_stage(models[-1].name, own)] if own else []
    if own:
        models = models[:-1]
    if not models:
        yield from last
        return
    until = context.share_of_time(1 / (len(models) + 1))
    start = simulate_case(simplest, size, context, stage="Capital bridge", until=until)
    if start.size < size:
        text = f"max_seconds ended the capital bridge after {start.size:,} of {size:,} scenarios."
        run.warnings.append(CodedWarning(text, "bridge.max_seconds"))
    yield _simulated_stage(models[0].name, start.measures[0])
    steps = [Step(model.name, [Replace(model.portfolio)]) for model in models[1:]]
    for result in Walk(start, context, label="Capital bridge, step").in_turn(steps):
        run.warnings.extend(concerning("bridge", f'Bridge step "{result.name}"', text) for text in result.warnings)
        yield _simulated_stage(result.name, result.simulated.measures[0])
    yield from last
    start.close()


def _stages(run: BaseRun, irb: float, unadjusted: float, with_our_r2: float) -> Iterator[Stage]:
    yield Stage("Basel IRB", irb)
    if abs(unadjusted - irb) > _SAME_CAPITAL * irb:
        yield Stage("Maturity adjustment and floors", unadjusted)

    fullest = _at_one_year(run.portfolio)
    if run.portfolio.migration and not fullest.migration:
        text = "The capital bridge ends before migration, which gives no values at one year in this run."
        run.warnings.append(CodedWarning(text, "bridge.incomplete"))
    models = _models(fullest)
    simplest = Case.of(models[0].portfolio, run.case.seed)
    work = max(_STEP_WORK * run.work, _LEAST_STEP_WORK)
    size = scenarios_for(work, simplest, least=_LEAST_SCENARIOS, most=max(run.size, _MOST_SCENARIOS))

    if simplest.model.conditionally_independent:
        if abs(with_our_r2 - unadjusted) > _SAME_CAPITAL * irb:
            yield Stage("Our correlations", with_our_r2)
        yield from _granular_stages(run, simplest, before=with_our_r2, size=size)
    else:  # without factors there is no infinitely granular book
        models[0] = models[0]._replace(name="Our correlations and name concentration")
    yield from _simulated_stages(run, simplest, models, size)


def _change_stderr(before: Stage, after: Stage) -> float:
    if after.measures is None:
        return 0.0
    if before.measures is None:
        return after.measures.tail(basel.LEVEL).var.stderr
    return tail_change_stderrs(before.measures, after.measures, basel.LEVEL).var


def add_bridge(run: BaseRun, irb: float, unadjusted: float, with_our_r2: float) -> None:
    """The arguments are the book's capital by Basel's formula: as it stands; with no maturity adjustment and no
    floors; and then with our correlations."""
    before = None
    for stage in _stages(run, irb, unadjusted, with_our_r2):
        run.rows.add(
            "capital_bridge",
            step=stage.name,
            capital=stage.capital,
            change=stage.capital - before.capital if before else 0.0,
            stderr=_change_stderr(before, stage) if before else 0.0,
        )
        before = stage
