"""The process that draws a command's charts."""

import io
import os
import pickle

import numpy as np
import pytest
from PIL import Image

from ccportfolio.charts import helper
from ccportfolio.cli import run as run_command
from ccportfolio.report import pictures, write_report
from ccportfolio.report.view import RunView
from tests.batch.runs import contents


def test_the_helper_draws_the_same_pictures(result, folder, tmp_path, monkeypatch):
    monkeypatch.delattr(pictures, "report_pictures")  # so that this process cannot be the one that draws
    with helper.started(pictures.__name__):
        write_report(result, tmp_path)
    assert contents(tmp_path / "plots") == contents(folder / "plots")
    assert (tmp_path / "report.html").read_bytes() == (folder / "report.html").read_bytes()


@pytest.mark.parametrize("size", [1, 2**20])
def test_the_command_does_the_work_if_the_helper_dies(size):
    with helper.started("no_such_module"), helper.call("builtins", "len", bytes(size)) as value:
        assert value() == size


@pytest.mark.parametrize(
    ("start", "helped"),
    [
        ("print('Welcome to the cluster')", True),
        ("import os; os.write(1, b'I1\\n.' * 100_000)", True),  # a valid pickle, and more than a pipe holds
        ("import os; os._exit(0)", False),
    ],
)
def test_what_python_does_at_its_start_cannot_spoil_the_answer(tmp_path, monkeypatch, start, helped):
    (tmp_path / "sitecustomize.py").write_text(start)
    (tmp_path / "asked.py").write_text("import os\ndef answer(question): return len(question), os.getpid()")
    monkeypatch.syspath_prepend(tmp_path)
    with helper.started("asked"), helper.call("asked", "answer", bytes(2**20)) as value:
        size, process = value()
    assert size == 2**20 and (process != os.getpid()) == helped


def test_an_unused_helper_ends_with_the_command():
    with helper.started("json"):
        (process,) = helper._waiting
    assert process.returncode is not None


@pytest.mark.parametrize(("threads", "helpers"), [("1", 0), ("01", 0), ("many", 0), ("2", 1), (None, 1)])
def test_one_thread_means_no_helper(monkeypatch, threads, helpers):
    monkeypatch.setattr("ccportfolio.batch.machine.cpu_count", lambda: 2)
    monkeypatch.setattr(run_command, "HELPER_MEMORY", 0)
    with run_command._chart_helper(threads):
        assert len(helper._waiting) == helpers


def test_a_pickled_view_refuses_the_long_tables(result):
    view = pickle.loads(pickle.dumps(RunView(result)))
    assert view.obligors.rows == 300 and view.es == RunView(result).es
    with pytest.raises(LookupError, match="no long tables"):
        view.data.table("scenarios")


def test_a_png_holds_the_charts_pixels(result):
    chart = result.plot_exceedance()
    image = Image.open(io.BytesIO(chart.png()))
    assert (np.asarray(image) == chart.pixels()[:, :, :3]).all()
    assert image.info["dpi"] == pytest.approx((200, 200), abs=0.01)
