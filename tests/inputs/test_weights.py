"""Factor weights in each layout, codes that two columns share, and tables or cells that hold nothing."""

import numpy as np
import pytest

from ccportfolio.inputs import load
from tests.inputs.loading import config, refusal, row, said, write


def book(rows, **factors):
    obligors = [row(id, **cells) for id, cells in zip("abc", rows, strict=False)]
    return config(correlation=None, factors={"r2": 0.2} | factors, obligors=obligors)


def directions(portfolio):
    """Each obligor's weights by factor, as shares of their sum."""
    factors = portfolio.factors
    dense = np.zeros((len(factors.weight), len(factors.names)))
    np.add.at(dense, (np.arange(len(dense))[:, None], factors.factor), factors.weight)
    return (dense / dense.sum(axis=1, keepdims=True))[factors.mix]


@pytest.mark.parametrize(
    ("cells", "settings", "expected"),
    [
        ([(0.6, 0), (0, 0.6)], {}, [[1, 0], [0, 1]]),
        ([(1, 0), (0, 1), (1, 1)], {}, [[1, 0], [0, 1], [0.5, 0.5]]),
        ([("30%", "10%"), (None, "50%")], {}, [[0.75, 0.25], [0, 1]]),
        ([(60, 40), (0, 100)], {}, [[0.6, 0.4], [0, 1]]),
        ([(3, 1), (0, 2)], {"names": ["Mining", "Shipping"]}, [[0.75, 0.25], [0, 1]]),
    ],
)
def test_a_column_of_weights_for_each_factor(cells, settings, expected):
    rows = [{"Mining": mining, "Shipping": shipping} for mining, shipping in cells]
    portfolio = load(book(rows, by={"Mining": 1, "Shipping": 1}, **settings))
    assert portfolio.factors.names == ("Mining", "Shipping")
    assert directions(portfolio) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("codes", [("0", "1"), ("10", "20"), ("64.19", "64.30")])
def test_numbers_that_are_codes_still_name_factors(codes):
    assert load(book([{"code": code} for code in codes], by={"code": 1})).factors.names == codes


@pytest.mark.parametrize(
    "text",
    [
        "obligor,Mining,Shipping\na,0.6,0.2\nb,0,0.6\n",
        "ID;Name;Mining;Shipping\na;Acme;0,3;0,1\nb;Bolt;;1\n",
        ",Mining,Shipping,Idiosyncratic\na,0.3,0.1,0.6\nb,0,0.4,0.6\n",
    ],
)
def test_a_table_of_weights_with_a_column_a_factor(tmp_path, text):
    portfolio = load(book([{}, {}], weights=write(tmp_path, text, "weights.csv")))
    assert portfolio.factors.names == ("Mining", "Shipping")
    assert directions(portfolio) == pytest.approx(np.array([[0.75, 0.25], [0, 1]]))


def test_a_slip_among_weights_is_refused():
    rows = [{"Mining": 0.6, "Shipping": 0}, {"Mining": "O.3", "Shipping": 0.6}, {"Mining": 0, "Shipping": 1}]
    assert '"O.3" is not a number' in refusal(book(rows, by={"Mining": 1, "Shipping": 1}))


@pytest.mark.parametrize("codes", [("P", "Q"), ("1", "2"), ("North", "South")])
def test_columns_that_share_their_codes(codes):
    rows = [{"line": codes[0], "region": codes[1]}, {"line": codes[1], "region": codes[0]}]
    by = {"line": 1, "region": 1}
    assert 'The columns "line" and "region" both have' in "".join(load(book(rows, by=by)).provenance.warnings)
    assert len(load(book(rows, by=by, shared_labels="separate")).factors.names) == 4
    joined = load(book(rows, by=by, shared_labels="join"))
    assert (len(joined.factors.names), joined.provenance.warnings) == (2, ())


@pytest.mark.parametrize("null", ["NULL", "#N/A", "-"])
def test_a_null_that_names_a_factor_draws_a_warning(null):
    portfolio = load(book([{"country": null}, {"country": "NA"}], by={"country": 1}))
    assert f'"{null}" in the column "country" was read as a factor' in "".join(portfolio.provenance.warnings)


@pytest.mark.parametrize(("key", "header"), [("exposures", "obligor,ead"), ("schedules", "exposure,until,ead")])
def test_a_table_of_the_book_with_only_its_header(tmp_path, key, header):
    portfolio = load(config(**{key: write(tmp_path, header, "empty.csv")}))
    assert "empty.csv: it has no rows" in "".join(portfolio.provenance.warnings)


def test_tables_and_columns_that_hold_nothing_draw_a_warning(tmp_path):
    def warnings(rows, **factors):
        return "".join(load(book(rows, **factors)).provenance.warnings)

    r2 = {"file": write(tmp_path, "obligor,r2\n", "r2.csv"), "otherwise": 0.1}
    assert "r2.csv: it has no rows" in warnings([{}, {}], r2=r2)
    weights = write(tmp_path, "obligor,factor,weight\n", "weights.csv")
    assert "weights.csv: it has no rows" in warnings([{}, {}], by={"sector": 1}, weights=weights)
    column = {"column": "R2", "otherwise": 0.1}
    assert "`otherwise` gave the R² of 2 of 2 obligors" in warnings([{"R2": None}, {"R2": None}], r2=column)
    assert "own R² is 0" in warnings([{"R2": 0}, {"R2": 0}], r2=column)
    assert "`otherwise` gave the R² of 1 of 2 obligors." in said(load(book([{"R2": 0.3}, {}], r2=column)))


@pytest.mark.parametrize("null", ["\\N", "NULL", "(null)", "#N/A", "-", "<NA>", "Not applicable"])
def test_a_null_is_no_group(tmp_path, null):
    lines = [f"{id},x,A,1,1,{parent}" for id, parent in zip("abcd", [null, null, "G", "G"], strict=True)]
    file = write(tmp_path, "\n".join(["id,sector,rating,ead,lgd,parent", *lines]), "book.csv")
    assert list(load(config(obligors=file, groups="parent")).groups.group) == [-1, -1, 0, 0]
