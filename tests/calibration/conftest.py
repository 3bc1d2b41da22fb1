import numpy as np
import pandas as pd
import pytest
from scipy import stats


@pytest.fixture(scope="session")
def draw_panel():
    """Draw a block t panel with SciPy. Returns the values, each name's sector, and the dense matrix."""

    def draw(sizes, matrix, nu, rows, seed=1):
        sector = np.repeat(np.arange(len(sizes)), sizes)
        dense = np.array(matrix, dtype=float)[np.ix_(sector, sector)]
        np.fill_diagonal(dense, 1)
        values = stats.multivariate_t(shape=dense, df=nu).rvs(rows, random_state=seed)
        return values, {str(i): f"s{r}" for i, r in enumerate(sector)}, dense

    return draw


@pytest.fixture
def prices(draw_panel):
    values = draw_panel([2, 2], [[0.5, 0.2], [0.2, 0.4]], 5, 121)[0]
    frame = pd.DataFrame(100 * np.exp(np.cumsum(values / 100, axis=0)), columns=["NO", "0123", "NA", "1e5"])
    frame.insert(0, "Date", pd.bdate_range("2024-01-01", periods=len(frame)).strftime("%Y-%m-%d"))
    return frame


@pytest.fixture
def counts():
    rows = {"year": np.repeat(range(2010, 2018), 2), "sector": ["NO", "0123"] * 8, "rating": "B", "obligors": 500}
    return pd.DataFrame(rows).assign(defaults=[3, 9, 12, 20, 7, 5, 30, 22, 2, 8, 9, 4, 15, 19, 6, 11])
