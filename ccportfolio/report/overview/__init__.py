"""The report's first part, for a director. It must fit two printed pages, so each section bounds its own length."""

from ccportfolio.report.overview import attention, change, headline, highlights, where, worst_stresses

SECTIONS = [
    headline.SECTION,
    change.SECTION,
    attention.SECTION,
    where.SECTION,
    worst_stresses.SECTION,
    highlights.SECTION,
]
