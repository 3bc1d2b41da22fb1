"""The director's pages, and the one definition of capital that all of the report follows."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from python_calamine import CalamineWorkbook

import ccportfolio
from ccportfolio.report import annex, checks, summary_table
from ccportfolio.report.annex import concentration, contributions, deals, stresses
from ccportfolio.report.blocks import Section
from ccportfolio.report.comparison_steps import STEP_NAMES
from ccportfolio.report.overview import attention, change, headline, where, worst_stresses
from ccportfolio.report.page import Page
from ccportfolio.report.pictures import report_pictures
from ccportfolio.report.ratings import in_rating_order
from ccportfolio.report.terminal import terminal_parts
from ccportfolio.report.view import RunView
from ccportfolio.report.workbook import workbook
from ccportfolio.results.data import RunData
from ccportfolio.results.schema import conformed
from tests.report.conftest import make_config
from tests.report.test_features import assert_shows, cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

RELEASED = Path(__file__).parents[1] / "results" / "format1_features" / "corporate" / "run"
LONG = "Wholesale and retail trade, and the repair of motor vehicles. " * 8


def changed(data, record=None, **frames):
    """Return a run with other keys in its record, and other tables."""
    tables = {name: partial(iter, [pa.Table.from_pandas(rows, preserve_index=False)]) for name, rows in frames.items()}
    return RunData(data.run | (record or {}), dict(data.tables) | tables)


def against(capital, **more):
    figures = {"capital": {"value": capital, "stderr": 1e5}, "ead": {"value": 5e8, "stderr": 0}}
    return {"folder": "old", "as_of": "2026-09-30", "created": "2026-10-01T01:00:00", "figures": figures} | more


@pytest.fixture(scope="module")
def stated(run):
    """Capital is neither VaR, nor at the last horizon, nor at the highest level. The borrowers have names."""
    book = make_config()["obligors"]
    return run(
        obligors=book.assign(title="Firm " + book.id.str[5:]),
        names={"column": "title"},
        capital={"measure": "es", "level": 0.95, "horizon": "6m", "available": 5e7},
        stresses=[{"name": "double", "ead_multiplier": 2}, {"name": "worse", "pd_multiplier": 1.5}],
        deals=[{"deal": "more", "obligor": "loan 7", "ead": 1e6, "lgd": 0.5}],
        risk={"levels": [0.95, 0.99], "segments": ["rating", "sector"]},
        simulation={"scenarios": 4096, "seed": 1},
    )


def figure(table, measure, horizon=0.5):
    rows = table.query(f"measure == '{measure}' and horizon == {horizon} and level != 0.99")
    return rows.set_index("stress").value if "stress" in rows else rows.value.item()


def test_every_headline_is_the_stated_capital(stated):
    capital = figure(stated.risk, "es") - figure(stated.risk, "el_analytic")
    view = RunView(stated)
    card, available, *_ = headline.cards(view)
    assert card.value == pytest.approx(capital) and available.value == 5e7
    assert float(available.error.removesuffix("% used")) == pytest.approx(100 * capital / 5e7, rel=0.01)

    sheet = CalamineWorkbook.from_filelike(io.BytesIO(workbook(view))).get_sheet_by_name("Summary").to_python()
    assert {row[0]: row[1] for row in sheet}["Economic capital"] == pytest.approx(capital)
    (row,) = (row for row in summary_table(stated)[1] if "apital" in row[0])
    assert row[0] == "6 months: Economic capital 95%" and row[1] == f"{card.number} {card.unit}"
    first_words = next(terminal_parts(view))
    assert row[1] in first_words and "ES 95% less EL, within 6 months" in first_words

    precision = checks.checks(view)[1]
    written = float(re.search(r"([\d.]+)% of its value", precision.finding)[1])
    assert written == pytest.approx(100 * stated.run["capital"]["stderr"] / capital, rel=0.05)


def test_parts_are_ranked_by_the_stated_capital_and_named(stated):
    view = RunView(stated)
    rows = stated.contributions.query("horizon == 0.5 and level == 0.95").set_index("obligor")
    capital = (rows.es - rows.el).nlargest(250)
    table = contributions.obligors_table(view)
    assert table.columns[0].cells == list(capital.index) != list(rows.es.nlargest(250).index)
    assert table.columns[1].cells == list("Firm " + capital.index.str[5:])
    assert_shows(table, "Capital", capital)
    assert where.names_table(view).columns[0].cells[0] == f"Firm {capital.index[0][5:]} ({capital.index[0]})"
    assert_shows(deals.deals_table(view), "Capital", stated.deals.query("level == 0.95").capital)


def test_a_stress_shows_the_stated_capital_at_every_horizon(stated):
    view = RunView(stated)
    capital = {
        horizon: figure(stated.stress, "es", horizon) - figure(stated.stress, "el_analytic", horizon)
        for horizon in (0.5, 2)
    }
    order = ["double", "worse"]
    assert_shows(worst_stresses.stresses_table(view), "Capital", capital[0.5][order])
    assert cells(stresses.ranked_table(view), "Change in capital").keys[0] * 1e6 == pytest.approx(
        view.capital.value, 0.02
    )
    table = stresses.horizons_table(view)
    assert cells(table, "Horizon").cells == ["6 months", "2 years"] * 2
    assert_shows(table, "ES 95% less EL", [capital[horizon][name] for name in order for horizon in capital])


def test_a_released_folder_gets_the_default_rule():
    old = ccportfolio.read_result(RELEASED)
    view = RunView(old)
    book = old.risk.query("level != 0.99").set_index("measure").value
    assert old.segments.capital.isna().all() and view.capital.value == book["var"] - book["el_analytic"]
    for rows in (view.obligors.largest, *view.segments.values()):
        assert rows.capital.sum() == pytest.approx(view.capital.value) and rows.capital.is_monotonic_decreasing
        assert np.ptp(rows.capital / (rows.es - rows.el)) < 1e-9 and (rows.capital_stderr > 0).all()
    assert view.groups.capital.notna().all()
    assert "Capital" not in [column.head for column in deals.deals_table(view).columns]


def test_name_concentration_has_one_figure(full, full_folder, result):
    step = full.capital_bridge.set_index("step").change["Name concentration"]
    assert concentration.name_cost(RunView(full)).amount == step
    assert "Gordy" not in (full_folder / "report.html").read_text("utf-8")
    view = RunView(result)
    difference = result.concentration.query("horizon == 2 and level == 0.99").difference.item()
    part = difference / (view.es.value - view.el.value)
    assert concentration.name_cost(view).amount == pytest.approx(part * view.ec.value)


def test_ratings_keep_their_order(stated):
    view = RunView(stated)
    assert list(view.segments["rating"].segment) == ["B", "BB", "A"]
    for table in (contributions.segments_table(view, "rating"), where.segments_table(view, "rating")):
        assert table.columns[0].cells == ["A", "BB", "B"]


@pytest.mark.parametrize(
    ("order", "declared", "named_rating"),
    [
        (["good", "fair", "bad", "(none)"], ["good", "fair", "bad"], False),
        (["AA-", "BBB+", "BBB", "B", "NR"], [], False),
        (["Aa1", "A3", "Baa2", "B1"], [], False),
        (["R2+", "R2", "R2-", "R10"], [], True),
    ],
)
def test_scales_of_ratings(order, declared, named_rating):
    assert in_rating_order(order[::-1], declared, named_rating) == order


def test_other_labels_are_not_taken_for_ratings():
    assert in_rating_order(["3", "1", "2"], ["1", "2", "3"], named_rating=False) is None
    assert in_rating_order(["energy", "A", "banks"], ["A", "B"], named_rating=False) is None


def test_without_an_explanation_the_segments_that_moved_most_are_shown(stated):
    view = RunView(stated)
    now = view.segments["rating"].set_index("segment").capital
    before = {"A": now["A"] + 1e6, "BB": now["BB"], "gone": 2e6}
    view = RunView(changed(stated, {"against": against(view.capital.value / 2, segments={"rating": before})}))
    sentence, row = change.SECTION.blocks(view)
    assert re.fullmatch(r"Capital rose by .*, or 100%, from .* on 30 Sep 2026\.", sentence.text)
    table = row.blocks[1].table
    assert table.columns[0].cells == ["B", "gone", "A", "BB"]
    assert_shows(table, "Change", [now["B"], -2e6, -1e6, 0])

    view = RunView(changed(stated, {"against": against(view.capital.value + 1e4)}))
    assert "fell" in change.why_it_moved(view) and "within the noise" in change.why_it_moved(view)


def test_capital_beyond_what_is_available_is_a_breach(stated):
    capital = stated.run["capital"]
    for part, count in ((1.01, 0), (0.99, 1)):
        view = RunView(changed(stated, {"capital": capital | {"available": part * capital["value"]}}))
        assert len(attention.breaches(view)) == count
        assert "Under every stress, capital exceeds" in next(iter(worst_stresses.SECTION.blocks(view))).text


def test_pooling_is_among_the_numerical_checks(stated):
    assert "Pooling" not in [check.name for check in checks.checks(RunView(stated))]
    pooling = {"pools": 6, "obligors": 250, "share_of_el": 0.4, "largest_loss": 2e4, "bias_bound": [1200, 9000]}
    check = checks.checks(RunView(changed(stated, {"pooling": pooling})))[-1]
    assert check.name == "Pooling" and "250 small obligors, with 40%" in check.finding and "1,200" in check.finding


def crowded(data):
    """Give a run as much to say as any can have, in texts that are all too long."""
    stress = pd.concat([data.stress.query("stress == 'worse'").assign(stress=f"{i} {LONG}") for i in range(40)])
    segments = data.segments.query("segmentation == 'sector'")
    segments = pd.concat([segments.assign(segment=f"{i} " + segments.segment + LONG) for i in range(3)])
    steps = [
        {"step": step, "measure": measure, "value": 1e7 + 1e6 * i, "change": 1e6 if i else None, "change_stderr": 1e4}
        for i, step in enumerate(STEP_NAMES)
        for measure in ("capital", "ead", "el", "var", "es")
    ]
    movers = conformed("explanation_obligors", pa.table({"obligor": [f"{i} {LONG}" for i in range(9)]})).to_pandas()
    movers = movers.assign(status="continuing", changes="model", sector_a=LONG, sector_b="other")
    movers = movers.assign(capital_change=1e6, capital_change_stderr=1e4, capital_a=0.0, capital_b=1e6)
    counts = {"kept": 1, "new": 1, "gone": 1}
    explanation = dict.fromkeys(["renamed", "model_changes", "warnings"], ())
    explanation |= {"as_of": [None, None], "exposures": counts, "obligors": counts, "matched_by": "id"}
    record = {
        "capital": data.run["capital"] | {"available": 1e9},
        "name": LONG,
        "description": LONG,
        "warnings": [f"{i} {LONG}" for i in range(30)],
        "adjustments": [LONG],
        "against": against(1e7),
        "explanation": explanation,
        "gates": [{"gate": "warnings", "passed": True, "text": LONG}],
    }
    return changed(
        data,
        record,
        stress=stress.assign(immediate_loss=1e6),
        segments=pd.concat([segments.assign(segmentation=f"{i} {LONG}") for i in range(5)]),
        contributions=data.contributions.assign(name=LONG),
        explanation=pd.DataFrame(steps),
        explanation_obligors=movers,
    )


def test_the_overview_fits_two_printed_pages(stated, browser, monkeypatch):
    talkative = Section("more", "More", lambda view: [], highlight=lambda view: LONG, breaches=lambda view: [LONG] * 3)
    monkeypatch.setattr(annex, "SECTIONS", [annex.since.SECTION, *[talkative] * 12])
    report = Page(RunView(crowded(stated)))
    page = browser.new_page()
    page.set_content(report.html(report_pictures((report.view, report.figures))).decode())
    titles = ["Capital", "Why it moved", "Breaches and warnings", "Where it sits", "The worst stresses", "Also of note"]
    assert page.locator("#overview h2").all_inner_texts() == titles
    assert page.locator("#moved img").count() == 1
    text = page.locator("#overview").inner_text()
    assert [count for count in ("3 of 36", "3 of 30", "35 milder", "12 others") if count not in text] == []
    page.add_style_tag(content="#annex { display: none }")
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 2
    page.close()
