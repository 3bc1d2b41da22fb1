"""Every config, command and script in the README and the docs runs, each page's in order and in one folder."""

import importlib.util
import re
import shlex
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

from ccportfolio.cli import main
from ccportfolio.inputs import load
from ccportfolio.inputs.config.schema import json_schema

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
SET_UP = re.compile(r"(python3? -m (venv|pip)|pip install|\. \.venv|dask (scheduler|worker)|\.ci/run)\b")

# A page shows a part of a config. These keys complete it.
LOAN = {"id": "ACME", "sector": "energy", "country": "US", "rating": "BB", "ead": 1, "lgd": 0.5, "maturity": 3}
REST = {
    "copula": {"family": "t", "nu": 5},
    "correlation": {"within": 0.2, "between": 0.05},
    "ratings": {"BBB": {"pd": 0.002}, "BB": {"pd": 0.01}},
    "obligors": [LOAN | {"R2": 0.3}, LOAN | {"id": "BRAU", "sector": "banks", "country": "DE", "R2": 0.2}],
}
RIVALS = {"factors": "correlation", "exposures": "obligors"}


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def write_readers_files():
    """The files that the pages suppose their reader to have."""
    shutil.copytree(ROOT / "configs", "configs")
    shutil.copy(ROOT / "configs" / "bonds" / "transitions.csv", ".")
    shutil.copy(ROOT / "tests" / "inputs" / "ccruncher" / "features.xml", "book.xml")
    Path("loans.csv").write_text("Loan,Borrower,PD,Balance\n1,a,1%,100\n2,a,1%,250\n3,b,2%,75\n")

    rng = np.random.default_rng(1)
    factors, firms = ["banks", "energy", "US", "DE"], ["ACME", "BRAU"]
    pd.DataFrame(0.4 + 0.6 * np.eye(4), factors, factors).to_csv("factors.csv")
    moves = rng.standard_t(5, (250, 6)) + rng.standard_t(5, (250, 1))
    days = pd.bdate_range("2024-01-01", periods=250, name="date")
    prices = pd.DataFrame(100 * np.exp(moves.cumsum(axis=0) / 100), days, factors + firms)
    prices.to_csv("prices.csv")
    (prices / 30).to_csv("yields.csv")
    pd.DataFrame({"id": prices.columns, "sector": ["a", "b"] * 3}).to_csv("sectors.csv", index=False)
    Path("firms.csv").write_text("id,sector,country\nACME,energy,US\nBRAU,banks,DE\n")
    counts = {"year": range(2010, 2018), "sector": "energy", "rating": "B", "obligors": 500}
    pd.DataFrame(counts | {"defaults": [3, 12, 7, 30, 2, 9, 15, 6]}).to_csv("counts.csv", index=False)

    loan = {"Loan no": "1", "sector": "energy", "rating": "BB", "Balance": 5}
    pd.DataFrame([loan]).to_excel("loans.xlsx", sheet_name="December", index=False)
    pd.DataFrame([LOAN | {"ead": "1,5"}]).to_excel("book.xlsx", sheet_name="Loans", index=False)
    Path("tape.csv").write_text(
        "Loan number,Borrower,Industry,Grade,PD,Balance,Term,Recovery rate,Status,Product\n"
        "1,a,Oil & Gas,Baa2,n/a,1.5,24,0.4,Current,Loan\n2,b,banks,BB,1.2,-0.2,6,-,Late,Guarantee\n"
        "3,b,banks,BB,1.2,7,12,-99.99,Late,Loan\n"
    )
    pd.read_csv("tape.csv", keep_default_na=False).to_excel("tape.xlsx", index=False)


def run_config(text):
    shown = yaml.safe_load(text)
    jsonschema.validate(shown, json_schema())
    if {"copula", "exposures"} <= set(shown):
        Path("portfolio.yaml").write_text(text, encoding="utf-8")
    replaced = {RIVALS.get(key) for key in shown} | set(shown)
    rest = {key: value for key, value in REST.items() if key not in replaced}
    Path("shown.yaml").write_text(text + yaml.safe_dump(rest) * bool(rest), encoding="utf-8")
    load("shown.yaml")


def run_command(line, monkeypatch):
    words = shlex.split(line.partition(" > ")[0], comments=True)
    with ExitStack() as stack:
        if "--scheduler" in words:  # a cluster of the test's own, on a free port
            distributed = pytest.importorskip("distributed")
            cluster = distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
            words[words.index("--scheduler") + 1] = stack.enter_context(cluster).scheduler_address
        monkeypatch.setattr(sys, "argv", words)
        with pytest.raises(SystemExit) as stop:
            main()
    assert not stop.value.code, line


def check_names(line):
    """Installing, testing and benchmarking are not run from a test, but what they name must exist."""
    if target := re.match(r"make (\w+)", line):
        assert f"\n{target[1]}:" in (ROOT / "Makefile").read_text(encoding="utf-8"), line
    elif module := re.search(r"python -m (benchmarks\.\w+)", line):
        assert importlib.util.find_spec(module[1]), line
    elif re.match(r"(\S*python -m )?pytest", line):
        assert all((ROOT / path).exists() for path in re.findall(r"tests/\S+", line)), line
    else:
        assert SET_UP.match(line), f"no test knows this command: {line}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_page_runs_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_readers_files()
    for language, text in blocks(page):
        if language == "csv":
            Path("loans.csv").write_text(text, encoding="utf-8")
        elif language == "yaml":
            run_config(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in filter(None, text.splitlines()):
                if line.startswith("ccportfolio "):
                    run_command(line, monkeypatch)
                else:
                    check_names(line)
        else:
            assert not re.search(r"^ccportfolio ", text, re.M), "mark a block of commands as sh"
