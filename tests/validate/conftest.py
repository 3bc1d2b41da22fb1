import pandas as pd
import pytest

from ccportfolio.calibration import fit_defaults


@pytest.fixture(autouse=True)
def short_cases(monkeypatch):
    """Small books get seconds of scenarios in any event, which a test can do without."""
    for module in ("sensitivities", "benchmarks", "uncertainty"):
        monkeypatch.setattr(f"ccportfolio.validation.{module}._LEAST_SECONDS", 0)


@pytest.fixture(scope="session")
def history():
    defaults = {"BB": [2, 7, 3, 15, 1, 4, 9, 3], "B": [13, 30, 17, 52, 9, 21, 35, 16]}
    frame = pd.DataFrame(defaults, pd.RangeIndex(2010, 2018, name="year")).reset_index()
    return frame.melt("year", var_name="rating", value_name="defaults").assign(obligors=500)


@pytest.fixture(scope="session")
def fit(history):
    return fit_defaults(history, family="gaussian", intervals=False)
