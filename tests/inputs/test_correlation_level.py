import numpy as np
import pytest
from numpy.testing import assert_allclose

from ccportfolio import InputError, load

ROWS = [
    {"id": "a", "sector": "oil", "pd": 0.01, "ead": 100, "lgd": 0.5, "count": 3},
    {"id": "b", "sector": "bank", "pd": 0.02, "ead": 100, "lgd": 0.5},
]
MATRIX = np.array([[0.3, 0.05], [0.05, 0.1]])  # its mean R² is (300 × 0.3 + 100 × 0.1) / 400 = 0.25
BY_SECTOR = {"copula": "gaussian", "sectors": ["oil", "bank"], "correlation": {"matrix": MATRIX}, "obligors": ROWS}
BY_FACTOR = {"copula": "gaussian", "factors": {"by": {"sector": 1}, "r2": {"oil": 0.3, "bank": 0.1}}, "obligors": ROWS}


def test_a_matrix_is_scaled_to_the_level():
    portfolio = load(BY_SECTOR | {"correlation_level": "10%"})
    assert_allclose(portfolio.correlation, 0.4 * MATRIX)
    assert "multiplied every asset correlation by 0.4," in portfolio.provenance.adjustments[-1]


def test_factors_and_deals_are_scaled_alike():
    deal = {"deal": "d", "obligor": "new", "sector": "oil", "pd": 0.01, "ead": 1e6, "lgd": 0.5}
    portfolio = load(BY_FACTOR | {"correlation_level": 0.5, "deals": [deal]})
    assert_allclose(portfolio.factors.r2, [0.6, 0.2])
    assert_allclose(portfolio.deals.portfolio.factors.r2, [0.6])


def test_those_set_apart_do_not_count():
    failed = {"id": "c", "sector": "bank", "pd": 1, "ead": 1e6, "lgd": 0.5}
    portfolio = load(BY_SECTOR | {"obligors": [*ROWS, failed], "defaulted": {}, "correlation_level": 0.1})
    assert_allclose(portfolio.correlation, 0.4 * MATRIX)


def test_stresses_start_from_the_level():
    stresses = [{"name": "twice", "correlation_multiplier": 2}, {"name": "set", "set": {"correlation_level": 0.05}}]
    twice, other = load(BY_SECTOR | {"correlation_level": 0.1, "stresses": stresses}).stresses
    assert_allclose(twice.portfolio.correlation, 0.8 * MATRIX)
    assert_allclose(other.portfolio.correlation, 0.2 * MATRIX)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (BY_SECTOR | {"correlation_level": 0.9}, "This book allows a level below 0.833"),
        (BY_FACTOR | {"correlation_level": 0.9}, "This book allows a level below 0.833"),
        (BY_SECTOR | {"correlation_level": 8}, "If it is a percentage, write 8%"),
        (BY_SECTOR | {"correlation": {"within": 0, "between": 0}, "correlation_level": 0.1}, "are 0, and cannot"),
        (
            BY_SECTOR
            | {"correlation": {"within": 1, "between": 0.2}, "correlation_level": 0.1}
            | {"obligors": [row | {"count": 1} for row in ROWS]},
            "ones on its diagonal",
        ),
    ],
)
def test_a_level_that_cannot_be_had_is_refused(config, message):
    with pytest.raises(InputError, match=f"correlation_level: .*{message}"):
        load(config)
