"""The textbook benchmarks, each beside our own figure for the model that the benchmark knows."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio, Risk, choices
from ccportfolio.model.losses import LossModel
from ccportfolio.model.mitigation import mitigants, unprotected
from ccportfolio.report.wording import listed
from ccportfolio.risk.anatomy import granular_sample
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.textbook import Measures, NotApplicable, Value, dense, formulas
from ccportfolio.validation.plain_book import on_one_factor, plain_book, runs_off
from ccportfolio.validation.subject import Subject

DENSE_SECONDS = 5.0  # its default budget, on one core
STANDARD_ERRORS = 4.0  # a greater gap is a disagreement. The errors of a short tail are skewed, so 3 would cry wolf
_ROUNDING = 1e-3  # of a figure: a gap that quadrature and interpolation may leave, where neither side has much error
_LEAST_TAIL = 30  # scenarios of the dense simulation beyond VaR
_LOWER_LEVELS = (0.999, 0.99, 0.95, 0.9)  # at which it is compared if it cannot afford the capital's
_MOST_DENSE_SCENARIOS = 2**19
_GRANULAR_SCENARIOS = 2**15

# Each of our own cases gets the work of half a run, or at least so many seconds.
_RUNS = 0.5
_LEAST_SECONDS = 0.5
_LEAST_SCENARIOS = 4096

_COLUMNS = ["method", "measure", "value", "stderr", "run_value", "note", "run_stderr", "level", "agrees"]


class Benchmark(NamedTuple):
    theirs: Measures
    ours: Measures
    leaves_out: list[str]
    is_approximate: bool = False  # so that a gap is no sign of a fault
    scenarios: int | None = None
    largest_loss: float | None = None  # on one default: the approximation needs it to be small


class Benchmarks(NamedTuple):
    table: pd.DataFrame
    record: dict[str, Any]


def _measures(found: HorizonMeasures, level: float) -> Measures:
    tail = found.tail(level)
    return Measures(
        level=level,
        el=Value(found.el_analytic.value),
        var=Value(tail.var.value, tail.var.stderr),
        es=Value(tail.es.value, tail.es.stderr),
    )


class _Methods:
    def __init__(self, subject: Subject, dense_seconds: float) -> None:
        self._subject = subject
        self._rule = subject.rule
        self._dense_seconds = dense_seconds

    def _run_figures(self) -> Measures:
        figures = {name: Value(**self._subject.figures[name]) for name in ("el", "var", "es")}
        return Measures(level=self._rule.level, **figures)

    def _simulated(self, portfolio: Portfolio, index: int, level: float, stage: str) -> Measures:
        subject = self._subject
        size = subject.scenarios_each(1, runs=_RUNS, least_seconds=_LEAST_SECONDS, least=_LEAST_SCENARIOS)
        case = Case.of(replace(portfolio, risk=Risk((level,))), subject.seed)
        with closing(simulate_case(case, size, subject.context, stage=stage)) as simulated:
            return _measures(simulated.measures[index], level)

    @cached_property
    def _default_mode(self) -> tuple[Portfolio, list[str]]:
        """The model that the dense simulation knows, and what that leaves out."""
        portfolio, left_out = choices.taken_away(self._subject.portfolio, [choices.MIGRATION, choices.DOWNTURN_LGD])
        exposures = portfolio.exposures
        if (exposures.frequency * exposures.amortisation).any():
            left_out.append("instalment dates")
        continuous = replace(exposures, frequency=np.zeros(len(exposures), exposures.frequency.dtype))
        return replace(portfolio, exposures=continuous), left_out

    @cached_property
    def _gaussian(self) -> tuple[formulas.Names, Portfolio, list[str]]:
        """The book as the formulas see it, our own portfolio on those terms, and what they leave out."""
        portfolio, left_out = self._default_mode
        portfolio, more = choices.taken_away(portfolio, [choices.T_COPULA, choices.GROUPS, choices.RANDOM_AMOUNTS])
        more += [name for name in mitigants(portfolio) if name != "collateral"]
        portfolio = unprotected(portfolio)
        names = formulas.Names.of(portfolio, self._rule.horizon)
        losses = LossModel(portfolio)
        index = self._subject.portfolio.capital_index
        if runs_off(losses, index):
            more.append("the timing of defaults")
        return names, plain_book(losses, index), [*left_out, *more]

    def vasicek(self) -> Benchmark:
        names, plain, left_out = self._gaussian
        level = self._rule.level
        case = Case.of(replace(on_one_factor(plain), risk=Risk((level,))), self._subject.seed)
        sample = granular_sample(PdGrids(case).grid(0), 0, _GRANULAR_SCENARIOS, self._subject.context.threads)
        ours = HorizonMeasures.of(case.portfolio.risk, 1.0, sample, bounds_of(case, 0).without_names())
        several_factors = np.linalg.matrix_rank(names.form.directions, tol=1e-6) > 1
        left_out = [*left_out, *["diversification across factors"] * int(several_factors), "name concentration"]
        return Benchmark(formulas.vasicek(names, level), _measures(ours, level), left_out)

    def pykhtin(self) -> Benchmark:
        names, plain, left_out = self._gaussian
        level = self._rule.level
        theirs = formulas.pykhtin(names, level)
        ours = self._simulated(plain, 0, level, "On Pykhtin's terms") if left_out else self._run_figures()
        return Benchmark(theirs, ours, left_out, is_approximate=True, largest_loss=float(names.size.max()))

    def dense(self) -> Benchmark:
        subject = self._subject
        rule = self._rule
        portfolio, left_out = self._default_mode
        seconds_each = dense.seconds_a_scenario(portfolio, rule.horizon)
        scenarios = int(min(self._dense_seconds / seconds_each, _MOST_DENSE_SCENARIOS))
        levels = [rule.level, *(level for level in _LOWER_LEVELS if level < rule.level)]
        level = next((level for level in levels if scenarios * (1 - level) >= _LEAST_TAIL), None)
        if level is None:
            needed = math.ceil(seconds_each * (1 + _LEAST_TAIL / (1 - levels[-1])))
            raise NotApplicable(f"this book is too large for its budget, and needs --dense-seconds {needed} or more")

        subject.context.progress("Dense simulation", 0, 1)
        losses = dense.DenseSimulation(portfolio, rule.horizon).losses(scenarios, subject.seed, subject.context.threads)
        if left_out or level != rule.level:
            ours = self._simulated(portfolio, subject.portfolio.capital_index, level, "On the dense simulation's terms")
        else:
            ours = self._run_figures()
        return Benchmark(dense.measures_of(losses, level), ours, left_out, scenarios=scenarios)


def _with_capital(measures: Measures, measure: str) -> dict[str, Value]:
    values = {"el": measures.el, "var": measures.var, "es": measures.es}
    tail = values[measure]
    return values | {"capital": Value(tail.value - measures.el.value, tail.stderr)}


def _agrees(theirs: Value, ours: Value, el: float) -> bool:
    """Capital is a difference from EL, so it is rounded as finely as that, even where it is 0."""
    allowed = STANDARD_ERRORS * math.hypot(theirs.stderr, ours.stderr) + _ROUNDING * max(abs(ours.value), abs(el))
    return abs(theirs.value - ours.value) <= allowed


def _note(benchmark: Benchmark) -> str:
    if not benchmark.leaves_out:
        return "It leaves nothing out of this model."
    return f"It leaves out {listed(benchmark.leaves_out)}, and so does our figure beside it."


def _rows(method: str, benchmark: Benchmark, measure_of_capital: str) -> list[dict[str, Any]]:
    ours = _with_capital(benchmark.ours, measure_of_capital)
    el = benchmark.ours.el.value
    return [
        {
            "method": method,
            "measure": measure,
            "value": theirs.value,
            "stderr": theirs.stderr,
            "run_value": ours[measure].value,
            "note": _note(benchmark),
            "run_stderr": ours[measure].stderr,
            "level": None if measure == "el" else benchmark.theirs.level,
            "agrees": None if benchmark.is_approximate and measure != "el" else _agrees(theirs, ours[measure], el),
        }
        for measure, theirs in _with_capital(benchmark.theirs, measure_of_capital).items()
    ]


def benchmarks(subject: Subject, dense_seconds: float) -> Benchmarks:
    methods = _Methods(subject, dense_seconds)
    every: dict[str, Callable[[], Benchmark]] = {
        "vasicek": methods.vasicek,
        "pykhtin": methods.pykhtin,
        "dense": methods.dense,
    }
    rows = []
    record: dict[str, Any] = {}
    for method, measure in every.items():
        try:
            benchmark = measure()
        except NotApplicable as reason:
            record[method] = {"done": False, "agrees": None, "note": f"It was not used: {reason}."}
            continue
        own = _rows(method, benchmark, subject.rule.measure)
        rows += own
        record[method] = {
            "done": True,
            "agrees": None if benchmark.is_approximate else all(row["agrees"] for row in own),
            "note": _note(benchmark),
            "leaves_out": benchmark.leaves_out,
            "level": benchmark.theirs.level,
            "scenarios": benchmark.scenarios,
            "largest_loss": benchmark.largest_loss,
        }
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"level": float, "agrees": "boolean"})
    return Benchmarks(table, record)
