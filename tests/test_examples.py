"""The examples, the shipped configs and the Python in the docs all run."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import ccportfolio

ROOT = Path(__file__).parents[1]


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_prints_figures(script, checkout, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.parametrize("config", sorted((ROOT / "configs").rglob("*.yaml")), ids=lambda path: path.name)
def test_a_shipped_config_agrees_with_its_analytic_el(config):
    risk = ccportfolio.simulate(ccportfolio.load(config), scenarios=4096, seed=1).risk.set_index("measure")
    simulated, exact = risk.loc[["el"]], risk.loc[["el_analytic"]]
    assert (abs(simulated.value.to_numpy() - exact.value.to_numpy()) < 4 * simulated.stderr.to_numpy()).all()


def test_the_recipe_for_weights(checkout):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/validator/method.md").read_text(encoding="utf-8"), re.S)
    names = {}
    exec(code, names)
    assert names["expected_loss"] == pytest.approx(names["result"].risk.query("measure == 'el'").value.iloc[0])
    assert names["rows"].loss.mean() > 2 * names["expected_loss"]
