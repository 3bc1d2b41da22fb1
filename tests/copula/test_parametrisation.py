import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from ccportfolio import InputError
from ccportfolio.copula import Spherical, VanOest

both = pytest.mark.parametrize("form", [VanOest(), Spherical()], ids=["van Oest", "spherical"])
vectors = st.sampled_from([0, 1, 3, 6, 10]).flatmap(lambda n: st.lists(st.floats(-2, 2), min_size=n, max_size=n))


@both
@given(vectors)
def test_round_trip(form, theta):
    matrix = form.matrix(theta)
    assert_allclose(np.linalg.cholesky(matrix), form.cholesky(theta), atol=1e-9)
    assert_allclose(form.parameters(matrix), theta, atol=1e-8)


def test_the_papers_equations():
    theta = np.array([0.3, -1.2, 2.0])
    a, b, c = (np.exp(theta) - 1) / (np.exp(theta) + 1)
    rest = np.sqrt(1 - b * b)
    expected = [[1, 0, 0], [a, np.sqrt(1 - a * a), 0], [b, c * rest, np.sqrt(1 - b * b - (c * rest) ** 2)]]
    assert_allclose(VanOest().cholesky(theta), expected)
    a, b, c = np.pi / (1 + np.exp(-theta))
    expected = [[1, 0, 0], [np.cos(a), np.sin(a), 0], [np.cos(b), np.cos(c) * np.sin(b), np.sin(b) * np.sin(c)]]
    assert_allclose(Spherical().cholesky(theta), expected)


@both
def test_gradient_against_finite_differences(form):
    rng = np.random.default_rng(0)
    theta, weights = rng.normal(size=10), rng.normal(size=(5, 5))
    numeric = approx_fprime(theta, lambda theta: (weights * form.cholesky(theta)).sum())
    assert_allclose(form.gradient(theta, weights), numeric, atol=1e-6)


@both
def test_zeros_huge_values_and_bad_input(form):
    assert_allclose(form.matrix(np.zeros(6)), np.eye(4))
    assert_allclose(np.abs(form.matrix([1e4, -1e4, 0])), 1)
    assert np.isfinite(form.gradient([1e4, -1e4, 0], np.ones((3, 3)))).all()
    with pytest.raises(InputError, match=r"M \(M - 1\) / 2 numbers"):
        form.matrix([1, 2])
    with pytest.raises(InputError, match="ones on its diagonal"):
        form.parameters(2 * np.eye(2))
