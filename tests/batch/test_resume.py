"""What --resume and --overwrite do with each thing that a folder may hold."""

import errno
import json
import os
import re

import pytest

import ccportfolio
from ccportfolio import InputError, version
from ccportfolio.batch import destination
from tests.batch.runs import OBLIGORS, SCENARIOS, SHORT, Stop, Watcher, contents, make_pooled, run, tables


def stop(config, out, *overrides, stage="Simulating", **options):
    watcher = Watcher(stage)
    with pytest.raises(Stop):
        run(config, out, *overrides, watcher=watcher, **options)
    return watcher


def change_an_ead(config):
    (config.parent / "obligors.csv").write_text(OBLIGORS.replace("130", "131"))


@pytest.mark.parametrize("stage", ["Preparing", "Simulating", "Allocating", "Stress 1 of 1", "Writing"])
def test_a_stopped_run_resumes_to_the_same_tables_without_repeating_work(config, out, unbroken, stage):
    before = stop(config, out, stage=stage)
    with pytest.raises(InputError, match=r"not complete.*--resume"):
        ccportfolio.read_result(out)
    after = run(config, out, resume=True, threads=3)
    for name in ("Simulating", "Stress 1 of 1"):
        assert after.started_from(name) == max([0] + [done for each, done in before.steps if each == name])
    assert tables(out) == unbroken
    assert not [name for name in os.listdir(out) if name.startswith(".")]


def test_a_pooled_run_resumes_to_the_same_tables(config, out, tmp_path):
    make_pooled(config)
    run(config, tmp_path / "whole", threads=1)
    stop(config, out)
    stop(config, out, stage="Stress 1 of 1", resume=True)
    run(config, out, resume=True, threads=3)
    assert ccportfolio.read_result(out).run["pooling"]["pools"] == 2
    assert tables(out) == tables(tmp_path / "whole")


def test_a_run_to_a_precision_stops_where_an_unbroken_one_does(config, out, tmp_path):
    options = {"changes": {"precision": 0.004}}
    run(config, tmp_path / "whole", *SHORT, **options)
    size = ccportfolio.read_result(tmp_path / "whole").run["scenarios"]
    assert size > 4096  # more than one look
    stop(config, out, *SHORT, **options)
    stop(config, out, *SHORT, stage="Allocating", resume=True, **options)
    run(config, out, *SHORT, resume=True, **options)
    assert tables(out) == tables(tmp_path / "whole")


@pytest.mark.parametrize("damage", [lambda data: data[:-5], lambda data: data[:9000] + b"\xff" * 8 + data[9008:]])
def test_torn_or_damaged_scenarios_are_made_again(config, out, unbroken, damage):
    stop(config, out, stage="Allocating")
    (store,) = out.rglob("0.scenarios")
    store.write_bytes(damage(store.read_bytes()))
    assert run(config, out, resume=True).started_from() < SCENARIOS
    assert tables(out) == unbroken


@pytest.mark.parametrize("stage", ["Preparing", "Simulating"])
def test_a_drawn_seed_survives(config, out, tmp_path, stage):
    drawn = (*SHORT, "simulation.seed=null")
    (note,) = stop(config, out, *drawn, stage=stage).notes
    seed = int(re.match(r"Drew the seed (\d+)", note)[1])
    run(config, out, *drawn, resume=True)
    record = json.loads((out / "run.json").read_text())
    assert record["seed"] == record["config"]["simulation"]["seed"] == seed
    run(config, tmp_path / "again", *drawn, changes={"seed": seed})
    assert tables(out) == tables(tmp_path / "again")
    assert "Nothing to do" in run(config, out, *drawn, resume=True).notes[0]


def test_resume_starts_afresh_and_then_does_nothing(config, out, unbroken, monkeypatch):
    run(config, out, resume=True)
    assert tables(out) == unbroken
    before, changed = contents(out), out.stat().st_mtime_ns
    monkeypatch.chdir(config.parent)
    for overwrite in (False, True):
        watcher = run(config.relative_to(config.parent), out, resume=True, overwrite=overwrite)
        assert watcher.started_from() is None
    assert (contents(out), out.stat().st_mtime_ns) == (before, changed)


def test_resume_refuses_and_names_what_changed(config, out, unbroken, monkeypatch):
    stop(config, out)
    with pytest.raises(InputError, match=r"cannot resume.*the setting copula\.nu"):
        run(config, out, "copula.nu=6", resume=True)
    with pytest.raises(InputError, match=r"simulation\.scenarios, the setting simulation\.seed"):
        run(config, out, resume=True, changes={"scenarios": 4000, "seed": 8})
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"software \(ccportfolio .* against 99\.0\)"):
        patch.setattr(version, "VERSION", "99.0")
        run(config, out, resume=True)
    change_an_ead(config)
    with pytest.raises(InputError, match=r"the input obligors\.csv.*--overwrite"):
        run(config, out, resume=True)
    (config.parent / "obligors.csv").write_text(OBLIGORS)
    assert run(config, out, resume=True).started_from() > 0
    assert tables(out) == unbroken


def test_an_unfinished_run_is_dropped_only_with_overwrite(config, out, unbroken):
    stop(config, out, changes={"seed": 1})
    with pytest.raises(InputError, match=r"unfinished run.*--resume.*--overwrite"):
        run(config, out)
    assert run(config, out, overwrite=True).started_from() == 0
    assert tables(out) == unbroken


def test_a_complete_run_of_other_inputs_needs_overwrite(config, out, earlier):
    with pytest.raises(InputError, match=r"already holds a run.*--overwrite"):
        run(config, out)
    with pytest.raises(InputError, match="changed since its complete run"):
        run(config, out, resume=True)
    assert contents(out) == earlier


def test_overwrite_with_resume_does_what_each_night_needs(config, out, earlier, unbroken):
    both = {"overwrite": True, "resume": True}
    stop(config, out, "copula.nu=9", **both)  # a night that was never finished
    watcher = stop(config, out, **both)
    assert watcher.started_from() == 0
    assert "Starting afresh" in watcher.notes[0]
    assert contents(out) == earlier
    assert run(config, out, **both).started_from() > 0
    assert tables(out) == unbroken


def test_a_damaged_run_does_not_count_as_done(config, out, unbroken):
    run(config, out)
    (out / "risk.parquet").unlink()
    with pytest.raises(InputError, match=r"risk\.parquet: it is missing.*--overwrite"):
        run(config, out, resume=True)
    run(config, out, resume=True, overwrite=True)
    assert tables(out) == unbroken


def test_a_disk_that_fills_during_the_write_loses_nothing(config, out, earlier, unbroken, monkeypatch):
    def fill(data, folder):
        (folder / "risk.parquet").write_bytes(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"the disk is full.*--resume"):
        patch.setattr(destination, "write_tables", fill)
        run(config, out, overwrite=True)
    assert contents(out) == earlier
    assert len(list(out.rglob("risk.parquet"))) == 1  # the draft gave its space back
    assert run(config, out, resume=True).started_from() == SCENARIOS
    assert tables(out) == unbroken
