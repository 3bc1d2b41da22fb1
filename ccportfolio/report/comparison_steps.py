"""The steps of an explanation in words."""

from typing import Any

import pandas as pd

from ccportfolio.report.view import Z95, RunView

STEP_NAMES = {
    "start": "Earlier run",
    "exits": "Loans repaid or sold",
    "time": "Passage of time",
    "balances": "Balances",
    "fx": "Exchange rates",
    "ratings": "Ratings and PDs",
    "defaults": "New defaults",
    "security": "LGDs and security",
    "new": "New lending",
    "model": "Model and parameters",
    "noise": "Simulation noise",
}
_IN_A_SENTENCE = {
    "exits": "loans repaid or sold",
    "time": "the passage of time",
    "balances": "changes in balances",
    "fx": "exchange rates",
    "ratings": "changes in ratings and PDs",
    "defaults": "new defaults",
    "security": "changes in LGDs and security",
    "new": "new lending",
    "model": "changes to the model",
}
_WORTH_NAMING = 0.2  # of the largest step
_MOST_NAMED = 3


def step_name(step: str) -> str:
    """Steps that were merged are joined by a plus sign."""
    return " + ".join(STEP_NAMES.get(part, part) for part in step.split("+"))


def _listed(view: RunView, rows: list[Any]) -> str:
    phrases = []
    for row in rows:
        words = " with ".join(_IN_A_SENTENCE.get(part, part) for part in row.step.split("+"))
        phrases.append(f"{words} ({'+' if row.change > 0 else '−'}{view.money(abs(row.change), row.change_stderr)})")
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def drivers(view: RunView, steps: pd.DataFrame) -> str:
    """Say what drove a change, from one measure's rows of `explanation`. A step within its noise is not named."""
    taken = steps[~steps["step"].isin(["start", "noise"])]
    if taken.empty:
        return "Nothing changed in the book or the model that moves this figure, so any difference is simulation noise."
    clear = taken[taken["change"].abs() > Z95 * taken["change_stderr"]]
    if clear.empty:
        return "No step is larger than its simulation noise."
    size = clear["change"].abs()
    main = clear.loc[size[size >= _WORTH_NAMING * size.max()].sort_values(ascending=False).index]
    rose = taken["change"].sum() > 0
    with_it = [row for row in main.itertuples() if (row.change > 0) == rose]
    against_it = [row for row in main.itertuples() if (row.change > 0) != rose]
    if not with_it:
        return f"The largest step is {_listed(view, against_it[:1])}; smaller ones outweigh it."
    mainly = "" if len(taken) == 1 else " mainly"
    sentence = f"The {'rise' if rose else 'fall'} comes{mainly} from {_listed(view, with_it[:_MOST_NAMED])}"
    if against_it:
        sentence += f", partly offset by {_listed(view, against_it[: _MOST_NAMED - 1])}"
    return sentence + "."
