"""The files of a comparison: comparison.html and its Parquet tables."""

import json
from pathlib import Path

import pyarrow.parquet as pq

from ccportfolio.charts.figure import Chart
from ccportfolio.charts.style import BLUE, ORANGE, styled
from ccportfolio.errors import InputError
from ccportfolio.files import replacing
from ccportfolio.report import comparison_movers, comparison_steps, comparison_text
from ccportfolio.report.comparison import EXPLANATION_TABLES, Comparison
from ccportfolio.report.loss_charts import draw_exceedance, exceedance_axes
from ccportfolio.report.markup import Picture, render
from ccportfolio.report.risk_charts import ROWS, changes
from ccportfolio.report.view import CHARTED_SEGMENTATIONS, day
from ccportfolio.report.waterfall import waterfall
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import RECORD
from ccportfolio.version import FORMAT_VERSION

PAGE = "comparison.html"
FILES = (PAGE, *(f"{name}_changes.parquet" for name in ("measure", "segment", "obligor", "setting")))
_RECORD = "explanation.json"
# A comparison without them takes away an earlier one's, which would pass for its own.
_ALL_FILES = (*FILES, _RECORD, *(f"{name}.parquet" for name in EXPLANATION_TABLES))
_WATERFALL_WIDTH = 7.5  # inches; the page gives it the room


@styled()
def _exceedance(pair: Comparison) -> Chart:
    chart = Chart("Exceedance curves", "The chance of losing more than each amount, with 95% bands")
    if not (pair.a.es.value or pair.b.es.value):
        return chart.say_instead("No scenario had a loss.")
    axes, floor = exceedance_axes(chart, [pair.b, pair.a])
    after, before = draw_exceedance(axes, pair.b, ORANGE, floor)[0], draw_exceedance(axes, pair.a, BLUE, floor)[0]
    before.set_dashes((3, 1.5))
    chart.add_key([(before, "A"), (after, "B")])
    return chart


def _segment_charts(pair: Comparison) -> list[tuple[Picture, str]]:
    pictures: list[tuple[Picture, str]] = []
    for name, table in pair.segments.items():
        rows = comparison_text.movers(pair, table, ROWS).sort_values("change", ascending=False, kind="stable")
        if len(table) > 1 and rows["change"].any() and len(pictures) < CHARTED_SEGMENTATIONS:
            title = f"Change by {name}" + (f": the {ROWS} largest of {len(table):,}" if len(table) > ROWS else "")
            moves = rows["segment"].tolist(), rows["change"], rows["stderr"]
            subtitle = f"Change in each one’s contribution to {pair.ranked_name}, with 95% intervals"
            chart = changes(title, subtitle, *moves, 0, pair.b.with_currency(f"Change in {pair.ranked_name}"))
            pictures.append((Picture.of(chart), comparison_text.biggest_move(pair, table, "segment")))
    return pictures


def _waterfall(pair: Comparison, explained: RunData) -> Chart:
    definition = comparison_steps.definition(pair.b, explained)
    return waterfall(
        title="Why capital moved",
        subtitle=f"{definition}. Whiskers are 95% intervals; ± is one standard error",
        steps=comparison_steps.labelled_steps(explained),
        end_label=comparison_steps.dates(explained)[1],
        x_label=pair.b.with_currency("Capital"),
        width=_WATERFALL_WIDTH,
    )


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Give --out a folder.")
    if (folder / RECORD).exists() and (folder / "explanation.parquet").exists():
        raise InputError(f"{folder}: this is a run's folder, with an explanation of its own. Choose another --out.")
    if not overwrite and (taken := [name for name in _ALL_FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder}: it already holds {taken[0]}. Add --overwrite to replace it, or choose another --out."
        )


def write_comparison(pair: Comparison, folder: Path, sources: tuple[str, str]) -> None:
    """Write the comparison's files, and touch no other. ``sources`` says where the two runs are."""
    page = render(
        "comparison.html",
        pair=pair,
        runs=list(zip("AB", (pair.a, pair.b), sources, (pair.a.created, pair.b.created), strict=True)),
        exceedance=Picture.of(_exceedance(pair)),
        segment_charts=_segment_charts(pair),
        waterfall=Picture.of(_waterfall(pair, pair.explained)) if pair.explained else None,
        text=comparison_text,
        steps=comparison_steps,
        movers=comparison_movers,
        day=day,
    )
    with replacing(folder, _ALL_FILES) as draft:
        if pair.explained:
            (draft / _RECORD).write_text(json.dumps(pair.explained.run["explanation"], indent=1) + "\n", "utf-8")
        for name, table in pair.tables().items():
            with (draft / f"{name}.parquet").open("wb") as file:
                pq.write_table(table.replace_schema_metadata({"format_version": str(FORMAT_VERSION)}), file)
        (draft / PAGE).write_bytes(page.encode(errors="replace"))
