"""Which folders a run may use, and what becomes of all that they hold."""

import errno
import os
import shutil
import sys
from pathlib import Path

import pytest

import ccportfolio
from ccportfolio import InputError
from ccportfolio.batch import disk
from ccportfolio.batch.destination import Destination
from tests.batch.runs import SHORT, Watcher, contents, run, tables

NOTES = {"notes.txt": b"mine", "plots/my chart.png": b"mine too"}
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux exchanges folders")


def add(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def forbid_exchange(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(disk, "exchange", refuse)


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}, {"overwrite": True, "resume": True}])
@pytest.mark.parametrize(
    "files",
    [{"thesis.tex": b"years"}, {"run.json": b'{"format_version": 1, "status": "complete"}'}, {"run.json": b"[1"}],
)
def test_a_folder_of_other_things_is_never_touched(config, out, files, options):
    add(out, files)
    with pytest.raises(InputError, match="not empty and not a run folder"):
        run(config, out, **options)
    assert os.listdir(out) == list(files)
    assert contents(out) == files


def test_an_empty_folder_is_used_as_it_is(config, out):
    (out / "lost+found").mkdir(parents=True)
    inode = out.stat().st_ino
    run(config, out, *SHORT)
    assert ccportfolio.read_result(out).run["status"] == "complete"
    assert out.stat().st_ino == inode
    assert (out / "lost+found").is_dir()


def test_bad_input_leaves_no_folder(config, out):
    with pytest.raises(InputError, match=r"copula\.nu"):
        run(config, out, "copula.nu=-1")
    assert not out.parent.exists()


def test_an_unwritable_folder_is_found_before_simulating(config, out, monkeypatch):
    with pytest.raises(InputError, match="a file is in the way"):
        run(config, config / "out", overwrite=True)

    def refuse(*_, **__):  # permissions do not bind root, who may be running the tests
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "mkdir", refuse)
    watcher = Watcher()
    with pytest.raises(InputError, match=r"cannot write there \(Read-only file system\)"):
        run(config, out, watcher=watcher)
    assert watcher.started_from() is None


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
def test_a_folder_in_use_is_refused(config, out, unbroken, options):
    def second_run():
        with pytest.raises(InputError, match="in use by another run"):
            run(config, out, **options)

    assert run(config, out, watcher=Watcher("Simulating", second_run)).stage is None
    assert tables(out) == unbroken


@linux
def test_the_lock_holds_across_the_exchange(finished, out, earlier):
    inode, destination = out.stat().st_ino, Destination(out)
    out.chmod(0o750)
    with destination.claimed():
        destination.write(ccportfolio.read_result(finished / "unbroken"))
        assert out.stat().st_ino != inode
        with pytest.raises(InputError, match="in use"), Destination(out).claimed():
            pass
    assert out.stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("case", ["plain", "subfolder", "current folder", "link", "no exchange"])
def test_overwriting_keeps_the_users_files_and_drops_stale_tables(finished, out, monkeypatch, case):
    shutil.copytree(finished / "unbroken", out)
    mine, target = NOTES | ({"review/letter.txt": b"Dear"} if case == "subfolder" else {}), out
    add(out, mine)
    if case == "current folder":
        monkeypatch.chdir(out)
        target = Path()
    elif case == "link":
        target = out.parents[1] / "latest"
        target.symlink_to(out)
    elif case == "no exchange":
        forbid_exchange(monkeypatch)
    ccportfolio.read_result(finished / "earlier").write(target, overwrite=True)
    found = contents(target)
    assert found.keys() == contents(finished / "earlier").keys() | mine.keys()
    assert {name: found[name] for name in mine} == mine
    assert tables(target) == tables(finished / "earlier")
    assert os.listdir(out.parent) == ["out"]
    assert target.is_symlink() == (case == "link")


def test_a_users_file_with_the_name_of_a_table_is_set_aside(config, out, earlier, unbroken):
    add(out, {"stress.parquet": b"my own"})
    assert ccportfolio.read_result(out).stress.empty
    assert "is now stress.kept-1.parquet" in run(config, out, overwrite=True).warnings[-1]
    assert (out / "stress.kept-1.parquet").read_bytes() == b"my own"
    assert ccportfolio.read_result(out).table("stress") == unbroken["stress.parquet"]


@linux
def test_a_file_added_during_the_exchange_is_kept(finished, out, earlier, monkeypatch):
    exchange = disk.exchange
    monkeypatch.setattr(disk, "exchange", lambda *folders: (add(out, NOTES), exchange(*folders)))
    ccportfolio.read_result(finished / "unbroken").write(out, overwrite=True)
    assert NOTES.items() <= contents(out).items()


def snapshots_of_each_step(parent, keep, monkeypatch):
    """Before each change of a name under ``parent``, keep what a kill would leave. Return the growing list."""
    found, busy = [], []

    def watch(function):
        def watched(*arguments, **options):
            if not busy:
                busy.append(True)
                found.append(shutil.copytree(parent, keep / str(len(found)), copy_function=os.link))
                busy.clear()
            return function(*arguments, **options)

        return watched

    for name in ("rename", "replace", "link", "unlink", "rmdir", "mkdir"):
        monkeypatch.setattr(os, name, watch(getattr(os, name)))
    monkeypatch.setattr(disk, "exchange", watch(disk.exchange))
    return found


@pytest.mark.parametrize("can_exchange", [pytest.param(True, marks=linux), False])
def test_a_kill_at_every_step_of_replacing_leaves_one_whole_run(finished, out, earlier, tmp_path, can_exchange):
    add(out, NOTES)
    with pytest.MonkeyPatch.context() as patch:
        if not can_exchange:
            forbid_exchange(patch)
        kills = snapshots_of_each_step(out.parent, tmp_path / "kills", patch)
        ccportfolio.read_result(finished / "unbroken").write(out, overwrite=True)
    old, new, seen = earlier | NOTES, contents(out), []
    for parent in kills:
        left = contents(parent / "out")
        seen.append("old" if left == old else "new" if left == new else "between")
        if seen[-1] == "between":
            assert "run.json" not in left
            assert NOTES.items() <= left.items()
        with Destination(parent / "out").claimed():
            pass
        assert contents(parent / "out") in ([old, new] if seen[-1] == "old" else [new])
        assert [path.name for path in parent.rglob(".*")] == []
    assert len(kills) > 25
    assert set(seen) == ({"old", "new"} if can_exchange else {"old", "between", "new"})
