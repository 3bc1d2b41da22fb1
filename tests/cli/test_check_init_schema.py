import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from ccportfolio.cli.init import _as_typed

CONFIGS = Path(__file__).parents[2] / "configs"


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


@pytest.mark.parametrize(("platform", "typed"), [("win32", '"my book"'), ("linux", "'my book'")])
def test_init_quotes_a_path_for_the_systems_shell(monkeypatch, platform, typed):
    monkeypatch.setattr("ccportfolio.cli.init.sys", SimpleNamespace(platform=platform))
    assert _as_typed(Path("my book")) == typed


@pytest.mark.parametrize("source", [(), ("--from", CONFIGS / "corporate" / "loans.csv")])
def test_init_names_the_schema_beside_it(command, tmp_path, source):
    command("init", tmp_path, *source)
    first = (tmp_path / "portfolio.yaml").read_text().partition("\n")[0]
    assert first == "# yaml-language-server: $schema=ccportfolio.schema.json"
    assert "exposures" in json.loads((tmp_path / "ccportfolio.schema.json").read_text())["properties"]


def test_init_guesses_a_tape_and_check_reconciles_it(command, tmp_path):
    (tmp_path / "a: tape.csv").write_text(
        "Loan No.;Client #;Industry;Balance ('000);PD (bp);Recovery;Term\n"
        "1;a;x;1,5;200;40;36\n2;a;x;-0,2;200;n/a;60\n3;b;y;2;100;75;48\nTotal;;;3,3;;;\n"
    )
    assert command("init", tmp_path / "job", "--from", tmp_path / "a: tape.csv")[0] == 0
    status, out, err = command("check", tmp_path / "job" / "portfolio.yaml")
    assert (status, err) == (0, "")
    lines = (
        "Obligors 2",
        "read 4 6,600.00",
        "by totals 1 3,300.00",
        "floored at 0 1 -200.00",
        "used 3 3,500.00",
        "1y 23 ",
    )
    assert [line for line in lines if line not in out] == []
    assert (tmp_path / "job" / "portfolio.yaml").read_text().count("# GUESS") == 8


@pytest.mark.parametrize(
    ("tape", "gap", "edits"),
    [
        ("name,amount\na,5\n", "pd: ", ["exposures.defaults.pd=1%"]),
        ("name,grade,amount\na,BB,5\nb,A-,1\n", "A-: {pd: }", ["ratings.BB.pd=1%", "ratings.A-.pd=0"]),
        ("name,pd,amount,maturity\na,1%,5,2030-01-01\n", "as_of: ", ["as_of=2026-12-31"]),
    ],
)
def test_init_leaves_open_what_it_cannot_know(command, tmp_path, tape, gap, edits):
    (tmp_path / "tape.csv").write_text(tape)
    assert "FILL IN" in command("init", tmp_path, "--from", tmp_path / "tape.csv")[1]
    config = tmp_path / "portfolio.yaml"
    assert re.search(re.escape(gap) + " +# FILL IN", config.read_text())
    assert command("check", config)[0] == 2
    assert command("check", config, *(f"--set={edit}" for edit in edits))[0] == 0


def test_init_writes_nothing_for_a_tape_that_it_cannot_read(command, tmp_path):
    (tmp_path / "tape.csv").write_bytes("name,ead\nЛукойл,5\n".encode("cp1251"))
    start = ("init", tmp_path / "job", "--from", tmp_path / "tape.csv")
    assert "`encoding`" in command(*start)[2] and not (tmp_path / "job").exists()
    assert 'Did you mean "encoding"' in command(*start, "--set", "encodng=cp1251")[2]
    assert command(*start, "--set", "encoding=cp1251")[0] == 0
    assert "encoding: cp1251" in (tmp_path / "job" / "portfolio.yaml").read_text()


def test_schema_prints_json(command):
    status, out, _ = command("schema")
    assert status == 0 and "correlation" in json.loads(out)["properties"]
