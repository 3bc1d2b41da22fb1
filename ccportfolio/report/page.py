"""report.html: the sections of the overview and of the annex, with their pictures."""

from collections.abc import Iterable
from typing import NamedTuple

from ccportfolio.report import annex, overview
from ccportfolio.report.blocks import Block, Figure, Section, figures_in
from ccportfolio.report.markup import Picture, render
from ccportfolio.report.view import RunView, counted, day

TEMPLATES = ("report.html", "base.html", "blocks.html", "parts.html")
_MOST_NOTES = 100  # warnings, adjustments or input files listed; run.json has the rest


class Filled(NamedTuple):
    """A section with its blocks for one run."""

    id: str
    title: str
    blocks: list[Block]


def _fill(view: RunView, sections: Iterable[Section]) -> list[Filled]:
    filled = []
    for section in sections:
        if section.applies_to(view) and (blocks := list(section.blocks(view))):
            filled.append(Filled(section.id, section.title, blocks))
    return filled


class Page:
    def __init__(self, view: RunView) -> None:
        self.view = view
        self.overview = _fill(view, overview.SECTIONS)
        self.annex = _fill(view, annex.SECTIONS)

    @property
    def figures(self) -> list[Figure]:
        return [figure for section in self.overview + self.annex for figure in figures_in(section.blocks)]

    def html(self, pictures: dict[str, Picture]) -> bytes:
        view = self.view
        about = [f"Run on {view.created}", counted(view.run["scenarios"], "scenario")]
        if view.as_of:
            about.insert(0, f"As of {day(view.as_of)}")
        text = render(
            "report.html",
            view=view,
            about=about,
            overview=self.overview,
            annex=self.annex,
            pictures=pictures,
            most_notes=_MOST_NOTES,
        )
        return text.encode(errors="replace")
