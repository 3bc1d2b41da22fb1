"""The walk from one run's figures to another's."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.length import scenarios_for
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.analysis.walk import Step, StepResult, Walk
from ccportfolio.analysis.walk_table import WalkRow, step_changes, walk_rows
from ccportfolio.engine.case import Case
from ccportfolio.model import CapitalRule, Portfolio, Risk, Simulation
from ccportfolio.model.balances import ead_today
from ccportfolio.model.changes import Replace
from ccportfolio.model.explanation.books import BooksBetween
from ccportfolio.results.record import Stated

MEASURES = ("ead", "el", "var", "es", "capital")

# The steps together get this many times the longer run's scenarios. On common random numbers that leaves each step
# with an error of about a run's own, or less.
_SCENARIOS_OVER_A_RUN = 2.0
_LEAST_WORK = 1e8  # nanoseconds a step; less would save nothing that a user notices
_LEAST_SCENARIOS = 2048
_ROUNDING = 1e-12  # relative: a smaller change is none


class End(NamedTuple):
    """One of the two runs."""

    portfolio: Portfolio  # with its seed and its number of scenarios
    rule: CapitalRule  # that the walk measures it by
    figures: dict[str, Stated]  # its own, by that rule


class Walked(NamedTuple):
    rows: list[WalkRow]
    scenarios: int
    warnings: list[str]


def as_measured(portfolio: Portfolio, rule: CapitalRule) -> Portfolio:
    """Return the portfolio with this rule's horizon and level alone, and nothing else to report."""
    index = portfolio.horizons.index(rule.horizon)
    migration = portfolio.migration
    if migration and migration.values is not None:
        migration = replace(migration, values=migration.values[index : index + 1])
    return replace(
        portfolio,
        horizons=(rule.horizon,),
        risk=Risk(levels=(rule.level,), capital=rule),
        simulation=Simulation(seed=portfolio.simulation.seed, pooling=portfolio.simulation.pooling),
        migration=migration,
        defaulted=portfolio.defaulted and as_measured(portfolio.defaulted, rule),
        segmentations={},
        basel=None,
        stresses=(),
        deals=None,
        inputs=None,
    )


def _ead(book: Portfolio, last_horizon: float) -> float:
    """A run's EAD counts the exposures that start before its last horizon, which may be later than the capital's."""
    amounts = ead_today(replace(book, horizons=(last_horizon,))) * book.exposures.ead_multiplier
    return float(amounts @ book.obligors.count[book.exposures.obligor])


def _with_effect(results: Iterable[StepResult], a: End, b: End, warnings: list[str]) -> Iterator[StepResult]:
    """Leave out the steps that move no figure, such as a new maturity beyond the horizon."""
    ead = a.figures["ead"]["value"]
    for result in results:
        last_horizon = (a if result.name == "exits" else b).portfolio.horizons[-1]
        before = ead
        ead = _ead(result.case.portfolio, last_horizon)
        change = ead - before if abs(ead - before) > _ROUNDING * abs(before) else 0.0
        result = replace(result, ead_change=change)
        changes = step_changes(result)
        if any(abs(changes[name][0]) > _ROUNDING * abs(a.figures[name]["value"]) for name in MEASURES):
            warnings += [f"Step {result.name}: {text}" for text in result.warnings]
            yield result


def _noise(rows: list[WalkRow], a: End, b: End) -> Iterator[WalkRow]:
    """Yield what takes the steps' sum to B's own figure. Its error takes the runs and the steps as independent."""
    for measure in MEASURES:
        own = [row for row in rows if row.measure == measure]
        value = b.figures[measure]["value"]
        change = value - own[-1].value
        errors = [a.figures[measure]["stderr"], b.figures[measure]["stderr"], *(row.change_stderr or 0 for row in own)]
        is_rounding = abs(change) <= _ROUNDING * max(abs(row.value) for row in own)
        yield WalkRow("noise", measure, value, 0.0 if is_rounding else change, math.hypot(*errors))


def _scenarios(case: Case, steps: int, a: End, b: End) -> int:
    longer = max(a.portfolio.simulation.scenarios or 0, b.portfolio.simulation.scenarios or 0, _LEAST_SCENARIOS)
    work = _SCENARIOS_OVER_A_RUN * longer * case.simulator.work / (steps + 1)
    return scenarios_for(max(work, _LEAST_WORK), case, least=_LEAST_SCENARIOS, most=longer)


def walk_between(books: BooksBetween, a: End, b: End, context: RunContext) -> Walked:
    """Measure every step on A's random numbers. The first row is A's own figure, and the last B's."""
    steps = [Step(name, [Replace(book)]) for name, book in books.steps()]
    start = {measure: a.figures[measure]["value"] for measure in MEASURES}
    if not steps:
        rows = list(walk_rows("start", start, []))
        return Walked([*rows, *_noise(rows, a, b)], scenarios=0, warnings=[])
    case = Case.of(as_measured(a.portfolio, a.rule), a.portfolio.simulation.seed or 0)
    first = simulate_case(case, _scenarios(case, len(steps), a, b), context, stage="Explaining")
    warnings: list[str] = []
    results = Walk(first, context, label="Explaining step").in_turn(steps)
    rows = list(walk_rows("start", start, _with_effect(results, a, b, warnings)))
    first.close()
    return Walked([*rows, *_noise(rows, a, b)], first.size, warnings)
