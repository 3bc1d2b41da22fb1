"""Figures and errors stay within what the book allows."""

import numpy as np
import pytest
from scipy import stats

import ccportfolio


def run(obligors, scenarios=4096, sampling="auto", **changes):
    book = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2},
        "obligors": [{"sector": "s", "lgd": 1} | row for row in obligors],
        "risk": {"levels": [0.99]},
    }
    return ccportfolio.simulate(book | changes, scenarios=scenarios, seed=1, variance_reduction=sampling)


def test_contributions_stay_within_what_a_name_can_lose():
    obligors = [
        {"id": "gone", "pd": 1, "ead": 100},
        {"id": "big", "pd": 0.01, "ead": 100},
        {"id": "rest", "pd": 0.02, "ead": 1, "lgd": "beta(2,2)", "count": 100},
    ]
    found = run(obligors, risk={"levels": [0.99, 0.999]}).contributions.set_index("obligor")[["var", "es"]]
    assert found.loc["gone"].to_numpy() == pytest.approx(100)
    assert found.min().min() >= 0
    assert found.loc["big"].max().max() <= 100 * (1 + 1e-9)


def test_a_standalone_segment_has_errors_of_its_own_size():
    obligors = [
        {"id": "big", "pd": 0.02, "ead": 1e6, "count": 100},
        {"id": "small", "pd": 0.05, "ead": 1},
        {"id": "never", "pd": 0, "ead": 1},
    ]
    rows = [row | {"size": row["id"]} for row in obligors]
    segments = run(rows, risk={"levels": [0.99], "standalone": ["size"]}).segments.set_index("segment")
    found = segments.loc[["small", "never"], ["standalone_es", "standalone_es_stderr"]]
    assert found.to_numpy().tolist() == [[1, 0], [0, 0]]


def test_a_change_that_no_scenario_showed_is_not_called_exact():
    stresses = [{"name": "s", "pd_multiplier": 3}]
    stress = run([{"id": "a", "pd": 1e-7, "ead": 1}], sampling="none", stresses=stresses).stress.set_index("measure")
    assert stress.loc["es", "change"] == 0
    assert stress.loc["es", "change_stderr"] > 2e-7 / 0.01


def test_a_stress_keeps_the_warnings_that_the_base_case_lacks():
    changes = {"risk": {"levels": [0.99], "thresholds": [90]}, "stresses": [{"name": "s", "pd_multiplier": 0.0003}]}
    record = run([{"id": "a", "pd": 0.02, "ead": 1, "count": 100}], 20_000, "none", **changes).run
    warnings = record["warnings"]
    assert record["warning_codes"] == ["rough_exceedance", "stress.rough_tail"]
    assert [text[:30] for text in warnings] == ["Too few scenarios lost more th", 'Stress "s": ES 99% at 1y rests']


def test_an_open_interval_ends_at_the_greatest_discounted_loss():
    changes = {"horizons": [30], "discount": {"rate": -0.04}, "risk": {"levels": [0.999]}}
    risk = run([{"id": "a", "pd": 0.02, "ead": 1, "count": 10}], 500, "none", **changes).risk.set_index("measure")
    assert risk.loc["var", "ci_high"] == pytest.approx(10 / 0.96**30)


@pytest.mark.parametrize(("pd", "within"), [(1e-5, 1), (1e-100, 0.8)])
def test_very_safe_names_with_little_own_risk(pd, within):
    obligors = [{"id": name, "sector": name, "pd": pd, "ead": 1} for name in "ab"]
    risk = run(obligors, correlation={"within": within, "between": 0.3}).risk.set_index("measure")
    assert risk.loc["el", "value"] == pytest.approx(2 * pd, abs=4 * risk.loc["el", "stderr"])


BULK = {"id": "bulk", "pd": 0.02, "ead": 1, "count": 1000}


def test_large_names_that_sampling_does_not_serve_count_as_error(monkeypatch):
    """Together they add PD x loss / (1 - level) = 8.2 to ES."""
    names = [{"id": "served", "pd": 1e-7, "ead": 2e4}, {"id": "pair", "pd": 4e-6, "ead": 1e4, "count": 2}]
    tilted = run([BULK, *names], correlation={"within": 0.02}).risk.set_index("measure").loc["es"]
    monkeypatch.setattr("ccportfolio.engine.importance.large_names.MOST_MEMBERS", 1)
    alone, result = (run(book, correlation={"within": 0.02}) for book in ([BULK], [BULK, *names]))
    without, es = (each.risk.set_index("measure").loc["es"] for each in (alone, result))
    assert tilted.value == pytest.approx(without.value + 8.2, abs=3 * np.hypot(tilted.stderr, without.stderr))
    assert es.ci_low < without.value + 8.2 < es.ci_high
    assert any("very few large losses" in text for text in result.run["warnings"])


def test_an_unseen_large_name_shows_in_the_errors_of_the_sd_and_of_a_change():
    names = [{"id": "huge", "pd": 1e-5, "ead": 1e4}, {"id": "small", "pd": 0.1, "ead": 0.01}]
    stresses = [{"name": "s", "where": {"id": ["huge", "small"]}, "pd_multiplier": 3}]
    result = run([BULK, *names], sampling="none", correlation={"within": 0}, stresses=stresses)
    assert result.scenarios.loss.max() < 100
    assert result.risk.set_index("measure").loc["sd", "ci_high"] > (1000 * 0.02 * 0.98 + 1e-5 * 1e8) ** 0.5
    change = result.stress.set_index("measure").loc["es"]
    assert change.change == pytest.approx(2e-5 * 1e4 / 0.01, abs=2 * change.change_stderr)


def test_one_name_against_vasiceks_limit():
    level, pd, rho = 0.99, 0.005, 0.2
    joint = stats.multivariate_normal([0, 0], [[1, rho**0.5], [rho**0.5, 1]]).cdf(stats.norm.ppf([pd, 1 - level]))
    (row,) = run([{"id": "a", "pd": pd, "ead": 100}], 32_768).concentration.itertuples()
    assert row.difference_stderr < 0.5
    assert row.difference == pytest.approx(100 * (pd - joint) / (1 - level), abs=4 * row.difference_stderr)
