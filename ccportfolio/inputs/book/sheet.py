"""One table of the book under our names for its columns, with the config's defaults filled in."""

import re
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.book.arrays import Labels, choose, constant, filled_laws, repeats, slim
from ccportfolio.inputs.book.columns import COLUMNS, QUANTITIES, SPELLINGS, STAND_INS, ours
from ccportfolio.inputs.book.roles import advice, likely
from ccportfolio.inputs.book.snapshots import find_snapshots
from ccportfolio.inputs.config.sources import BookTable, Column
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ratings.curves import read_ratings
from ccportfolio.inputs.ratings.notches import folded
from ccportfolio.inputs.tables import Table
from ccportfolio.inputs.values import parse_law, parse_number, parse_time
from ccportfolio.inputs.values.units import UNITS, unit_in, units_of, words_of
from ccportfolio.inputs.values.words import has_words, number_for
from ccportfolio.model import Distributions, Family

_MOST_SHOWN = 12  # of a table's columns


class Sheet:
    """Methods that convert a column add its bad cells to the context's faults, and give NaN there."""

    def __init__(self, context: Context, key: str, spec: BookTable, columns: tuple[str, ...] = ()) -> None:
        self.context, self.key, self.spec, self.faults = context, key, spec, context.faults
        self.path = tuple(int(part) if part.isdigit() else part for part in key.split("."))
        self.columns = columns or COLUMNS[key]
        self._mapped = {ours(name): long_form(name, theirs) for name, theirs in spec.columns.items()}
        self._defaults = {ours(name): value for name, value in spec.defaults.items() if value}
        expected = [part for name in (*self.columns, *self._mapped) for part in self._parts(name) or [name]]
        self.table = context.table(
            spec.rows if spec.file is None else spec.file, spec, self.path, expected, totals=True
        )
        self._derived: dict[str, Table] = {}
        self._notches: dict[str, str] = {}
        self._check_settings()
        self._fold_notches()

    def __len__(self) -> int:
        return len(self.table)

    def without(self, rows: np.ndarray) -> "Sheet":
        return self._over(self.table.without(rows))

    def aside(self) -> "Sheet":
        """Return the same table, of which nothing is reported."""
        return self._over(self.table.aside()).within(
            replace(self.context, faults=Faults(), warnings=[], adjustments=[])
        )

    def _over(self, table: Table) -> "Sheet":
        sheet = copy(self)
        sheet.table, sheet._derived = table, {}
        vars(sheet).pop("written_ead", None)
        return sheet

    def within(self, context: Context) -> "Sheet":
        """Return the same table, reporting to another context."""
        sheet = copy(self)
        sheet.context, sheet.faults = context, context.faults
        return sheet

    def note(self, sentence: str) -> None:
        self.context.adjustments.append(f"{self.table.name}: {sentence}")

    def warn(self, sentence: str) -> None:
        self.context.warnings.append(f"{self.table.name}: {sentence}")

    def _check_settings(self) -> None:
        faults, known = Faults(), (*self.columns, *STAND_INS)
        amounts = ["ead", *map(ours, self.context.config.ledger_amounts())]
        for name, column in self._mapped.items():
            place, measures = self.setting("columns", name), QUANTITIES.get(self.meaning(name))
            for theirs in self._parts(name):
                if not self.table.find(theirs):
                    swapped = f"Our name comes first: {{{theirs}: {name}}}." if ours(theirs) in known else ""
                    remedy = swapped if self.table.find(name) and swapped else suggest(theirs, self.table.names)
                    faults.add(place, f"{self.table.name} has no column {quote(theirs)}. {remedy}")
            if column and column.unit and (measures or name in known) and UNITS[column.unit].measures != measures:
                remedy = f"Use one of {', '.join(units_of(measures))}." if measures else "Remove `unit`."
                faults.add(place, f"the {name} cannot be in {column.unit}. {remedy}")
            if column and column.negative == "zero" and name not in amounts:
                faults.add(place, "only the ead takes `negative`, and the ledger's other amounts. Remove it.")
            if measures and len(self._parts(name)) > 1:
                faults.add(place, f"only labels can be joined, and the {name} is a number. Name one column.")
        for setting, names in (("columns", self._mapped), ("defaults", self._defaults)):
            for name in set(names) - {*known, *self._tags_in_use()}:
                if not self.table.find(name) and (close := get_close_matches(name, known, 1, 0.85)):
                    faults.add(self.setting(setting, name), f"unknown column. Did you mean {quote(close[0])}?")
        for name, words in self.spec.values.items():
            if words and not (self.table.find(name) or self._parts(name) or self.source(name)):
                problem = f"{self.table.name} has no column {quote(name)}. {suggest(name, self.table.names)}"
                faults.add(self.setting("values", name), problem)
        if self.spec.conflicts and not {"obligor", "rating"} <= set(self.columns):
            faults.add(self.setting("conflicts"), "it applies only to `exposures` with no `obligors`. Remove it.")
        faults.check()

    def _fold_notches(self) -> None:
        """Under `notches: fold`, rename each rating that the config lacks to the nearest that it has."""
        spec = self.context.config.ratings
        if not (spec and spec.notches == "fold" and "rating" in self.columns and self.source("rating")):
            return
        with suppress(InputError):  # the ratings' own faults are reported where they are read
            ratings = read_ratings(self.aside().context, horizon=0)
            self._notches = folded(self.labels("rating").names, ratings)
        self._derived.clear()
        if self._notches:
            pairs = [f"{quote(cell)} as {quote(rating)}" for cell, rating in self._notches.items()]
            self.note(f"by `notches: fold`, read {', '.join(pairs)}.")

    def _tags_in_use(self) -> list[str]:
        config = self.context.config
        return [ours(name) for name in (*config.segment_columns(), *config.ledger_columns())]

    def unused(self) -> list[str]:
        """Return the file's columns that nothing in the config reads."""
        parts = (part for name in self._mapped for part in self._parts(name))
        taken = {*self.columns, *self._tags_in_use(), *map(ours, [*parts, *self.spec.where, *self.spec.exclude])}
        return [name for name in self.table.names if ours(name) not in taken]

    def setting(self, *path: str) -> str:
        return self.context.place(*self.path, *path)

    def with_key(self, name: str, key: str, value: str) -> str:
        """Return how to write a key of a column, for a remedy."""
        return f"columns: {{{name}: {{name: {quote(self.source(name) or name)}, {key}: {value}}}}}"

    def maps(self, name: str) -> bool:
        return ours(name) in self._mapped

    def _parts(self, name: str) -> list[str]:
        column = self._mapped.get(ours(name))
        return (column.name if column else None) or []

    def source(self, name: str) -> str | None:
        """Return the table's own name for a column, if it has it."""
        if self.maps(name):
            return " / ".join(self.table.find(part) or part for part in self._parts(name)) or None
        spellings = [name, ours(name), *(other for other, usual in SPELLINGS.items() if usual == ours(name))]
        return next(filter(None, map(self.table.find, spellings)), None)

    def _words(self, name: str) -> dict[str, str]:
        """Return what `values` replaces in a column, which it may call by our name or the file's."""
        names = (ours(name), ours(self.source(name) or name))
        maps = [words for key, words in self.spec.values.items() if words and ours(key) in names]
        renamed = {theirs: word for words in maps for theirs, word in words.items() if word is not None}
        if ours(name) != "rating":
            return renamed
        return self._notches | {theirs: self._notches.get(word, word) for theirs, word in renamed.items()}

    def is_derived(self, name: str) -> bool:
        return len(self._parts(name)) > 1 or bool(self._words(name))

    def _cells(self, name: str) -> Table:
        """Return a table that has the column ``source(name)`` as the config wants it read."""
        if not self.is_derived(name):
            return self.table
        if name not in self._derived:
            source = self.source(name) or name
            self._derived[name] = self.table.derived(source, self._parts(name) or [source], self._words(name))
        return self._derived[name]

    def has(self, name: str) -> bool:
        return self.source(name) is not None or ours(name) in self._defaults

    def names(self) -> list[str]:
        return [name for name in [*self.table.names, *self._mapped, *self._defaults] if name and self.has(name)]

    def missing(self, name: str, otherwise: str = "") -> InputError:
        """Return the error for a column that is needed and absent."""
        close = get_close_matches(name, [theirs.casefold() for theirs in self.table.names], 1, 0.7)
        theirs = next(iter(likely(name, self.unused())), close and self.table.find(close[0])) or "THEIR_NAME"
        most = len(self.table.names) if name == "ead" else _MOST_SHOWN  # a tape surely has a balance, so show them all
        shown = ", ".join(map(quote, self.table.names[:most])) + ", ..." * (len(self.table.names) > most)
        return InputError(
            f"{self.table.name}: there is no column {quote(name)}; it has {shown}. "
            f"Add it, or name it with columns: {{{name}: {theirs}}}{otherwise}."
        )

    def typed(self, name: str) -> np.ndarray:
        """Mark the rows whose own cell is filled."""
        source = self.source(name)
        return self._cells(name).filled(source) if source else constant(False, len(self), bool)

    def given(self, name: str) -> np.ndarray:
        """Mark the rows that have a value, good or bad, from their cell or the default."""
        return constant(True, len(self), bool) if name in self._defaults else self.typed(name)

    def cell(self, name: str, row: int) -> str:
        source = self.source(name)
        return (source and self._cells(name).cell(source, row)) or self._defaults.get(ours(name), "")

    def place(self, row: int, name: str | None = None) -> str:
        return self.table.place(row, name and self.source(name))

    def refuse(self, rows: np.ndarray, name: str, problem: Callable[[int], str]) -> None:
        """Add a fault for each marked row; only one, if a default is to blame."""
        if not rows.any():
            return
        if name in self._defaults:
            typed = self.typed(name)
            for row in np.flatnonzero(rows & ~typed)[:1]:
                self.faults.add(self.setting("defaults", name), problem(int(row)))
            rows = rows & typed
        self.faults.add_each(np.flatnonzero(rows), lambda row: (self.place(row, name), problem(row)))

    def refuse_values(self, rows: np.ndarray, name: str, problem: str | Callable[[int], str]) -> None:
        """As ``refuse``, with each message led by the cell."""
        say = problem if callable(problem) else lambda row: problem
        self.refuse(rows, name, lambda row: f"{quote(self.cell(name, row))} {say(row)}")

    def require(self, name: str, rows: np.ndarray | bool = True, otherwise: str = "") -> None:
        """Add a fault where a needed value is absent."""
        absent = ~self.given(name) & rows
        if not self.has(name) and absent.any():
            with self.faults.collecting():
                raise self.missing(name, otherwise)
        else:
            self.refuse(absent, name, lambda row: f"the cell is empty. Fill it{otherwise}.{self._heading(row)}")

    def _heading(self, row: int) -> str:
        cells = {name: cell for name in self.table.names if (cell := self.table.cell(name, row))}
        if len(cells) != 1 or len(self.table) != len(self):
            return ""
        ((name, cell),) = cells.items()
        return f" If the row is a heading or a footer, drop it with exclude: {{{name}: [{quote(cell)}]}}."

    def text(self, name: str) -> pa.Array:
        source, default = self.source(name), self._defaults.get(ours(name))
        text = self._cells(name).text(source) if source else pa.nulls(len(self), pa.string())
        return pc.fill_null(text, default) if default and text.null_count else text

    def labels(self, name: str) -> Labels:
        if self.source(name):
            return Labels.of(self.text(name))
        default = self._defaults.get(ours(name))
        return Labels([default] if default else [], constant(0 if default else -1, len(self), np.int32))

    def ids(self) -> pa.Array:
        """Return the ids, checked; the numbers of the rows if there is no such column."""
        if not self.has("id"):
            return pc.cast(pa.array(np.arange(1, len(self) + 1)), pa.string())
        self.require("id")
        ids = pa.concat_arrays([self.text("id")])  # a copy, since a frame's own would outlive the loading
        rows, firsts = repeats(ids)
        repeated = np.zeros(len(self), bool)
        repeated[rows] = True
        remedy = " Where nothing refers to them, columns: {id: null} numbers the rows."
        if self.key == "obligors":
            remedy = " For several loans to one obligor, use an exposures table, which needs no `obligors`."
        loan_id = self.source("id")
        if len(rows) and (snapshots := find_snapshots(self.table, self.unused(), loan_id=loan_id, any_header=True)):
            column = snapshots.column
            remedy = f" The column {quote(column.header)} tells them apart. {advice('report_date', column)}"

        def problem(row: int) -> str:
            first = self.table.place(firsts[np.searchsorted(rows, row)]).rpartition(", ")[2]
            return f"is a duplicate of the id in {first}. Give each row its own.{remedy}"

        self.refuse_values(repeated, "id", problem)
        return ids

    def _default(self, name: str, parse: Callable[[str], Any], empty: Any) -> Any:
        if name in self._defaults:
            with self.faults.collecting(), located(self.setting("defaults", name)):
                number = number_for(self.meaning(name), self._defaults[name])
                return parse(self._defaults[name]) if number is None else number
        return empty

    def default_number(self, name: str) -> float:
        return float(self._default(name, parse_number, np.nan))

    def _number_words(self, name: str) -> dict[str, float]:
        """Return the cells that stand for a number in this column, such as `quarterly`, each with its number."""
        source = self.source(name)
        if source is None or not has_words(self.meaning(name)):
            return {}
        numbers = {word: number_for(self.meaning(name), word) for word in self._cells(name).words(source)}
        return {word: number for word, number in numbers.items() if number is not None}

    def worded(self, name: str) -> np.ndarray:
        """Mark the rows that have such a word, in their cell or by default."""
        by_default = number_for(self.meaning(name), self._defaults.get(name, "")) is not None
        marks = ~self.typed(name) if by_default else constant(False, len(self), bool)
        if words := self._number_words(name):
            return marks | self._cells(name).has_cell(self.source(name) or name, list(words))
        return marks

    def _floats(self, name: str, read: Callable[[Table, str], np.ndarray], default: float) -> np.ndarray:
        source = self.source(name)
        fallback = constant(default, len(self))
        if source is None:
            return fallback
        cells = self._cells(name)
        words = self._number_words(name)
        values = read(cells.derived(source, [source], dict.fromkeys(words, "")) if words else cells, source)
        for word, number in words.items():
            values[cells.has_cell(source, [word])] = number
        return slim(values if np.isnan(default) else choose(self.typed(name), values, fallback))

    def role(self, name: str) -> str | None:
        """Return what `basel` or `factors` takes a tag for, if anything."""
        config = self.context.config
        sections = {"maturity": config.basel, "sales": config.basel, "r2": config.factors}
        for key, section in sections.items() if ours(name) not in self.columns else ():
            if ours(getattr(getattr(section, key, None), "column", None) or "") == ours(name):
                return key
        return None

    def meaning(self, name: str) -> str:
        return self.role(name) or ours(name)

    def unit(self, name: str) -> str | None:
        """Return the unit that the config gives a column, under this name or, for a tag, under one of ours."""
        names = [ours(name)]
        if self.role(name):
            names += [other for other in self._mapped if self.source(other) == self.source(name)]
        return next((column.unit for each in names if (column := self._mapped.get(each)) and column.unit), None)

    def signed(self, name: str) -> np.ndarray:
        """Mark the cells that have a unit of their own, such as a percent sign."""
        return self._cells(name).percent_signs(self.source(name) or name)

    def _unit(self, name: str, values: np.ndarray | None = None) -> str | None:
        """Return the unit that the config gives, or else the header. ``values`` are the cells that have none."""
        source, measures = self.source(name) or "", QUANTITIES.get(self.meaning(name))
        if self.unit(name) or not measures or (unit := unit_in(source, measures)) in (None, units_of(measures)[0]):
            return self.unit(name)
        assert unit
        said, setting = f"the header {quote(source)} says {unit}", self.with_key(name, "unit", unit)
        if name == "ead":  # the figures are right in that unit, in which the config's thresholds may be too
            self.warn(f"{said}, and so the results are in {unit}. To convert them, add {setting}.")
            return None
        if measures == "time" and self._is_basels_m(name, source):
            self.note(f"the M in {quote(source)} was taken for the maturity in years. If it is not, add {setting}.")
            return None
        if values is not None and not (values > 0).any():
            return None
        if values is not None and measures == "share" and np.nanmax(values) <= 1:
            if name in ("lgd", "lgd_sd", "recovery") and unit == "percent":  # no book's are all 1% or less
                self.warn(f"{said}, but no cell is above 1, so they were read as fractions. If not, add {setting}.")
                return None
            problem = f"{said}, but no cell is above 1, so they may be fractions. Add {setting}, or `unit: fraction`."
            self.faults.add(self.table.place(None, source), problem)
        self.note(f"{said}, so its numbers were read in {unit}. If that is wrong, set its `unit`.")
        return unit

    def _is_basels_m(self, name: str, source: str) -> bool:
        """M is short for months, but also Basel's symbol for the maturity, which is at most 5 years."""
        others = re.sub(r"\bm\b", "", words_of(source))
        if unit_in(others, "time"):
            return False
        return not others or not (self._cells(name).aside().numbers(source, Faults()) > 5).any()

    def _converted(self, name: str, values: np.ndarray, plain: np.ndarray | bool = True) -> np.ndarray:
        """Convert the ``plain`` numbers of a column to our unit."""
        if not (self.unit(name) or unit_in(self.source(name) or "", QUANTITIES.get(self.meaning(name), ""))):
            return values
        plain = plain & ~self.signed(name)
        unit = self._unit(name, values[plain])
        per = UNITS["millions"].times if self.meaning(name) == "sales" else 1  # as Basel states them
        return np.where(plain, UNITS[unit].convert(values) / per, values) if unit else values

    def numbers(self, name: str, empty: float = np.nan) -> np.ndarray:
        def read(cells: Table, source: str) -> np.ndarray:
            return self._converted(name, cells.numbers(source, self.faults))

        return self._floats(name, read, self._default(name, parse_number, empty))

    def times(self, name: str, empty: float = np.nan) -> np.ndarray:
        as_of = self.context.config.as_of

        def read(cells: Table, source: str) -> np.ndarray:
            return cells.times(source, as_of, self.faults, UNITS[self._unit(name) or "years"])

        return self._floats(name, read, self._default(name, lambda value: parse_time(value, as_of), empty))

    def laws(self, name: str) -> Distributions:
        family, a, b = self._default(name, parse_law, (0, np.nan, 0.0))
        default = Distributions(constant(family, len(self), np.int8), constant(a, len(self)), constant(b, len(self)))
        if (source := self.source(name)) is None:
            return default
        laws = self._cells(name).laws(source, self.faults)
        if name != "ead":  # a distribution of a share is always written in fractions
            laws = replace(laws, a=self._converted(name, laws.a, laws.family == Family.FIXED))
        elif unit := self._unit(name):
            laws = laws.scaled(UNITS[unit].times)
        laws = Distributions(slim(laws.family), slim(laws.a), slim(laws.b))
        return laws if np.isnan(a) else filled_laws(laws, default)

    @cached_property
    def written_ead(self) -> Distributions:
        """The EADs before any is floored."""
        return self.laws("ead")

    @property
    def floors(self) -> bool:
        return self.counts_negatives_as_zero("ead")

    def counts_negatives_as_zero(self, name: str) -> bool:
        return bool((column := self._mapped.get(ours(name))) and column.negative == "zero")


def long_form(name: str, theirs: Column | str | None) -> Column | None:
    if isinstance(theirs, Column):
        return theirs.model_copy(update={"name": theirs.name or [name]})
    return None if theirs is None else Column(name=[theirs])
