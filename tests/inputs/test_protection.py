"""Reading guarantees, hedges and counterparties."""

import numpy as np
import pytest

from ccportfolio import InputError, load, simulate
from ccportfolio.model.defaulted import totals_of
from ccportfolio.model.protection import asset_correlations
from ccportfolio.model.warning_codes import code_of

LOANS = [
    {"id": "L1", "obligor": "A", "sector": "cars", "pd": 0.01, "ead": 100, "lgd": 0.5, "by": "BANK", "cover": "80%"},
    {"id": "L2", "obligor": "B", "sector": "cars", "pd": 0.02, "ead": 50, "lgd": 0.5},
    {"id": "L3", "obligor": "A", "sector": "cars", "pd": 0.01, "ead": 20, "lgd": 0.5, "by": "B", "cover": "50%"},
]
BANK = {"id": "BANK", "sector": "banks", "pd": 0.001}
HEDGE = {"id": "H1", "obligor": "B", "notional": 30, "lgd": 0.6, "seller": "BANK", "maturity": "6m"}


def book(loan=None, hedge=None, bank=None, **keys):
    """The first three change the first row of their table."""
    return {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.3, "between": 0.1},
        "exposures": [LOANS[0] | (loan or {}), *LOANS[1:]],
        "guarantees": {"guarantor": "by", "share": {"column": "cover"}},
        "hedges": [HEDGE | (hedge or {})],
        "counterparties": [BANK | (bank or {})],
    } | keys


def test_guarantors_and_sellers_are_rows_of_the_obligors():
    portfolio = load(book())
    assert portfolio.obligors.id.to_pylist() == ["A", "B", "BANK"]
    assert portfolio.sectors == ("banks", "cars")
    assert portfolio.exposure_ids.to_pylist() == ["L1", "L3", "L2"]
    assert portfolio.guarantees.guarantor.tolist() == [2, 1, -1]
    assert portfolio.guarantees.share[:2].tolist() == [0.8, 0.5]
    hedges = portfolio.hedges
    assert (hedges.obligor[0], hedges.seller[0], hedges.notional[0], hedges.maturity[0]) == (1, 2, 30, 0.5)
    assert portfolio.provenance.warnings == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loan": {"by": "BNAK"}}, r'"BNAK" is not the id of an obligor\. Did you mean "BANK"'),
        ({"loan": {"by": "Z"}}, "list it under `counterparties`"),
        ({"loan": {"by": "A"}}, "cannot guarantee its own loan"),
        ({"loan": {"cover": 1.2}}, "is not a share between 0 and 1"),
        ({"loan": {"cover": None}}, "is empty, though the exposure has a guarantor"),
        ({"guarantees": {"guarantor": "by", "share": 80}}, "write 80%"),
        ({"guarantees": {"guarantor": "sponsor"}}, '"sponsor" is not a column'),
        ({"hedge": {"obligor": "Z"}}, '"Z" is not the id of an obligor'),
        ({"hedge": {"seller": "Z"}}, '"Z" is not the id of an obligor'),
        ({"hedge": {"seller": "B"}}, "is the hedged name itself"),
        ({"hedge": {"notional": -5}}, "is negative"),
        ({"hedge": {"notional": None}}, "notional"),
        ({"hedge": {"lgd": 60}}, "is not an LGD between 0 and 1"),
        ({"hedge": {"lgd": "beta(2,3)"}}, "a hedge pays a fixed share"),
        ({"hedge": {"start": "1y"}}, "is after the maturity"),
        ({"hedges": [HEDGE, HEDGE]}, "is a duplicate"),
        ({"bank": {"id": "B"}}, "is a borrower too"),
        ({"bank": {"pd": None}}, "give a rating|give a pd"),
        ({"bank": {"ead": 5}}, "Move the row to the book"),
        ({"sectors": ["cars"]}, '"banks" is not a sector'),
        ({"loan": {"count": 5, "by": None}, "hedge": {"seller": "A"}}, "has a count above 1"),
        ({"correlation": {"within": 0.05, "between": 0.2}}, "needs a factor for each sector"),
    ],
)
def test_bad_protection_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        load(book(**change))


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        (
            {"loan": {"parent": "P"}, "bank": {"parent": "P"}, "groups": {"column": "parent", "correlation": 0.5}},
            "protector_in_group",
            '"BANK" for "A"',
        ),
        ({"bank": {"pd": 1}}, "protector_in_default", "pays nothing"),
        ({"hedge": {"maturity": -1, "start": None}}, "input", "can pay nothing"),
        (
            {"hedge": {"seller": None}, "hedges": [{"obligor": "B", "notional": 1, "lgd": 1, "Counterparty": "BANK"}]},
            "input",
            "always pays",
        ),
        ({"loan": {"by": None}}, "input", "a share but no guarantor"),
    ],
)
def test_doubtful_protection_warns(change, code, words):
    warnings = load(book(**change)).provenance.warnings
    assert [code_of(each) for each in warnings if words in each] == [code]


def test_a_counterparty_has_its_own_factors_and_group():
    factors = {"by": {"sector": 1}, "r2": {"column": "r2", "otherwise": 0.25}, "names": ["cars", "banks"]}
    factors["correlation"] = [[1, 0.5], [0.5, 1]]
    groups = {"column": "parent", "correlation": 0.6}
    loan = {"parent": "P", "r2": 0.25}
    portfolio = load(book(loan, bank={"r2": 0.64, "parent": "P"}, correlation=None, factors=factors, groups=groups))
    found = asset_correlations(portfolio, np.array([0, 1]), np.array([2, 2]))
    assert found == pytest.approx([0.5 * 0.8 * 0.5 + 0.6 * np.sqrt(0.75) * 0.6, 0.5 * 0.8 * 0.5])


@pytest.mark.parametrize("where", [{"id": "BANK"}, {"sector": "banks"}, {"land": "CH"}])
def test_a_stress_of_a_guarantor_touches_those_whom_it_protects(where):
    stress = {"name": "s", "where": where, "pd_multiplier": 3}
    (stressed,) = load(book({"land": "DE"}, bank={"land": "CH"}, hedges=None, stresses=[stress])).stresses
    assert stressed.portfolio.obligors.pd_multiplier.tolist() == [1, 1, 3]
    assert stressed.scope.obligors.tolist() == [True, False, True]


def test_a_guarantor_that_is_set_apart_in_default_guarantees_nothing():
    portfolio = load(book(bank={"pd": 1}, defaulted={}))
    assert portfolio.guarantees.guarantor.tolist() == [-1, 1, -1]
    assert portfolio.hedges is None


def test_a_hedge_in_another_currency_is_converted():
    loans = [loan | {"ccy": "EUR"} for loan in LOANS]
    keys = {"currency": "EUR", "fx": {"column": "ccy", "rates": {"USD": 0.9}}, "exposures": loans}
    assert load(book(hedge={"ccy": "USD"}, **keys)).hedges.notional[0] == 27
    with pytest.raises(InputError, match=r'"JPY" has no entry in fx\.rates'):
        load(book(hedge={"ccy": "JPY"}, **keys))


def test_a_guarantor_in_default_that_owes_nothing_is_no_defaulted_borrower():
    loans = [*LOANS, {"id": "L4", "obligor": "C", "sector": "cars", "pd": 1, "ead": 10, "lgd": 0.5}]
    totals = totals_of(load(book(bank={"pd": 1}, exposures=loans, defaulted={})).defaulted)
    assert (totals.obligors, totals.ead) == (1, 10)


@pytest.mark.parametrize("defaulted", [None, {}])
@pytest.mark.parametrize("amount", ["ead", "notional"])
def test_a_deal_on_an_obligor_in_default_draws_a_warning(amount, defaulted):
    deals = [{"deal": "more", "obligor": "BANK", amount: 5, "lgd": 0.5}]
    portfolio = load(book(bank={"pd": 1}, deals=deals, defaulted=defaulted))
    assert 'names 1 obligor in default, such as "BANK"' in " ".join(portfolio.provenance.warnings)


def test_a_hedged_name_that_borrows_nothing_adds_no_loan():
    config = book(hedge={"obligor": "BANK", "seller": None}, basel={})
    result = simulate(config, scenarios=128, seed=1, variance_reduction="none")
    assert result.run["book"]["exposures"] == 3
    assert result.basel.exposure.tolist() == ["L1", "L3", "L2"]
