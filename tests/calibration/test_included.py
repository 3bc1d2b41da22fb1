"""What a fit brings to the runs that include it."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ccportfolio import InputError, load, simulate
from ccportfolio.calibration import fit_defaults, fit_returns

ROWS = [{"id": name, "sector": name, "pd": 0.01, "ead": 1, "lgd": 0.5, "count": 50} for name in ("a", "b")]
FACTORS = {"by": {"sector": 1}, "r2": 0.3}
RELEASED_MODEL = """\
# Written by ccportfolio 1.0.0: PDs and sector matrix by maximum likelihood of default counts.
# fit.json has the errors and the data's details.
# Warning: These data say little about nu: anything from 4 to 40 fits.
copula: {family: t, nu: 8.0}
sectors: ["a", "b"]
correlation: {kind: asset, matrix: [[0.1, 0.05], [0.05, 0.1]]}
"""


def codes(portfolio):
    return [warning.code for warning in portfolio.provenance.warnings]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    counts = {"year": range(2010, 2018), "rating": "B", "obligors": 500, "defaults": [3, 12, 7, 30, 2, 9, 15, 6]}
    fit_defaults(pd.DataFrame(counts), intervals=False).write(folder)
    return folder


def test_a_book_keeps_its_factors_at_the_fitted_level(folder):
    fit = json.loads((folder / "fit.json").read_text())
    portfolio = load({"include": folder / "level.yaml", "factors": FACTORS, "obligors": ROWS})
    assert (portfolio.factors.names, portfolio.nu) == (("a", "b"), fit["nu"])
    assert_allclose(portfolio.factors.r2, fit["matrix"][0][0])
    run = simulate(portfolio, scenarios=256, seed=1, threads=1).run
    for warning in fit["warnings"]:
        assert run["warning_codes"][run["warnings"].index(f"Fit to data: {warning}")] == "fit.nu"
    assert "fit.one_sector" in run["warning_codes"]


def test_another_copula_than_the_fits_is_pointed_out(folder):
    config = {"include": folder / "level.yaml", "factors": FACTORS, "obligors": ROWS, "copula": {"nu": 1.5}}
    assert codes(load(config)) == ["fit.one_sector", "fit.other_copula"]
    assert "Fit again with --nu 1.5" in load(config).provenance.warnings[-1]
    assert codes(load(config | {"fits": None})) == []


def test_a_fit_and_factors_do_not_displace_each_other_in_silence(folder, tmp_path):
    book = {"copula": "gaussian", "factors": {"r2": 0.3}, "obligors": [ROWS[0] | {"sector": "all"}]}
    (tmp_path / "book.yaml").write_text(json.dumps(book))
    model = folder / "model.yaml"
    for portfolio in (load({"include": [tmp_path / "book.yaml", model]}), load(book, [f"include={model}"])):
        assert portfolio.factors is None
        assert "has replaced the book's `factors`" in portfolio.provenance.warnings[0]
    assert "fit are not used, as `factors`" in load(book | {"include": model}).provenance.warnings[0]


def test_a_model_with_other_sectors_than_the_books_points_to_the_level(folder):
    with pytest.raises(InputError, match=r"""none of the fit's sectors, "all"\. .* include the level\.yaml"""):
        load({"include": folder / "model.yaml", "obligors": ROWS})


def test_equity_correlations_are_doubted_until_a_level_is_set(prices):
    sectors = dict(zip(prices.columns[1:], "aabb", strict=True))
    config = fit_returns(prices, sectors, nu=5, intervals=False).config() | {"obligors": ROWS}
    assert codes(load(config)) == ["fit.equity"]
    assert codes(load(config | {"correlation_level": 0.1})) == []
    assert fit_returns(prices, sectors, nu=5, intervals=False, transform="differences").warnings == ()


def test_a_released_fit_brings_the_warnings_in_its_comments(tmp_path):
    (tmp_path / "model.yaml").write_text(RELEASED_MODEL)
    (warning,) = load({"include": tmp_path / "model.yaml", "obligors": ROWS}).provenance.warnings
    assert warning.endswith("model.yaml: These data say little about nu: anything from 4 to 40 fits.")
