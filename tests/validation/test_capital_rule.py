"""The key `capital`: one definition, for the book, its stresses, its precision and its deals."""

from dataclasses import replace

import pytest

import ccportfolio
from ccportfolio import InputError
from tests.oracles import laws
from tests.validation.book_checks import assert_estimate, at, run_book
from tests.validation.test_deals import BOOK, DEALS, HURDLE, with_deal

LEVEL = 0.995


def unexpected(book, measure, level=LEVEL):
    return getattr(book, measure)(level) - laws.expected_loss(book.law)


def test_by_default_it_is_var_less_el_at_the_highest_level_and_the_last_horizon():
    result = run_book(BOOK, 2048, horizons=[1, 2], risk={"levels": [0.99, LEVEL]})
    capital = result.run["capital"]
    (ec,) = at(result.risk, measure="ec", horizon=2, level=LEVEL).itertuples()
    assert (capital["stated"], capital["measure"], capital["level"], capital["horizon"]) == (False, "var", LEVEL, 2)
    assert (capital["value"], capital["stderr"]) == (ec.value, ec.stderr)
    assert "capital" not in set(result.risk.measure)


def test_a_stated_capital_is_measured_at_its_own_horizon_and_level_for_the_book_and_its_stresses():
    rule = {"measure": "es", "level": "99.5%", "horizon": "1y", "available": 100}
    stress = {"name": "larger", "ead_multiplier": 1.5}
    result = run_book(BOOK, 8192, horizons=[3], risk={"levels": [0.999]}, capital=rule, stresses=[stress])
    exact = unexpected(BOOK, "es")
    (row,) = at(result.risk, measure="capital").itertuples()
    assert (row.horizon, row.level, result.run["capital"]["available"]) == (1, LEVEL, 100)
    assert_estimate(row.value, row.stderr, exact, 0.02 * exact, "capital")
    (stressed,) = at(result.stress, measure="capital").itertuples()
    assert_estimate(stressed.change, stressed.change_stderr, exact / 2, 0.02 * exact, "its change")
    assert "The capital's horizon of 1y was added to horizons." in result.run["adjustments"]
    assert "The capital's level of 99.5% was added to risk.levels." in result.run["adjustments"]


def test_the_precision_is_that_of_a_stated_capital():
    config = BOOK.config(horizons=[1, 3], capital={"measure": "es", "level": 0.99, "horizon": 1})
    run = ccportfolio.simulate(ccportfolio.load(config), precision=0.005, seed=1).run
    assert run["precision"]["achieved"] == pytest.approx(run["capital"]["stderr"] / run["capital"]["value"])
    assert run["precision"]["achieved"] <= 0.005


def test_deals_are_priced_at_its_horizon_on_the_capital_that_it_gives_them():
    deals = DEALS[1:2]
    risk = {"levels": [LEVEL], "hurdle": HURDLE}
    result = run_book(BOOK, 20_000, horizons=[1, 3], risk=risk, capital={"horizon": 1}, deals=deals)
    (row,) = result.deals.itertuples()
    larger = with_deal(replace(BOOK, horizon=1), deals)
    share = (unexpected(larger, "es") - unexpected(BOOK, "es")) / unexpected(BOOK, "es")
    exact = share * unexpected(BOOK, "var")
    assert_estimate(row.capital, row.capital_stderr, exact, 0.05 * exact, "the deal's capital")
    assert row.required_spread == pytest.approx((row.el + HURDLE * row.capital) / row.ead)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"capital": {"level": 99.9}}, r"capital\.level.*99\.9%"),
        ({"capital": {"measure": "sd"}}, r"capital\.measure.*var"),
        ({"capital": {"horizon": 0}}, r"capital\.horizon.*not after today"),
        ({"stresses": [{"name": "other", "set": {"capital.level": 0.9}}]}, r"capital"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ccportfolio.load(BOOK.config(**settings))
