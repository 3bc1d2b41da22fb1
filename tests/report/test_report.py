import html
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

from ccportfolio.report import checks, obligors, summary_table, write_report
from ccportfolio.report.annex import concentration, model
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import file_names
from ccportfolio.results.data import RunData
from ccportfolio.results.schema import SCHEMAS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def words(path):
    """Return the text that a reader sees."""
    page = re.sub(r"<(style|script|details)>.*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def one_name(pd, **more):
    return {
        "name": "",
        "currency": "",
        "horizons": ["1y"],
        "obligors": [{"id": "acme", "sector": "energy", "pd": pd, "ead": 100, "lgd": 1, **more}],
        "risk": {"levels": [0.99]},
    }


def test_the_report_has_every_part(folder):
    stems = "convergence exceedance horizons loss_distribution pd_curves sector_rating"
    stems += " segments_sector segments_x stresses tail_sectors"
    assert sorted(path.stem for path in folder.parent.rglob("*.png")) == stems.split()
    text = words(folder / "report.html")
    for part in ("Loss within 2 years", "worst 1 in 100 outcomes", "diversification benefit", "nu = 4", "Seed 1"):
        assert part in text
    assert not re.search(r"\b(nan|inf|\d+e[+-]\d+)\b", text)


@pytest.mark.parametrize(
    ("changes", "sentences"),
    [
        (one_name(0.005), ["expected to lose 0.5.", "it loses nothing (VaR)", "economic capital is negative"]),
        (one_name(0, count=3), ["cannot lose anything"]),
        (one_name(1), ["no more than 100 (VaR)", "already happened"]),
        (one_name(0.1, ead=0), ["cannot lose anything"]),
        (one_name(0.1, ead=1e25, count=2), ["×10²⁴"]),
        (
            one_name(1e-12) | {"simulation": {"scenarios": 1000, "seed": 1, "variance_reduction": "none"}},
            ["too rare for this run to see", "Before you rely on these figures"],
        ),
        (
            one_name(0.05, count=4)
            | {"correlation": {"within": -0.1, "between": 0}, "simulation": {"scenarios": 50, "seed": 1}},
            ["no infinitely granular book", "Cholesky route", "Before you rely on these figures"],
        ),
    ],
    ids=["one obligor", "no defaults", "defaulted", "no exposure", "huge", "too rare", "Cholesky and short"],
)
def test_odd_books_get_plain_words(run, tmp_path, changes, sentences):
    result = run(**changes)
    write_report(result, tmp_path)
    text = words(tmp_path / "report.html")
    assert [sentence for sentence in sentences if sentence not in text] == []
    assert not re.search(r"\b(nan|inf)\b", text + str(summary_table(result)))
    assert {"loss_distribution", "exceedance", "convergence"} <= {path.stem for path in tmp_path.glob("plots/*")}


def test_the_report_is_rebuilt_from_the_folder_alone(folder, tmp_path, command):
    copy = shutil.copytree(folder, tmp_path / "moved")
    shutil.rmtree(copy / "plots")
    (copy / "report.html").write_text("stale")
    assert command("report", copy)[0] == 0
    assert (copy / "report.html").read_bytes() == (folder / "report.html").read_bytes()
    assert sorted(path.name for path in copy.rglob("*")) == sorted(path.name for path in folder.rglob("*"))

    status, _, errors = command("report", tmp_path)
    assert status == 2 and "not a run folder" in errors


def test_a_full_disk_leaves_the_old_report_whole(run, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("old")
    write = Path.write_bytes

    def fill_disk(path, content):
        write(path, content[:100])
        if "report.html" in path.name:
            raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_disk)
    with pytest.raises(OSError, match="No space"):
        write_report(run(**one_name(0.1)), tmp_path)
    assert (tmp_path / "report.html").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plots", "report.html", "report.xlsx"]


def test_warnings_and_adjustments_are_shown_and_the_largest_tables_are_not_read(run, tmp_path):
    result = run(**one_name(0.1))
    notes = {"warnings": [f"Warning <{i}>." for i in range(5)], "adjustments": ["Row <1> was changed."]}
    write_report(RunData(result.run | notes, dict(result.tables) | {"scenarios": None, "standalone": None}), tmp_path)
    text = words(tmp_path / "report.html")
    assert all(
        note in text for note in [*notes["warnings"], *notes["adjustments"], *result.run["input_hashes"].values()]
    )


def test_the_checks_fail_when_they_should(result):
    assert [check.passed for check in checks.checks(RunView(result))] == [True, True, True, None]

    missed = {"target": 0.001, "achieved": 0.01, "met": False, "stopped_by": "max_seconds"}
    singular = result.run["model"] | {"condition_number": 1e14}
    wrong = RunData(result.run | {"precision": missed, "model": singular}, result.tables)
    wrong.risk.loc[wrong.risk.measure == "el", "value"] += 7 * wrong.risk.stderr
    el, precision, matrix, _ = checks.checks(RunView(wrong))
    assert (el.passed, precision.passed, matrix.passed) == (False, False, False)
    assert "The target of 0.1% for ES was not met: the limit on time came first." in precision.finding


def test_implied_dependence_agrees_with_scipy(result):
    within = {(c.head, c.unit): c.keys for c in model.dependence_table(RunView(result)).columns}
    p = result.run["model"]["sector_pd"][0]
    law, x = stats.multivariate_t(shape=[[1, 0.5], [0.5, 1]], df=4), stats.t.ppf(p, 4)
    both = law.cdf([x, x], maxpts=100_000, random_state=1)
    assert within["Default correlation", "within"][0] == pytest.approx((both - p * p) / (p - p * p), abs=0.002)
    assert within["Tail dependence", "within"][0] == pytest.approx(2 * stats.t.cdf(-math.sqrt(5 / 3), 5))
    assert within["Asset correlation", "with it"] == pytest.approx([0.1] * 6)


@pytest.mark.parametrize("by_rating", [True, False])
def test_one_pass_over_the_obligors_agrees_with_pandas(monkeypatch, by_rating):
    rng, n = np.random.default_rng(1), 1000
    frame = pd.DataFrame({name: rng.random(n) for name in SCHEMAS["contributions"].names}).assign(
        obligor=np.arange(n).astype(str),
        sector=rng.choice(["a", "b", "c"], n),
        rating=rng.choice(np.array(["X", "Y", None]), n),
        count=1,
        group=None,
        var_smoothed=False,
        capital=rng.normal(size=n).round(1),  # with ties, and below zero
    )
    table = pa.Table.from_pandas(frame, SCHEMAS["contributions"], preserve_index=False)
    monkeypatch.setattr(obligors, "LARGEST", 40)
    found = obligors.scan((table.slice(start, 170) for start in range(0, n, 170)), by_rating)
    assert list(found.largest.obligor) == list(frame.nlargest(40, "capital").obligor)
    assert found.rows == n
    column, rows = ("Own PD", frame.rating.isna()) if by_rating else ("3–10%", frame.pd.between(0.03, 0.1))
    assert found.grid.loc["b", column] == pytest.approx(frame.capital[rows & (frame.sector == "b")].sum())
    assert found.grid.sum().sum() == pytest.approx(frame.capital.sum())


def test_the_top_ten_are_obligors_and_not_rows(run):
    rows = [{"id": "big", "ead": 1000, "count": 1}, {"id": "pool", "ead": 100, "count": 90}]
    view = RunView(run(**one_name(0.1) | {"obligors": [row | {"sector": "a", "pd": 0.1, "lgd": 1} for row in rows]}))
    assert "hold 19% of exposure" in concentration.top_ten(view).meaning  # 1,000 + 9 × 100 of 10,000


def test_the_summaries(result):
    header, rows = summary_table(result)
    assert header[:2] == ["Measure", "US$"] and {len(row) for row in rows} == {len(header)}
    (es,) = (row for row in rows if row[0] == "2 years: ES 99%")
    assert float(es[1].removesuffix(" m")) * 1e6 == pytest.approx(
        RunView(result).es.value, abs=RunView(result).es.stderr
    )
    assert es[1] in result._repr_html_()
    assert "&lt;script&gt;" in result._repr_html_() and "<script>" not in result._repr_html_()


def test_horizons_are_named_as_they_were_given(run):
    view = RunView(run(**one_name(0.1) | {"as_of": "2026-01-01", "horizons": ["6m", "1y", "2029-01-01"]}))
    assert [view.horizon_name(years) for years in view.run["horizons"]] == ["6 months", "1 year", "1 Jan 2029"]
    assert view.within == "by 1 Jan 2029"


def test_file_names_are_safe_and_distinct():
    assert list(file_names(["../x", "X", "银行", "3", "a" * 300]).values()) == ["x", "x_2", "3", "3_4", "a" * 40]


def test_the_timing_of_defaults_is_drawn_only_where_it_is_uneven(run, folder):
    assert not (folder / "plots" / "default_timing.png").exists()
    assert "On average 11.6 of the 300 obligors default within 2 years." in (folder / "report.html").read_text("utf-8")
    rising = {"A": {"pd": 0.001}, "BB": {"pd": 0.01}, "B": {"curve": {"1y": 0.02, "2y": 0.1}}}
    view = RunView(run(ratings=rising, simulation={"scenarios": 256, "seed": 1}))
    assert view.timing_is_uneven and view.timing[0].sum() == pytest.approx(1)
