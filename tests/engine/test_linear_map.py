import numpy as np
import pytest

import ccportfolio
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import changed_case
from ccportfolio.engine.linear_map import LinearMap
from ccportfolio.model.factors import symmetric_root


@pytest.mark.parametrize("count", [1, 5, 40])
def test_a_rotation_is_orthogonal_and_starts_with_the_axes(count):
    axes = np.linalg.qr(np.random.default_rng(count).normal(size=(40, count))).Q.T
    rotation = LinearMap.rotation(axes)
    matrix = rotation.at(np.eye(40))
    assert matrix.T @ matrix == pytest.approx(np.eye(40), abs=1e-13)
    assert np.abs(axes @ matrix) == pytest.approx(np.eye(count, 40), abs=1e-13)
    assert rotation.of_points(np.eye(40)) == pytest.approx(matrix, abs=1e-13)
    assert rotation.pulled_back(np.eye(40)) == pytest.approx(matrix, abs=1e-13)


@pytest.mark.parametrize(("within", "between"), [(0.2, 0.1), (0.2, 0.2), (0.2, 0), (0.2, -0.05)])
def test_the_root_of_equal_correlations_is_symmetric_and_squares_to_them(within, between):
    matrix = between + (within - between) * np.eye(5)
    root = symmetric_root(matrix)
    assert root @ root == pytest.approx(matrix, abs=1e-15)
    assert np.linalg.eigvalsh(root).min() > -1e-15
    assert (root == root.T).all()


def test_many_sectors_keep_their_correlations_at_a_cost_in_proportion():
    sectors = 400
    book = {
        "horizons": ["1y"],
        "copula": {"family": "t", "nu": 8},
        "correlation": {"within": 0.2, "between": 0.1},
        "obligors": [
            {"id": f"n{j}", "sector": f"s{j}", "pd": 0.01, "ead": 1, "lgd": 1, "count": 3} for j in range(sectors)
        ],
    }
    case = Case.of(ccportfolio.load(book), seed=1)
    drawn = case.sampler.draw(np.arange(4096))
    factors = drawn.draws.factors
    covariance = (factors * drawn.weights()) @ factors.T / drawn.weights().sum()
    assert covariance.diagonal().mean() == pytest.approx(0.2, abs=0.004)
    assert covariance[np.triu_indices(sectors, 1)].mean() == pytest.approx(0.1, abs=0.004)
    assert (case.sampler.draw(np.array([77])).draws.factors[:, 0] == factors[:, 77]).all()
    assert case.sampler.work < 30 * sectors  # a dense product alone would cost 50 a sector

    slump = changed_case(case, [], given=(("s3", 0.01),)).sampler.draw(np.arange(4096))
    mean = slump.draws.factors @ slump.weights() / slump.weights().sum() / np.sqrt(0.2)
    assert mean[3] == pytest.approx(-2.665, abs=0.03)  # -φ(Φ⁻¹(0.01)) / 0.01
    assert np.delete(mean, 3).mean() == pytest.approx(-2.665 / 2, abs=0.05)
