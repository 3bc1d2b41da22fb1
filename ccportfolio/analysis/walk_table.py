"""The table of a walk: EAD, EL, VaR, ES and capital after each step, at the capital's horizon and level."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ccportfolio.analysis.capital import capital_of
from ccportfolio.analysis.simulated import Simulated
from ccportfolio.analysis.walk import StepResult


class WalkRow(NamedTuple):
    step: str
    measure: str
    value: float
    change: float | None = None  # from the step before; the first step has none
    change_stderr: float | None = None


def headline(simulated: Simulated) -> dict[str, float]:
    """Return a case's values of the walk's measures."""
    measures = simulated.at_capital_horizon
    tail = measures.tail(simulated.case.portfolio.capital.level)
    return {
        "ead": float(simulated.case.losses.ead.sum()),
        "el": measures.el_analytic.value,
        "var": tail.var.value,
        "es": tail.es.value,
        "capital": capital_of(simulated).value,
    }


def step_changes(result: StepResult) -> dict[str, tuple[float, float]]:
    """Return a step's change in each of the walk's measures, with its error."""
    rule = result.case.portfolio.capital
    el = result.find("el_analytic", rule.horizon)
    var = result.find("var", rule.horizon, rule.level)
    es = result.find("es", rule.horizon, rule.level)
    tail = var if rule.measure == "var" else es
    return {
        "ead": (result.ead_change, 0.0),
        "el": (el.change, el.stderr),
        "var": (var.change, var.stderr),
        "es": (es.change, es.stderr),
        "capital": (tail.change - el.change, tail.stderr),
    }


def walk_rows(first_step: str, start: dict[str, float], results: Iterable[StepResult]) -> Iterator[WalkRow]:
    """Yield the rows of steps that were taken in turn. Each value is that of ``start`` plus the changes so far."""
    values = dict(start)
    for measure, value in values.items():
        yield WalkRow(first_step, measure, value)
    for result in results:
        for measure, (change, stderr) in step_changes(result).items():
            values[measure] += change
            yield WalkRow(result.name, measure, values[measure], change, stderr)
