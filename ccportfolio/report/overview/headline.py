"""The capital, against last time and against what is available."""

from collections.abc import Iterator

from ccportfolio.charts.numbers import Unit, signed
from ccportfolio.report import summary
from ccportfolio.report.blocks import Block, Card, Cards, Section, Text
from ccportfolio.report.earlier import Change, capital_change
from ccportfolio.report.view import Estimate, RunView, counted, ratio, share

_MOST_CARDS = 5
_ERRORS = "± is one standard error of the simulation. Errors in the PDs, LGDs and correlations come on top of it."


def _estimate_card(view: RunView, measure: str, label: str, estimate: Estimate) -> Card:
    unit = Unit.of(estimate.value)
    error = "exact" if measure == "el_analytic" else f"± {unit.after(unit.error(estimate.value, estimate.stderr))}"
    return Card(
        measure=measure,
        label=label,
        value=estimate.value,
        number=unit.value(estimate.value, estimate.stderr),
        unit=unit.name,
        share=f"{view.of_exposure(estimate.value, estimate.stderr)} of exposure" if view.exposure else "",
        error=error,
    )


def _exact_card(measure: str, label: str, value: float, first_line: str, second_line: str) -> Card:
    unit = Unit.of(value)
    return Card(measure, label, value, unit.value(value), unit.name, share=second_line, error=first_line)


def _change_card(view: RunView, change: Change) -> Card:
    unit = Unit.of(change.amount)
    relative = signed(share(ratio(change.amount, change.before), ratio(change.stderr, change.before)))
    before = Unit.of(change.before).after(Unit.of(change.before).value(change.before, change.before_stderr))
    return Card(
        measure="capital_change",
        label=f"Since {change.since}",
        value=change.amount,
        number=signed(unit.value(change.amount, change.stderr)),
        unit=unit.name,
        share=f"{relative} on {before}" if change.before > 0 else f"from {before}",
        error=f"± {unit.after(unit.error(change.amount, change.stderr))}",
    )


def _available_card(view: RunView, available: float) -> Card:
    used = share(view.capital.value / available, view.capital.stderr / available)
    spare = available - view.capital.value
    unit = Unit.of(spare)
    gap = f"{unit.after(unit.value(abs(spare), view.capital.stderr))} {'to spare' if spare >= 0 else 'short'}"
    return _exact_card("available", "Available capital", available, f"{used} used", gap)


def cards(view: RunView) -> list[Card]:
    """VaR and ES fill the places that the comparisons leave."""
    row_of_risk = "capital" if view.capital_is_stated else "ec"
    found = [_estimate_card(view, row_of_risk, "Economic capital", view.capital)._replace(main=True)]
    if change := capital_change(view):
        found.append(_change_card(view, change))
    if view.rule.available:
        found.append(_available_card(view, view.rule.available))
    last = [
        _estimate_card(view, "el_analytic", "Expected loss", view.el),
        _exact_card("ead", "Exposure", view.exposure, "today", counted(view.run["book"]["obligors"], "obligor")),
    ]
    tails = [
        _estimate_card(view, "var", f"VaR {view.level_name}", view.var),
        _estimate_card(view, "es", f"ES {view.level_name}", view.es),
    ]
    if view.rule.measure == "es":
        tails.reverse()
    return found + tails[: _MOST_CARDS - len(found) - len(last)] + last


def _blocks(view: RunView) -> Iterator[Block]:
    yield Cards(cards(view))
    yield Text(summary.capital_in_words(view), "meaning")
    yield Text(_ERRORS, "note")


SECTION = Section("answer", "Capital", _blocks)
