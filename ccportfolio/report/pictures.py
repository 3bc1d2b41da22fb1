"""The pictures of a page's charts."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from ccportfolio.charts.helper import in_halves

# The process that draws imports this module while the book is simulated, and with it all that it will need.
from ccportfolio.report import loss_charts, model_charts, risk_charts  # noqa: F401
from ccportfolio.report.blocks import Figure
from ccportfolio.report.markup import Picture
from ccportfolio.report.plots import draw
from ccportfolio.report.view import RunView


def report_pictures(order: tuple[RunView, Sequence[Figure]]) -> dict[str, Picture]:
    """Draw each figure, and return the pictures by their file names."""
    view, figures = order
    pictures = in_halves(partial(_drawn, view), figures)
    return {figure.name: pictures[figure.name] for figure in figures}


def _drawn(view: RunView, figures: Sequence[Figure]) -> dict[str, Picture]:
    pictures = {}
    with ThreadPoolExecutor(1) as pool:  # compressing releases the GIL, so it overlaps with drawing the next
        for figure in figures:
            chart = draw(figure.chart, view, *figure.arguments)
            pictures[figure.name] = pool.submit(Picture.of, chart, chart.pixels())
    return {name: picture.result() for name, picture in pictures.items()}
