import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccportfolio
from benchmarks.validation import pool_capital
from ccportfolio.analysis import RunContext
from ccportfolio.batch.reload import portfolio_of
from ccportfolio.cli import main
from ccportfolio.engine.simulator import Simulator
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.model.losses import LossModel
from ccportfolio.validation.benchmarks import benchmarks
from ccportfolio.validation.concentration import concentration
from ccportfolio.validation.reproduction import reproduce
from ccportfolio.validation.sensitivities import sensitivities
from ccportfolio.validation.subject import Subject
from tests.oracles.exact import ExactBook, Group, Sector

CONFIGS = Path(__file__).parents[2] / "configs"
LUMPY = ExactBook([Sector([Group(60, 5, 0.02), Group(3, 40, 0.005), Group(1, 125, 0.002)], own=0.2)], nu=6, step=0.35)
BY_ES = {"capital": {"measure": "es", "level": 0.99}, "risk": {"levels": [0.99]}}
MARKUP = "<b>&$x$"


def subject_of(config, scenarios, overrides=()):
    portfolio = ccportfolio.load(config, overrides)
    run = ccportfolio.simulate(portfolio, scenarios=scenarios, seed=1, threads=1)
    return Subject(run, portfolio_of(run), RunContext(ThreadRunner(1), 1))


@pytest.fixture(scope="module")
def lumpy():
    return subject_of(LUMPY.config(**BY_ES), 16_384)


def test_sensitivities_against_convolution(lumpy):
    def capital(book):
        return book.es(0.99) - book.law.moment(1)

    changed = {
        "pd": lambda m: capital(LUMPY.with_groups(lambda _, group: replace(group, pd=m * group.pd))),
        "lgd": lambda m: m * capital(LUMPY),
        "correlation": lambda m: capital(replace(LUMPY, sectors=[replace(LUMPY.sectors[0], own=0.2 * m)])),
        "nu": lambda m: capital(replace(LUMPY, nu=6 * m)),
        "t_copula": lambda _: capital(replace(LUMPY, nu=None)),
    }
    table = sensitivities(lumpy).table
    assert table["parameter"].tolist() == [*np.repeat(list(changed)[:4], 2), "t_copula"]
    for row in table.itertuples():
        exact = changed[row.parameter](row.multiplier) - capital(LUMPY)
        assert abs(row.change - exact) < 4 * row.change_stderr < 0.5 * abs(exact), row
        assert row.capital - row.change == pytest.approx(lumpy.data.run["capital"]["value"])


def test_the_benchmarks_agree_until_a_fault_is_planted(lumpy, monkeypatch):
    table, record = benchmarks(lumpy, dense_seconds=0.25)
    assert (record["dense"]["agrees"], record["vasicek"]["agrees"]) == (True, True)
    assert (record["dense"]["leaves_out"], record["pykhtin"]["leaves_out"]) == ([], ["the t copula"])
    ours = table.set_index(["method", "measure"])["run_value"]
    assert ours["dense", "capital"] == lumpy.data.run["capital"]["value"]
    assert ours["pykhtin", "es"] == pytest.approx(replace(LUMPY, nu=None).es(0.99), rel=0.03)

    sound = Simulator.at

    def overweighs_large_losses(self, *arguments):
        chunk = sound(self, *arguments)
        return chunk._replace(weight=chunk.weight * np.where(chunk.loss[0, 0] > 100, 1.3, 1))

    monkeypatch.setattr(Simulator, "at", overweighs_large_losses)
    assert benchmarks(subject_of(LUMPY.config(**BY_ES), 4096), dense_seconds=0.25).record["dense"]["agrees"] is False
    found = reproduce(lumpy)
    assert (found["same_digits"], found["tables"]["risk"], found["tables"]["pd_curves"]) == (False, False, True)


def test_the_dense_simulation_keeps_to_its_budget(lumpy):
    assert benchmarks(lumpy, dense_seconds=0.005).record["dense"]["level"] == 0.95
    assert "needs --dense-seconds 1 or more" in benchmarks(lumpy, dense_seconds=0).record["dense"]["note"]


def test_concentration_by_hand():
    rows = [
        {"id": "a", "sector": "x", "pd": 0.01, "ead": 10, "lgd": 1, "count": 4, "parent": "", "land": "DE"},
        {"id": "b", "sector": "y", "pd": 0.01, "ead": 20, "lgd": 1, "parent": "p", "land": "DE"},
        {"id": "c", "sector": "y", "pd": 0.01, "ead": 40, "lgd": 1, "parent": "p", "land": "DE"},
    ]
    config = {"copula": "gaussian", "correlation": {"within": 0.2, "between": 0}, "groups": "parent", "obligors": rows}
    table = concentration(LossModel(ccportfolio.load(config | {"risk": {"segments": ["land"]}})))
    assert table["segmentation"].tolist() == ["name", "name, with groups as one", "sector", "land"]
    assert table["hhi"].tolist() == pytest.approx([0.24, 0.4, 0.52, 1])
    assert table[["segments", "largest"]].to_numpy().tolist() == [[6, "c"], [5, "p"], [2, "y"], [1, "DE"]]


@pytest.mark.parametrize(
    ("config", "overrides", "left_out"),
    [("bank", ["basel=null"], []), ("bonds", ["lgd_model=frye-jacobs"], ["rating migration", "downturn LGD"])],
)
def test_the_examples_agree_with_the_benchmarks(config, overrides, left_out):
    subject = subject_of(CONFIGS / config / "portfolio.yaml", 2048, [*overrides, "stresses=null", "deals=null"])
    record = benchmarks(subject, dense_seconds=0.4).record
    assert (record["dense"]["agrees"], record["vasicek"]["agrees"]) == (True, True)
    assert record["dense"]["leaves_out"][:2] == left_out


def test_the_command(fit, history, tmp_path, monkeypatch, capsys):
    def command(line):
        monkeypatch.setattr(sys, "argv", ["ccportfolio", "validate", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    fit.write("fit")
    history.to_csv("counts.csv", index=False)
    pool = {"id": MARKUP, "rating": "BB", "ead": 1, "lgd": 1, "count": 20_000}
    config = {"name": MARKUP, "include": "fit/model.yaml", "obligors": [pool]}
    ccportfolio.simulate(config, scenarios=2048, seed=1, threads=1).write("run")

    line = "run --out pack --fit fit --history counts.csv --draws 20 --dense-seconds 0.2 --threads 1"
    status, out, _ = command(line)
    record = json.loads(Path("pack/validation.json").read_text(), parse_constant=pytest.fail)
    assert (status, record["reproduction"]["same_digits"]) == (0, True)
    assert f"its p-value is {record['backtest']['p_value']:.2g}" in out
    page = Path("pack/validation.html").read_text(encoding="utf-8")
    assert (MARKUP not in page, page.count("<img"), "cannot validate the far tail" in page) == (True, 3, True)

    # So large a pool has Vasicek's capital at each draw's own PD and correlation.
    draws = pd.read_parquet("pack/uncertainty.parquet")
    for draw in draws.itertuples():
        exact = 20_000 * pool_capital([draw.pd_BB], draw.correlation_all_all, np.inf)
        assert abs(draw.capital - exact) < 4 * draw.stderr + 0.03 * exact
    found = record["uncertainty"]
    assert found["low"] < record["capital"]["value"] < found["mixed_capital"] < draws["capital"].max()

    assert "already holds validation.json. Add --overwrite" in command(line)[2]
    assert "this is a run's folder" in command("run --out run")[2]
    status, _, err = command("run --out other --fit run --history fit/fit.json --draws 20")
    assert (status, "its fit.json cannot be read" in err, Path("other").exists()) == (2, True, False)
    assert command("run --out pack --overwrite --dense-seconds 0 --threads 1 -q")[:2] == (0, "")
    names = {
        "validation.html",
        "validation.json",
        "sensitivities.parquet",
        "benchmarks.parquet",
        "concentration.parquet",
    }
    assert {path.name for path in Path("pack").iterdir()} == names
