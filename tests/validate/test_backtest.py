import numpy as np
import pandas as pd
import pytest
from scipy import special

from benchmarks.validation import rejection_rates
from ccportfolio import InputError, load
from ccportfolio.calibration.counts import read_history
from ccportfolio.validation.backtest import backtest
from ccportfolio.validation.history import History
from tests.oracles.exact import exchangeable_exceedance

BOOK = {
    "copula": {"family": "t", "nu": 8},
    "correlation": {"within": {"oil": 0.3, "bank": 0.05}, "between": 0.02},
    "ratings": {"BB": {"pd": 0.01}, "B": {"pd": 0.05}},
    "obligors": [
        {"id": "a", "sector": "oil", "rating": "BB", "ead": 1, "lgd": 1, "count": 10},
        {"id": "b", "sector": "bank", "rating": "B", "ead": 1, "lgd": 1, "count": 10},
    ],
}
YEARS = pd.DataFrame({"year": range(2015, 2020), "obligors": [50, 400, 400, 900, 900], "defaults": [0, 3, 25, 9, 80]})


def matched(table, **settings):
    return History.of(read_history(table, None, None, "history"), load(BOOK | settings))


@pytest.mark.parametrize(
    ("columns", "pd_", "rho"),
    [({"rating": "BB"}, 0.01, 0.3), ({"rating": "BB", "sector": "bank"}, 0.01, 0.05), ({"sector": "bank"}, 0.05, 0.05)],
    ids=["in the sectors of its rating", "in its own sector", "with the PDs of its sector"],
)
def test_each_year_against_quadrature(columns, pd_, rho):
    table = backtest(matched(YEARS.assign(**columns)), 1, {}).table
    for year in table.itertuples():
        above = exchangeable_exceedance(year.obligors, pd_, rho, 8, year.defaults)
        at_least = exchangeable_exceedance(year.obligors, pd_, rho, 8, year.defaults - 1) if year.defaults else 1
        assert year.percentile == pytest.approx(1 - (above + at_least) / 2, abs=0.005)
        assert year.expected == pytest.approx(year.obligors * pd_)
    assert table["year"].tolist() == list(range(2015, 2020))


def test_the_statistic_is_the_likelihood_ratio():
    table, record = backtest(matched(YEARS.assign(rating="B")), 1, {})
    z = special.ndtri(table["percentile"])
    assert record["statistic"] == pytest.approx((z**2).sum() - 5 - 5 * np.log(np.var(z)))
    assert record["rejected"] == (record["statistic"] > record["critical_value"])


@pytest.mark.parametrize("obligors", [100, 10_000], ids=["large atoms", "small atoms"])
def test_a_true_model_is_rejected_at_the_stated_rate(obligors):
    assert rejection_rates(0.05, 10_000, 2, obligors)[0] == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize(("rho", "published"), [(0.1, 0.44), (0.2, 0.97)])
def test_it_has_the_published_power_by_the_published_critical_value(rho, published):
    rate, by_chi_square = rejection_rates(rho, 10_000, 2)
    assert by_chi_square == pytest.approx(published, abs=0.025)
    assert rate > published - 0.1


def test_a_history_with_no_defaults_is_judged_by_how_many_were_expected():
    quiet = YEARS.assign(rating="B", defaults=0, obligors=900)
    assert backtest(matched(quiet), 1, {}).record["p_value"] < 0.001
    safe = {"ratings": {"BB": {"pd": 0.01}, "B": {"pd": 1e-6}}}
    assert backtest(matched(quiet, **safe), 1, {}).record["p_value"] > 0.9


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (YEARS.assign(rating="BBB"), 'history: the model has no PD for the rating "BBB". Did you mean "BB"'),
        (YEARS.assign(rating="B").head(4), "history: too few years: 4. A backtest needs at least 5"),
        (YEARS.assign(rating="B", sector=["oil"] * 4 + ["banks"]), 'no obligor in the sector "banks". Did you mean'),
        (YEARS.assign(rating="B", defaults=1000), "1,000 is more than the 50 obligors"),
    ],
)
def test_a_history_that_does_not_suit_the_model_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        matched(table)


def test_sectors_of_another_scheme_are_ignored_with_a_warning():
    (warning,) = matched(YEARS.assign(rating="B", sector="retail")).warnings
    assert 'none of its sectors, such as "retail", is the book\'s' in warning
