"""`max_seconds` budgets for every stage, and a miss is reported. No test here depends on the machine's speed."""

import math
import time

import pytest

import ccportfolio
from ccportfolio import clock
from ccportfolio.analysis import deals, schedule
from ccportfolio.analysis.context import RunContext
from ccportfolio.batch.destination import Destination
from ccportfolio.engine.case import Case
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.risk.contributions import large_names


def book(deal_count=20, **simulation):
    return {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2},
        "obligors": [{"id": f"n{j}", "sector": "s", "pd": 0.02, "ead": 10 + j, "lgd": "beta(2,3)"} for j in range(30)],
        "deals": [{"deal": f"d{j}", "obligor": f"n{j % 30}", "ead": 1, "lgd": 0.5} for j in range(deal_count)],
        "simulation": {"seed": 1, "precision": 0.003} | simulation,
        "risk": {"levels": [0.99]},
    }


@pytest.fixture(scope="module")
def unhurried():
    return ccportfolio.simulate(book())


def test_an_ample_limit_changes_no_digit(unhurried):
    result = ccportfolio.simulate(book(max_seconds=1e6))
    assert result.run["warnings"] == []
    assert result.contributions.equals(unhurried.contributions)
    assert result.deals.equals(unhurried.deals)


def test_stages_that_are_short_of_time_use_fewer_scenarios_and_say_so(unhurried, monkeypatch):
    for module in large_names, deals:
        monkeypatch.setattr(module, "affordable_share", lambda *_, **__: 0.1)
    result = ccportfolio.simulate(book(max_seconds=1e6))
    assert result.run["warning_codes"] == ["max_seconds", "deals.max_seconds"]
    for table, column in ("contributions", "es"), ("deals", "es_change"):
        found = getattr(result, table)
        usual = getattr(unhurried, table)
        errors = found[f"{column}_stderr"]
        assert errors.mean() > 1.5 * usual[f"{column}_stderr"].mean()
        assert (abs(found[column] - usual[column]) < 4 * errors).all()


def test_a_miss_is_reported():
    run = ccportfolio.simulate(book(max_seconds=1e-3)).run
    assert "overran max_seconds" in run["warnings"][run["warning_codes"].index("overrun")]


def test_a_miss_while_writing_is_recorded(unhurried, tmp_path):
    destination = Destination(tmp_path)
    with destination.claimed():
        (warning,) = destination.write(unhurried, limit=5, started=time.monotonic() - 5)
    assert "and not 5 s" in warning
    assert ccportfolio.read_result(tmp_path).run["warning_codes"] == ["overrun"]


def test_time_is_set_aside_for_the_deals_and_for_writing():
    def seconds_for_the_base_case(deal_count, writes):
        portfolio = ccportfolio.load(book(deal_count, max_seconds=8))
        context = RunContext(ThreadRunner(1), 1, timings={"prepare": 0.1}, writes=writes)
        context.deadline = schedule.deadline(portfolio, context)
        case = Case.of(portfolio, seed=1)
        return schedule.base_deadline(case, context) - time.monotonic(), context.deadline - context.started

    assert seconds_for_the_base_case(1, writes=False)[1] == pytest.approx(8)
    assert seconds_for_the_base_case(1, writes=True)[1] < 7
    assert seconds_for_the_base_case(6000, writes=False)[0] < 0


def test_the_share_that_fits_follows_from_a_trial(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock.time, "monotonic", lambda: now[0])

    def trial():
        now[0] += 1

    assert clock.affordable_share(math.inf, trial, share_tried=0.01) == 1 and now == [0]
    assert clock.affordable_share(27, trial, share_tried=0.01) == pytest.approx(0.25)
    assert clock.affordable_share(1000, trial, share_tried=0.01) == 1
    assert clock.affordable_share(0, trial, share_tried=0.01) == 0
