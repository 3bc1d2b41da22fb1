"""report.html: which charts a book deserves, and the page that holds them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ccportfolio.charts.figure import Chart
from ccportfolio.report import checks, findings, loss_charts, model_charts, risk_charts, risk_tables, summary
from ccportfolio.report.facts import Facts, counted, day
from ccportfolio.report.files import file_names
from ccportfolio.report.markup import Picture, render

CHARTED_SEGMENTATIONS = 6
NOTES = 100  # warnings, adjustments or input files listed; run.json has the rest


def _segmentations(facts: Facts) -> dict[str, str]:
    """Return the name of the picture of each segmentation that divides the book."""
    stems = file_names(name for name, rows in facts.segments.items() if len(rows) > 1)
    return {name: f"segments_{stem}" for name, stem in stems.items()}


def report_pictures(facts: Facts) -> dict[str, Picture]:
    """Draw each chart that has something to show for this book, by its file name."""
    loses = facts.es.value > 0
    charts: list[tuple[str, Callable[[Facts], Chart], object]] = [
        ("loss_distribution", loss_charts.loss_distribution, True),
        ("exceedance", loss_charts.exceedance, True),
        ("horizons", loss_charts.horizons, len(facts.run["horizons"]) > 1),
        ("default_timing", loss_charts.default_timing, True),
        *(
            (picture, partial(risk_charts.segments, segmentation=name), loses)
            for name, picture in list(_segmentations(facts).items())[:CHARTED_SEGMENTATIONS]
        ),
        ("sector_rating", risk_charts.sector_rating, loses and facts.obligors.grid.size > 1),
        ("tail_sectors", risk_charts.tail_sectors, loses and len(facts.tail_sectors)),
        ("stresses", risk_charts.stresses, len(facts.data.stress)),
        ("correlation", model_charts.correlation, facts.run["book"]["obligors"] > 1),
        ("pd_curves", model_charts.pd_curves, True),
        ("convergence", loss_charts.convergence, True),
    ]
    with ThreadPoolExecutor(1) as pool:  # compressing releases the GIL, so it overlaps with drawing the next
        drawn = ((name, draw(facts)) for name, draw, wanted in charts if wanted)
        pictures = {name: pool.submit(Picture.of, chart, chart.pixels()) for name, chart in drawn}
    return {name: picture.result() for name, picture in pictures.items()}


def report_html(facts: Facts, pictures: dict[str, Picture]) -> bytes:
    about = [
        *([f"As of {day(facts.as_of)}"] if facts.as_of else []),
        f"Run on {checks.created(facts)}",
        counted(facts.run["scenarios"], "scenario"),
    ]
    page = render(
        "report.html",
        facts=facts,
        run=facts.run,
        about=about,
        pictures=pictures,
        segmentations=_segmentations(facts),
        checks=checks.checks(facts),
        record=checks.record(facts),
        settings=checks.settings(facts),
        most_notes=NOTES,
        summary=summary,
        findings=findings,
        tables=risk_tables,
    )
    return page.encode(errors="replace")
