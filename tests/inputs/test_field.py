"""Real files, read from the config's keys alone."""

from itertools import pairwise

import numpy as np
import pytest

from ccportfolio.inputs import load
from ccportfolio.model.losses import LossModel
from tests.inputs.loading import config, pd_at, refusal, row, said

GRADES = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]


@pytest.mark.parametrize(
    ("file", "settings", "states", "rating", "percents"),
    [
        ("jlt.csv", {}, 8, "3", (0.450045, 4.474588)),
        ("jlt.csv", {"names": GRADES}, 8, "BBB", (0.450045, 4.474588)),
        ("caption.csv", {}, 8, "BBB", (0.213, 2.021006)),
        ("sp_stacked_horizons.csv", {"names": [*GRADES, "NR"], "table": 1}, 8, "BBB", (0.191939, 1.758987)),
        ("sp_stacked_horizons.csv", {"names": [*GRADES, "NR"], "table": 4, "period": 5}, 8, "BBB", (None, 2.596529)),
        ("two_tables_nr.xlsx", {"table": 1}, 8, "BBB", (0.390543, 3.577292)),
        ("two_tables_nr.xlsx", {"table": 2}, 8, "BBB", (0.39, 3.621002)),
        ("sp_with_deviations.csv", {}, 18, "BBB", (0.170032, 1.237691)),
        ("sp_nrsro_2025.csv", {}, 21, "B", (0.361685, 8.340942)),
    ],
)
def test_transition_matrices(public_data, file, settings, states, rating, percents):
    ratings = {"transitions": public_data / "field" / f"matrix_{file}"} | settings
    curves = load(config(ratings=ratings, horizons=[5], obligors=[row(rating=rating)])).ratings
    assert len(curves) == states
    for years, percent in zip((1, 5), percents, strict=True):
        assert percent is None or 100 * pd_at(curves[rating], years) == pytest.approx(percent, abs=1e-6)


@pytest.mark.parametrize(
    ("file", "settings", "key"),
    [
        ("two_tables_nr.xlsx", {}, "`table: 1`"),
        ("sp_stacked_horizons.csv", {"names": [*GRADES, "NR"]}, "`table: 1`"),
        ("sp_stacked_horizons.csv", {}, "`names`"),
    ],
)
def test_an_ambiguous_matrix_names_its_key(public_data, file, settings, key):
    assert key in refusal(config(ratings={"transitions": public_data / "field" / f"matrix_{file}"} | settings))


@pytest.fixture
def tape(public_data):
    def tape(file, top=None, **settings):
        table = {"file": public_data / "field" / file, "defaults": {"pd": "1%", "lgd": "45%"}} | settings
        return load(config(obligors=None, correlation={"within": 0.2}, exposures=table) | (top or {}))

    return tape


def sizes(portfolio):
    return len(portfolio.exposures), len(portfolio.obligors), round(LossModel(portfolio).ead.sum(), 2)


def test_development_banks(tape, public_data):
    top = {"ratings": {"curves": public_data / "field" / "mdb_rating_pds.csv"}}
    book = tape("mdb_sovereign_books_2022.csv", top, columns={"obligor": ["bank", "country"], "ead": "exposure"})
    assert sizes(book) == (288, 288, 604_456.82)
    assert len(book.ratings) == 23 and pd_at(book.ratings["B"], 1) == pytest.approx(0.0238)
    book = tape(
        "mdb_sovereign_books_2022.csv", top, columns={"obligor": "country", "ead": "exposure"}, conflicts="worst"
    )
    assert sizes(book) == (288, 145, 604_456.82)


def test_ibrd(tape):
    columns = {"id": "Loan Number", "obligor": "Country", "ead": {"name": "Due to IBRD", "negative": "zero"}}
    book = tape("ibrd_loans_2022-05.csv.gz", columns=columns)
    assert sizes(book) == (8873, 147, 238_116_841_978.22)
    assert book.provenance.reconciliation[0]["floored"]["rows"] == 136


def test_sba(tape):
    columns = {"id": "LoanNr_ChkDgt", "obligor": "LoanNr_ChkDgt", "ead": "DisbursementGross", "maturity": "Term"}
    assert "If it is in months" in said(tape("sba_loans.csv", columns=columns))
    book = tape("sba_loans.csv", columns=columns | {"maturity": {"name": "Term", "unit": "months"}})
    assert (len(book.obligors), book.provenance.reconciliation[0]["used"]["amount"]) == (2101, 510_198_620)
    assert 12 * book.exposures.maturity.mean() == pytest.approx(127.0124, abs=1e-4)


def test_bonds(tape):
    columns = {"obligor": "Issuer name", "ead": "Notional", "maturity": "Maturity Date"}
    columns |= {"recovery": {"name": "Expected Recovery rate", "unit": "percent"}}
    assert sizes(tape("bonds_and_cds.csv", {"as_of": "2016-01-25"}, columns=columns)) == (48, 25, 304)


def test_cds_spreads(tape):
    columns = {"obligor": "Ticker", "spread": {"name": "5Y", "unit": "bp"}, "recovery": "Recovery"}
    book = tape("cdx_ig_s7_spreads.csv", columns=columns, defaults={"ead": 1})
    assert sizes(book) == (125, 125, 125)
    assert -6000 * np.log1p(-book.obligors.pd).sum() == pytest.approx(4504.4567)


def test_gcpm(tape):
    def book(**factors):
        top = {"correlation": None, "factors": {"r2": 0.2} | factors}
        return tape("gcpm_portfolio.csv.gz", top, columns={"obligor": "Number"}, defaults={})

    by_weights = book(by={"A": 1, "B": 1, "C": 1})
    assert sizes(by_weights) == (3000, 3000, 1_502_408_338.52)
    assert LossModel(by_weights).expected[-1].sum() == pytest.approx(130_689_330.18, rel=1e-9)
    assert by_weights.factors.names == ("A", "B", "C")
    by = {"Business": 1, "Country": 1}
    assert 'The columns "Business" and "Country" both have' in said(book(by=by))
    assert len(book(by=by, shared_labels="separate").factors.names) == 8


def test_creditrisk_plus(tape, public_data):
    top = {"ratings": {"curves": public_data / "field" / "csfp_rating_pd.csv"}}
    top |= {"correlation": None, "factors": {"r2": 0.2, "by": {"S1": 1, "S2": 1, "S3": 1}}}
    columns = {"obligor": "CPnumber", "ead": "exposure", "maturity": {"unit": "days"}}
    book = tape("csfp_portfolio.csv", top, columns=columns, defaults={})
    assert sizes(book) == (25, 25, 130_513_072)
    assert LossModel(book).expected[-1].sum() == pytest.approx(3_799_788.73, abs=0.01)
    assert book.factors.names == ("S1", "S2", "S3")


def test_quarterly_snapshots(tape):
    book = tape(
        "quarterly_snapshots.csv.gz", columns={"obligor": "id", "ead": "balance"}, where={"report_date": "2016-09-30"}
    )
    assert sizes(book) == (652, 652, 80_238_402.36)
    assert book.provenance.reconciliation[0]["read"]["rows"] == 2608


def test_pacta(tape):
    columns = {"id": "id_loan", "obligor": "id_direct_loantaker", "ead": "loan_size_outstanding"}
    book = tape("pacta_loanbook.csv", {"groups": "id_ultimate_parent"}, columns=columns)
    assert sizes(book) == (323, 322, 98_635_971)


def test_ecb_bonds(tape, public_data):
    columns = {
        "obligor": "ISSUER_NAME",
        "maturity": "MATURITY_DATE",
        "rate": {"name": "COUPON_RATE", "unit": "percent"},
    }
    top = {"as_of": "2020-03-27"}
    book = tape("ecb_cspp_2020-03-27.csv.gz", top, columns=columns, defaults={"ead": 1, "pd": "2%", "lgd": "45%"})
    assert sizes(book) == (1325, 287, 1325)
    assert LossModel(book).expected[-1].sum() == pytest.approx(11.4258, abs=5e-5)
    top |= migration_of(public_data)
    defaults = {"ead": 1, "rating": "BBB", "lgd": "45%"}
    book = tape("ecb_cspp_2020-03-27.csv.gz", top, columns=columns, defaults=defaults)
    assert "23 floating coupons took the yield" in said(book)
    assert np.isfinite(LossModel(book).expected).all()


def migration_of(public_data):
    """The matrix calls its worst grade CCC/C, and the curves call it CCC."""
    field = public_data / "field"
    curves = {"file": field / "curves_by_tenor.csv", "unit": "percent"}
    return {"ratings": {"transitions": field / "matrix_caption.csv"}, "migration": {"curves": curves}}


def test_curves_by_tenor(tape, public_data):
    columns = {"obligor": "Issuer name", "ead": "Notional", "maturity": "Maturity Date", "rate": "Coupon"}
    top = {"as_of": "2016-01-25"} | migration_of(public_data)
    migration = tape("bonds_and_cds.csv", top, columns=columns, defaults={"rating": "BBB", "lgd": "60%"}).migration
    rates = dict(zip(migration.states, migration.rates, strict=True))
    assert rates["BBB"].zero_rates(np.array([1, 5])) == pytest.approx([0.01524, 0.0309])
    assert rates["CCC/C"].zero_rates(1) == pytest.approx(0.069)


def test_ibrd_on_three_dates(tape):
    columns = {"id": "Loan Number", "obligor": "Country", "ead": "Due to IBRD"}
    books = [tape(f"ibrd_live_{month}.csv.gz", columns=columns) for month in ("2020-11", "2022-05", "2023-05")]
    assert [sizes(book)[2] for book in books] == [216_214_239_998.39, 238_116_841_977.75, 250_105_757_226.20]
    loans = [set(book.exposure_ids.to_pylist()) for book in books]
    moves = [(len(old & new), len(new - old), len(old - new)) for old, new in pairwise(loans)]
    assert moves == [(1730, 192, 120), (1840, 114, 82)]
