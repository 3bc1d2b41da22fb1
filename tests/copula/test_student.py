import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ccportfolio import InputError
from ccportfolio.copula import student_cdf, student_logpdf, student_quantile

PROBABILITIES = np.r_[np.logspace(-100, -1, 2000), np.linspace(0.1, 0.9999, 2000)]
NUS = [1, 1.3, 2, 3.5, 30, 1e3, 1e6, 1e15, 1e300, np.inf]


@pytest.mark.parametrize("nu", NUS)
def test_against_scipy(nu):
    law = stats.t(nu) if nu < 1e15 else stats.norm
    x = student_quantile(PROBABILITIES, nu)
    assert_allclose(law.cdf(x), PROBABILITIES, rtol=1e-10)
    assert_allclose(student_cdf(x, nu), law.cdf(x), rtol=1e-10)
    assert_allclose(student_logpdf(x, nu), law.logpdf(x), atol=1e-8)


def test_closed_forms_far_in_the_tail():
    p = np.logspace(-300, -1, 600)
    for nu, x in [(1, -1 / np.tan(np.pi * p)), (2, (2 * p - 1) / np.sqrt(2 * p * (1 - p)))]:
        assert_allclose(student_quantile(p, nu), x, rtol=1e-10)
        assert_allclose(student_cdf(x, nu), p, rtol=1e-10)


@pytest.mark.parametrize("nu", NUS)
def test_ends(nu):
    assert_array_equal(student_quantile([0, 0.5, 1, np.nan, 2], nu), [-np.inf, 0, np.inf, np.nan, np.nan])
    assert_array_equal(student_cdf([-np.inf, 0, np.inf, np.nan], nu), [0, 0.5, 1, np.nan])
    assert student_quantile(1e-300, nu) < -37
    assert student_cdf(student_quantile(1e-300, nu), nu) == pytest.approx(1e-300, rel=1e-10, abs=0)


def test_a_value_does_not_depend_on_the_array_around_it():
    x = np.random.default_rng(0).normal(size=(3, 20_000))
    assert student_cdf(x.T, 4)[19_999, 2] == student_cdf(x[2, 19_999], 4)
    assert student_cdf(np.empty((0, 2)), 4).shape == (0, 2)


@pytest.mark.parametrize("nu", [0.5, np.nan, -np.inf])
def test_bad_nu(nu):
    with pytest.raises(InputError, match="at least 1"):
        student_quantile(0.1, nu)


def test_the_package_imports_nothing_heavy():
    code = (
        "import sys, ccportfolio.copula; print({'numba', 'pandas', 'scipy.stats', 'scipy.optimize'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
