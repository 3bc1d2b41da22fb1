import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ccportfolio import InputError
from ccportfolio.copula import BlockMatrix, blame, nearest_valid

PAPER = [[0.5, 0.2, 0.1], [0.2, 0.4, 0.15], [0.1, 0.15, 0.3]]
CROSSED = [[0.2, 0.3], [0.3, 0.2]]


def expand(sizes, values, diagonal):
    """The definition, entry by entry."""
    blocks = [r for r, size in enumerate(sizes) for _ in range(size)]
    return np.array(
        [[diagonal[r] if i == j else values[r][s] for j, s in enumerate(blocks)] for i, r in enumerate(blocks)]
    )


@st.composite
def block_matrices(draw, definite=False):
    sizes = draw(st.lists(st.integers(0, 6), min_size=1, max_size=5).filter(any))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    values = rng.normal(size=(len(sizes), len(sizes)))
    values, diagonal = values + values.T, rng.normal(size=len(sizes))
    smallest = np.linalg.eigvalsh(expand(sizes, values, diagonal))[0]
    diagonal += draw(st.sampled_from([0.01, 1.0] if definite else [-3.0, -0.01, 0.01, 1.0])) - smallest
    return BlockMatrix(sizes, values, diagonal), expand(sizes, values, diagonal)


@given(block_matrices())
def test_spectrum_matches_dense(pair):
    matrix, dense = pair
    expected = np.linalg.eigvalsh(dense)
    values, vectors = np.repeat(*matrix.eigenvalues()), matrix.eigenvectors()
    assert_allclose(matrix.dense(), dense)
    assert_allclose(np.sort(values), expected, atol=1e-11)
    assert_allclose(dense @ vectors, vectors * values, atol=1e-11)
    assert_allclose(vectors.T @ vectors, np.eye(len(dense)), atol=1e-12)
    assert_allclose(matrix.eigenvector(-1), vectors[:, -1])
    assert_allclose(matrix.multiply(vectors), vectors @ dense, atol=1e-11)
    assert_allclose(matrix.slogdet(), tuple(np.linalg.slogdet(dense)), atol=1e-9)
    assert matrix.condition_number() == pytest.approx(np.linalg.cond(dense))
    assert matrix.is_positive_definite() == (expected[0] > 0)
    assert bool(len(blame(matrix))) == (expected[0] < 0)


@given(block_matrices(definite=True), st.sampled_from([(), (3,), (2, 2)]))
def test_factor_and_inverse_match_dense(pair, leading):
    matrix, dense = pair
    factor, expected = matrix.cholesky(), np.linalg.cholesky(dense)
    x = np.random.default_rng(0).normal(size=(*leading, len(dense)))
    assert_allclose(factor.dense(), expected, atol=1e-9)
    assert_allclose(factor.inverse().dense(), np.linalg.inv(expected), atol=1e-9)
    assert_allclose(factor.multiply(x), x @ expected.T, atol=1e-9)
    assert_allclose(factor.solve(x), x @ np.linalg.inv(expected).T, atol=1e-9)
    assert matrix.logdet() == pytest.approx(2 * np.log(expected.diagonal()).sum(), abs=1e-9)


def test_paper_examples_1_and_2():
    matrix = BlockMatrix(sizes=[3, 2, 1], values=PAPER)
    assert_allclose(matrix.dense()[[0, 3]], [[1, 0.5, 0.5, 0.2, 0.2, 0.1], [0.2, 0.2, 0.2, 1, 0.4, 0.15]])
    assert np.exp(matrix.logdet()) == pytest.approx(0.3696, abs=5e-5)
    h = [[0.5, 0.2887, 0, 0, 0, 0], [0.2, 0.1155, 0.0817, 0.3507, 0, 0], [0.1, 0.0577, 0.0408, 0.1238, 0.0847, 0]]
    assert_allclose(matrix.cholesky().columns(), h, atol=1e-4)
    assert_allclose(matrix.cholesky().diagonal, [1, 0.8660, 0.8165, 0.9695, 0.9039, 0.9811], atol=1e-4)


def test_paper_example_3():
    matrix = BlockMatrix([30000, 20000, 10000], PAPER)
    values, multiplicities = matrix.eigenvalues()
    assert_allclose(values, [0.5, 0.6, 0.7, 17945.83, 5834.45, 2221.52], rtol=3e-6)
    assert multiplicities.tolist() == [29999, 19999, 9999, 1, 1, 1]
    assert matrix.condition_number() == pytest.approx(35892, abs=0.5)


def test_paper_example_4():
    inverse = BlockMatrix([3, 2, 1], PAPER).cholesky().inverse()
    j = [[0, -0.5774, -0.4083, -0.1031, -0.0706, -0.0319], [0, 0, 0, 0, -0.4002, -0.0956], [0] * 6]
    assert_allclose(inverse.rows().T, j, atol=1e-4)
    assert_allclose(inverse.diagonal, [1, 1.1547, 1.2247, 1.0314, 1.1063, 1.0193], atol=1e-4)


def test_a_large_factor_stays_accurate():
    matrix = BlockMatrix([300_000, 200_000, 100_000], PAPER)
    factor, x = matrix.cholesky(), np.random.default_rng(1).normal(size=matrix.dimension)
    assert_allclose(factor.solve(factor.multiply(x)), x, atol=1e-9)
    assert (factor.solve(matrix.multiply(x)) ** 2).sum() == pytest.approx(x @ matrix.multiply(x), rel=1e-9)


@pytest.mark.parametrize(
    ("sizes", "values", "valid"),
    [
        ([7, 7], CROSSED, True),
        ([8, 8], CROSSED, False),
        ([9, 9], CROSSED, False),
        ([9, 0], CROSSED, True),
        ([10**8, 10**8], [[0.3, 0.3], [0.3, 0.3]], True),
        ([1, 1], [[1, 0.5], [0.5, 1]], True),
        ([2, 1], [[1, 0.5], [0.5, 1]], False),
        ([10], [[-0.1]], True),
        ([11], [[-0.1]], False),
        ([50], [[-1 / 49]], False),
        ([10**8, 2], [[0.5, 0], [0, -0.999999]], True),
    ],
)
def test_positive_definiteness_at_the_boundary(sizes, values, valid):
    assert BlockMatrix(sizes, values).is_positive_definite() is valid


def test_a_block_of_one_ignores_its_within_value():
    assert_allclose(BlockMatrix([1, 1], [[1, 0.6], [0.6, 7]]).cholesky().dense(), [[1, 0], [0.6, 0.8]])


def test_blame_names_the_culprits_only():
    values = np.full((5, 5), 0.02) + 0.18 * np.eye(5)
    values[1, 4] = values[4, 1] = 0.3
    assert blame(BlockMatrix([50, 50, 0, 50, 50], values)).tolist() == [1, 4]
    assert blame(BlockMatrix([8, 8], CROSSED)).tolist() == [0, 1]
    assert blame(BlockMatrix([5, 5], [[0.2, 0.1], [0.1, 1]])).tolist() == [1]


def test_repair_reproduces_highams_example():
    repaired = nearest_valid(BlockMatrix([1, 1, 1], [[1, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(repaired, [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]], atol=1e-4)


def test_repair_of_large_blocks_has_a_factor_form():
    repaired = nearest_valid(BlockMatrix([5000, 5000], CROSSED))
    assert_allclose(repaired, 0.25, atol=1e-6)
    assert np.linalg.eigvalsh(repaired)[0] > 0


@given(st.lists(st.sampled_from([0, 1, 2, 9, 300, 10**7]), min_size=1, max_size=6).filter(any), st.integers(0, 10**6))
def test_repair_is_valid_and_no_valid_matrix_is_nearer(sizes, seed):
    rng, k = np.random.default_rng(seed), len(sizes)
    values = np.triu(rng.uniform(-0.6, 1.1, (k, k)))
    values = np.minimum(values + np.triu(values, 1).T, 1)
    repaired = nearest_valid(BlockMatrix(sizes, values))
    assert BlockMatrix(sizes, repaired).is_positive_definite()
    assert_allclose(nearest_valid(BlockMatrix(sizes, repaired)), repaired, rtol=0)

    weights = np.ones((k, k)) - np.diag(1 / np.maximum(sizes, 1))
    distance = np.linalg.norm(weights * (repaired - values))
    for step in rng.normal(0, 0.02, (30, k, k)):
        if BlockMatrix(sizes, other := repaired + step + step.T).is_positive_definite():
            assert np.linalg.norm(weights * (other - values)) > distance - 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BlockMatrix([2, 2], [[0.2, 0.1], [0.3, 0.2]]), r"not symmetric: \[0\]\[1\] is 0.1"),
        (lambda: BlockMatrix([2], CROSSED), "one number for each of the 2 rows"),
        (lambda: BlockMatrix([2, -1], CROSSED), "none negative"),
        (lambda: BlockMatrix([2, 1.5], CROSSED), "whole numbers"),
        (lambda: BlockMatrix([2], [[np.nan]]), "NaN"),
        (lambda: BlockMatrix([2, 2], CROSSED, [1, 1, 1]), "one for each of the 2 blocks"),
        (lambda: BlockMatrix([9, 9], CROSSED).cholesky(), "smallest eigenvalue is -0.1"),
        (lambda: BlockMatrix([9, 9], CROSSED).logdet(), "determinant is negative"),
        (lambda: BlockMatrix([2, 2], CROSSED).cholesky().multiply(np.ones(3)), "must have length 4"),
        (lambda: nearest_valid(BlockMatrix([9, 9], CROSSED, 2)), "ones on its diagonal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
