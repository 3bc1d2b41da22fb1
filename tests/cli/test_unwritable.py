"""Every command that writes refuses a folder that it cannot write in, and leaves what was there."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from tests.batch.runs import contents

TESTS = Path(__file__).parents[1]
COMMANDS = {
    "init": ["init", "out/job"],
    "init --from": ["init", "out", "--from", TESTS.parent / "configs" / "corporate" / "loans.csv"],
    "report": ["report", "out/run"],
    "compare": ["compare", "out/run", "out/run", "--out", "out/changes"],
    "fit": ["fit", "returns", "prices.csv", "--family", "gaussian", "--no-intervals", "--out", "out/fit"],
    "import-ccruncher": ["import-ccruncher", TESTS / "inputs" / "ccruncher" / "features.xml", "--out", "out/job"],
    "run": ["run", TESTS.parent / "configs" / "small.yaml", "--threads", 1, "--out", "out/new"],
}


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(TESTS / "results" / "format1" / "run", tmp_path / "out" / "run")
    rows = (f"{100 + 7 * i * i % 31},{100 + 5 * i * i % 37}\n" for i in range(60))
    Path("prices.csv").write_text("a,b\n" + "".join(rows))
    return tmp_path / "out"


def refuse_writing(monkeypatch, folder, code):
    """Permissions do not bind root, and a test cannot mount a disk, so the system's refusal is imitated."""

    def guard(method):
        def guarded(path, *arguments, **keywords):
            if path.absolute().is_relative_to(folder) and not path.is_dir():
                raise OSError(code, os.strerror(code), str(path))
            return method(path, *arguments, **keywords)

        return guarded

    for name in ("mkdir", "touch", "write_bytes", "write_text"):
        monkeypatch.setattr(Path, name, guard(getattr(Path, name)))


@pytest.mark.parametrize(
    ("name", "code"),
    [*((name, errno.EROFS) for name in COMMANDS), ("init", errno.EACCES), ("report", errno.ENOSPC)],
)
def test_a_folder_that_cannot_be_written_in_is_refused(command, out, monkeypatch, name, code):
    before = contents(out)
    refuse_writing(monkeypatch, out, code)
    status, _, err = command(*COMMANDS[name])
    assert status == 2 and "error: out" in err and f"({os.strerror(code)})" in err and "Errno" not in err
    assert contents(out) == before


@pytest.mark.parametrize("full_at", ["portfolio.yaml", "schema.json"])
def test_init_leaves_no_cut_off_file_on_a_full_disk(command, tmp_path, monkeypatch, full_at):
    write_bytes = Path.write_bytes

    def fill(path, content):
        if full_at not in path.name:
            return write_bytes(path, content)
        write_bytes(path, content[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill)
        status, _, err = command("init", tmp_path)
    assert status == 2 and "Make room there" in err and list(tmp_path.iterdir()) == []
    assert command("init", tmp_path)[0] == 0
