"""Weights and R² from a panel of firms and indices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ccportfolio
from ccportfolio.calibration import fit_returns

INDICES = ["oil", "bank", "US"]
MATRIX = np.array([[1, 0.3, 0.5], [0.3, 1, 0.6], [0.5, 0.6, 1]])
LOADINGS = np.array([[0.5, 0, 0.2], [0, 0.7, 0.1], [-0.4, 0, 0.6], [0, 0.3, 0], [0.3, 0, 0.4]])
FIRMS = ["a", "b", "NO", "007", "e"]
BY = {
    firm: [name for name, b in zip(INDICES, row, strict=True) if b] for firm, row in zip(FIRMS, LOADINGS, strict=True)
}
QUICK = {"transform": "none", "nu": 5, "intervals": False}


def draw(rows):
    both = np.vstack([LOADINGS, np.eye(3)])
    dense = both @ MATRIX @ both.T
    np.fill_diagonal(dense, 1)
    return pd.DataFrame(stats.multivariate_t(shape=dense, df=5).rvs(rows, random_state=3), columns=FIRMS + INDICES)


@pytest.mark.parametrize("by", [BY, None])
def test_the_model_of_a_panel_with_gaps_is_found(by):
    panel = draw(6000)
    panel.loc[:2500, "a"] = panel.loc[::50, "US"] = np.nan
    fit = fit_returns(panel, transform="none", indices=INDICES, by=by, intervals=False)
    weights = fit.weights.pivot(index="obligor", columns="factor", values="weight").loc[FIRMS, INDICES].fillna(0)
    assert (fit.converged, fit.nu) == (True, pytest.approx(5, abs=0.3))
    assert_allclose(fit.matrix, MATRIX, atol=0.03)
    assert_allclose(weights, LOADINGS, atol=0.045)
    assert_allclose(fit.r2["r2"], np.diag(LOADINGS @ MATRIX @ LOADINGS.T), atol=0.03)
    assert "Left out 120 rows in which an index is missing." in fit.notes


def test_the_gaussian_fit_is_least_squares_on_normal_scores():
    panel = draw(300)
    fit = fit_returns(panel, transform="none", family="gaussian", indices="US", columns="a,b")
    scores = stats.norm.ppf(panel.rank() / 301)
    correlations = np.corrcoef(scores.T)[:2, -1]
    assert_allclose(fit.r2["r2"], correlations**2)
    assert fit.log_likelihood == pytest.approx(-150 * np.log(1 - correlations**2).sum(), rel=0.01)
    assert_allclose(fit.r2["stderr"], 2 * correlations * (1 - correlations**2) / np.sqrt(300), rtol=0.5)


def test_a_config_reads_the_files(tmp_path):
    table = pd.DataFrame(
        {"Ticker": FIRMS[:4], "Sector": ["oil", "bank", "oil", "bank"], "Country": [*["US"] * 3, None]}
    )
    fit = fit_returns(draw(400), indices=INDICES, by=table, **QUICK)
    left_out, equity = fit.warnings
    assert left_out == 'Left out "e", for which by gives no index.'
    assert equity.startswith("Correlations of equity returns run high")
    fit.write(tmp_path / "fit")
    book = [{"id": name, "sector": "oil", "pd": 0.01, "ead": 1, "lgd": 1} for name in FIRMS]
    unlisted = {"by": {"sector": 1}, "r2": {"otherwise": 0.25}}
    written = ccportfolio.load({"include": str(tmp_path / "fit/model.yaml"), "obligors": book, "factors": unlisted})
    assert_allclose(written.factors.r2, [*fit.r2["r2"], 0.25])
    assert_allclose(written.factors.variances()[written.factors.mix], [*fit.r2["r2"], 1])
    assert_allclose(ccportfolio.load(fit.config() | {"obligors": book[:4]}).factors.correlation, fit.matrix)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"indices": "oil,USA"}, 'there is no series "USA". Did you mean "US"'),
        ({"indices": FIRMS + INDICES}, "every series is an index"),
        ({"indices": INDICES, "by": {"a": "oil", "b": "banks"}}, 'row 2, column index: "banks" is not an index'),
        ({"indices": INDICES, "by": {"z": "oil"}}, "needs a column of firms"),
        ({"indices": INDICES, "factors": 2}, "Give indices without sectors or factors"),
        ({"by": BY}, "by goes with indices"),
    ],
)
def test_bad_indices(settings, message):
    with pytest.raises(ccportfolio.InputError, match=message):
        fit_returns(draw(100), **QUICK, **settings)
