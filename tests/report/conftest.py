import os
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import ccportfolio
from ccportfolio.cli import main

RATINGS = {"A": {"pd": 0.001}, "BB": {"pd": 0.01}, "B": {"pd": 0.05}}
SECTORS = ["<img src=x onerror=alert(1)>", "=1+1", "US$ 5$", "[red]", "银行", "<r>x</r>"]


def make_config(rows=range(300), **changes):
    """A book whose every name is awkward. An obligor's data depend only on its number."""
    number = np.array(rows)
    obligors = pd.DataFrame(
        {
            "id": [f"loan {i}" for i in number],
            "sector": [SECTORS[i % 6] for i in number],
            "rating": [list(RATINGS)[i // 6 % 3] for i in number],
            "ead": 1e5 * (1 + number * 37 % 101),
            "lgd": 0.5,
            "../x": [["http://example.org", "0123"][i % 2] for i in number],
        }
    )
    return {
        "name": "</title><script>alert(1)</script>",
        "currency": "US$",
        "horizons": ["6m", "2y"],
        "copula": {"family": "t", "nu": 4},
        "correlation": {"within": 0.5, "between": 0.1},
        "ratings": RATINGS,
        "obligors": obligors,
        "simulation": {"scenarios": 8192, "seed": 1},
        "risk": {"levels": [0.95, 0.99], "thresholds": [5e7], "segments": ["sector", "../x"]},
    } | changes


@pytest.fixture(scope="session")
def run():
    """Simulate the awkward book, with some changes to its config."""
    return lambda *rows, **changes: ccportfolio.simulate(ccportfolio.load(make_config(*rows, **changes)))


@pytest.fixture(scope="session")
def result(run):
    stresses = [
        {"name": "mild", "lgd_multiplier": 1.1},
        {"name": "../x", "ead_multiplier": 2},
        {"name": "relief", "ead_multiplier": 0.5},
    ]
    return run(stresses=stresses, risk=make_config()["risk"] | {"standalone": ["../x"]})


@pytest.fixture(scope="session")
def folder(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "run"
    result.write(path)
    return path


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the program in this process, and return its status, output and errors."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["ccportfolio", *map(os.fspath, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("there is no Chromium on the PATH")
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=[*quiet.split(), "--disable-sync"])
        yield chromium
        chromium.close()
