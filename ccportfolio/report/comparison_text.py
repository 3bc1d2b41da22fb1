"""A comparison in sentences and tables, for its page and for the terminal."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.charts.numbers import Unit, amount, percent, signed
from ccportfolio.report.annex.basel import STEPS
from ccportfolio.report.blocks import Card
from ccportfolio.report.comparison import Comparison
from ccportfolio.report.obligors import largest_rows
from ccportfolio.report.summary import in_reading_order, plain
from ccportfolio.report.tables import LONGEST, Column, Scale, Table, counts, cut_note, names, shown_of
from ccportfolio.report.view import RunView, counted, level_name, measure_name, ratio, share
from ccportfolio.report.wording import capitalised, named

_VERDICTS = {
    "beyond noise": "That is more than simulation noise can explain.",
    "within noise": "That is within simulation noise: it may be no change at all.",
    "undecided": "That is within the runs’ own errors, so these two runs cannot show that it is real.",
}


def cautions(pair: Comparison) -> list[str]:
    a, b = pair.a, pair.b
    found = []
    if not pair.same_horizon:
        found.append(f"The runs share no horizon: A’s loss is {a.within}, and B’s {b.within}.")
    if not pair.same_level:
        found.append(f"The runs share no level: A’s VaR and ES are at {a.level_name}, and B’s at {b.level_name}.")
    if a.currency != b.currency and a.currency and b.currency:
        found.append(f"A is in {a.currency} and B in {b.currency}. No amount has been converted.")
    for side, own, other in (("A", a, b), ("B", b, a)):
        if only := [name for name in own.segments if name not in other.segments]:
            found.append(f"Only {side} has segments by {', '.join(only)}, so those are not compared.")
        if own.run["model"].get("migration") and not other.run["model"].get("migration"):
            found.append(f"Only {side} counts changes of rating. The other run counts defaults alone.")
    return found


def noise(pair: Comparison) -> str:
    if not pair.same_seed:
        return "± is one standard error of the change. A change is beyond noise if it is over 1.96 times that."
    return (
        "The runs have the same seed, so their errors tend to cancel. ± takes them as independent, and so probably "
        "overstates the noise: an undecided change may be real. A stress measures such a change with its own error."
    )


def meaning(pair: Comparison) -> str:
    b = pair.b
    row = pair.total
    name = b.es_name if pair.same_horizon and pair.same_level else "ES"
    if pair.ranked == "capital":
        name = "Economic capital"
    before = pair.a.money(row.value_a, row.stderr_a)
    after = b.money(row.value_b, row.stderr_b)
    if row.verdict == "unchanged":
        return f"{name} is unchanged, at {after}."
    change = b.money(abs(row.change), row.change_stderr)
    return (
        f"{name} {'rose' if row.change > 0 else 'fell'} by {change}, from {before} to {after}. {_VERDICTS[row.verdict]}"
    )


def _name(row: Any) -> str:
    name = measure_name(row.measure, row.level_a, row.threshold)
    return (
        name if abs(row.level_a - row.level_b) < 1e-9 or pd.isna(row.level_a) else f"{name} → {level_name(row.level_b)}"
    )


def _relative(change: float, stderr: float, before: float) -> str:
    return signed(share(ratio(change, abs(before)), max(ratio(stderr, abs(before)), 2e-4)))


def cards(pair: Comparison) -> list[Card]:
    def card(
        measure: str, label: str, before: float, spread: float, change: float, stderr: float, verdict: str
    ) -> Card:
        unit = Unit.of(change)
        number = "0" if verdict == "unchanged" else signed(unit.value(change, stderr))
        base = amount(before, spread)
        relative = f"{_relative(change, stderr, before)} on {base}" if before and change else f"from {base}"
        error = f"± {unit.after(unit.error(change, stderr))}, " if stderr > 0 and verdict != "unchanged" else ""
        return Card(measure, label, change, number, unit.name if number != "0" else "", relative, error + verdict)

    grown = pair.b.exposure - pair.a.exposure
    found = [
        card(
            "ead",
            "Exposure",
            pair.a.exposure,
            0,
            grown,
            0,
            "exact" if abs(grown) > 1e-12 * pair.a.exposure else "unchanged",
        )
    ]
    for row in map(pair.headline, ("el_analytic", "var", "es")):
        label = _name(row)
        found.append(card(row.measure, label, row.value_a, row.stderr_a, row.change, row.change_stderr, row.verdict))
    row = pair.capital
    capital = card("ec", "Economic capital", row.value_a, row.stderr_a, row.change, row.change_stderr, row.verdict)
    return [*found, capital._replace(main=True)]


def _horizon(pair: Comparison, row: Any) -> str:
    return " → ".join(dict.fromkeys([pair.a.horizon_name(row.horizon_a), pair.b.horizon_name(row.horizon_b)]))


def _measure_cells(row: Any, unit: Unit) -> list[str]:
    """Write A, B, the change, its error, the relative change and the verdict."""
    chance = row.measure == "exceedance"
    scale, written = (100, lambda text: text + "%") if chance else (1, unit.after)
    unit = Unit() if chance else unit
    change, stderr = (0.0, 0.0) if row.verdict == "unchanged" else (scale * row.change, scale * row.change_stderr)
    return [
        written(unit.value(scale * row.value_a, scale * row.stderr_a)),
        written(unit.value(scale * row.value_b, scale * row.stderr_b)),
        written(signed(unit.value(change, stderr))),
        written(unit.error(change, stderr)) if stderr else "",
        _relative(row.change, row.change_stderr, row.value_a) if change else "",
        row.verdict,
    ]


def _measure_rows(pair: Comparison) -> list[list[str]]:
    table = pair.measures[pair.measures["measure"] != "el"].assign(level=pair.measures["level_b"])
    unit = Unit.of_table([*table["value_a"], *table["value_b"]])
    return [
        [_name(row), _horizon(pair, row), *_measure_cells(row, unit)]
        for _, rows in reversed(list(table.groupby("horizon_b")))
        for row in in_reading_order(rows)
    ]


def measures(pair: Comparison) -> Table:
    rows = _measure_rows(pair)
    label, horizon, a, b, change, error, relative, verdict = zip(*rows[:LONGEST], strict=True)
    columns = [
        Column("Measure", label, kind="label"),
        *(Column(head, cells, pair.b.currency, "range") for head, cells in (("Change", change), ("±", error))),
        Column("Relative", relative, kind="range"),
        Column("Verdict", verdict, kind="tag"),
        *(Column(head, cells, view.currency, "range") for head, cells, view in (("A", a, pair.a), ("B", b, pair.b))),
        Column("Horizon", horizon, kind="tag"),
    ]
    note = f"measure_changes.parquet has all {len(rows):,} rows." if len(rows) > LONGEST else ""
    return Table(columns, note, horizon.count(horizon[0]))


def _parts(view: RunView, steps: list[str]) -> dict[str, tuple[float, float]]:
    """Return the amounts that only some runs have, each with its error. A step that its bridge left out is 0."""
    found = {}
    if basel := view.run.get("basel"):
        found["Basel IRB capital"] = (basel["irb"], 0.0)
        found |= {f"Bridge: {step}": (0.0, 0.0) for step in steps}
        for row in view.data.capital_bridge.iloc[1:].itertuples():
            found[f"Bridge: {row.step}"] = (row.change, row.stderr)
    for row in view.data.table("loss_split", horizon=view.horizon, level=view.level).to_pylist():
        found[f"EL from {row['part']}"] = (row["el"], 0.0)
        found[f"ES from {row['part']}"] = (row["es"], row["es_stderr"])
    for row in view.data.table("tranches", horizon=view.horizon).to_pylist():
        size = (row["detach"] - row["attach"]) * view.exposure
        ends = f"{percent(row['attach'], 6)} to {percent(row['detach'], 6)}"
        found[f"EL of tranche {row['tranche']}, {ends}"] = (size * row["el"], size * row["el_stderr"])
    return found


def parts(pair: Comparison) -> Table | None:
    taken = [step for view in (pair.a, pair.b) for step in view.data.capital_bridge["step"].iloc[1:]]
    steps = [step for step in dict.fromkeys([*STEPS, *taken]) if step in taken]
    a, b = _parts(pair.a, steps), _parts(pair.b, steps)
    if not (labels := list(b | a)):
        return None
    (before, error_a), (after, error_b) = (
        np.array([side.get(label, (np.nan, np.nan)) for label in labels], float).T for side in (a, b)
    )
    scale = Scale.of(pair.b.currency, [*before, *after], mixed=True)
    change = scale.with_error("Change", after - before, np.hypot(error_a, error_b), sign=True)
    columns = [
        names("Figure", labels),
        *(change if a.keys() & b.keys() else []),
        scale.column("A", before, error_a),
        scale.column("B", after, error_b),
    ]
    return Table(columns, "" if a.keys() == b.keys() else "A dash marks a figure that one run does not have.")


def movers(pair: Comparison, table: pa.Table, count: int = LONGEST, status: str = "") -> pd.DataFrame:
    """Return the rows that changed most, of one status or of all. `change` is that in the ranked figure."""
    rows = table.filter(pc.equal(table["status"], status)) if status else table
    largest = largest_rows(rows, np.abs(rows[f"{pair.ranked}_change"].to_numpy()), count).to_pandas()
    return largest.assign(change=largest[f"{pair.ranked}_change"], stderr=largest[f"{pair.ranked}_change_stderr"])


def movers_table(pair: Comparison, table: pa.Table, head: str, status: str = "") -> Table:
    rows = movers(pair, table, status=status)
    key = "obligor" if "obligor" in table.column_names else "segment"
    ranked = pair.ranked
    scale = Scale.of(pair.b.currency, [*rows[f"{ranked}_a"], *rows[f"{ranked}_b"]])
    errors = rows["stderr"]
    sides = {"new": "b", "departed": "a"}.get(status, "ab")
    columns = [
        names(head[:1].upper() + head[1:], rows[key]),
        *scale.with_error(f"Change in {pair.ranked_name}", rows["change"], errors, True),
    ]
    if sides == "ab":
        title = capitalised(pair.ranked_name)
        columns += [scale.column(f"{title} in {side.upper()}", rows[f"{ranked}_{side}"], errors) for side in sides]
    for name, title in (("ead", "Exposure"), ("el", "EL")):
        columns += [scale.column(f"{title} in {side.upper()}", rows[f"{name}_{side}"]) for side in sides]
    if key == "obligor":
        columns.append(names("Sector", rows["sector"], "tag"))
    elif (rows["status"] != "continuing").any():
        columns.append(names("Status", rows["status"], "tag"))
    total = pair.turnover.loc[status, "status_count"] if status else len(table)
    return Table(columns, cut_note(total, "changes", f"{key}_changes.parquet"), shown_of(len(rows)), sortable=True)


def turnover(pair: Comparison) -> Table:
    rows = pair.turnover
    scale = Scale.of(pair.b.currency, [pair.total.value_a, pair.total.value_b])
    # For rounding only: the error of the whole change, shared out by size.
    sizes = rows[f"{pair.ranked}_a_sum"].abs() + rows[f"{pair.ranked}_b_sum"].abs()
    errors = pair.total.change_stderr * ratio(sizes, sizes.sum())
    return Table(
        [
            names("Obligors", [status.capitalize() for status in rows.index], "label"),
            counts("Rows", rows["status_count"]),
            scale.column(f"Change in {pair.ranked_name}", rows[f"{pair.ranked}_change_sum"], errors, sign=True),
            scale.column("Change in exposure", rows["ead_b_sum"] - rows["ead_a_sum"], sign=True),
        ]
    )


def settings(pair: Comparison) -> Table:
    rows = pair.settings.slice(0, LONGEST).to_pandas().fillna("(not set)")
    columns = [names("Setting", rows["setting"]), names("A", rows["a"], "setting"), names("B", rows["b"], "setting")]
    note = f"setting_changes.parquet has all {len(pair.settings):,}." if len(pair.settings) > LONGEST else ""
    return Table(columns, note, shown=40)


def biggest_move(pair: Comparison, table: pa.Table, key: str) -> str:
    row = movers(pair, table, 1).iloc[0]
    change = pair.b.money(abs(row["change"]), row["stderr"])
    return (
        f"{named(row[key])} moved most: its {pair.ranked_name} {'rose' if row['change'] > 0 else 'fell'} by {change}."
    )


def terminal_table(pair: Comparison) -> tuple[list[str], list[list[str]]]:
    rows = _measure_rows(pair)
    header = ["Measure", "A", "B", "Change", "Std. error", "Relative", "Verdict"]
    return header, [[label, *map(plain, cells)] for label, horizon, *cells in rows if horizon == rows[0][1]]


def terminal_lines(pair: Comparison) -> list[str]:
    """Sum up the obligors and the settings."""
    rows, differing = pair.turnover["status_count"], pair.settings["setting"].to_pylist()
    lines = [f"Obligors: {rows['continuing']:,} continuing, {rows['new']:,} new, {rows['departed']:,} departed."]
    for name, table in pair.segments.items():
        if table[f"{pair.ranked}_change"].to_numpy().any():
            lines.append(f"By {name}: {biggest_move(pair, table, 'segment')}")
    keys = list(
        dict.fromkeys(".".join(path.split(".")[: 1 if path.startswith("input_hashes") else 2]) for path in differing)
    )
    listed = ", ".join(keys[:8]) + (", ..." if len(keys) > 8 else ".")
    lines.append(
        f"{counted(len(differing), 'difference')} in settings and inputs, under {listed}"
        if differing
        else "The settings and inputs are the same."
    )
    return [*lines, *([noise(pair)] if pair.same_seed and differing else [])]
