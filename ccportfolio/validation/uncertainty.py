"""Capital under each of many sets of parameters that a fit's data allow."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ccportfolio.analysis.capital import capital_of
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.calibration.draws import draw_parameters
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import changed_case
from ccportfolio.model import Risk
from ccportfolio.validation.fitted_parts import FittedParts
from ccportfolio.validation.mixture import DrawnLosses, mixed_capital
from ccportfolio.validation.subject import Subject

DRAWS = 100
COVERAGE = 0.9

# All the draws together get the work of so many runs, or at least so many seconds.
_RUNS = 12.0
_LEAST_SECONDS = 3.0
_LEAST_SCENARIOS = 2048
_MOST_SCENARIOS = 2**15  # the mixture holds every draw's in memory


class Uncertainty(NamedTuple):
    table: pd.DataFrame
    record: dict[str, Any]
    warnings: list[str]


def capital_range(capitals: np.ndarray) -> tuple[float, float, float]:
    """Return the two ends, with the median between. A further draw is below the k-th of n with chance k / (n + 1)."""
    low, median, high = np.quantile(capitals, [(1 - COVERAGE) / 2, 0.5, (1 + COVERAGE) / 2], method="weibull")
    return float(low), float(median), float(high)


def uncertainty(subject: Subject, parts: FittedParts, count: int) -> Uncertainty:
    context = subject.context
    rule = subject.rule
    context.progress("Drawing parameters", 0, 1)
    draws, warnings = draw_parameters(parts.fit, count, np.random.default_rng(subject.seed))
    size = subject.scenarios_each(count, runs=_RUNS, least_seconds=_LEAST_SECONDS, least=_LEAST_SCENARIOS)
    size = min(size, _MOST_SCENARIOS)
    base = Case.of(replace(subject.portfolio, risk=Risk((rule.level,), capital=rule)), subject.seed)
    quiet = replace(context, progress=lambda stage, done, total: None)

    rows = []
    distributions = []
    for number, draw in enumerate(draws, 1):
        context.progress("Simulating the draws", number - 1, count)
        drawn = parts.portfolio_at(draw)
        case = changed_case(base, [parts.change_to(drawn, base.portfolio)])
        with closing(simulate_case(case, size, quiet, stage=f"Draw {number}")) as simulated:
            capital = capital_of(simulated)
            measures = simulated.at_capital_horizon
            el = measures.el_analytic.value
            losses, weights = measures.sample.first_block
            distributions.append(DrawnLosses(el, np.array(losses), weights / weights.sum()))
        row = {"draw": number, "capital": capital.value, "stderr": capital.stderr, "el": el}
        rows.append(row | parts.columns(draw, drawn))

    table = pd.DataFrame(rows)
    low, median, high = capital_range(table["capital"].to_numpy())
    mixed, stderr_of_draws = mixed_capital(distributions, rule)
    # The draws share their random numbers, so the error of simulation is taken not to average out.
    mixed_stderr = float(np.hypot(stderr_of_draws, table["stderr"].median()))
    fit = parts.fit
    record = {
        "coverage": COVERAGE,
        "low": low,
        "median": median,
        "high": high,
        "mixed_capital": mixed,
        "mixed_capital_stderr": mixed_stderr,
        "draws": count,
        "scenarios": size,
        "drawn": parts.drawn(),
        "held": parts.held(),
        "fit": {
            "folder": fit.source,
            "data": "defaults" if fit.counts else "returns",
            "method": fit.method,
            "observations": fit.observations,
            "input_hashes": fit.input_hashes,
        },
    }
    return Uncertainty(table, record, warnings)
