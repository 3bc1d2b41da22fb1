import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from ccportfolio.calibration import fit_returns
from ccportfolio.calibration.name_matrix import NameLikelihood
from ccportfolio.calibration.ranks import Ranks
from ccportfolio.calibration.sector_matrix import SectorLikelihood
from ccportfolio.copula import BlockMatrix

MATRIX = np.array([[0.5, 0.2, -0.1], [0.2, 0.35, 0.1], [-0.1, 0.1, 0.25]])


def scipy_scores(values, nu):
    return stats.t.ppf(stats.rankdata(values, axis=0, nan_policy="omit") / (np.isfinite(values).sum(axis=0) + 1), nu)


def scipy_log_likelihood(x, dense, nu):
    total = -np.nansum(stats.t.logpdf(x, nu))
    for seen in np.unique(np.isfinite(x), axis=0):
        rows = (np.isfinite(x) == seen).all(axis=1)
        total += np.sum(stats.multivariate_t(shape=dense[np.ix_(seen, seen)], df=nu).logpdf(x[np.ix_(rows, seen)]))
    return total


def central_differences(function, point, step=1e-6):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]) / (2 * step)


def with_gaps(values):
    values = values.round(1)  # ties too
    values[np.random.default_rng(0).uniform(size=values.shape) < 0.1] = np.nan
    values[: len(values) // 3, -2:] = np.nan
    return values


def assert_recovered(fit, matrix, nu):
    assert fit.converged
    entries = np.triu_indices(len(matrix), 0 if fit.by_sector else 1)
    scores = (fit.matrix - matrix)[entries] / fit.matrix_stderr[entries]
    # The errors come from 40 periods, so a score is t(39). A right fit fails this bound once in 1,000 times.
    assert np.abs(scores).max() < stats.t.isf(0.0005 / len(scores), 39)
    assert np.mean(scores**2) < 3
    assert fit.matrix_stderr.max() < 0.04
    assert abs(fit.nu - nu) < 3.5 * fit.nu_stderr < 0.4 * nu


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("nu", [1.5, 6, np.inf])
def test_likelihoods_and_gradients(draw_panel, nu, gaps):
    sizes = np.array([4, 1, 2])
    values, _, dense = draw_panel(sizes, MATRIX, 4, 60)
    values = with_gaps(values) if gaps else values
    expected = scipy_log_likelihood(scipy_scores(values, nu), dense, nu)

    block = SectorLikelihood(Ranks.of(values), nu, sizes)
    assert block.at_matrix(MATRIX)[0] == pytest.approx(expected, abs=1e-6)
    point = np.random.default_rng(1).normal(size=6)
    assert_allclose(block(point)[1], central_differences(lambda p: block(p)[0], point), atol=1e-5)

    full = NameLikelihood(Ranks.of(values), nu)
    value, scatter, precision = full(dense)
    assert value == pytest.approx(expected, abs=1e-6)
    direction = np.cov(np.random.default_rng(2).normal(size=(7, 9)))
    slope = central_differences(lambda h: full(dense + h[0] * direction)[0], np.zeros(1))[0]
    assert (30 * precision @ (scatter - dense) @ precision * direction).sum() == pytest.approx(slope, abs=1e-5)


def test_ranking_afresh_equals_ranking_the_rest(draw_panel):
    values, days = with_gaps(draw_panel([4], [[0.3]], 4, 50)[0]), np.arange(20, 27)
    assert_array_equal(Ranks.of(values).without(days).doubled, Ranks.of(np.delete(values, days, axis=0)).doubled)


@pytest.mark.parametrize("nu", [3.5, 8])
def test_block_fit_recovers_the_model_whatever_the_marginals(draw_panel, nu):
    values, sectors, _ = draw_panel([8, 5, 6], MATRIX, nu, 2500)
    values[:, ::2] = values[:, ::2] ** 3
    fit = fit_returns(values, sectors, transform="none")
    assert_recovered(fit, MATRIX, nu)
    dense = BlockMatrix([8, 5, 6], fit.matrix).dense()
    assert fit.log_likelihood == pytest.approx(scipy_log_likelihood(scipy_scores(values, fit.nu), dense, fit.nu))
    assert fit.log_likelihood == fit.profile["log_likelihood"].max()
    assert_allclose(fit.tails[["lower", "upper"]].mean(axis=1)[3:], fit.tails["model"][3:], rtol=0.15)


def test_block_fit_with_gaps(draw_panel):
    values, sectors, _ = draw_panel([4, 4, 3], MATRIX, 4, 2000)
    values[np.random.default_rng(0).uniform(size=values.shape) < 0.05] = np.nan
    values[:700, :2] = np.nan
    assert_recovered(fit_returns(values, sectors, transform="none"), MATRIX, 4)


def test_stated_errors_match_the_spread(draw_panel):
    scores = []
    for seed in range(24):
        values, _, dense = draw_panel([3], [[0.5]], 4, 500, seed)
        fit = fit_returns(values, transform="none")
        scores.append(
            [(1 / fit.nu - 1 / 4) * fit.nu**2 / fit.nu_stderr, (fit.matrix - dense)[0, 1] / fit.matrix_stderr[0, 1]]
        )
    # The root mean square of 24 standard scores has a standard error of 0.144.
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=2.5 * 0.144)


def test_the_fit_is_valid_for_any_size_though_the_data_are_not(draw_panel):
    values, sectors, _ = draw_panel([3, 3, 3], [[0.2, 0.35, 0], [0.35, 0.2, 0], [0, 0, -0.2]], np.inf, 1000)
    fit = fit_returns(values, sectors, transform="none", family="gaussian")
    assert fit.converged
    assert np.isfinite(fit.matrix_stderr).all()
    assert BlockMatrix([10**8] * 3, fit.matrix).is_positive_definite()
    assert_allclose(fit.matrix, [[0.29, 0.29, 0], [0.29, 0.29, 0], [0, 0, 0]], atol=0.05)


def test_a_sector_of_one_series_is_flagged(draw_panel):
    values, sectors, _ = draw_panel([4, 1, 4], MATRIX, 5, 1000)
    fit = fit_returns(values, sectors, transform="none", nu=5)
    assert fit.matrix[1, 1] == pytest.approx(fit.matrix.diagonal()[::2].mean())
    assert np.isnan(fit.matrix_stderr[1, 1])
    assert np.linalg.eigvalsh(fit.matrix)[0] > 0
    assert 'For "s1" it is assumed, not fitted' in fit.warnings[0]


def test_gaussian_data_leave_nu_unbounded(draw_panel):
    fit = fit_returns(*draw_panel([5, 5, 5], MATRIX, np.inf, 1000)[:2], transform="none")
    assert fit.converged
    assert fit.nu_interval[0] > 30
    assert fit.nu_interval[1] == np.inf
    assert abs(fit.gain) < 2
    assert "cannot tell the t copula from the Gaussian" in fit.warnings[0]


@pytest.mark.parametrize("exact", [True, False])
def test_full_fit_recovers_the_model(draw_panel, exact):
    values, _, dense = draw_panel([2, 2, 2], MATRIX, 3.5, 3000)
    values[:1000, 0] = np.nan
    assert_recovered(fit_returns(values, transform="none", exact=exact), dense, 3.5)


def test_the_exact_fit_is_the_maximum_and_meuccis_is_his_fixed_point(draw_panel):
    values = draw_panel([3], [[0.8]], 4, 80)[0]
    exact, meucci = (fit_returns(values, transform="none", nu=4, exact=e, intervals=False) for e in (True, False))
    x = scipy_scores(values, 4)

    def cost(r):
        matrix = np.array([[1, r[0], r[1]], [r[0], 1, r[2]], [r[1], r[2], 1]])
        return -scipy_log_likelihood(x, matrix, 4) if np.linalg.eigvalsh(matrix)[0] > 1e-3 else np.inf

    best = optimize.minimize(cost, [0.7] * 3, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
    assert_allclose(exact.matrix[np.triu_indices(3, 1)], best.x, atol=1e-4)
    assert exact.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert exact.log_likelihood > meucci.log_likelihood + 1e-3

    scatter = (x.T * 7 / (4 + (x @ np.linalg.inv(meucci.matrix) * x).sum(axis=1))) @ x
    assert_allclose(scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal())), meucci.matrix, atol=1e-8)


def test_factor_fit_recovers_an_isotropic_model(draw_panel):
    values, _, dense = draw_panel([4, 4], [[0.6, 0.2], [0.2, 0.6]], 5, 3000)  # six eigenvalues are 0.4
    fit = fit_returns(values, transform="none", factors=2)
    assert_recovered(fit, dense, 5)
    assert np.ptp(np.linalg.eigvalsh(fit.matrix)[:6]) < 0.02


def test_factor_fit_with_more_series_than_rows(draw_panel):
    fit = fit_returns(draw_panel([60], [[0.4]], 5, 50)[0], transform="none", factors=1, intervals=False)
    assert fit.converged
    assert np.linalg.eigvalsh(fit.matrix)[0] > 0.1
