"""How a run is held to an exact answer."""

import numpy as np
import pytest

import ccportfolio
from tests.oracles import laws

Z = 4  # standard errors; a right answer strays this far once in 16,000 checks
METHODS = ["none", "antithetic", "auto"]


def run(config, scenarios, method="auto", seed=1):
    portfolio = ccportfolio.load(config)
    return ccportfolio.simulate(portfolio, scenarios=scenarios, seed=seed, threads=1, variance_reduction=method)


def figure(table, measure, **keys):
    """The one row of a risk table with this measure and, say, this level and horizon."""
    rows = table[table["measure"] == measure]
    for column, value in keys.items():
        rows = rows[np.isclose(rows[column], value)]
    (row,) = rows.itertuples()
    return row


def assert_within_errors(value, stderr, exact, what=""):
    slack = 1e-6 * np.abs(exact) + 1e-12  # the oracles' own error
    assert np.all(np.abs(value - exact) <= Z * stderr + slack), f"{what}: {value} ± {stderr}, but exactly {exact}"


def assert_is_quantile(value, law, level, scenarios):
    """The value is a quantile of the law at a level that a plain run of this length could mistake for ``level``."""
    margin = Z * np.sqrt(level * (1 - level) / scenarios)
    highest = law.var(level + margin) if level + margin < 1 else np.inf
    assert law.var(level - margin) * (1 - 1e-9) <= value <= highest * (1 + 1e-9)


def assert_risk_is_exact(risk, law, scenarios):
    """Check each row of one horizon, and that no stated error is so large as to excuse anything."""
    assert {"el_analytic", "el", "sd", "var", "es", "ec"} <= set(risk["measure"])
    el, sd = laws.expected_loss(law), laws.standard_deviation(law)
    for row in risk.itertuples():
        if row.measure == "el_analytic":
            assert row.value == pytest.approx(el, rel=1e-6)
        elif row.measure == "var":
            assert_is_quantile(row.value, law, row.level, scenarios)
        elif row.measure == "ec":
            assert row.value == pytest.approx(figure(risk, "var", level=row.level).value - el, abs=1e-6 * el)
        elif row.measure == "sd":
            assert_within_errors(row.value, row.stderr, sd, "sd")
            assert row.stderr < 0.05 * sd
        else:
            exact, deviation = _exact_and_deviation(row, law)
            assert_within_errors(row.value, row.stderr, exact, f"{row.measure} {row.level} {row.threshold}")
            assert row.stderr <= 3 * deviation / np.sqrt(scenarios) + 1e-9


def _exact_and_deviation(row, law):
    if row.measure == "el":
        return laws.expected_loss(law), laws.standard_deviation(law)
    if row.measure == "es":
        return laws.expected_shortfall(law, row.level), laws.shortfall_deviation(law, row.level)
    p = law.exceedance(row.threshold)
    return p, np.sqrt(p * (1 - p))


def assert_agrees_with_sample(result, losses, horizon=1):
    """Check VaR, ES and the spread of a run against plain scenarios from another simulator."""
    risk = result.risk[np.isclose(result.risk["horizon"], horizon)]
    sample, both = laws.Atoms.of(losses), 1 / (1 / len(losses) + 1 / result.run["scenarios"])
    for level in result.run["levels"]:
        assert_is_quantile(figure(risk, "var", level=level).value, sample, level, both)
        es, deviation = figure(risk, "es", level=level), laws.shortfall_deviation(sample, level)
        error = np.hypot(es.stderr, deviation / np.sqrt(len(losses)))
        assert_within_errors(es.value, error, laws.expected_shortfall(sample, level), f"es {level}")
        assert error <= 2 * deviation / np.sqrt(both) + 1e-9
    sd, squares = figure(risk, "sd"), (losses - losses.mean()) ** 2
    error = np.hypot(sd.stderr, squares.std() / np.sqrt(len(losses)) / (2 * losses.std()))
    assert_within_errors(sd.value, error, losses.std(), "sd")


def spread_ratio(values, stderrs):
    """Stated error over the spread between seeds, which run along the first axis."""
    return np.sqrt(np.mean(np.square(stderrs), axis=0) / np.var(values, axis=0, ddof=1))
