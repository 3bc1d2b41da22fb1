import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from ccportfolio import InputError
from ccportfolio.copula import (
    BlockMatrix,
    GaussianCopula,
    StudentCopula,
    joint_default_probability,
    ldl,
    normal_scores_correlation,
    pseudo_observations,
)

BLOCKS = BlockMatrix([3, 2, 1], [[0.5, 0.2, -0.1], [0.2, -0.4, 0.15], [-0.1, 0.15, 0.3]])
IMSL = np.array([[1, -0.9486832, 0.8164965], [-0.9486832, 1, -0.6454972], [0.8164965, -0.6454972, 1]])
both_forms = pytest.mark.parametrize("matrix", [BLOCKS, BLOCKS.dense()], ids=["block", "dense"])


@both_forms
@pytest.mark.parametrize("nu", [1, 4.5, np.inf])
def test_logpdf_matches_scipy(matrix, nu):
    u = np.random.default_rng(0).uniform(size=(50, 6))
    x = stats.t.ppf(u, nu)
    expected = stats.multivariate_t(shape=BLOCKS.dense(), df=nu).logpdf(x) - stats.t.logpdf(x, nu).sum(axis=1)
    copula = GaussianCopula(matrix) if np.isinf(nu) else StudentCopula(matrix, nu=nu)
    assert_allclose(copula.logpdf(u), expected, atol=1e-7)
    assert copula.logpdf(u[3]) == pytest.approx(expected[3], abs=1e-7)


def test_logpdf_at_extremes():
    u = np.random.default_rng(0).uniform(size=(5, 6))
    assert_allclose(StudentCopula(BLOCKS, 1e13).logpdf(u), GaussianCopula(BLOCKS).logpdf(u), atol=1e-8)
    # Along the diagonal, the density of a copula with tail dependence grows as 1 / u.
    far, near = StudentCopula([[1, 0.3], [0.3, 1]], 1).logpdf([[1e-300] * 2, [1e-20] * 2])
    assert far - near == pytest.approx(280 * np.log(10))


@both_forms
@pytest.mark.parametrize("nu", [1, 4, np.inf])
def test_draws_have_the_right_law(matrix, nu):
    u = StudentCopula(matrix, nu).sample(100_000, seed=1)
    assert stats.kstest(u[:, 4], "uniform").pvalue > 1e-3
    for p in (0.02, 0.5):
        low = 1.0 * (u < p)
        expected = joint_default_probability(p, p, BLOCKS.dense(), nu)
        assert (np.abs(low.T @ low / len(u) - expected) < 4 * np.sqrt(expected / len(u)) + 1 / len(u)).all()


@pytest.mark.parametrize("antithetic", [False, True])
def test_chunks_do_not_change_the_draws(antithetic):
    copula = StudentCopula(BLOCKS, 3)
    chunks = list(copula.sample_chunks(25, 7, chunk_size=10, antithetic=antithetic))
    assert [len(chunk) for chunk in chunks] == [10, 10, 5]
    assert_allclose(np.vstack(chunks), copula.sample(25, 7, antithetic=antithetic), rtol=1e-12)
    assert copula.sample(0).shape == (0, 6)


def test_antithetic_pairs():
    u = StudentCopula(BLOCKS, 3).sample(100, seed=1, antithetic=True)
    assert_allclose(u[::2] + u[1::2], 1)
    assert len(np.unique(u[:, 0])) == 100


def test_draws_stay_inside_the_unit_interval(monkeypatch):
    monkeypatch.setattr("ccportfolio.copula.elliptical.student_cdf", lambda x, nu: 1.0 * (x > 0))
    u = GaussianCopula(BLOCKS).sample(10, seed=1, antithetic=True)
    assert 0 < u.min() < u.max() < 1


def test_imsl_example():
    copula = StudentCopula.from_cholesky(np.linalg.cholesky(IMSL).T, nu=5)
    x = copula.to_marginals(copula.sample(15_000, seed=1), [stats.chi2(10), stats.f(15, 10), stats.norm()])
    assert stats.kstest(x[:, 1], stats.f(15, 10).cdf).pvalue > 1e-3
    printed = np.array([-0.946770, 0.808562, -0.636322])  # from as many draws
    error = 1.3 * (1 - printed**2) / np.sqrt(len(x))  # the t copula's is about 1.3 times the normal's
    assert (np.abs(normal_scores_correlation(x)[np.tril_indices(3, -1)] - printed) < 3 * np.sqrt(2) * error).all()


def test_imsl_plateau_is_another_limit():
    scores = normal_scores_correlation(StudentCopula(IMSL, 5).sample(1_000_000, seed=2))[np.tril_indices(3, -1)]
    limit = np.array([-0.947, 0.812, -0.639])
    assert (np.abs(scores - limit) < 5e-4 + 3 * 1.3 * (1 - limit**2) / 1000).all()


def test_either_factor_gives_the_matrix():
    lower = np.linalg.cholesky(IMSL)
    for factor, upper in [(lower, None), (lower, False), (lower.T, None), (lower.T, True)]:
        assert_allclose(GaussianCopula.from_cholesky(factor, upper=upper).correlation, IMSL)


def test_marginals_for_all_and_by_block():
    copula = GaussianCopula(BLOCKS)
    u = copula.sample(5, seed=1)
    assert_allclose(copula.to_marginals(u, stats.expon()), -np.log1p(-u))
    assert_allclose(copula.to_marginals(u, [stats.uniform(0, top) for top in (1, 2, 3)]), u * [1, 1, 1, 2, 2, 3])


def test_tail_dependence_by_block():
    assert StudentCopula(BLOCKS, 4).tail_dependence()[0, 0] == pytest.approx(2 * stats.t.cdf(-np.sqrt(5 / 3), 5))
    assert_array_equal(GaussianCopula(IMSL).tail_dependence(), np.eye(3))


def test_ldl_follows_the_recursion():
    a = BLOCKS.dense() + np.diag(np.arange(6))
    lower, d = ldl(a)
    assert_array_equal(np.triu(lower), np.eye(6))
    for i, j in zip(*np.tril_indices(6), strict=True):
        assert lower[i, j] * d[j] == pytest.approx(a[i, j] - (lower[i, :j] * lower[j, :j]) @ d[:j])


def test_pseudo_observations_with_ties_and_gaps():
    u = pseudo_observations([[3, np.nan], [1, 5], [3, 4], [7, np.nan]])
    assert_allclose(u, [[0.5, np.nan], [0.2, 2 / 3], [0.5, 1 / 3], [0.8, np.nan]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GaussianCopula([[2, 0], [0, 1]]), "ones on its diagonal, but here is 2"),
        (lambda: GaussianCopula(BlockMatrix([2], [[0.1]], 3)), "ones on its diagonal"),
        (lambda: GaussianCopula([[1, 2], [2, 1]]), "smallest eigenvalue is -1"),
        (lambda: StudentCopula(IMSL, 0), "at least 1"),
        (lambda: GaussianCopula.from_cholesky(IMSL), "is not triangular"),
        (lambda: GaussianCopula.from_cholesky(np.linalg.cholesky(IMSL), upper=True), "is not upper triangular"),
        (lambda: GaussianCopula.from_cholesky([[1, 0], [1, 1]]), "ones on its diagonal"),
        (lambda: GaussianCopula(IMSL).logpdf([0.5, 0.5, 1]), "strictly between 0 and 1, but holds 1"),
        (lambda: GaussianCopula(IMSL).sample(-1), "size: must be a whole number"),
        (lambda: GaussianCopula(IMSL).sample_chunks(9, chunk_size=3, antithetic=True), "even for antithetic"),
        (lambda: GaussianCopula(IMSL).to_marginals([0.5] * 3, [stats.norm] * 2), "or 3, not 2"),
        (lambda: normal_scores_correlation([[1, 1], [2, 1]]), "column 1 is constant"),
        (lambda: normal_scores_correlation([[1, 1], [2, np.nan]]), "holds a NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
