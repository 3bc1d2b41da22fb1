"""A run that fails a gate ends with status 3, and leaves the earlier run as it was."""

import functools
import json

import pyarrow as pa
import pytest

import ccportfolio as cc
from ccportfolio.batch import gates, job
from ccportfolio.results.data import RunData
from tests.batch import runs

EAD = 130 * 20 + 70 * 10 + 210 * 30
EL = 130 * 20 * 0.02 * 0.4 + 70 * 10 * 0.05 * 0.5 + 210 * 30 * 0.01 * 0.4
ON_CAPITAL = (*runs.SHORT, "gates.max_change.capital=10%", "copula.nu=1.5")


def record(folder):
    return json.loads((folder / "run.json").read_text())


@pytest.mark.parametrize(("figure", "change"), [("ead", "-65.62%"), ("el", "-39.69%"), ("obligors", "-50.00%")])
def test_a_cut_tape_is_stopped_before_simulating(figure, change, config, out, earlier, command, monkeypatch):
    (config.parent / "obligors.csv").write_text(runs.OBLIGORS.rpartition("c,")[0])
    monkeypatch.setattr(job, "analyse", None)
    settings = [f"--set={text}" for text in (*runs.SHORT, f"gates.max_change.{figure}=5%")]
    status, _, errors = command("run", config, "--out", out, "--overwrite", "--threads=1", *settings)
    assert status == 3
    assert f"The gate max_change.{figure} failed" in errors and f"({change}); the gate allows 5%" in errors
    assert runs.contents(out) == earlier and list(out.parent.iterdir()) == [out]


def test_a_run_that_fails_late_is_set_aside(config, out, earlier):
    for _ in range(2):
        with pytest.raises(cc.GateFailed, match=r"max_change\.capital failed: capital went from"):
            runs.run(config, out, *ON_CAPITAL, overwrite=True, against=out)
    assert runs.contents(out) == earlier and not (out / ".ccportfolio-work").exists()
    rejected = record(out.with_name("out.rejected"))
    (result,) = rejected["gates"]
    assert result["value"] == pytest.approx(rejected["capital"]["value"] / record(out)["capital"]["value"] - 1)
    assert not result["passed"]


def test_a_good_run_next_door_is_not_replaced(config, out, earlier):
    good = out.rename(out.with_name("out.rejected"))
    with pytest.raises(cc.GateFailed, match="could not be kept for inspection"):
        runs.run(config, out, *ON_CAPITAL, against=good)
    assert runs.contents(good) == earlier and not out.exists()


def test_a_kill_during_the_gates_leaves_the_earlier_run(config, out, earlier):
    kill = "from ccportfolio.batch import gates\ngates.Gatekeeper.judge = lambda *_: os._exit(9)"
    words = ["run", config, "--out", out, "--overwrite", "--threads=1", *(f"--set={text}" for text in ON_CAPITAL)]
    process = runs.start(*words, prelude=kill)
    process.communicate()
    assert process.returncode == 9 and runs.contents(out) == earlier
    with pytest.raises(cc.GateFailed):
        runs.run(config, out, *ON_CAPITAL, resume=True)
    assert runs.contents(out) == earlier


def test_a_nightly_job_compares_with_its_own_folder(config, out):
    nightly = functools.partial(runs.run, config, out, *runs.SHORT, "gates.max_change.ead=5%", overwrite=True)
    assert (
        "holds no earlier run to compare with, so gates.max_change is not checked" in nightly(against=out).warnings[0]
    )
    first = record(out)
    assert (first["against"], first["gates"]) == (None, [])
    (config.parent / "obligors.csv").write_text(runs.OBLIGORS.replace("210", "226"))
    nightly()
    figures = record(out)["against"]["figures"]
    assert (figures["ead"]["value"], figures["el"]["value"]) == pytest.approx((EAD, EL))
    assert figures["capital"] == pytest.approx({key: first["capital"][key] for key in ("value", "stderr")})
    assert [(gate["passed"], gate["value"]) for gate in record(out)["gates"]] == [(True, pytest.approx(0.05))]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["risk.levels=[0.9]", "gates.max_change.es=5%"], "it has no ES at 90% and 2y for the gate"),
        (["gates.max_change.ead=5"], "would allow a change of 500%. Write a percentage: 5%"),
        (["gates.max_change.exposure=5%"], 'Did you mean "ead"'),
    ],
)
def test_a_gate_that_cannot_be_checked_is_refused(overrides, words, config, out, earlier):
    with pytest.raises(cc.InputError, match=words):
        runs.run(config, out, *overrides, overwrite=True)


def test_an_earlier_run_that_is_not_there_is_refused(config, out):
    with pytest.raises(cc.InputError, match="there is no such folder"):
        runs.run(config, out, against=out.with_name("mistyped"))
    assert not out.exists()


def test_warnings_fail_early_or_late(config, out):
    with pytest.raises(cc.GateFailed, match=r"(?s)1 warning\..*Nothing was simulated"):
        runs.run(config, out, "gates.warnings=fail", "obligors.exclude.sector=[steel]")
    with pytest.raises(cc.GateFailed, match=r"(?s)The gate warnings failed.*for inspection"):
        runs.run(config, out, *runs.SHORT, "gates.warnings=fail", changes={"scenarios": 32})


def test_a_breached_limit_fails(config, out, earlier):
    keeper = gates.Gatekeeper.of(cc.load(config, ["gates.limits=fail"]), None)
    row = {
        "by": "sector",
        "segment": "energy",
        "measure": "ead",
        "value": 12.0,
        "stderr": 0.0,
        "limit": 10.0,
        "use": 1.2,
    }
    for breached in (False, True):
        table = pa.Table.from_pylist([row | {"breached": breached}])
        (result,) = keeper.judge(RunData(record(out), {"limits": functools.partial(iter, [table])}))
        assert result["passed"] != breached
    assert result["text"] == "the run has 1 breached limit. The ead of sector energy is at 120.0% of its limit."


def test_python_gives_the_result_but_does_not_let_it_replace_a_run(config, out, earlier):
    result = cc.simulate(cc.load(config, ON_CAPITAL), against=out)
    assert not result.run["gates"][0]["passed"]
    with pytest.raises(cc.GateFailed, match="is as it was"):
        result.write(out, overwrite=True)
    assert runs.contents(out) == earlier
