"""From the ledger's amounts to EAD and LGD, against figures worked by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccportfolio
from ccportfolio.inputs import load
from ccportfolio.model.changes import ScaleCollateral
from ccportfolio.model.defaulted import totals_of, with_defaulted
from ccportfolio.model.losses import LossModel
from ccportfolio.results.reconciliation import in_cents
from tests.inputs.loading import config, el, refusal, row, said

BANK = Path(__file__).parents[2] / "configs" / "bank"
TYPES = {"house": {"haircut": "40%", "lgd": "20%"}, "cash": {"haircut": 0, "lgd": 0}}
KEYS = {
    "currency": "EUR",
    "fx": {"column": "Ccy", "rates": {"USD": 0.9}},
    "commitments": {"undrawn": "Free", "ccf": "75%"},
    "collateral": {"value": "Worth", "type": "Kind", "types": TYPES},
}
MATRIX = {"transitions": [[0.9, 0.09, 0.01], [0.1, 0.86, 0.04], [0, 0, 1]], "names": ["A", "B", "D"]}


def loan(id="a", **cells):
    """EAD 0.9 × (100 + 75% × 80) = 144. 60% × 200 = 120 of the 160 is secured, so the LGD is 27.5%."""
    return row(id, Ccy="USD", Free=80, Worth=200, Kind="house") | cells


def book(*loans, **changes):
    return config(obligors=list(loans or [loan()]), **KEYS | changes)


def eads(portfolio):
    return pytest.approx(LossModel(portfolio).ead.tolist())


def test_one_loan_by_hand():
    portfolio = load(book())
    assert eads(portfolio) == [144]
    assert el(portfolio) == 0.01 * 144 * 0.275
    assert el(ScaleCollateral(0).apply(portfolio).portfolio) == 0.01 * 144 * 0.5
    assert not portfolio.provenance.warnings


def test_without_the_keys_the_columns_are_tags():
    portfolio = load(config(obligors=[row(undrawn=80, collateral=200, currency="USD", provision=3)]))
    assert el(portfolio) == 0.01 * 100 * 0.5
    assert portfolio.ledger is None and portfolio.obligors.name is None
    assert not portfolio.provenance.ead_reconciliation


@pytest.mark.parametrize(
    ("commitments", "cells", "ead"),
    [
        ({"limit": "Free", "ccf": 0.5}, {"Free": 180}, 140),
        ({"limit": "Free", "ccf": 0.5}, {"Free": 70}, 100),
        ({"limit": "Free", "ccf": 0.5}, {"Free": None}, 100),
        ({"undrawn": "Free", "ccf": {"column": "K"}}, {"K": "20%"}, 116),
        ({"undrawn": "Free", "ccf": {"column": "K", "values": {"card": 0.1}}}, {"K": "card"}, 108),
        ({"undrawn": "Free", "ccf": {"column": "K", "values": {"card": 0.1}}}, {"K": "bond", "Free": 0}, 100),
        ({"undrawn": "Free", "ccf": 0.5}, {"ead": 0}, 40),
    ],
)
def test_commitments(commitments, cells, ead):
    assert eads(load(book(loan(**cells), commitments=commitments))) == [0.9 * ead]


def test_a_random_ead_keeps_its_shape_and_a_random_lgd_its_spread_on_the_unsecured_part():
    portfolio = load(book(loan(ead="gamma(4,25)"), loan("b", ead="lognormal(4,0.5)", Free=0)))
    assert (portfolio.steps.ead.a[0], portfolio.steps.ead.b[0]) == pytest.approx((4, 36))
    assert portfolio.steps.ead.mean()[1] == pytest.approx(0.9 * np.exp(4.125))

    # One loan with a PD of 50%: VaR 90% is the loss at the LGD's 80% quantile.
    certain = book(loan(pd=0.5, lgd="beta(2,3)"), risk={"levels": [0.9]})
    var = ccportfolio.simulate(load(certain), scenarios=8192, seed=1).risk.query("measure == 'var'").iloc[0]
    exact = 144 * (0.75 * 0.2 + 0.25 * stats.beta(2, 3).ppf(0.8))
    assert abs(var.value - exact) < 4 * var.stderr < 0.05 * exact


def test_a_schedule_draws_on_the_commitment_and_keeps_todays_secured_share():
    rows = [{"exposure": "a", "until": until, "ead": ead} for until, ead in ((1, 100), (2, 160), (3, 40))]
    portfolio = load(book(loan(ead=None), schedules=rows, horizons=[3]))
    by_year = 0.9 * np.array([100 + 60, 160 + 15, 40 + 60])
    assert el(portfolio) == 0.275 * by_year @ -np.diff(0.99 ** np.arange(4))


@pytest.mark.parametrize(
    "model",
    [
        {"lgd_model": "frye-jacobs", "basel": {}},
        {"ratings": MATRIX, "migration": {"spreads": {"A": 0.01, "B": 0.05}, "recovery_on": "lower"}},
    ],
    ids=["frye-jacobs and basel", "migration"],
)
def test_a_ledger_equals_the_book_that_a_script_would_make(model):
    terms = {"maturity": 4, "amortisation": "annuity", "rate": 0.04, "count": 30}
    ledger = load(book(loan(**terms), **model))
    by_hand = load(config(obligors=[row(ead=144, lgd=0.275, **terms)], **model))
    ours, theirs = (ccportfolio.simulate(each, scenarios=512, seed=3) for each in (ledger, by_hand))
    assert ours.risk.value.to_numpy() == pytest.approx(theirs.risk.value.to_numpy(), rel=1e-6)
    assert ours.run["basel"] == pytest.approx(theirs.run["basel"])


def test_a_secured_random_lgd_has_the_contributions_of_the_same_lgd_by_hand():
    """Three quarters secured at 20%, uniform(0.2, 0.8) becomes uniform(0.2, 0.35)."""
    pool = row("pool", Ccy="EUR", ead=5, count=200, rating="B")
    ledger = load(book(loan(lgd="uniform(0.2,0.8)"), loan("whole", lgd="beta(2,3)", Worth=900), pool))
    by_hand = load(config(obligors=[row(ead=144, lgd="uniform(0.2,0.35)"), row("whole", ead=144, lgd=0.2), pool]))
    assert LossModel(ledger).severity.second == pytest.approx(LossModel(by_hand).severity.second)
    ours, theirs = (ccportfolio.simulate(each, scenarios=4096, seed=5).contributions for each in (ledger, by_hand))
    assert (abs(ours.es - theirs.es) < 4 * np.hypot(ours.es_stderr, theirs.es_stderr)).all()


def test_the_users_values_are_converted_and_the_undrawn_part_is_at_par():
    migration = {"values": [{"exposure": "a", "A": 101, "B": 95}]}
    portfolio = load(book(loan(maturity=4), ratings=MATRIX, migration=migration))
    assert portfolio.migration.values[0, 0] == pytest.approx([0.9 * 161, 0.9 * 155])


def test_an_own_pd_migrates_by_its_ratings_row():
    def moves(**keys):
        migration = {"spreads": {"A": 0.01, "B": 0.05}} | keys
        portfolio = load(config(obligors=[row(pd=0.03, maturity=4, rate=0.02)], ratings=MATRIX, migration=migration))
        return LossModel(portfolio).migration, said(portfolio)

    migration, warnings = moves(own_pd="migrate")
    assert migration.probabilities()[0, 0] == pytest.approx(np.array([0.9, 0.09]) * 0.97 / 0.99)
    assert migration.migrates.all() and "cannot migrate" not in warnings
    migration, warnings = moves()
    assert not migration.migrates.any() and "own_pd: migrate" in warnings


def test_rollover_holds_todays_balance():
    loans = [
        row("short", maturity=0.25, amortisation="linear"),
        row("overdue", maturity=-1),
        row("scheduled", ead=None),
        row("long", maturity=3),
    ]
    schedules = [{"exposure": "scheduled", "until": until, "ead": ead} for until, ead in ((-1, 9), (0.1, 100), (1, 7))]
    portfolio = load(config(obligors=loans, schedules=schedules, rollover="2y", horizons=[5], basel={}))
    assert el(portfolio) == 50 * (3 * (1 - 0.99**2) + 1 - 0.99**3)
    assert "holds 3 exposures at today's balance until 2y, including 1 past maturity" in said(portfolio)
    assert portfolio.basel.maturity[0] == pytest.approx(0.125)  # the contract's


def test_stresses_of_collateral_and_of_rates(tmp_path):
    (tmp_path / "fx.csv").write_text("Currency,Rate\nUSD,0.9\nGBP,1.2\n")
    stresses = [
        {"name": "prices", "where": {"Kind": "house"}, "collateral_multiplier": 0.5, "lgd_add": 0.1},
        {"name": "dollar", "set": {"fx.rates.USD": 1.8}},
        {"name": "slip", "set": {"fx.rates.UDS": 1.8}},
    ]
    fx = {"column": "Ccy", "rates": str(tmp_path / "fx.csv")}
    portfolio = load(book(loan(), loan("b", Ccy="GBP", Kind="cash", Worth=80), fx=fx, stresses=stresses))
    prices, dollar, _ = (stress.portfolio for stress in portfolio.stresses)
    assert el(prices) == 0.01 * (144 * (0.375 * 0.2 + 0.625 * 0.5 + 0.1) + 192 * 0.25)
    assert el(dollar) == 0.01 * (288 * 0.275 + 192 * 0.25)
    assert 'The rate of "UDS" was set, but no exposure' in said(portfolio)


def test_a_reverse_stress_test_is_held_to_the_performing_book():
    loans = [loan("gone", pd=1), loan()]
    assert load(book(*loans, defaulted={}, risk={"reverse": 20})).risk.reverse == (20,)
    with pytest.raises(ccportfolio.InputError, match=r"cannot lose more than 39\.6 "):
        load(book(*loans, defaulted={}, risk={"reverse": 50}))


@pytest.mark.parametrize(("selected", "warns"), [("gone", True), (["gone", "a"], False)])
def test_a_stress_of_only_those_set_apart_draws_a_warning(selected, warns):
    stresses = [{"name": "prices", "where": {"id": selected}, "collateral_multiplier": 0.5}]
    portfolio = load(book(loan("gone", pd=1), loan(), defaulted={}, stresses=stresses))
    assert ("selects only obligors in default" in said(portfolio)) == warns


def test_a_collateral_multiplier_that_looks_like_a_percentage():
    portfolio = load(book(stresses=[{"name": "prices", "collateral_multiplier": 70}]))
    assert "70 times as much. If that is a percentage, write 70%" in said(portfolio)


def test_those_in_default_are_set_apart():
    loans = [
        loan("gone", pd=1, count=2, Kept=30, sector="z", Called="Gone plc"),
        loan(Kept=1, Called="Acme"),
        loan("b"),
    ]
    stresses = [{"name": "worse", "pd_multiplier": 2, "where": {"id": "b"}}, {"name": "a", "set": {"obligors.a.pd": 1}}]
    deals = [{"deal": "more", "obligor": "b", "ead": 10, "lgd": 0.5, "Ccy": "EUR"}]
    keys = {"defaulted": {"provision": "Kept"}, "names": "Called", "stresses": stresses, "deals": deals, "basel": {}}
    portfolio = load(book(*loans, **keys))
    assert portfolio.deals.in_book.tolist() == [1]
    assert with_defaulted(portfolio).obligors.id.to_pylist() == ["a", "b", "gone"]
    assert [el(stress.portfolio) for stress in portfolio.stresses] == [0.03 * 39.6, 1.01 * 39.6]

    result = ccportfolio.simulate(portfolio, scenarios=256, seed=1)
    expected = {"obligors": 2, "ead": 288, "loss": 79.2, "provision": 54, "shortfall": 25.2}
    assert result.run["defaulted"] == pytest.approx(expected)
    assert result.run["book"]["ead"] == pytest.approx(288) and result.run["book"]["obligors"] == 2
    assert result.basel.name.fillna("").tolist() == ["Acme", ""]
    assert result.contributions.name.fillna("").tolist()[:2] == ["Acme", ""]
    assert "z" not in set(result.segments.segment)


def test_an_obligors_amount_is_shared_among_its_exposures():
    exposures = [{"id": "x", "obligor": "a", "ead": 30}, {"id": "y", "obligor": "a", "ead": 10}]
    portfolio = load(book(loan(ead=None), exposures=exposures))
    assert eads(portfolio) == [0.9 * 75, 0.9 * 25]
    exposures[0]["Ccy"] = "EUR"
    assert "cannot be shared among exposures in several currencies" in refusal(
        book(loan(ead=None), exposures=exposures)
    )


@pytest.mark.parametrize(
    ("headers", "columns", "ead"),
    [
        (("ead", "Free"), {"ead": {"unit": "thousands"}}, 160_000),
        (("ead", "Free"), {"ead": {"unit": "thousands"}, "Free": {"unit": "ones"}}, 100_060),
        (("Drawn (m)", "Free (m)"), {"ead": "Drawn (m)"}, 160),
        (("ead", "Free (thousands)"), {}, 60_100),
    ],
)
def test_amounts_are_in_the_unit_of_the_ead_unless_they_say_otherwise(headers, columns, ead):
    rows = [{"id": "a", "sector": "x", "pd": 0.01, "lgd": 0.5, headers[0]: 100, headers[1]: 80}]
    commitments = {"undrawn": headers[1], "ccf": 0.75}
    assert eads(load(config(obligors={"rows": rows, "columns": columns}, commitments=commitments))) == [ead]


def test_deals_are_read_with_the_books_names():
    tape = {
        "rows": [{"Client": "a", "sector": "x", "Grade": "1", "Owed": 0.1, "lgd": 0.5, "Ccy": "EUR", "Free": 0}],
        "columns": {"obligor": "Client", "rating": "Grade", "ead": {"name": "Owed", "unit": "thousands"}},
        "values": {"rating": {"1": "A"}},
    }
    deal = {"deal": "d", "Client": "n", "sector": "x", "Grade": "1", "Owed": 0, "lgd": 0.5, "Ccy": "USD", "Free": 0.2}
    keys = KEYS | {"collateral": None, "rollover": "1y"}
    proposed = load(config(obligors=None, exposures=tape, deals=[deal | {"maturity": 0.1}], **keys)).deals.portfolio
    assert el(proposed) == 0.01 * 0.5 * 0.9 * 150
    ours = [{"deal": "d", "obligor": "a", "ead": 7, "Owed": 1, "lgd": 0.5}]
    portfolio = load(config(obligors=None, exposures=tape, deals=ours, **keys))
    assert eads(portfolio.deals.portfolio) == [7] and 'there is no column "Ccy"' in said(portfolio)


@pytest.mark.parametrize(
    ("cells", "changes", "words"),
    [
        ({"Ccy": "CHF"}, {}, '"CHF" has no entry in fx.rates'),
        ({"Ccy": None}, {}, "the Ccy is empty. Fill it, or give the table defaults"),
        ({"Ccy": "EUR"}, {"currency": None}, "it needs the book's own currency"),
        ({}, {"fx": {"column": "Cyc", "rates": {"USD": 1}}}, 'Did you mean "Ccy"?'),
        ({}, {"fx": {"column": "Ccy", "rates": {"USD": 0}}}, 'the rate of "USD": "0" must be above 0'),
        ({}, {"fx": {"column": "Ccy", "rates": {"USD": 1, "EUR": 1.1}}}, "is the book's currency, but has the rate"),
        ({}, {"fx": {"column": "Ccy", "rates": [{"currency": "USD", "rate": 1}] * 2}}, "repeats an earlier row"),
        ({"Kind": "ship"}, {}, '"ship" has no entry in collateral.types'),
        ({"Kind": None}, {}, "the Kind is empty"),
        ({"Worth": -5}, {}, '"-5" is negative'),
        ({"Free": "lots"}, {}, '"lots" is not a number'),
        ({}, {"commitments": {"undrawn": "Free", "ccf": 75}}, "write 75%"),
        ({}, {"commitments": {"undrawn": "Free", "ccf": "K"}}, "or {column: K}"),
        ({}, {"commitments": {"undrawn": "Free", "limit": "Free", "ccf": 1}}, "it has both undrawn and limit"),
        ({"K": 1.5}, {"commitments": {"undrawn": "Free", "ccf": {"column": "K"}}}, "is not a CCF between 0 and 1"),
        ({"K": None}, {"commitments": {"undrawn": "Free", "ccf": {"column": "K"}}}, "though there is an undrawn"),
        ({}, {"collateral": {"value": "Worth", "types": TYPES}}, "Add type: COLUMN"),
        ({}, {"rollover": 0}, "Use a time such as 1y"),
        ({"pd": 1}, {"defaulted": {}}, "every exposure is in default"),
        ({}, {"collateral": None, "stresses": [{"name": "s", "collateral_multiplier": 0.5}]}, "Add the key"),
    ],
)
def test_bad_input(cells, changes, words):
    assert words in refusal(book(loan(**cells), **changes))


@pytest.mark.parametrize(
    ("cells", "changes", "words"),
    [
        ({"Ccy": "JPY"}, {"fx": {"column": "Ccy", "rates": {"JPY": 160}}}, "upside down"),
        ({"Worth": None}, {}, "has a type but no value"),
        ({"lgd": 0.1}, {}, "Collateral raises the LGD of 1 exposure"),
    ],
)
def test_doubtful_input(cells, changes, words):
    assert words in said(load(book(loan(**cells), **changes)))


def reconciled(portfolio):
    """The changes shown add up to the EAD, which is the one that is simulated."""
    *steps, last = in_cents(portfolio.provenance.ead_reconciliation)
    assert sum(round(100 * step.change) for step in steps) == round(100 * last.total)
    assert last.total == round(LossModel(portfolio).ead.sum(), 2)
    return {step.step: step.change for step in steps}


def test_the_reconciliation_accounts_for_every_step():
    obligors = [row("pool", ead=None, count=3), row("gone", ead=None, pd=1)]
    cells = {"obligor": "pool", "Ccy": "USD", "Free": 8}
    exposures = [
        cells | {"id": "plain", "ead": 100},
        cells | {"id": "stepped", "ead": 50},
        cells | {"id": "over", "ead": 7, "maturity": -1},
        cells | {"id": "bad", "ead": 20, "obligor": "gone", "Ccy": "EUR"},
    ]
    schedules = [{"exposure": "stepped", "until": 2, "ead": 40}]
    portfolio = load(book(*obligors, exposures=exposures, schedules=schedules, collateral=None, defaulted={}))
    assert reconciled(portfolio) == {
        "Drawn, as written": 177,
        "Counts of identical obligors": 314,
        "Schedules, in place of the ead": -30,
        "Matured, or starting after the last horizon": -21,
        "EUR at 1": 0,
        "USD at 0.9": -42,
        "Undrawn × CCF": 38.4,
        "In default, set apart": -26,
    }


@pytest.mark.parametrize(("file", "quarter"), [("portfolio", "2026q3"), ("next_quarter", "2026q4")])
def test_the_bank_example_agrees_with_a_script(file, quarter):
    tape = pd.read_csv(BANK / f"loans_{quarter}.csv")
    rate = tape.Ccy.map(pd.read_csv(BANK / f"fx_{quarter}.csv", index_col=0).rate).fillna(1)
    ead = tape.Drawn + tape.Undrawn * tape.Product.map({"Term loan": 1, "Revolver": 0.75, "Trade finance": 0.2})
    kind = tape["Collateral type"]
    secured = np.minimum(ead, tape["Collateral value"].fillna(0) * np.where(kind == "cash", 1, 0.6))
    loss = secured * kind.map({"cash": 0, "equipment": 0.25}).fillna(0.2)
    loss += (ead - secured) * tape["Unsecured LGD"].str[:-1].astype(float) / 100
    failed = tape.Rating == "D"

    portfolio = load(BANK / f"{file}.yaml")
    reconciled(portfolio)
    assert LossModel(portfolio).ead.sum() == pytest.approx((ead * rate)[~failed].sum(), abs=0.005)
    assert totals_of(portfolio.defaulted).shortfall == pytest.approx(((loss - tape.Provision) * rate)[failed].sum())


@pytest.mark.parametrize(
    ("month", "day", "balance"),
    [("2020-11", 30, 216_214_239_998.39), ("2022-05", 31, 238_116_841_977.75), ("2023-05", 31, 250_105_757_226.20)],
)
def test_ibrd_reconciles_to_the_cent(public_data, month, day, balance):
    file = public_data / "field" / f"ibrd_live_{month}.csv.gz"
    columns = {"id": "Loan Number", "obligor": "Country", "ead": "Due to IBRD", "maturity": "Last Repayment Date"}
    columns["Undisbursed Amount"] = {"negative": "zero"}  # a few cells are -0.01
    keys = {
        "as_of": f"{month}-{day}",
        "exposures": {"file": file, "columns": columns, "defaults": {"pd": "1%", "lgd": "45%"}},
        "commitments": {"undrawn": "Undisbursed Amount", "ccf": "75%"},
        "rollover": "1y",
    }
    steps = reconciled(load(config(obligors=None, correlation={"within": 0.2}, **keys)))
    undisbursed = pd.read_csv(file, thousands=",")["Undisbursed Amount"].clip(lower=0).sum()
    assert list(steps) == ["Drawn, as written", "Undrawn × CCF"]
    assert steps["Drawn, as written"] == balance
    assert steps["Undrawn × CCF"] == pytest.approx(0.75 * undisbursed, abs=0.01)
