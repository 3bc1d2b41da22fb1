"""How a whole run, with its contributions and stresses, is held to a LatticeBook or to dense simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccportfolio
from benchmarks import coverage
from tests.oracles import laws, reference
from tests.validation.checks import Z, assert_agrees_with_sample, figure, run

SCENARIOS = 20_000
LEVELS = [0.99, 0.999]
RISK = 2e-3  # of failing a check of coverage when the errors are honest
RISK_OF_CAUTION = 1e-4  # of finding them too large, which they may be by half


def run_book(book, scenarios=SCENARIOS, method="auto", seed=1, **settings):
    return run(book.config(**{"risk": {"levels": LEVELS}} | settings), scenarios, method, seed)


def assert_estimate(value, stderr, exact, most, what=""):
    """The value is within its errors of the exact one, and those errors are at most ``most``."""
    value, stderr, exact = (np.asarray(numbers, float) for numbers in (value, stderr, exact))
    found = f"{what}: {value} ± {stderr}, but exactly {exact}"
    assert np.all(np.abs(value - exact) <= Z * stderr + 2e-4 * np.abs(exact) + 1e-9), found  # with the oracle's error
    assert np.all(stderr <= most), f"{found}; the error should be at most {most}"


def at(table, **keys):
    for column, value in keys.items():
        table = table[table[column] == value]
    return table


def contributions_of(result, config, level, horizon=1):
    rows = at(result.contributions, level=level, horizon=horizon)
    return rows.set_index("obligor").loc[[row["id"] for row in config["obligors"]]]


def assert_measures_are_exact(risk, book, scenarios=SCENARIOS, most=0.015):
    """Check the book's horizon in a table of risk or of one stress. ``most`` bounds the relative error of ES."""
    risk, law = at(risk, horizon=book.horizon), book.law
    el, sd = laws.expected_loss(law), laws.standard_deviation(law)
    for measure, exact, bound in ("el", el, 3 * sd / np.sqrt(scenarios)), ("sd", sd, 0.05 * sd):
        row = figure(risk, measure)
        assert_estimate(row.value, row.stderr, exact, bound, measure)
    for row in at(risk, measure="el_analytic").itertuples():
        rel = 2e-3 if book.given else 1e-5  # under conditions EL is an integral with no closed form
        assert row.value == pytest.approx(el, rel=rel), f"el_analytic: {row.value}, but exactly {el}"
    for level in risk["level"].dropna().unique():
        es, var = figure(risk, "es", level=level), figure(risk, "var", level=level)
        assert_estimate(es.value, es.stderr, book.es(level), most * book.es(level), f"es {level}")
        # VaR may fall on a neighbouring atom, so it is held to the quantiles at levels close by.
        low, high = (book.var(level + sign * 10 * most * min(level, 1 - level)) for sign in (-1, 1))
        assert low - book.unit / 2 <= var.value <= high + book.unit / 2, (
            f"var {level}: {var.value}, not {low} to {high}"
        )


def assert_contributions_add_up(result):
    for table in result.contributions, at(result.segments, segmentation="sector"):
        for (horizon, level), parts in table.groupby(["horizon", "level"]):
            risk = at(result.risk, horizon=horizon)
            totals = [figure(risk, "el_analytic").value, *(figure(risk, m, level=level).value for m in ("var", "es"))]
            found = parts[["el", "var", "es"]].sum().tolist()
            assert found == pytest.approx(totals, rel=1e-8, abs=1e-9), f"parts sum to {found}, not {totals}"


def assert_run_is_exact(result, book, most=0.015):
    assert_measures_are_exact(result.risk, book, result.run["scenarios"], most)
    assert_contributions_add_up(result)
    for level in result.run["levels"]:
        rows, exact = contributions_of(result, book.config(), level, book.horizon), book.es_by_row(level)
        assert rows["el"].to_numpy() == pytest.approx(book.el_by_row(), rel=1e-4, abs=1e-7), "EL by obligor"
        bound = 10 * most * np.maximum(np.abs(exact), exact.mean())
        assert_estimate(rows["es"], rows["es_stderr"], exact, bound, f"ES contributions {level}")


def assert_stress_is_exact(result, name, base, book, most=0.015):
    rows, level = at(result.stress, stress=name, horizon=book.horizon), result.run["levels"][-1]
    assert_measures_are_exact(rows, book, result.run["scenarios"], most)
    es, bound = figure(rows, "es", level=level), 1.5 * most * max(base.es(level), book.es(level))
    assert_estimate(es.change, es.change_stderr, book.es(level) - base.es(level), bound, f"{name}: change of ES")


def assert_agrees_with_dense(config, level=0.98, scenarios=150_000):
    """Check every horizon's measures and ES contributions against plain scenarios, and return the run."""
    result = run(config | {"risk": {"levels": [level]}}, 2 * SCENARIOS)
    by_row = reference.simulate(config, scenarios, 2, by=lambda obligor, _: obligor["id"])
    assert_contributions_add_up(result)
    for h, horizon in enumerate(config["horizons"]):
        parts, rows = np.array([loss[h] for loss in by_row.values()]), contributions_of(result, config, level, horizon)
        total = parts.sum(axis=0).round(9)
        assert_agrees_with_sample(result, total, horizon)
        el, spread = figure(at(result.risk, horizon=horizon), "el"), total.std() / np.sqrt(2 * SCENARIOS)
        assert_estimate(el.value, el.stderr, rows["el"].sum(), 3 * spread, f"EL at {horizon}")
        assert_estimate(parts.mean(axis=1), parts.std(axis=1) / np.sqrt(scenarios), rows["el"], np.inf, "EL by obligor")
        sample = laws.Atoms.of(total)
        weight = sample.tail_share(level)[np.searchsorted(sample.loss, total)] / (1 - level)
        dense = (parts * weight).mean(axis=1)
        at_var = parts[:, np.argsort(np.abs(total - sample.var(level)))[: scenarios // 200]].mean(axis=1)
        error = np.hypot(rows["es_stderr"], ((parts - at_var[:, None]) * weight).std(axis=1) / np.sqrt(scenarios))
        assert_estimate(rows["es"], error, dense, 0.1 * np.maximum(dense, dense.mean()), f"ES parts at {horizon}")
    return result


def assert_same_on_two_threads(config, *tables):
    portfolio = ccportfolio.load(config)
    one, two = (ccportfolio.simulate(portfolio, scenarios=12_345, seed=3, threads=threads) for threads in (1, 2))
    for name in "risk", "scenarios", "contributions", *tables:
        assert len(getattr(one, name)), f"{name} is empty"
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name), check_exact=True, obj=name)


def assert_covers(shares, runs, what=""):
    """These shares of ``runs`` 95% intervals each held the exact value."""
    least = stats.binom.ppf(RISK, runs * len(shares), 0.95)
    assert round(runs * sum(shares)) >= least, f"{what}: intervals cover in {np.round(shares, 2)} of the runs"


def assert_honest(studies, seeds):
    """The studies of benchmarks/coverage.py, taken together, within limits that allow for the noise of few seeds."""
    for measure in coverage.MEASURES:
        assert_covers([found.coverage(measure) for found in studies], seeds, measure)
    assert_covers([found.coverage("name").mean() for found in studies], seeds, "ES contributions")
    runs = seeds * len(studies)
    low, high = np.sqrt(stats.chi2.ppf([RISK_OF_CAUTION, 1 - RISK], runs) / runs)
    for measure in "el", "es":
        true_over_stated = np.sqrt(np.mean([found.stated_over_true(measure) ** -2 for found in studies]))
        assert low / 1.1 < true_over_stated < high * 1.1, f"{measure}: true error over stated is {true_over_stated}"
        biases = [found.misses(measure).mean() / found.stated_error(measure) for found in studies]
        assert abs(np.mean(biases)) * np.sqrt(runs) < Z, f"{measure}: biased by {np.round(biases, 2)} stated errors"
