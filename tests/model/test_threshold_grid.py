"""The grid's conditional PDs, against SciPy's for each obligor."""

import numpy as np
import pytest
from scipy import stats

from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings
from ccportfolio.model.threshold_grid import ThresholdGrid


def model_of(r2, factor, nu):
    loadings = Loadings(factor.astype(np.int32)[:, None], np.sqrt(r2)[:, None], np.sqrt(1 - r2))
    return FactorModel(nu, ("a", "b"), np.eye(2), loadings, np.arange(len(r2), dtype=np.int32))


@pytest.mark.parametrize("nu", [np.inf, 10, 3])
@pytest.mark.parametrize("r2_range", [(0.2, 0.2), (0.12, 0.24), (0, 0.6)])
def test_a_sum_over_the_points_is_the_sum_over_the_obligors(nu, r2_range):
    rng = np.random.default_rng(1)
    n = 20_000
    r2 = rng.uniform(*r2_range, n)
    factor = rng.integers(2, size=n)
    pds = np.exp(rng.uniform(np.log(1e-6), np.log(0.3), n))
    amounts = np.c_[np.ones(n), 1 / pds]  # the second gives the safest names their full say
    scale = np.ones(3) if nu == np.inf else np.sqrt(stats.chi2.ppf([0.3, 0.01, 1e-4], nu) / nu)
    draws = FactorDraws(scale, np.array([[0.0, -2, -4], [-1, -3, 1]]))

    grid = ThresholdGrid.of(model_of(r2, factor, nu), pds, pds)
    assert grid.size < n
    weights = np.zeros((grid.size, 1, 2))
    grid.spread(np.arange(n), stats.norm.ppf(pds), np.zeros(n), amounts, weights)

    threshold = stats.t.ppf(pds, nu)[:, None]
    exact = stats.norm.cdf(
        (threshold * scale - np.sqrt(r2)[:, None] * draws.factors[factor]) / np.sqrt(1 - r2)[:, None]
    )
    found = weights[:, 0].T @ grid.points.conditional_pds(draws)
    assert found[0] == pytest.approx(amounts[:, 0] @ exact, rel=1e-6)
    assert found[1] == pytest.approx(amounts[:, 1] @ exact, rel=2e-5)


def test_a_few_classes_with_one_pd_each_get_a_point_each():
    r2 = np.array([0.1, 0.3, 0.5, 0.2])
    pds = np.array([0.01, 0.2, 1e-4, 0])
    grid = ThresholdGrid.of(model_of(r2, np.zeros(4), 5), pds, pds)
    assert grid.table.tolist() == [0, 1, 2, -1]
    assert grid.points.pd == pytest.approx(pds[:3], rel=1e-7)
    assert grid.points.loadings.sd == pytest.approx(np.sqrt(1 - r2[:3]))
