"""The tabulated functions, against SciPy's."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from ccportfolio.engine.functions import log_cdf_table, log_scale_table, look_up, normal_quantile


@numba.njit
def read(table, points):
    return np.array([look_up(table, x) for x in points])


def test_normal_quantile():
    p = np.r_[np.geomspace(1e-50, 0.5, 3001), 1 - np.geomspace(1e-15, 0.5, 3001)]
    found = numba.njit(lambda p: np.array([normal_quantile(x) for x in p]))(p)
    assert found == pytest.approx(special.ndtri(p), abs=1e-9)


@pytest.mark.parametrize("nu", [1.0, 2.5, 8.0, 300.0, 2e5])
def test_the_common_scale(nu):
    z = np.linspace(-8, 5, 997)
    exact = np.log(stats.chi2.ppf(special.ndtr(z), nu) / nu) / 2
    assert read(log_scale_table(nu), z) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("nu", [1.0, 2.5, 8.0, 300.0, np.inf])
def test_the_copula_value(nu):
    law = stats.norm() if np.isinf(nu) else stats.t(nu)
    x = law.ppf(np.r_[np.geomspace(1e-20, 0.5, 997), 1 - np.geomspace(1e-9, 0.5, 997)])
    assert np.exp(read(log_cdf_table(nu), np.arcsinh(x))) == pytest.approx(law.cdf(x), rel=1e-7, abs=0)
