"""Which rows of a table count, and the account of the others that ties the book to the ledger."""

from typing import Any

import numpy as np

from ccportfolio.errors import Faults, InputError, counted, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, gathered
from ccportfolio.inputs.book.doubts import plain_spelling, warn_of_headers
from ccportfolio.inputs.book.sheet import Sheet
from ccportfolio.inputs.book.unused import warn_of_unused_columns
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.context import Context, listed

NO_LABEL = "(none)"
_MOST_WORDS = 2000  # of a filter's column, whose spellings are compared


def read_sheet(context: Context, key: str, spec: BookTable, columns: tuple[str, ...]) -> Sheet:
    """Read the table at a dotted ``key`` without the rows that do not count, and reconcile it in the context."""
    whole = Sheet(context, key, spec, columns)
    causes = _filtered(whole)
    unwanted = np.logical_or.reduce([np.zeros(len(whole), bool), *causes.values()])
    if not isinstance(spec.rows, list):  # rows written one by one are all meant
        amount = None if "until" in columns else whole.source("ead")  # a schedule's amounts do not add up
        totals = whole.table.totals(amount, unwanted, _numbered(whole, "keep_rows"))
        causes, unwanted = {"totals": totals} | causes, unwanted | totals
    if len(whole) and unwanted.all():
        raise context.error(whole.path, f"every row of {whole.table.name} is dropped by {listed(causes)}. Loosen that.")
    sheet = whole.without(unwanted)
    if not len(sheet) and not isinstance(spec.rows, list):
        sheet.warn(f"it has no rows, so `{key}` takes nothing from it. Check that it was written in full.")
    _refuse_uncalculated_labels(sheet)
    with sheet.table.glancing():
        warn_of_unused_columns(sheet)
        warn_of_headers(sheet)
    context.reconciliation.append(_reconciled(whole, sheet, causes))
    return sheet


def _refuse_uncalculated_labels(sheet: Sheet) -> None:
    """Formulas without results would all be one label, and so one borrower, group or factor."""
    config = sheet.context.config
    names = [name for name in ("id", "obligor", "sector", "factor") if name in sheet.columns]
    names += [config.groups.column] if config.groups else []
    names += config.factors.by if config.factors else []
    for name in names:
        source = sheet.source(name)
        if source and sheet.table.find(source):
            problem = "is a formula that was saved without its result. Open the workbook, recalculate and save."
            sheet.refuse_values(sheet.table.uncalculated(source), name, problem)


def _filtered(sheet: Sheet) -> dict[str, np.ndarray]:
    """Mark the rows that each setting drops."""
    faults, causes = Faults(), {}
    for setting in ("where", "exclude"):
        for column, values in getattr(sheet.spec, setting).items():
            if values is not None:
                with faults.collecting(sheet.setting(setting, column)):
                    causes[f"{setting}: {column}"] = _matching(sheet, setting, column, values) != (setting == "where")
    faults.check()
    return causes | ({"skip_rows": _numbered(sheet, "skip_rows")} if sheet.spec.skip_rows else {})


def _matching(sheet: Sheet, setting: str, column: str, values: list[str]) -> np.ndarray:
    """Mark the rows with one of ``values``, in any letter case, as the file has it or as `values` renames it."""
    source = sheet.table.find(column) or sheet.source(column)
    if not (source or sheet.has(column)):
        raise InputError(f"{sheet.table.name} has no column {quote(column)}. {suggest(column, sheet.names())}")
    readings = [Labels.of(sheet.table.text(source))] if source and sheet.table.find(source) else []
    if sheet.source(column) == source and (sheet.is_derived(column) or not readings):
        readings.append(sheet.labels(column))
    wanted, names = {_as_matched(value) for value in values}, [name for labels in readings for name in labels.names]
    found = {_as_matched(name) for name in names}
    if absent := [value for value in values if _as_matched(value) not in found | {""}]:
        problem = f"no row of {sheet.table.name} has {listed(absent)} there. {suggest(absent[0], names)}"
        if setting == "where" and len(absent) == len(values) and len(sheet):
            raise InputError(problem)
        sheet.context.warnings.append(f"{sheet.setting(setting, column)}: {problem}")
    for labels in readings:
        _refuse_other_spellings(sheet, setting, column, values, labels)
    marks = (
        labels.spread([_as_matched(name) in wanted for name in labels.names], "" in wanted, bool) for labels in readings
    )
    return np.asarray(np.logical_or.reduce(list(marks)))


def _refuse_other_spellings(sheet: Sheet, setting: str, column: str, values: list[str], labels: Labels) -> None:
    """A slip in a cell must not decide whether its row counts. A word that the config names anywhere is no slip."""
    spec, spellings = sheet.spec, {plain_spelling(value): value for value in values}
    lists = (*spec.where.values(), *spec.exclude.values(), *spec.values.values())
    named = {_as_matched(word) for words in lists for word in words or ()}
    for code, name in enumerate(labels.names[:_MOST_WORDS]):
        if (plain := plain_spelling(name)) and plain in spellings and _as_matched(name) not in named:
            row = sheet.table.place(int(np.argmax(labels.codes == code)))
            raise InputError(
                f"{row} has {quote(name)}, which differs from {quote(spellings[plain])} only in spelling. If they are "
                f"one, add it to `{setting}`. If not, add values: {{{column}: {{{quote(name)}: {quote(name)}}}}}."
            )


def _as_matched(text: str) -> str:
    """A typed number 2.0 is the cell 2."""
    whole, point, decimals = text.partition(".")
    text = whole if point and whole.lstrip("-").isdigit() and set(decimals) == {"0"} else text
    return "" if text == NO_LABEL else " ".join(text.casefold().split())


def _numbered(sheet: Sheet, setting: str) -> np.ndarray:
    numbers, rows = getattr(sheet.spec, setting), sheet.table.row_numbers
    for absent in np.setdiff1d(numbers, rows)[:1] if numbers else ():
        raise sheet.context.error(
            [*sheet.path, setting], f"{sheet.table.name} has no data in row {absent}. Count rows as an editor does."
        )
    return np.isin(rows, numbers)


def _amounts(sheet: Sheet) -> np.ndarray:
    """Each row's EAD as it is written, for all its `count` obligors. One that cannot be read counts as 0."""
    with np.errstate(all="ignore"):
        amounts = sheet.written_ead.mean() if sheet.written_ead.family.any() else sheet.written_ead.a
        if "count" in sheet.columns and sheet.has("count"):
            amounts = amounts * _counts(sheet)
    return np.where(np.abs(amounts) < 1e200, amounts, 0)


def _counts(sheet: Sheet) -> np.ndarray:
    """On a tape, one of a borrower's rows is enough to give its count."""
    counts, typed = sheet.numbers("count", 1.0), sheet.typed("count")
    if "obligor" not in sheet.columns or not sheet.has("obligor") or typed.all():
        return counts
    owner = sheet.labels("obligor")
    first = np.append(gathered(counts, typed, owner.codes, len(owner.names))[0], -1)[owner.codes]
    return np.where(typed | (first < 0), counts, counts[first])


def _reconciled(whole: Sheet, sheet: Sheet, causes: dict[str, np.ndarray]) -> dict[str, Any]:
    """Account for each row once. The amount used is that read, less those dropped and the negative ones floored."""

    def entry(rows: int, amount: float) -> dict[str, Any]:
        return {"rows": int(rows), "amount": float(amount) if sheet.has("ead") else None}

    kept, dropped, counted_in = _amounts(sheet), [], np.zeros(len(whole), bool)
    others = _amounts(whole.aside()) if len(sheet) < len(whole) else kept
    for cause, marked in causes.items():
        if (rows := marked & ~counted_in).any():
            dropped.append({"cause": cause, **entry(rows.sum(), others[rows].sum())})
            if cause != "totals":
                sheet.note(f"dropped {counted(int(rows.sum()), 'row')} by `{cause}`.")
        counted_in |= marked
    negative = (kept < 0) & sheet.floors
    if negative.any():
        sheet.note(
            f"{counted(int(negative.sum()), 'negative balance')}, {kept[negative].sum():,.10g} in all, counted as 0."
        )
    return {
        "table": sheet.key,
        "source": sheet.table.name,
        "read": entry(len(whole), kept.sum() + others[counted_in].sum()),
        "dropped": dropped,
        "floored": entry(negative.sum(), kept[negative].sum()),
        "used": entry(len(sheet), kept[~negative].sum()),
    }
