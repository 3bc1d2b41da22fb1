"""The change in capital since the run that this one was set against."""

import math
from datetime import date, datetime
from typing import NamedTuple

from ccportfolio.report.view import Z95, RunView, day, share


class Change(NamedTuple):
    since: str  # the earlier run's date
    before: float
    before_stderr: float
    amount: float
    stderr: float


def earlier_date(view: RunView) -> str:
    """Name the earlier run by its book's date, or by when it was made if that does not tell the two apart."""
    against = view.run["against"]
    assert against
    if against["as_of"] and against["as_of"] != view.run["as_of"]:
        return day(date.fromisoformat(against["as_of"][:10]))
    return day(datetime.fromisoformat(against["created"]))


def capital_change(view: RunView) -> Change | None:
    against = view.run.get("against")
    before = against["figures"].get("capital") if against else None
    if before is None:
        return None
    return Change(
        since=earlier_date(view),
        before=before["value"],
        before_stderr=before["stderr"],
        amount=view.capital.value - before["value"],
        stderr=math.hypot(view.capital.stderr, before["stderr"]),
    )


def change_in_words(view: RunView) -> str:
    if not view.run.get("against"):
        return ""
    change = capital_change(view)
    if change is None:
        return f"The run of {earlier_date(view)} lacks this horizon or level, so it has no capital to compare."
    if change.amount == 0:
        return f"Capital is unchanged since {change.since}."
    text = f"Capital {'rose' if change.amount > 0 else 'fell'} by {view.money(abs(change.amount), change.stderr)}"
    if change.before > 0:
        text += f", or {share(abs(change.amount) / change.before, change.stderr / change.before)},"
    text += f" from {view.money(change.before, change.before_stderr)} on {change.since}."
    if abs(change.amount) <= Z95 * change.stderr:
        text += " That is within the noise of the two simulations."
    return text
