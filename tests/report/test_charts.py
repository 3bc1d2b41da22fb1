import io
import os
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

from ccportfolio import InputError
from ccportfolio.charts import fonts
from ccportfolio.charts.figure import Chart
from ccportfolio.charts.heatmap import heatmap
from ccportfolio.charts.style import styled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # as for a missing glyph


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def assert_legible(chart):
    """Every label is inside the picture, and none overlaps another."""
    chart.png()
    boxes = [(text.get_text(), text.get_window_extent().padded(-3)) for text in chart.texts if text.get_text()]
    for i, (label, box) in enumerate(boxes):
        assert chart.bbox.contains(*box.min) and chart.bbox.contains(*box.max), label
        assert not [other for other, its in boxes[:i] if box.overlaps(its)], label


def test_the_loss_distribution_marks_the_measures_and_holds_the_probability(result):
    (axes,) = result.plot_loss_distribution(horizon="6m", level=0.95).axes
    rows = result.risk[(result.risk.horizon == 0.5) & (result.risk.level != 0.99)].set_index("measure").value
    assert [line.get_xdata()[0] for line in axes.lines] == list(rows[["el_analytic", "var", "es"]])

    heights, edges, floor = axes.patches[1].get_data()
    stems = sum(segment[1, 1] for stems in axes.collections for segment in stems.get_segments())
    scenarios = result.scenarios[result.scenarios.horizon == 0.5]
    below = scenarios.weight[scenarios.loss <= edges[-1]].sum()
    assert heights[heights > floor].sum() + stems == pytest.approx(below, abs=0.002)


def test_axes_are_readable(result):
    chart = result.plot_exceedance()
    chart.png()
    (axes,) = chart.axes
    assert {"100%", "10%", "1%"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert all(label.get_text() == "0" or label.get_text().endswith(" m") for label in axes.get_xticklabels())
    assert axes.get_yscale() == "log"


def test_stresses_are_ranked(result):
    # Twice the EAD is exactly twice the loss, on common random numbers.
    labels = texts(result.plot_stresses())
    assert [label for label in labels if label in ("../x", "mild", "relief")] == ["../x", "mild", "relief"]
    assert [float(label[:-1].replace("−", "-")) for label in labels if label.endswith("%")] == [100, 10, -50]


def test_every_plot_shows_in_a_notebook_whatever_the_users_settings(result):
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black", "figure.autolayout": True}):
        for name in (name for name in dir(result) if name.startswith("plot_")):
            chart = getattr(result, name)()
            assert Image.open(io.BytesIO(chart._repr_png_()[0])).getpixel((0, 0)) == (255, 255, 255)
        assert matplotlib.rcParams["text.usetex"]


def test_dollar_signs_are_not_mathematics(result):
    chart = result.plot_segments("sector")
    (label,) = (text for text in chart.texts if text.get_text() == "US$ 5$")
    assert not label.get_parse_math()
    assert_legible(chart)


def test_what_a_run_lacks_is_refused(result, run):
    with pytest.raises(InputError, match=r"not a horizon of this run\. Use one of 0\.5, 2\."):
        result.plot_exceedance(3)
    with pytest.raises(InputError, match=r"not a level of this run\. Use one of 0\.95, 0\.99\."):
        result.plot_horizons(0.9)
    with pytest.raises(InputError, match='Did you mean "sector"'):
        result.plot_segments("sectr")
    with pytest.raises(InputError, match="has no stresses"):
        run(range(5)).plot_stresses()


@pytest.mark.parametrize("size", [1, 8, 24, 200, 2000])
def test_a_heat_map_of_any_size_is_legible(size):
    names = [f"Manufacture of basic pharmaceutical products and preparations {i}" for i in range(size)]
    assert_legible(heatmap("Title " * 30, "", np.eye(size) - 0.3, names, scale="Correlation"))


def test_names_that_no_font_has_or_that_look_alike_are_numbered(monkeypatch):
    monkeypatch.setattr(fonts, "drawable", lambda text: all(ord(c) < 0x2100 for c in text))
    twins = ["a" * 80 + middle + "z" * 80 for middle in "12"]
    with styled():
        chart = Chart()
        labels = chart.labels(["银行", "Bank 能源", "Café?", "", "a\nb\x00", *twins], 1.5)
    assert labels[:5] == ["#1", "#2 Bank", "Café?", "(blank)", "a b"]
    assert [label[:4] for label in labels[5:]] == ["#3 a", "#4 a"]
    assert list(chart.stand_ins.values()) == ["银行", "Bank 能源", *twins]


def test_an_installed_font_is_used_for_other_scripts():
    if not fonts.drawable("银行"):
        pytest.skip("no installed font has Chinese")
    chart = heatmap("", "", np.eye(2), ["银行", "能源"])
    assert "银行" in texts(chart)
    assert_legible(chart)


def test_matplotlib_is_imported_late_and_needs_no_home_or_screen(tmp_path):
    (tmp_path / "home").write_text("a file, so that nothing can be made inside it")
    keep = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL", "DISPLAY"))}
    code = """import sys, ccportfolio.report
assert "matplotlib" not in sys.modules
from ccportfolio.charts.figure import Chart
assert Chart("A title").png()[1:4] == b"PNG" and "matplotlib.pyplot" not in sys.modules"""
    done = subprocess.run(
        [sys.executable, "-c", code], env=keep | {"HOME": str(tmp_path / "home")}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
