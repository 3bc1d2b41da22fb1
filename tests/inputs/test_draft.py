"""`init --from`: what it guesses, where it stops, and what it says that it left unused."""

import re

import pytest

from ccportfolio.errors import InputError
from ccportfolio.inputs import load
from ccportfolio.inputs.draft import draft_config
from ccportfolio.model.defaulted import totals_of
from tests.inputs.loading import el

PD = "exposures.defaults.pd=2%"


class Job:
    def __init__(self, tape, folder):
        draft = draft_config(tape, str(tape), {})
        self.text = draft.text
        self.unused = draft.unused
        self.path = folder / "portfolio.yaml"
        self.path.write_text(draft.text, "utf-8")

    def line(self, key):
        (line,) = re.findall(rf"(?m)^ *{re.escape(key)}: .*", self.text.partition("  defaults:")[0]) or re.findall(
            rf"(?m)^ *{re.escape(key)}: .*", self.text
        )
        return " ".join(line.split())

    def load(self, *edits):
        return load(self.path, list(edits))

    def stops_at(self, key):
        with pytest.raises(InputError, match=rf"{re.escape(key)}\b.*it still says FILL IN"):
            self.load(PD)
        return self.line(key.rpartition(".")[2])


@pytest.fixture
def draft(tmp_path):
    def make(lines):
        (tmp_path / "tape.csv").write_text(lines.replace(" / ", "\n") + "\n", "utf-8")
        return Job(tmp_path / "tape.csv", tmp_path)

    return make


def used(book):
    entry = book.provenance.reconciliation[0]["used"]
    return entry["rows"], round(entry["amount"], 2)


def on_days(header, days):
    rows = [f"{loan},{day},{amount - step},0.02,0.5" for step, day in days for loan, amount in (("a", 103), ("b", 217))]
    return " / ".join([header, *rows])


ISO = list(enumerate(["2026-06-30", "2026-09-30", "2026-12-31"]))


@pytest.mark.parametrize(
    ("header", "days"),
    [
        ("id,report_date,balance,pd,lgd", ISO),
        ("Loan No,As of,Outstanding,PD,LGD", [(2, "31/01/2027"), (0, "30/11/2026"), (1, "31/12/2026")]),
        ("Customer,Reporting period,Exposure,PD,LGD", list(enumerate(["202610", "202611", "202612"]))),
    ],
)
def test_of_several_reporting_dates_the_last_is_kept(draft, header, days):
    book = draft(on_days(header, days)).load()
    assert used(book) == (2, 316) and el(book) == pytest.approx(3.16)
    assert book.provenance.warnings == ()


@pytest.mark.parametrize(
    "header",
    [
        "id,Date,balance,pd,lgd",
        "Account,Loaded on,balance,pd,lgd",
        "Client,Month,balance,pd,lgd",
        "Client,Loaded on,balance,pd,lgd",
    ],
)
def test_a_date_that_may_be_the_reporting_date_stops_it(draft, header):
    job = draft(on_days(header, ISO))
    column = header.split(",")[1]
    assert '"2026-12-31"' in job.stops_at(f"where.{column}")
    assert used(job.load(f"exposures.where.{column}=2026-12-31")) == (2, 316)


@pytest.mark.parametrize("name", ["id", "Loan Number", "contract_ref"])
def test_a_repeating_id_is_never_dropped(draft, name):
    job = draft(f"{name},balance / a,100 / b,250 / a,90")
    assert f'"{name}" repeats in 1 row' in job.stops_at("columns.id")


@pytest.mark.parametrize("count", ["Count", "Number of loans", "No. of Accounts"])
def test_a_count_beside_a_balance_stops_it(draft, count):
    job = draft(f"Band,{count},Total Balance,PD,LGD / low,200,1000000,0.01,0.5")
    assert f'"{count}" multiplies the ead' in job.stops_at("columns.count")
    assert el(job.load("exposures.columns.count=null")) == pytest.approx(5000)


def test_a_count_beside_an_average_is_used(draft):
    assert el(draft("Band,Count,Average Balance,PD,LGD / low,200,5000,0.01,0.5").load()) == pytest.approx(5000)


@pytest.mark.parametrize(
    ("former", "present"),
    [
        ("Original Balance", "Current Balance"),
        ("orig_upb", "Current Actual UPB"),
        ("Opening balance", "Closing balance"),
        ("Balance at origination", "Outstanding"),
        ("loan_amnt", "out_prncp"),
        ("Approved amount", "loan_size_outstanding"),
    ],
)
def test_todays_balance_is_taken_and_the_other_named(draft, former, present):
    job = draft(f"id,{former},{present} / a,1000,600 / b,3000,2500")
    assert used(job.load(PD)) == (2, 3100) and job.unused == [former]


@pytest.mark.parametrize("header", ["orig_upb", "Current Actual UPB", "loan_size_outstanding"])
def test_a_balance_is_found(draft, header):
    assert used(draft(f"id,{header},Credit score / a,600,710 / b,2500,640").load(PD)) == (2, 3100)


@pytest.mark.parametrize(
    ("name", "one", "other", "cells"),
    [
        ("ead", "Balance (USD)", "Balance (EUR)", "100,92"),
        ("ead", "Ledger balance", "Loan amount", "100,120"),
        ("ead", "Still to pay", "Original balance", "100,120"),
        ("pd", "PD TTC", "PD PIT", "0.01,0.02"),
        ("maturity", "Legal maturity", "Expected maturity", "5,3"),
    ],
)
def test_rival_columns_stop_it(draft, name, one, other, cells):
    assert f"FILL IN {one} or {other}" in draft(f"id,{one},{other} / a,{cells}").stops_at(f"columns.{name}").replace(
        '"', ""
    )


def test_rivals_that_agree_or_cannot_be_do_not_stop_it(draft):
    job = draft("id,Exposure,Balance,Outstanding,Lifetime PD,PD 12m / a,0,100,100,0.2,0.01 / b,0,50,50,0.3,0.02")
    assert el(job.load()) == pytest.approx(0.45 * 2) and job.unused == ["Lifetime PD"]


@pytest.mark.parametrize("borrower", ["Member", "Cardholder ID", "lessee_name"])
def test_the_borrower_comes_before_its_country(draft, borrower):
    job = draft(f"Loan ID,Country,{borrower},Balance / 1,EE,x,10 / 2,EE,y,25 / 3,FI,z,47 / 4,EE,x,5")
    assert job.load(PD).obligors.id.to_pylist() == ["x", "y", "z"] and job.unused == ["Country"]


def test_a_country_or_an_unknown_column_is_only_offered_as_the_borrower(draft):
    rows = " / ".join(f"{loan},EE,farm {loan % 6},{10 + loan**2}" for loan in range(8))
    assert "Grower or Country or null" in draft("Loan ID,Country,Grower,Balance / " + rows).stops_at("columns.obligor")


@pytest.mark.parametrize(("header", "key"), [("Customer", "columns.obligor"), ("Group ID", "groups")])
def test_kinds_of_customer_are_not_taken_for_borrowers_or_groups(draft, header, key):
    rows = " / ".join(f"l{loan},{('Retail', 'Corporate')[loan % 2]},{10 + loan**2}" for loan in range(20))
    assert 'only "Retail" and "Corporate"' in draft(f"Loan ID,{header},Balance / " + rows).stops_at(key)


def test_a_column_that_cannot_be_read_in_its_role_is_named(draft):
    job = draft("id,Balance,Maturity year,Participation % / a,100,2028,50 / b,250,2035,100")
    assert job.unused == ["Maturity year", "Participation %"]


def with_terms(terms):
    return "id,balance,maturity / " + " / ".join(f"l{row},{100 + 7 * row**2},{term}" for row, term in enumerate(terms))


@pytest.mark.parametrize(
    ("terms", "units"),
    [
        ((91, 182, 365), "days or months"),
        ((30, 60, 180, 360), "days or months"),
        ((17, 143, 288), "days or months"),
        ((3, 6, 12), "months or years"),
        ((7, 14, 28), "days or years"),
    ],
)
def test_terms_in_either_of_two_units_stop_it(draft, terms, units):
    job = draft(with_terms(terms))
    assert f"FILL IN {units}:" in job.line("maturity")
    with pytest.raises(InputError, match=r"maturity.unit.*FILL IN"):
        job.load(PD)


@pytest.mark.parametrize(
    ("terms", "per_year"), [((91, 730, 1826), 365), ((6, 36, 60, 84), 12), ((0.5, 2, 7.25), 1), ((1, 5, 30), 1)]
)
def test_terms_in_one_likely_unit_are_read(draft, terms, per_year):
    loss = sum(0.45 * (100 + 7 * row**2) * (1 - 0.98 ** min(1, term / per_year)) for row, term in enumerate(terms))
    assert el(draft(with_terms(terms)).load(PD)) == pytest.approx(loss)


def test_it_drafts_the_ledgers_keys(draft):
    job = draft(
        "Loan,Customer no,Customer name,PD,Balance,Ccy,Credit limit,CCF,Collateral type,Collateral value,Provision / "
        "1,7,Acme,0.01,100,EUR,180,50,Real estate,100,1 / 2,7,Acme,0.01,23,USD,23,50,,, / "
        "3,8,Brau,1,47,EUR,47,20,Cash,7,11 / 4,9,Cole,0.01,61,EUR,61,20,Aircraft,0,"
    )
    assert not job.unused and "the EUR for one USD" in job.stops_at("fx.rates.USD")
    book = job.load("fx.rates.USD=2")
    assert not book.provenance.warnings and book.obligors.name.to_pylist() == ["Acme", "Cole"]
    assert el(book) == pytest.approx(0.01 * (60 * 0.2 + (80 + 46 + 61) * 0.45))
    assert totals_of(book.defaulted).shortfall == pytest.approx(40 * 0.45 - 11)


def test_it_drafts_guarantees_and_asks_for_guarantors_that_borrow_nothing(draft):
    tape = "Loan,Borrower,Balance,Guarantor,Cover / 1,a,10,{},80 / 2,b,25,, / 3,b,47,,"
    assert draft(tape.format("b")).load(PD).guarantees.share[0] == 0.8
    assert '"state", not among the borrowers' in draft(tape.format("state")).stops_at("counterparties")
    assert "Guarantor" in draft(tape.format("a")).unused


def test_it_asks_before_it_counts_collateral_beside_the_lenders_own_lgd(draft):
    job = draft("id,Balance,LGD,Property value / a,10,0.1,30 / b,25,0.2,40")
    assert 'if "LGD" allows for' in job.line("collateral")
    with pytest.raises(InputError, match=r"property.haircut.*it still says FILL IN"):
        job.load(PD)


def test_it_names_what_it_leaves_and_every_column_that_could_be_the_balance(draft):
    job = draft("id,Balance,Denom,Undrawn,Status,Officer / a,10,EUR,5,Open,Li / b,25,JPY,0,Written off,Li")
    assert job.unused == ["Status"]
    wide = draft("id," + ",".join(f"field {k}x" for k in range(20)) + " / a" + ",7" * 20)
    assert '"field 19x"' in wide.line("# ead")


@pytest.mark.parametrize("name", ["𠮷田", "𠮷田\u3000太郎", "🏦\u00a0a\\b: #1"])
def test_any_name_is_written_as_valid_yaml(draft, name):
    job = draft(f"id,rating,balance / a,{name},100")
    job.path.write_text(job.text.replace("{pd: }", "{pd: 1%}"), "utf-8")
    assert el(job.load()) == pytest.approx(0.45)


@pytest.mark.parametrize(
    ("tape", "edits", "borrowers", "amount"),
    [
        ("gcpm_portfolio.csv.gz", [], 3000, 1_502_408_338.52),
        ("quarterly_snapshots.csv.gz", [PD], 652, 80_238_402.36),
        ("pacta_loanbook.csv", [PD], 322, 98_635_971),
        ("ecb_cspp_2020-03-27.csv.gz", [PD, "exposures.defaults.ead=1", "as_of=2020-03-27"], 287, 1325),
        ("ibrd_live_2022-05.csv.gz", [PD], 80, 238_116_841_977.75),
    ],
)
def test_real_tapes_need_only_what_they_lack(public_data, tmp_path, tape, edits, borrowers, amount):
    book = Job(public_data / "field" / tape, tmp_path).load(*edits)
    assert (len(book.obligors), used(book)[1]) == (borrowers, amount)


@pytest.mark.parametrize(("header", "cells"), [("Margin", "2.5,1"), ("Margin bp", "250,100"), ("Margin", "0.025,0.01")])
def test_it_drafts_returns_in_the_margins_unit(draft, header, cells):
    first, second = cells.split(",")
    job = draft(f"Loan,PD,Balance,{header} / 1,0.01,100,{first} / 2,0.02,37,{second}")
    assert not job.unused
    assert job.load().exposures.net_margin == pytest.approx([0.025, 0.01])
