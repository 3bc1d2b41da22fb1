"""Real processes, really killed."""

import json
import signal
import sys

import pytest

from tests.batch.runs import SCENARIOS, contents, run, start, tables

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals, limits and the exchange of folders")


def at_call(owner, name, number, action):
    """Return statements that make the process do ``action`` just before a function's n-th call."""
    module, _, attribute = owner.partition(":")
    return f"""
import itertools, {module}
owner, calls = {".".join(filter(None, [module, attribute]))}, itertools.count(1)
def hooked(*arguments, original=owner.{name}, **options):
    if next(calls) == {number}:
        {action}
    return original(*arguments, **options)
owner.{name} = hooked
"""


APPEND = "ccportfolio.engine.store:ScenarioStore", "append"
KILL = "os.kill(os.getpid(), signal.SIGKILL)"
POINTS = {
    "simulating": (*APPEND, 5),
    "in a stress": (*APPEND, 14),
    "writing the tables": ("pyarrow.parquet:ParquetWriter", "write_table", 6),
    "before the exchange": ("ccportfolio.batch.disk", "exchange", 1),
    "after the exchange": ("ccportfolio.batch.publish", "_empty_twin", 1),
}


@pytest.mark.parametrize("point", POINTS)
def test_a_killed_run_leaves_a_whole_one_and_resumes(config, out, earlier, unbroken, point):
    process = start("run", config, "--out", out, "--overwrite", "--threads", 2, prelude=at_call(*POINTS[point], KILL))
    _, log = process.communicate()
    assert process.returncode == -signal.SIGKILL, log
    if point == "after the exchange":
        assert tables(out) == unbroken
    else:
        assert contents(out) == earlier
    assert run(config, out, resume=True).started_from() != 0  # and so the lock died with its process
    assert tables(out) == unbroken
    assert json.loads((out / "run.json").read_text())["status"] == "complete"
    assert list(out.parent.rglob(".*")) == []


@pytest.mark.parametrize(
    ("number", "work"),
    [
        (signal.SIGTERM, "__import__('time').sleep(600)"),
        # Like a kernel or a compilation, this does not return to Python, so no handler runs.
        (signal.SIGINT, "__import__('hashlib').pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"),
    ],
)
def test_a_signal_ends_the_run_whatever_it_is_doing(config, out, earlier, unbroken, number, work):
    action = f"__import__('threading').Timer(0.2, print, ['stuck'], {{'flush': True}}).start(); {work}"
    with start("run", config, "--out", out, "--overwrite", "-q", prelude=at_call(*APPEND, 3, action)) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            process.send_signal(number)
            assert process.wait(30) == 130
        finally:
            process.kill()
        assert process.stderr.read() == "Interrupted. Add --resume to carry on.\n"
    assert contents(out) == earlier
    assert run(config, out, resume=True).started_from() > 0
    assert tables(out) == unbroken


def test_a_disk_that_fills_while_simulating_gives_a_clear_message(config, out, earlier, unbroken):
    cap = at_call(*APPEND, 1, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))")
    process = start("run", config, "--out", out, "--overwrite", "-q", prelude=cap)
    _, log = process.communicate()
    assert process.returncode == 1
    assert log.startswith(f"error: {out}: the disk is full") and log.endswith("carry on with --resume.\n")
    assert contents(out) == earlier
    assert 0 < run(config, out, resume=True).started_from() < SCENARIOS
    assert tables(out) == unbroken
