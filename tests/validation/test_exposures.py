"""Each exposure feature against an integral over the default time and against the reference simulator."""

from datetime import date, timedelta

import numpy as np
import pytest

from tests.oracles import facilities, reference
from tests.validation.checks import assert_agrees_with_sample, assert_within_errors, figure, run

CASES = [(name, "none") for name in facilities.FEATURES]
CASES += [("everything", "antithetic"), ("everything", "auto")]


@pytest.mark.parametrize(("name", "method"), CASES)
def test_feature(name, method):
    config, scenarios = facilities.FEATURES[name], 25_000 if name.startswith("everything") else 60_000
    result = run(config, scenarios, method)
    for horizon, losses in zip(config["horizons"], reference.simulate(config, 120_000, 2)["all"], strict=True):
        exact = reference.expected_losses(config, horizon)
        rows = result.contributions.query("horizon == @horizon and level == 0.99")
        assert rows.sort_values("obligor")["el"].to_numpy() == pytest.approx(exact, rel=1e-6)
        assert figure(result.risk, "el_analytic", horizon=horizon).value == pytest.approx(exact.sum(), rel=1e-6)
        el = figure(result.risk, "el", horizon=horizon)
        assert_within_errors(el.value, el.stderr, exact.sum(), f"el at {horizon}")
        assert el.stderr < 2 * losses.std() / np.sqrt(scenarios)
        assert_agrees_with_sample(result, losses, horizon)


def test_default_timing_is_the_integral_up_to_each_time():
    config = facilities.EVERYTHING
    obligors = [reference.Obligor(row, config) for row in config["obligors"]]
    for row in run(config, 1000, "none").default_timing.itertuples():
        assert row.el == pytest.approx(sum(obligor.expected_loss(row.time) for obligor in obligors), rel=1e-6)
        assert row.expected_defaults == pytest.approx(sum(o.count * o.marginal.cdf(row.time) for o in obligors))


def test_dates_are_days_over_365():
    today = date(2027, 12, 31)
    loan = {"ead": 100, "lgd": 0.5, "amortisation": "linear"}
    days = {"start": 61, "maturity": 900}
    dated = facilities.book(
        loan | {key: today + timedelta(n) for key, n in days.items()}, as_of=today, horizons=[today + timedelta(731)]
    )
    exact = reference.expected_losses(facilities.book(loan | {key: n / 365 for key, n in days.items()}), 731 / 365)
    assert figure(run(dated, 1000, "none").risk, "el_analytic").value == pytest.approx(exact.sum(), rel=1e-6)
