"""The sections on returns, limits and stresses by segment, from a run folder and from its kept inputs."""

import html
import re

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import ccportfolio as cc
from ccportfolio.report.annex import limits, returns, stress_segments
from ccportfolio.report.view import RunView
from tests.analysis.test_returns import BOOK, loan
from tests.report.test_features import assert_shows, cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("decisions")
    (root / "paths.csv").write_text("sector;Year 1;Year 2;Remark\nx;2,5;3;high\ny;1,5;1;\n")
    book = BOOK | {"horizons": [1, 2], "capital": {"horizon": 1}, "simulation": {"scenarios": 4096, "seed": 1}}
    book["exposures"] = [*BOOK["exposures"], loan("<b>$loser$", bp=60)]
    book["stresses"] = [{"name": "adverse", "pd_path": {"file": str(root / "paths.csv"), "by": "sector"}}]
    cc.simulate(cc.load(book)).write(root / "run")
    (root / "paths.csv").unlink()
    return root / "run"


def tables(section, view):
    return {block.title: block.table for block in section.SECTION.blocks(view) if block.kind == "TableBlock"}


def test_the_sections_show_their_tables(folder):
    result = cc.read_result(folder)
    view = RunView(result)
    borrowers = result.returns.query("segmentation == 'obligor'")
    losers = borrowers.query("economic_profit < 0").sort_values("economic_profit")
    table = tables(returns, view)["The borrowers that destroy most value"]
    assert cells(table, "Borrower").cells == losers["segment"].tolist()
    assert_shows(table, "RAROC", losers["raroc"])
    assert_shows(table, "Economic profit", losers["economic_profit"])

    by_limit = result.limits.groupby("number")
    table = tables(limits, view)["Each limit"]
    assert_shows(table, "Highest use", by_limit["use"].max())
    assert_shows(table, "Breaches", by_limit["breached"].sum())

    table = tables(stress_segments, view)["Expected loss under “adverse”, by sector and period"]
    # Sector y has 400 loans of 10, with an LGD of 50% and a PD of 2%.
    row = cells(table, "Sector").cells.index("y")
    assert [cells(table, f"Year {year}").keys[row] for year in (1, 2)] == pytest.approx([60, 2000 * 0.97 * 0.02])


def test_breaches_stand_before_the_annex_and_names_stay_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    overview = html.unescape(re.search(r'<section id="attention">.*?</section>', page, re.S)[0])
    assert "The exposure of obligor “mixed” is 200: 200% of its limit, 100." in overview
    assert "<b>$loser$" not in page
    assert {"returns.png", "value_destroyed.png"} <= {path.name for path in (folder / "plots").iterdir()}
    sheets = CalamineWorkbook.from_path(folder / "report.xlsx").sheet_names
    assert {"Returns", "Limits", "Stress by segment"} <= set(sheets)


def test_the_kept_inputs_give_the_same_tables(folder):
    first = cc.read_result(folder)
    again = cc.simulate(cc.load(folder / "inputs" / "portfolio.yaml"))
    for name in "returns", "limits", "stress_segments":
        pd.testing.assert_frame_equal(getattr(again, name), getattr(first, name), check_exact=True)


def test_without_a_hurdle_or_capital_the_page_says_so():
    loans = [loan("a", lgd=0, parent="g"), loan("b", lgd=0, desk="b", sector="y")]
    result = cc.simulate(cc.load(BOOK | {"exposures": loans, "risk": {"levels": [0.99]}}), scenarios=256)
    view = RunView(result)
    assert "It has capital near zero, and so no RAROC" in returns.SECTION.highlight(view)
    assert cells(tables(returns, view)["Returns by sector"], "RAROC").cells == ["capital ≈ 0"] * 2
    assert "Each limit" in tables(limits, view)
    assert "No borrower has capital" in result.plot_returns().texts[-1].get_text()
    assert "No borrower destroys" in result.plot_value_destroyed().texts[-1].get_text()
