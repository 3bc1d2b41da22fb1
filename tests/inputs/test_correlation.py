import numpy as np
import pandas as pd
import pytest

from ccportfolio.inputs import load
from tests.inputs.loading import config, refusal, row, said, write

NAMES = ["x", "y", "z"]
MATRIX = [[0.5, 0.2, 0.1], [0.2, 0.4, 0.15], [0.1, 0.15, 0.3]]


def book(correlation, sizes=(3, 2, 2), **changes):
    rows = [row(name, sector=name, count=size) for name, size in zip(NAMES, sizes, strict=False) if size]
    return config(correlation=correlation, obligors=rows, sectors=NAMES[: len(sizes)]) | changes


def smallest_eigenvalue(portfolio):
    sector = np.repeat(portfolio.obligors.sector, portfolio.obligors.count)
    dense = portfolio.correlation[np.ix_(sector, sector)]
    np.fill_diagonal(dense, 1)
    return np.linalg.eigvalsh(dense)[0]


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        np.array(MATRIX, np.float32),
        [[0.5], [0.2, 0.4], [0.1, 0.15, 0.3]],
        [[0.5, 0.2, 0.1], [0.4, 0.15], ["30%"]],
        np.where(np.tri(3), MATRIX, np.nan),
        {"z": {"z": 0.3, "x": 0.1}, "y": {"x": 0.2, "y": 0.4, "z": 0.15}, "x": {"x": 0.5}},
        dict(zip(NAMES, MATRIX, strict=True)),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, columns=NAMES),
        pd.DataFrame(MATRIX, NAMES, NAMES).loc[["z", "x", "y"], ["y", "z", "x"]],
    ],
)
def test_forms_of_a_matrix(matrix):
    assert load(book({"matrix": matrix})).correlation.tolist() == MATRIX


@pytest.mark.parametrize(
    "text",
    [
        ",z,x,y\ny,0.15,0.2,0.4\nx,0.1,0.5,0.2\nz,0.3,0.1,0.15\n",
        "sector;x;y;z\nx;0,5;;\ny;0,2;0,4;\nz;0,1;0,15;0,3\n",
        "Asset correlations\n\n,x,y,z\nx,50%,20%,10%\ny,,40%,15%\nz,,,30%\n",
        "x,y,z\n0.5,0.2,0.1\n0.2,0.4,0.15\n0.1,0.15,0.3\n",
        "z,x,y,\n0.15,0.2,0.4,y\n0.1,0.5,0.2,x\n0.3,0.1,0.15,z\n",
        "X,Y,Z,sector\n0.5,,,x\n0.2,0.4,,y\n0.1,0.15,0.3,z\n",
        ",x,y,z,\nx,0.5,0.2,0.1,x\ny,0.2,0.4,0.15,y\nz,0.1,0.15,0.3,z\n",
        ", X ,Y,Z\nx,0.5\ny,0.2,0.4\nz,0.1,0.15,0.3\n",
        ",x,y,z,w\nx,0.5\ny,0.2,0.4\nz,0.1,0.15,0.3\nw,0,0,0,0.1\n",
    ],
)
def test_a_file_is_matched_by_name(tmp_path, text):
    assert load(book({"matrix": write(tmp_path, text, "corr.csv")})).correlation.tolist() == MATRIX


def test_labels_on_the_right_count_even_where_the_order_of_the_columns_would_also_be_symmetric(tmp_path):
    portfolio = load(book({"matrix": write(tmp_path, "y,x,\n0.1,0.3,x\n0.3,0.1,y\n", "corr.csv")}, (3, 2)))
    assert portfolio.correlation.tolist() == [[0.3, 0.1], [0.1, 0.3]]
    assert "took column 3 as the labels of the rows" in said(portfolio)


def test_sectors_come_from_the_labels_or_else_from_the_book():
    labelled = pd.DataFrame(MATRIX, NAMES, NAMES).iloc[::-1]
    assert load(book({"matrix": labelled}, sectors=None)).sectors == ("z", "y", "x")
    portfolio = load(config(obligors=[row(name, sector=name) for name in ("S10", "S2", "a")]))
    assert (portfolio.sectors, list(portfolio.obligors.sector)) == (("a", "S2", "S10"), [2, 1, 0])
    assert load(config(correlation={"within": 0.2}, obligors=[{"pd": 0.1, "ead": 1, "lgd": 1}])).sectors == ("all",)
    assert "differ only in letter case" in said(load(config(obligors=[row("a"), row("b", sector="X")])))


def test_within_and_between_and_loadings():
    by_name = load(book({"within": {"y": 0.3, "x": 0.2}, "between": 0.05}, (3, 2)))
    assert by_name.correlation.tolist() == [[0.2, 0.05], [0.05, 0.3]]
    factors = load(book({"loadings": [0.5, 0.4], "factor_matrix": [[1, -0.25], [-0.25, 1]]}, (3, 2)))
    assert factors.correlation == pytest.approx(np.array([[0.25, -0.05], [-0.05, 0.16]]))


def test_rank_correlations_are_converted():
    spearman = load(book({"kind": "spearman", "within": 0.46902, "between": 0.18512}, copula={"nu": 4}))
    assert spearman.correlation[0, :2] == pytest.approx([0.5, 0.2], abs=4e-5)
    assert "Spearman's rho and converted" in said(spearman)
    assert load(book({"kind": "kendall", "within": 1 / 3}, (2,))).correlation[0, 0] == pytest.approx(0.5)


def test_validity_depends_on_the_sizes():
    correlation = {"within": 0.2, "between": 0.3}
    assert smallest_eigenvalue(load(book(correlation, (7, 7)))) == pytest.approx(0.1)
    assert "(singular)" in refusal(book(correlation, (8, 8)))
    message = refusal(book(correlation, (9, 9)))
    assert 'Most to blame: "x" and "y"' in message and "repair: nearest" in message and "-0.1" in message


def test_repair_is_opt_in_and_reported():
    repaired = load(book({"within": 0.2, "between": 0.3, "repair": "nearest"}, (9, 9)))
    assert 0 < smallest_eigenvalue(repaired) < 1e-3
    assert np.abs(repaired.correlation - [[0.2, 0.3], [0.3, 0.2]]).max() < 0.012
    assert "replaced by the nearest valid one. The largest change is" in said(repaired)
    untouched = load(book({"matrix": MATRIX, "repair": "nearest"}))
    assert (untouched.correlation.tolist(), said(untouched)) == (MATRIX, "")


@pytest.mark.parametrize(
    ("matrix", "sizes"),
    [
        ([[0.2, 0.2], [0.2, 0.2]], (50, 50)),
        (MATRIX, (40, 1, 0)),
        ([[0, 0], [0, 0.2]], (5, 5)),
        ([[1, 0.5, -0.2], [0.5, 1, 0.1], [-0.2, 0.1, 1]], (1, 1, 1)),
    ],
)
def test_odd_but_valid(matrix, sizes):
    portfolio = load(book({"matrix": matrix}, sizes))
    assert (portfolio.correlation.tolist(), tuple(portfolio.sector_sizes)) == (matrix, sizes)


def test_the_conversion_is_blamed_when_it_is_the_cause():
    written = {"matrix": [[1, -0.49, -0.49], [-0.49, 1, -0.49], [-0.49, -0.49, 1]]}
    assert smallest_eigenvalue(load(book(written, (1, 1, 1)))) > 0
    assert "conversion from Spearman's rho" in refusal(book(written | {"kind": "spearman"}, (1, 1, 1)))
    assert "conversion" not in refusal(book({"within": 0.1, "between": 0.5, "kind": "spearman"}, (9, 9)))


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [
        ({"matrix": [[1, 0.3], [0.3, 1]], "repair": "nearest"}, "give it as factor_matrix, with loadings"),
        (
            {"matrix": [[0.3, 0.1], [0.2, 0.3]]},
            'matrix[1][0]: the matrix is not symmetric: "y" with "x" is 0.2 here, but 0.1',
        ),
        ({"matrix": [[30, 10], [10, 30]]}, "write 30%"),
        ({"matrix": [[0.3, "high"], [0.1, 0.3]]}, 'matrix[0][1]: "high" is not a number'),
        ({"matrix": MATRIX}, "it has 3 rows, for 2 sectors"),
        ({"matrix": [[0.3, 0.1, 0], [0.1, 0.3]]}, "row 1 has 3 values"),
        ({"matrix": [0.3, 0.1]}, "is not a row"),
        ({"matrix": {"x": {"x": 0.3}, "y": {"y": 0.3}}}, 'no value between "x" and "y"'),
        ({"matrix": {"x": {"x": 0.3}, "Y": {"Y": 0.3}}}, 'no row or column is labelled "y". Did you mean "Y"?'),
        ({"within": 0.2}, "between is missing"),
        ({"within": {"x": 0.2}, "between": 0}, 'no value for the sector "y"'),
        ({"within": [0.2], "between": 0}, "1 value, for 2 sectors"),
        ({"within": 0.2, "matrix": MATRIX}, "both matrix and within"),
        ({"loadings": [0.5, 0.4]}, "factor_matrix is missing"),
        ({"loadings": [0.5, 1.4], "factor_matrix": [[1], [0, 1]]}, "loadings[1]"),
        ({"loadings": 0.5, "factor_matrix": [[0.3, 0.1], [0.1, 1]]}, "ones on its diagonal"),
    ],
)
def test_faults(correlation, expected):
    assert expected in refusal(book(correlation, (3, 2)))


def test_faults_of_sectors():
    assert "Add sectors:" in refusal(book({"matrix": MATRIX}, sectors=None))
    assert '"x" is listed twice' in refusal(book({"matrix": MATRIX}, sectors=["x", "x", "z"]))
    assert "the limit is 2,000" in refusal(config(obligors=[row(i, sector=i) for i in range(2001)]))
    assert 'no column "sector"' in refusal(config(obligors=[{"pd": 0.1, "ead": 1, "lgd": 1}]))
