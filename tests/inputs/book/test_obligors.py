import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ccportfolio.inputs import load
from ccportfolio.inputs.book.arrays import repeats
from ccportfolio.model import Family
from tests.inputs.loading import config, laws, refusal, row, said, write


def from_csv(folder, text, **spec):
    return config(obligors={"file": write(folder, text, "obligors.csv"), **spec})


def test_text_stays_text(tmp_path):
    text = "id,sector,rating,ead,lgd,country\n000123,x,NA,1,1,NA\n123,x,None,1,1,\n"
    ratings = {"None": {"pd": 0.1}, "NA": {"pd": 0.2}}
    portfolio = load(from_csv(tmp_path, text) | {"ratings": ratings, "risk": {"segments": ["country"]}})
    assert portfolio.obligors.id.to_pylist() == ["000123", "123"]
    assert list(portfolio.obligors.rating) == [1, 0]
    assert portfolio.segmentations["country"].labels == ("NA", "(none)")


@pytest.mark.parametrize(
    ("cell", "value"), [("997051,295", 997051.295), ("1,234,567.50", 1234567.5), ("1.234.567,50", 1234567.5)]
)
def test_numbers_as_people_write_them(tmp_path, cell, value):
    steps = load(from_csv(tmp_path, f" ID ;Sector;RATING;Ead;lgd\na;x;A;{cell};45%\n")).steps
    assert (steps.ead.a[0], steps.lgd.a[0]) == (value, 0.45)


def test_what_is_ambiguous_is_settled_by_a_setting(tmp_path):
    text = "id;sector;rating;ead;lgd;maturity\na;x;A;1,234;45%;03/04/2027\n"
    today = {"as_of": "2027-03-03"}
    message = refusal(from_csv(tmp_path, text) | today)
    assert "decimal" in message and "date_format" in message
    portfolio = load(from_csv(tmp_path, text, decimal=",", date_format="DD/MM/YYYY") | today)
    assert (portfolio.steps.ead.a[0], portfolio.exposures.maturity[0]) == (1.234, 31 / 365)


def test_sheet_and_encoding(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="xlsxwriter") as writer:
        for name, ead in (("old", 1), ("new", 2)):
            pd.DataFrame([row(ead=ead)]).to_excel(writer, sheet_name=name, index=False)
    for sheet in ("new", 2, "2"):
        assert load(config(obligors={"file": tmp_path / "book.xlsx", "sheet": sheet})).steps.ead.a[0] == 2
    (tmp_path / "book.csv").write_bytes("id,sector,rating,ead,lgd\nЖук,x,A,1,1\n".encode("cp1251"))
    assert load(config(obligors={"file": tmp_path / "book.csv", "encoding": "cp1251"})).obligors.id[0].as_py() == "Жук"


def test_a_totals_row_is_skipped_and_noted(tmp_path):
    portfolio = load(from_csv(tmp_path, "id,sector,rating,ead,lgd\na,x,A,10,1\nb,x,B,25,1\nTotal,,,35,\n"))
    assert len(portfolio.obligors) == 2
    assert "as totals" in said(portfolio)


def test_columns_and_defaults(tmp_path):
    text = "Loan,Grade,Balance,ead,lgd,pd,Land\n1,A,10,0,,9,DE\n2,,20,0,0.2,9,\n"
    columns = {"id": "loan", "rating": "Grade", "ead": "Balance", "pd": None, "country": "Land"}
    defaults = {"sector": "x", "rating": "B", "lgd": "beta(2,3)", "count": 5, "country": "FR"}
    portfolio = load(from_csv(tmp_path, text, columns=columns, defaults=defaults) | {"risk": {"segments": "country"}})
    assert (list(portfolio.obligors.rating), list(portfolio.obligors.count)) == ([0, 1], [5, 5])
    assert np.isnan(portfolio.obligors.pd).all()
    assert list(portfolio.steps.ead.a) == [10, 20]
    assert laws(portfolio.steps.lgd) == [(Family.BETA, 2, 3), (Family.FIXED, 0.2, 0)]
    assert portfolio.segmentations["country"].labels == ("DE", "FR")


def test_an_own_pd_needs_no_rating():
    portfolio = load(config(obligors=[row("a", pd=0.3), row("b", pd=0, rating="unrated"), row("c", rating="B")]))
    np.testing.assert_array_equal(portfolio.obligors.pd, [0.3, 0, np.nan])
    assert list(portfolio.obligors.rating) == [0, -1, 1]
    assert portfolio.segmentations["rating"].labels == ("A", "B", "unrated")
    assert "serves only as a tag" in said(portfolio)


def test_lgd_sd_gives_a_beta_with_those_moments():
    lgd = load(config(obligors=[row("a", lgd=0.45, lgd_sd=0.2), row("b", lgd_sd=0), row("c")])).steps.lgd
    assert list(lgd.family) == [Family.BETA, Family.FIXED, Family.FIXED]
    assert stats.beta.stats(lgd.a[0], lgd.b[0]) == pytest.approx((0.45, 0.04))


def test_a_column_that_is_nearly_ours_gets_a_warning():
    assert "columns: {maturity: Maturity Date}" in said(load(config(obligors=[row(**{"Maturity Date": 1})])))
    assert said(load(config(obligors=[row(country="ES", county="Kent", interest_rate=5)]))) == ""


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"id": "a"}, 'row 2, column id: "a" is a duplicate of the id in row 1'),
        ({"id": None}, "row 2, column id: the cell is empty"),
        ({"sector": None}, "row 2, column sector: the cell is empty"),
        ({"rating": "b"}, '"b" is not a rating. Did you mean "B"?'),
        ({"rating": None}, "or give a pd"),
        ({"pd": 1.5}, '"1.5" is not a probability between 0 and 1. If it is a percentage, write 1.5%.'),
        ({"pd": -0.1}, "is not a probability"),
        ({"ead": -1}, '"-1" is negative'),
        ({"ead": float("nan")}, "row 2, column ead: the cell is empty"),
        ({"ead": "NaN"}, "row 2, column ead"),
        ({"ead": float("inf")}, "row 2, column ead"),
        ({"ead": 1e31}, "above the limit"),
        ({"ead": "beta(1,2)"}, "is a law for LGD"),
        ({"ead": "uniform(-1,2)"}, "is negative"),
        ({"lgd": 45}, "write 45%"),
        ({"lgd": None}, "row 2, column lgd: the cell is empty"),
        ({"lgd": "uniform(0,2)"}, "reaches outside 0 to 1"),
        ({"lgd": "gamma(1,2)"}, "is a law for EAD"),
        ({"lgd_sd": 0.5}, "is below 0.5"),
        ({"lgd": "beta(1,2)", "lgd_sd": 0.1}, "needs a number as the lgd"),
        ({"count": 0}, "not a whole number of 1 or more"),
        ({"count": 2.5}, "not a whole number of 1 or more"),
        ({"count": 1e300}, "the limit is 100,000,000"),
        ({"start": 2, "maturity": 1}, "is after the maturity"),
        ({"amortisation": "liner", "maturity": 1}, 'Did you mean "linear"?'),
        ({"amortisation": "linear"}, "since the exposure amortises"),
        ({"amortisation": "annuity", "maturity": 1}, "an annuity needs its interest rate"),
        ({"amortisation": "annuity", "maturity": 1, "rate": 5}, "write 5%"),
    ],
)
def test_a_bad_cell_is_one_fault(cells, expected):
    message = refusal(config(obligors=[row("a"), row("b") | cells]))
    assert expected in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("text", "spec", "expected"),
    [
        ("id,sector,rating,ead,lgd\n", {}, "the book is empty"),
        ("id,sector,rating,balance,lgd\na,x,A,1,1\n", {}, 'obligors.csv: there is no column "ead"'),
        ("id,sector,rating,ead\na,x,A,1\n", {}, "or give defaults: {lgd: ...}"),
        ("id,sector,rating,ead\na,x,A,1\nb,x,A,1\n", {"defaults": {"lgd": 45}}, 'obligors.defaults.lgd: "45" is not'),
        ("id,sector,rating,ead\na,x,A,1\n", {"defaults": {"lgd": "high"}}, "obligors.defaults.lgd"),
        ("id,sector,rating,ead,lgd\na,x,A,1,1\n", {"defaults": {"maturty": 1}}, 'Did you mean "maturity"?'),
        ("id,sector,rating,balance,lgd\na,x,A,1,1\n", {"columns": {"ead": "balanse"}}, 'Did you mean "balance"?'),
        ("id,sector,rating,balance,lgd\na,x,A,1,1\n", {"columns": {"balance": "ead"}}, "{ead: balance}"),
    ],
)
def test_faults_of_a_table(tmp_path, text, spec, expected):
    message = refusal(from_csv(tmp_path, text, **spec))
    assert expected in message
    assert "\n" not in message


def test_constant_columns_take_no_memory():
    portfolio = load(config(obligors=[row("a"), row("b", ead=3)]))
    obligors, exposures, steps = portfolio.obligors, portfolio.exposures, portfolio.steps
    for column in (
        obligors.pd,
        obligors.count,
        exposures.maturity,
        exposures.rate,
        steps.until,
        steps.lgd.a,
        steps.ead.b,
    ):
        assert (column.shape, column.strides) == ((2,), (0,))


@given(
    st.lists(st.builds(str.__add__, st.sampled_from(["", "x" * 7, "y" * 70]), st.text("abé", max_size=3)), min_size=2)
)
def test_repeats_are_those_of_a_plain_search(ids):
    rows, firsts = repeats(pa.array(["before", *ids])[1:])
    assert list(zip(rows, firsts, strict=True)) == [(i, ids.index(x)) for i, x in enumerate(ids) if ids.index(x) < i]


def test_a_book_without_sectors_is_told_why_they_are_wanted():
    obligors = [{"pd": 0.1, "ead": 1, "lgd": 1}]
    assert "all one sector, remove correlation.between" in refusal(config(obligors=obligors))
    assert len(load(config(obligors=obligors, correlation={"within": 0.2})).sectors) == 1


@pytest.mark.parametrize("column", ["ead", "lgd"])
def test_a_column_of_zeros_gets_a_warning(column):
    zero = row("a", **{column: 0})
    assert f"Every {column.upper()} is 0" in load(config(obligors=[zero])).provenance.warnings[0]
    assert not load(config(obligors=[zero, row("b")])).provenance.warnings
    assert not load(config(obligors=[row("a", **{column: "uniform(0,1)"})])).provenance.warnings
