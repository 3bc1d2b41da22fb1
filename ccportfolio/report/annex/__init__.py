"""The report's second part, for the analyst. To add a section, write its module and list it here."""

from collections.abc import Iterator

from ccportfolio.report.annex import (
    basel,
    book_input,
    concentration,
    contributions,
    deals,
    defaulted,
    horizons,
    limits,
    losses,
    migration,
    model,
    numerical_checks,
    protection,
    record,
    returns,
    reverse,
    since,
    stress_segments,
    stresses,
    tail,
    terms,
    tranches,
)
from ccportfolio.report.view import RunView

SECTIONS = [
    losses.SECTION,
    since.SECTION,
    horizons.SECTION,
    contributions.SECTION,
    limits.SECTION,
    returns.SECTION,
    concentration.SECTION,
    protection.SECTION,
    defaulted.SECTION,
    tail.SECTION,
    migration.SECTION,
    stresses.SECTION,
    reverse.SECTION,
    stress_segments.SECTION,
    basel.SECTION,
    deals.SECTION,
    tranches.SECTION,
    model.SECTION,
    numerical_checks.SECTION,
    book_input.SECTION,
    record.SECTION,
    terms.SECTION,
]


def highlights(view: RunView) -> Iterator[tuple[str, str]]:
    """Yield each section's sentence for the overview, after the section's id."""
    for section in SECTIONS:
        if section.highlight and section.applies_to(view) and (sentence := section.highlight(view)):
            yield section.id, sentence


def breaches(view: RunView) -> Iterator[str]:
    for section in SECTIONS:
        if section.breaches and section.applies_to(view):
            yield from section.breaches(view)
