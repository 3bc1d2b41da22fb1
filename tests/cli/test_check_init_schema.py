import json
import re
import sys
from pathlib import Path

import pytest

from ccportfolio.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["ccportfolio", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return stop.value.code, re.sub(" +", " ", out), err

    return run


def test_check_shows_the_published_eigenvalues_and_the_expected_loss(command):
    status, out, err = command("check", CONFIGS / "paper_example3.yaml", "--set", "correlation.kind=asset")
    assert (status, err) == (0, "")
    loss = 45_000 * (30_000 * 0.002 + 21_000 * 0.009 + 9_000 * 0.04)
    for line in ("Obligors 60,000", "6,000,000,000", "17945.83, 5834.45, 2221.52", "35,891.7", f"1y {loss:,.0f}"):
        assert line in out
    assert "Route factor" in out


def test_check_shows_adjustments_stresses_and_warnings(command):
    assert '"NR" was spread pro rata' in command("check", CONFIGS / "facilities" / "portfolio.yaml")[1]
    status, out, err = command("check", CONFIGS / "sensitivity.yaml")
    assert status == 0 and "energy shock PD × 3" in out and err.startswith("warning: ")


def test_check_lists_faults_with_status_2(command):
    status, out, err = command("check", CONFIGS / "small.yaml", "--set", "copula.nu=0", "--set", "risk.levels=[99]")
    assert (status, out) == (2, "")
    assert "copula.nu" in err and "write 99%" in err


def test_init_writes_a_valid_starter_and_never_overwrites(command, tmp_path):
    path = tmp_path / "new" / "job" / "portfolio.yaml"
    assert command("init", path.parent)[0] == 0
    assert "are valid" in command("check", path)[1]
    path.write_text("mine")
    status, _, err = command("init", path.parent)
    assert (status, path.read_text()) == (2, "mine") and "it exists" in err
    assert "it is not a folder" in command("init", path)[2]


def test_schema_prints_json(command):
    status, out, _ = command("schema")
    assert status == 0 and "correlation" in json.loads(out)["properties"]
