import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from ccportfolio import InputError, copula

RHO = np.linspace(-1, 1, 201)


@pytest.mark.parametrize(("nu", "expected"), [(1, [0.16919, 0.43212, 0.84501]), (4, [0.18512, 0.46902, 0.88201])])
def test_spearman_reference_values(nu, expected):
    assert_allclose(copula.spearman_from_latent([0.2, 0.5, 0.9], nu), expected, atol=2e-5)


def test_spearman_against_its_definition():
    nu, rho = 2.5, 0.7
    points, weights = np.polynomial.legendre.leggauss(150)
    u = (points + 1) / 2
    joint = copula.joint_default_probability(u[:, None], u, rho, nu)
    assert copula.spearman_from_latent(rho, nu) == pytest.approx(3 * weights @ joint @ weights - 3, abs=1e-7)


def test_rank_correlations_of_scipys_draws():
    x = stats.multivariate_t(shape=[[1, -0.6], [-0.6, 1]], df=2).rvs(100_000, random_state=1)
    error = 1 / np.sqrt(len(x))  # bounds the standard error of both
    assert stats.spearmanr(x).statistic == pytest.approx(copula.spearman_from_latent(-0.6, 2), abs=3 * error)
    assert stats.kendalltau(*x.T).statistic == pytest.approx(copula.kendall_from_latent(-0.6), abs=3 * error)


@pytest.mark.parametrize("nu", [1, 2.1, 5, 300, 1e8, np.inf])
def test_maps_are_inverse_and_keep_the_ends(nu):
    spearman = copula.spearman_from_latent(RHO, nu)
    assert (np.diff(spearman) > 0).all()
    assert copula.latent_from_spearman([-1, 0, 1], nu).tolist() == [-1, 0, 1]
    assert_allclose(copula.latent_from_spearman(spearman, nu), RHO, atol=1e-12)
    assert_allclose(copula.latent_from_kendall(copula.kendall_from_latent(RHO)), RHO, atol=1e-15)
    approximate = copula.approximate_spearman_from_latent(RHO, nu)
    assert_allclose(copula.approximate_latent_from_spearman(approximate, nu), RHO, atol=1e-12)


def test_spearman_tends_to_the_gaussian_formula():
    assert_allclose(copula.spearman_from_latent(RHO, 1e8), 6 / np.pi * np.arcsin(RHO / 2), atol=1e-7)


@pytest.mark.parametrize(("nu", "error"), [(1, 0.011), (2.1, 0.0037)])
def test_the_error_of_the_papers_approximation(nu, error):
    gap = copula.approximate_spearman_from_latent(RHO, nu) - copula.spearman_from_latent(RHO, nu)
    assert np.abs(gap).max() == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("nu", [1, 4, np.inf])
@pytest.mark.parametrize(
    ("p1", "p2", "rho"),
    [
        (0.01, 0.02, 0.3),
        (1e-8, 1e-3, 0.9),
        (1e-6, 1e-6, 0),
        (0.5, 0.4999, 0.999),
        (0.3, 0.71, -0.5),
        (1e-4, 1e-4, -0.5),
    ],
)
def test_joint_default_probability_by_conditioning(p1, p2, rho, nu):
    y = copula.student_quantile(p2, nu)

    def conditional(u):
        x = copula.student_quantile(u, nu)
        variance = (1 - rho**2) * (1 if np.isinf(nu) else (nu + x * x) / (nu + 1))
        return copula.student_cdf((y - rho * x) / np.sqrt(variance), nu + 1)

    expected = integrate.quad(conditional, 0, p1, epsabs=0, epsrel=1e-8)[0]
    assert copula.joint_default_probability(p1, p2, rho, nu) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("nu", [1, 5, np.inf])
def test_joint_default_probability_at_its_bounds(nu):
    p = np.array([0, 1e-5, 0.3, 0.9, 1])
    assert_allclose(copula.joint_default_probability(p[:, None], p, 1, nu), np.minimum.outer(p, p), rtol=1e-6)
    floor = np.maximum(np.add.outer(p, p) - 1, 0)
    assert_allclose(copula.joint_default_probability(p[:, None], p, -1, nu), floor, atol=1e-15)


def test_tail_dependence_is_the_limit_of_the_joint_tail():
    rho = np.array([-1, -0.5, 0, 0.5, 0.9, 1])
    limit = copula.joint_default_probability(1e-20, 1e-20, rho, 4) / 1e-20
    assert_allclose(copula.tail_dependence(rho, 4), limit, atol=1e-7)
    assert copula.tail_dependence(rho, np.inf).tolist() == [0, 0, 0, 0, 0, 1]


def test_values_out_of_range():
    with pytest.raises(InputError, match="between -1 and 1, but 20 was given"):
        copula.latent_from_spearman([0.1, 20], 4)
    with pytest.raises(InputError, match="between 0 and 1"):
        copula.joint_default_probability(2, 0.1, 0.1, 4)
