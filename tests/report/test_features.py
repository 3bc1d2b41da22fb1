"""The sections that only some runs have: each shows the figures of its table."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from python_calamine import CalamineWorkbook

import ccportfolio
from ccportfolio.report import checks, comparison_text, write_report
from ccportfolio.report.annex import (
    basel,
    book_input,
    concentration,
    contributions,
    deals,
    losses,
    migration,
    model,
    record,
    stresses,
    tail,
    tranches,
)
from ccportfolio.report.comparison import Comparison
from ccportfolio.report.comparison_page import write_comparison
from ccportfolio.report.view import RunView
from ccportfolio.results.data import RunData
from ccportfolio.results.schema import OUTPUTS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "results" / "format1" / "run"
SECTIONS = {"migration", "basel", "deals", "tranches", "groups", "factors"}
PLOTS = {"capital_bridge", "rating_mix", "tail_factors", "correlation"}
SIZES = {"": 1, "k": 1e3, "m": 1e6, "%": 0.01, "bp": 1e-4, "s.d.": 1, "US$": 1}
HEADLINE = "horizon == 2 and level == 0.999"


def cells(table, head, offset=0):
    """Return a column by its head, or with ``offset`` 1 the errors that follow it."""
    return table.columns[[column.head.removesuffix("\xa0†") for column in table.columns].index(head) + offset]


def assert_shows(table, head, values, errors=None):
    """The written figures are the values, rounded, and the errors are right to their last digit."""
    for offset, wanted in enumerate([values] if errors is None else [values, errors]):
        column = cells(table, head, offset)
        size = SIZES[column.unit.split(" ")[-1]]
        for text, value in zip(column.cells, wanted, strict=True):
            if np.isnan(value):
                assert text == "–"
                continue
            digits = text.replace(",", "").replace("−", "-")
            step = 10.0 ** (-len(digits.partition(".")[2]) if "." in digits else len(digits) - len(digits.rstrip("0")))
            assert abs(float(digits) - value / size) <= min(step, abs(value / size) + 1) * (1 if offset else 0.5001)


def by_the_default_rule(result, parts, horizon=2):
    book = result.risk.query(f"horizon == {horizon} and (level == 0.999 or level.isna())").set_index("measure").value
    return (parts.es - parts.el) * book["ec"] / (book["es"] - book["el_analytic"])


def words(path):
    page = re.sub(r"<(style|script|details)>.*?</\1>", "", path.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def ids(folder):
    return set(re.findall(r' id="(\w+)"', (folder / "report.html").read_text(encoding="utf-8")))


def test_a_section_appears_only_with_its_feature(folder, full_folder):
    assert ids(full_folder) >= SECTIONS and not ids(folder) & SECTIONS
    assert {path.stem for path in full_folder.glob("plots/*")} >= PLOTS
    text = words(full_folder / "report.html")
    for part in ("not a regulatory return", "In another order", "Frye and Jacobs", "simulated, not exact", "12% on"):
        assert part in text and part not in words(folder / "report.html")
    assert not re.search(r"\b(nan|inf)\b", text)


def test_the_waterfall_runs_from_irb_to_economic_capital(full):
    steps, (axes,) = full.capital_bridge, full.plot_capital_bridge().axes
    ec = full.risk.query("horizon == 1 and level == 0.999 and measure == 'ec'").iloc[0]
    assert [bar.get_x() for bar in axes.patches] == pytest.approx([0, *steps.capital[:-1], 0])
    assert [bar.get_x() + bar.get_width() for bar in axes.patches] == pytest.approx([*steps.capital, ec.value])
    whiskers = [np.ptp(segment[:, 0]) for segment in axes.collections[0].get_segments()]
    assert whiskers == pytest.approx([2 * 1.959964 * x for x in (*steps.stderr, ec.stderr)], abs=1e-3)

    table = basel.bridge_table(RunView(full))
    assert table.columns[0].cells == [*steps.step, "VaR 99.9% less EL"] and all(table.columns[-1].cells)
    assert_shows(table, "Change", [np.nan, *steps.change[1:], np.nan], [np.nan, *steps.stderr[1:], np.nan])
    assert_shows(table, "Capital", [full.basel.capital.sum(), *steps.capital[1:], ec.value])


def test_basel_stands_beside_our_capital_at_its_own_horizon(full):
    block, _ = basel.segment_tables(RunView(full))
    lead, table = block.lead, block.table
    order = table.columns[0].cells
    irb = full.basel_segments.set_index("segment").loc[order]
    ours = full.segments.query("horizon == 1 and level == 0.999").set_index("segment").loc[order]
    assert "within 1 year" in lead and "like for like" not in lead
    assert_shows(table, "IRB capital", irb.capital)
    assert_shows(table, "Risk weight", irb.rwa / irb.ead)
    assert_shows(table, "Economic capital", by_the_default_rule(full, ours, horizon=1))


def test_deals_and_tranches(full):
    view = RunView(full)
    table, rows = deals.deals_table(view), full.deals.query("level == 0.999").sort_values("capital", ascending=False)
    assert table.columns[0].cells == list(rows.deal)
    assert_shows(table, "Change in ES", rows.es_change, rows.es_change_stderr)
    assert_shows(table, "Change in VaR", rows.var_change, rows.var_change_stderr)
    assert_shows(table, "Required spread", rows.required_spread, 0.12 * rows.es_change_stderr / rows.ead)
    table, rows = tranches.tranches_table(view), full.tranches.query("horizon == 2")
    assert_shows(table, "Expected loss", rows.el, rows.el_stderr)
    assert_shows(table, "Chance of a loss", rows.pd, rows.pd_stderr)


def test_a_small_deal_keeps_its_digits_beside_a_large_one(run):
    rows = [{"deal": name, "obligor": "o1", "ead": ead, "lgd": 1} for name, ead in (("large", 900), ("small", 0.01))]
    result = run(**book(), deals=rows)
    table, small = deals.deals_table(RunView(result)), result.deals.iloc[1]
    assert float(cells(table, "Change in ES").cells[1]) == pytest.approx(small.es_change, rel=0.1)
    assert float(cells(table, "Expected loss").cells[1]) == pytest.approx(small.el, rel=1e-3)


def test_what_a_downgrade_skipped_is_said_beside_the_stresses(run, tmp_path):
    config = book(rating="A")
    config["obligors"][0]["pd"] = None
    write_report(run(**config, stresses=[{"name": "down", "downgrade": 1}]), tmp_path)
    sections = dict(
        re.findall(r'<section id="(\w+)">(.*?)</section>', (tmp_path / "report.html").read_text("utf-8"), re.S)
    )
    skipped = "passes over 3 obligors, with an EAD of 306"
    assert all(skipped in sections[name] for name in ("attention", "stresses", "record"))


def test_migration(full):
    view, rows = RunView(full), full.loss_split.query(HEADLINE)
    assert_shows(migration.split_table(view), "Expected loss", [*rows.el, rows.el.sum()])
    assert_shows(migration.split_table(view), "ES", [*rows.es, rows.es.sum()], [*rows.es_stderr, view.es.stderr])
    mix, (axes,) = full.rating_mix.query("horizon == 1"), full.plot_rating_mix("1y").axes
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([*mix.today, *mix["mean"], *mix["tail"]])


def test_stresses_keep_the_immediate_loss_apart_and_give_a_simulated_el_its_error(full, result):
    table = stresses.ranked_table(RunView(full))
    rows = full.stress.query("horizon == 2 and measure == 'el_analytic'").set_index("stress")
    rows = rows.loc[table.columns[0].cells]
    assert rows.change_stderr["US$ 5$ slump"] > 0 and rows.immediate_loss["down"] > 0
    assert_shows(table, "Change in EL", rows.change, rows.change_stderr)
    assert_shows(table, "Immediate loss", rows.immediate_loss)
    assert f"“down” takes {RunView(full).money(rows.immediate_loss['down'], 0)} off" in stresses.worst_stress(
        RunView(full)
    )
    plain = stresses.ranked_table(RunView(result))
    assert not plain.note and [column.head for column in plain.columns[-2:]] == ["Change in EL", "What changes"]


def test_factors(full, result):
    rows = full.tail_factors.query("horizon == 2").sort_values("mean")
    assert [bar.get_width() for bar in full.plot_tail_factors().axes[0].patches] == pytest.approx(list(rows["mean"]))
    table, factors = tail.factors_table(RunView(full)), full.run["model"]["factors"]
    assert_shows(table, "Mean in the tail", rows["mean"], rows.stderr)
    assert_shows(table, "Exposure", pd.Series(factors["ead"], factors["names"])[rows.factor])
    assert "runs from 0.100 to 0.457" in dict(model.assumptions(RunView(full)))["Factors"]
    labels = full.plot_factor_correlation().findobj(Text)
    assert [label.get_text() for label in labels].count("0.40") == 8 * 7
    assert not any(label.get_parse_math() for label in labels if "$" in label.get_text())

    table = tail.sectors_table(RunView(result))  # a sector model's factors need no chart
    means = result.tail_factors.query("horizon == 2").set_index("factor")["mean"]
    assert_shows(table, "Factor in the tail", means[table.columns[0].cells])
    assert cells(table, "Factor in the tail").bars == pytest.approx(list(means[table.columns[0].cells] / means.min()))


def test_a_group_counts_as_one_name(full):
    view, rows = RunView(full), full.contributions.query(HEADLINE)
    capital = by_the_default_rule(full, rows)
    names = capital.groupby(rows.group.fillna(rows.obligor)).sum()
    top = concentration.top_ten(view)
    assert float(top.number[:-1]) == pytest.approx(100 * names.nlargest(10).sum() / names.sum(), abs=0.5)
    assert names.nlargest(10).sum() > capital.nlargest(10).sum() + 0.02 * names.sum()
    table = contributions.groups_table(view)
    assert_shows(table, "Capital", names[table.columns[0].cells])


def test_var_contributions_have_their_errors_and_their_mark(full):
    result = RunData(full.run | {"capital": full.run["capital"] | {"allocate_by": "var"}}, full.tables)
    table = contributions.obligors_table(RunView(result))
    rows = result.contributions.query(HEADLINE).set_index("obligor").loc[table.columns[0].cells]
    assert_shows(table, "VaR", rows["var"], rows.var_stderr)
    assert rows.var_smoothed.all() and cells(table, "VaR").head.endswith("†") and "† Smoothed" in table.note


def test_the_reconciliation_ties_to_the_tape(full):
    table, ead = book_input.reconciliation_table(RunView(full)), 1e5 * (1 + np.arange(120) * 37 % 101)
    ead[7], closed = -1234.5, ead[[1, 41, 81]].sum()
    assert table.columns[1].cells[:4] == ["Read", "Dropped by exclude: status", "Negative, floored at 0", "Used"]
    assert table.columns[2].cells[:4] == ["120", "3", "1", "117"]
    assert table.columns[3].cells[:4] == [
        f"{x:,.2f}".replace("-", "−") for x in (ead.sum(), closed, -1234.5, full.run["book"]["ead"])
    ]


def test_the_sampling_is_described(full):
    sampling = full.run["sampling"] | {"tilted_obligors": 7}
    text = dict(record.facts(RunView(RunData(full.run | {"sampling": sampling}, full.tables))))["Sampling"]
    assert f"{sampling['replicates']} independent" in text and "7 large obligors" in text


def test_the_workbook_has_every_table(full, full_folder):
    book = CalamineWorkbook.from_path(full_folder / "report.xlsx")

    def columns(sheet):
        _, _, _, heads, *rows = book.get_sheet_by_name(sheet).to_python()
        assert len(set(heads)) == len(heads)
        return dict(zip(heads, map(list, zip(*rows, strict=True)), strict=True))

    for name, output in OUTPUTS.items():
        if output.sheet:
            table = getattr(full, name).dropna(axis=1, how="all")
            if table.empty:
                continue
            own = [cells for head, cells in columns(output.sheet).items() if not head.startswith("Economic capital")]
            for column, written in zip(table, own, strict=True):
                if table[column].notna().all() and column not in ("measure", "var_smoothed"):
                    wanted = [pytest.approx(x, rel=1e-14) if isinstance(x, float) else x for x in table[column]]
                    assert written == wanted, (name, column)
    assert columns("Summary")["Value"][5] == pytest.approx(full.basel.capital.sum())
    sheet = columns("Basel by segment")
    ours = full.segments.query("horizon == 1 and level == 0.999").set_index("segment").loc[sheet["Segment"]]
    assert sheet["Economic capital"] == pytest.approx(list(by_the_default_rule(full, ours, horizon=1)))
    assert columns("Reconciliation")["Rows"][:4] == [120, 3, 1, 117]
    assert columns("Factor correlation")["=1+1"] == pytest.approx([0.4, 1, *[0.4] * 6])


def test_every_table_and_column_is_in_the_manual():
    manual = (ROOT / "docs/user/outputs.md").read_text("utf-8").partition("## run.json")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", manual, flags=re.M))
    for name, output in OUTPUTS.items():
        listed = set(re.findall(r"\w+", rows[name] + rows["risk"] * (name == "stress")))
        assert set(output.kinds) <= listed, name


def test_gains_are_drawn(full):
    scenarios, (axes,) = full.scenarios.query("horizon == 2"), full.plot_loss_distribution().axes
    gains, (heights, edges, floor) = scenarios.weight[scenarios.loss < 0].sum(), axes.patches[0].get_data()
    assert heights[(edges[1:] <= 0) & (heights > floor)].sum() == pytest.approx(gains, abs=0.01)
    assert f"gains in about {gains:.0%}" in losses.usual_outcome(RunView(full))
    for chart in (axes, full.plot_exceedance().axes[0]):
        assert chart.get_xlim()[0] < full.quantile(0.001) < 0


def test_a_segment_that_gains_in_the_tail_is_among_the_largest(run_full):
    sectors = ["hedge", *(f"s{i}" for i in range(24))]
    bonds = pd.DataFrame({"obligor": sectors, "sector": sectors, "ead": [300, *[100] * 24], "count": 50})
    weights = pd.DataFrame({"obligor": sectors, "factor": "all", "weight": [-1, *[1] * 24]})
    result = run_full(
        exposures=bonds.assign(rating="B", lgd=0.1, rate=0.05, maturity=20),
        factors={"weights": weights, "r2": 0.5},
        copula={"family": "gaussian"},
        **dict.fromkeys(["groups", "basel", "deals", "stresses", "risk"]),
    )
    row = result.segments.query(f"{HEADLINE} and segment == 'hedge'")
    hedge = by_the_default_rule(result, row).item() / RunView(result).ec.value
    assert hedge < 0 and result.plot_segments("sector").axes[0].patches[-1].get_width() == pytest.approx(hedge)
    assert "hedge" in [label.get_text() for label in result.plot_sector_rating().findobj(Text)]
    assert "“hedge” offsets the rest in the tail: −" in contributions.leading_segments(RunView(result), "sector")


def test_a_book_that_only_gains(gaining, tmp_path):
    view = RunView(gaining)
    assert view.el.value < view.var.value < view.es.value < 0
    write_report(gaining, tmp_path)
    text = words(tmp_path / "report.html")
    assert f"expected to gain {-view.el.value:.1f}" in text and "gains at least" in text
    assert "off the expected loss from defaults" in text and not re.search(r"\b(nan|inf)\b", text)
    assert False not in [check.passed for check in checks.checks(view)]
    (warning,) = gaining.run["warnings"]  # the input draws it, and the gains draw none
    assert warning.startswith("Every PD is 0")
    for chart in (gaining.plot_loss_distribution(), gaining.plot_exceedance()):
        left, right = chart.axes[0].get_xlim()
        assert left < view.el.value and view.es.value < right
    assert gaining.plot_horizons().axes[0].get_ylim()[0] < gaining.risk.value.min()


def book(pd=0.05, **more):
    rows = [{"id": f"o{i}", "sector": "ab"[i % 2], "pd": pd, "ead": 100 + i, "lgd": 0.5, **more} for i in range(4)]
    return {"obligors": rows, "risk": {"levels": [0.99]}, "simulation": {"scenarios": 1024, "seed": 1}}


@pytest.mark.parametrize(
    ("changes", "sentences"),
    [
        (book() | {"basel": {}}, ["which this run lacks, so the two are not like for like"]),
        (book(0) | {"basel": {}}, ["this model gives US$ 0", "“Maturity adjustment and floors”, takes off"]),
        (book(ead=0) | {"basel": {}}, ["IRB capital is US$ 0"]),
        (book() | {"basel": {}, "correlation": {"within": -0.1, "between": 0}}, ["includes sector diversification"]),
        (book() | {"correlation": None, "factors": {"r2": 0.2}}, ["1 factor explains, is 0.200 for every obligor"]),
        (
            book()
            | {
                "correlation": None,
                "factors": {"names": ["a", "b"], "correlation": [[1, 1], [1, 1]], "by": {"sector": 1}, "r2": 0.2},
            },
            ["It is singular"],
        ),
        (
            book() | {"deals": [{"deal": f"d{i}", "obligor": "o1", "ead": 1 + i, "lgd": 1} for i in range(260)]},
            ["Set risk.hurdle", "250 largest of 260"],
        ),
    ],
    ids=["other horizon", "no defaults", "no exposure", "Cholesky", "one factor", "singular", "many deals"],
)
def test_odd_books_get_plain_words(run, tmp_path, changes, sentences):
    write_report(run(**changes), tmp_path)
    text = words(tmp_path / "report.html")
    assert [sentence for sentence in sentences if sentence not in text] == []
    assert not re.search(r"\b(nan|inf)\b", text)


def test_runs_compare_whatever_features_they_have(full, result, gaining, tmp_path):
    for number, other in enumerate([result, gaining, ccportfolio.read_result(FORMAT_1)]):
        pair = Comparison(*[(other, full), (full, other)][number % 2])
        write_comparison(pair, tmp_path, ("a", "b"))
        text = words(tmp_path / "comparison.html")
        assert not re.search(r"\b(nan|inf)\b", text) and "Basel IRB capital" in text
        assert ("Only B counts changes of rating" in text) == (other is not gaining)
        assert pair.obligors["es_change"].to_numpy().sum() == pytest.approx(pair.b.es.value - pair.a.es.value)
    assert comparison_text.parts(Comparison(result, result)) is None


def test_a_comparison_shows_the_change_in_basel_and_migration(full, run_full):
    other = run_full(basel={"maturity": 1}, lgd_model="independent", stresses=[], deals=None)
    table = comparison_text.parts(Comparison(full, other))
    change = dict(zip(table.columns[0].cells, 1e6 * np.array(cells(table, "Change").keys), strict=True))
    assert change["Basel IRB capital"] == pytest.approx(other.basel.capital.sum() - full.basel.capital.sum())
    before, after = (run.loss_split.query(HEADLINE).es.iloc[0] for run in (full, other))
    assert change["ES from default"] == pytest.approx(after - before)
    assert change["Bridge: Downturn LGD"] == pytest.approx(
        -full.capital_bridge.set_index("step").change["Downturn LGD"]
    )
    steps = sum(value for name, value in change.items() if name.startswith(("Basel", "Bridge")))
    assert steps == pytest.approx(other.capital_bridge.capital.iloc[-1] - full.capital_bridge.capital.iloc[-1])


def test_the_terminal_shows_basel_stresses_deals_and_tranches(command, tmp_path):
    config = ROOT / "configs" / "corporate" / "portfolio.yaml"
    stress = "stresses=[{name: '[red]half', ead_multiplier: 0.5}]"
    status, output, _ = command("run", config, "--out", tmp_path, "--scenarios", "2048", "--set", stress)
    result = ccportfolio.read_result(tmp_path)
    assert status == 0 and output.isascii()
    assert f"Basel IRB capital is EUR {result.basel.capital.sum() / 1e6:.2f} m" in output
    *_, spread, error = next(line for line in output.splitlines() if line.startswith("New name")).split()
    wanted = result.deals.query("deal == 'New name'").required_spread.iloc[-1]
    assert float(spread) == pytest.approx(1e4 * wanted, abs=float(error))
    halved = re.search(r"^\[red\]half +(-[\d.]+) +([\d.]+)", output, flags=re.M)
    capital = result.run["capital"]["value"] / 1e6
    assert float(halved[1]) == pytest.approx(-capital / 2, abs=float(halved[2]))
    assert float(re.search(r"^Economic capital is EUR ([\d.]+) m", output, flags=re.M)[1]) == pytest.approx(
        capital, abs=5
    )
    assert re.search(r"^mezzanine +2 +7 +50\.8 ", output, flags=re.M)
