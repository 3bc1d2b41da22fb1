"""The steps of an explanation in words."""

from datetime import date
from typing import Any

import pandas as pd

from ccportfolio.report.tables import Table
from ccportfolio.report.view import MEASURE_NAMES, Z95, RunView, day
from ccportfolio.report.walks import of_measure, walk_table
from ccportfolio.report.wording import named
from ccportfolio.results.data import RunData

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


def _main_steps(steps: pd.DataFrame) -> pd.DataFrame:
    """Return the steps that are large beside the others, noise among them, and beyond their own errors."""
    size = steps["change"].abs()
    is_main = (size >= _WORTH_NAMING * size.max()) & (size > Z95 * steps["change_stderr"]) & (steps["step"] != "noise")
    return steps.loc[size[is_main].sort_values(ascending=False).index]


def drivers(view: RunView, steps: pd.DataFrame, of_what: str = "") -> str:
    """Say what drove a change, from one measure's rows of `explanation`. A step within its noise is not named."""
    taken = steps[~steps["step"].isin(["start", "noise"])]
    if taken.empty:
        return "Nothing changed in the book or the model that moves this figure, so any difference is simulation noise."
    main = _main_steps(steps)
    if main.empty:
        return "No step stands out from the simulation noise."
    rose = steps["change"].sum() > 0
    with_it = [row for row in main.itertuples() if (row.change > 0) == rose]
    against_it = [row for row in main.itertuples() if (row.change > 0) != rose]
    if not with_it:
        return f"The clearest step is {_listed(view, against_it[:1])}, but the rest and the noise make up for it."
    mainly = "" if len(taken) == 1 else " mainly"
    sentence = f"The {'rise' if rose else 'fall'}{of_what} comes{mainly} from {_listed(view, with_it[:_MOST_NAMED])}"
    if against_it:
        sentence += f", partly offset by {_listed(view, against_it[: _MOST_NAMED - 1])}"
    return sentence + "."


def steps_of(explained: RunData, measure: str = "capital") -> pd.DataFrame:
    return of_measure(explained.explanation, measure)


def dates(explained: RunData) -> list[str]:
    """Name the two runs by their dates, if they have two different ones."""
    as_of = explained.run["explanation"]["as_of"]
    if len(set(as_of)) < 2 or None in as_of:
        return ["Run A", "Run B"]
    return [day(date.fromisoformat(each)) for each in as_of if each]


def labelled_steps(explained: RunData, measure: str = "capital") -> pd.DataFrame:
    """Return one measure's rows for the waterfall, under the names that a reader sees."""
    steps = steps_of(explained, measure)
    return steps.assign(step=[dates(explained)[0], *map(step_name, steps["step"].iloc[1:])])


def definition(view: RunView, explained: RunData) -> str:
    measure = MEASURE_NAMES[explained.run["explanation"]["measure"]]
    return f"{measure} {view.level_name} less expected loss, {view.within}"


def headline(view: RunView, explained: RunData) -> str:
    """Say how capital moved between the two dates, and why."""
    steps = steps_of(explained)
    before = steps["value"].iloc[0]
    after = steps["value"].iloc[-1]
    stderr = view.estimate(explained.run["explanation"]["measure"]).stderr
    first, last = (
        name.replace("Run", "in run") if name.startswith("Run") else f"on {name}" for name in dates(explained)
    )
    if before == after:
        moved = f"Capital is unchanged, at {view.money(after, stderr)}."
    else:
        moved = (
            f"Capital {'rose' if after > before else 'fell'} by {view.money(abs(after - before), stderr)}, from "
            f"{view.money(before, stderr)} {first} to {view.money(after, stderr)} {last}."
        )
    by_es = steps_of(explained, "es")
    if _main_steps(steps).empty and not _main_steps(by_es).empty:  # as where VaR jumps between a few possible losses
        return f"{moved} {drivers(view, steps)} ES is measured more closely. {drivers(view, by_es, ' in ES')}"
    return f"{moved} {drivers(view, steps)}"


def steps_table(view: RunView, explained: RunData) -> Table:
    """A row a step, between the two runs' own figures."""
    labels = [*labelled_steps(explained)["step"], dates(explained)[1]]
    return walk_table(explained.explanation, labels, view.currency)


def turnover(explained: RunData) -> str:
    record = explained.run["explanation"]
    counts = [
        f"{noun}: {rows['kept']:,} kept, {rows['new']:,} new and {rows['gone']:,} gone."
        for noun, rows in (("Loans", record["exposures"]), ("Borrowers", record["obligors"]))
    ]
    matched = f"Loans are matched by {'id' if record['matched_by'] == 'id' else 'borrower, as they share no ids'}."
    model = [f"The model differs in {', '.join(record['model_changes'])}."] if record["model_changes"] else []
    if explained.run.get("defaulted") and "defaults" in set(explained.explanation["step"]):
        model.append("A borrower that defaults leaves the performing book, and its loss is set against provisions.")
    return " ".join([*counts, matched, *model])


def renames(explained: RunData) -> list[str]:
    sentences = []
    for each in explained.run["explanation"]["renamed"]:
        counted_as = "They count as one." if each["matched"] else "They count as an exit and an entry."
        pair = f"{named(each['old'])} has gone and {named(each['new'])} is new"
        if each["name"]:
            pair += f", with the name {named(each['name'])}"
        sentences.append(f"{pair}. It looks like one borrower renamed, as {each['reason']}. {counted_as}")
    return sentences
