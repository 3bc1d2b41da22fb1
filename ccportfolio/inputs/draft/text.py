"""The lines of a drafted config."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ccportfolio.errors import InputError, counted, printable, quote
from ccportfolio.inputs.book.arrays import in_natural_order
from ccportfolio.inputs.book.columns import QUANTITIES, TAPE_COLUMNS
from ccportfolio.inputs.book.roles import likely
from ccportfolio.inputs.config.sources import FileSettings
from ccportfolio.inputs.config.validate import FILL_IN, validated
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.draft.choices import GUESSED, Choice, Choices
from ccportfolio.inputs.draft.ledger import LedgerSections
from ccportfolio.inputs.draft.lines import as_yaml, noted
from ccportfolio.inputs.draft.units import units_for
from ccportfolio.inputs.tables import TableOptions, read_table
from ccportfolio.inputs.values.numbers import MISSING

_SCALE = ("aaa", "aa", "a", "bbb", "baa", "bb", "ba", "b", "ccc", "caa", "cc", "ca", "c", "rd", "sd", "d")


@dataclass(frozen=True)
class Draft:
    text: str  # the YAML
    unused: list[str]  # the columns that look as if they mattered, and that it does not read


def draft_config(tape: Path, written_as: str, settings: Mapping[str, str]) -> Draft:
    """Draft the config for a tape, which it names ``written_as``. ``settings`` are those of its file, as `sheet`."""
    options = validated(FileSettings, dict(settings), "--set").settings()
    table = read_table(tape, TableOptions(**options), expected=TAPE_COLUMNS, totals=True)
    if not len(table):
        raise InputError(f"{table.name}: the book is empty. Add a row for each loan.")
    amounts = next(iter(likely("ead", table.names)), None)
    every_row = np.ones(len(table), bool)
    choices = Choices(table.without(table.totals(amounts, dropped=every_row, kept=~every_row)))
    sections = _Sections(choices)
    unused = choices.unused()
    between = ", between: 0.1" if "sector" in choices.made else ""
    lines = [
        f"# A first config for {printable(tape.name)}. Check each GUESS and ASSUMED, and give each FILL IN.",
        "# `ccportfolio check portfolio.yaml` says what is still missing, and reconciles the rows and amounts read.",
        "version: 1",
        f"name: {as_yaml(tape.name.partition('.')[0])}",
        "horizons: [1y]",
        *sections.as_of(),
        "",
        "exposures:",
        f"  file: {as_yaml(written_as)}",
        *(f"  {key}: {as_yaml(value)}" for key, value in options.items()),
        *(f"  {line}" for line in sections.table_keys()),
        *(f"  # NOT USED: {quote(header)}. {printable(advice)}" for header, advice in unused.items()),
        "",
        *sections.ledger.lines(),
        *sections.ratings(),
        noted("copula: {family: gaussian}", "ASSUMED. Or {family: t, nu: 8}, with likelier joint defaults"),
        noted(
            f"correlation: {{within: 0.2{between}}}", "ASSUMED asset correlation. `ccportfolio fit` estimates your own"
        ),
        *sections.groups(),
        "risk: {levels: [99%, 99.9%]}",
    ]
    return Draft("\n".join(lines) + "\n", list(unused))


def _guess(remarks: list[str]) -> str:
    said = "; ".join(filter(None, remarks))
    return f"GUESS: {said}" if said else "GUESS"


class _Sections:
    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        self.table = choices.table
        self.ledger = LedgerSections(choices)

    def _reading(self, name: str, header: str) -> tuple[str, str]:
        """Return how to write a column with the keys that it seems to need, and a remark on them."""
        column = self.choices.contents(header)
        units = units_for(name, column)
        keys = []
        remarks = [self.choices.made[name].remark]
        if units.possible:
            keys.append(f"unit: {units.possible[0] if len(units.possible) == 1 else FILL_IN}")
            remarks.append(units.reason)
        if name == "ead" and (negative := int((column.numbers < 0).sum())):
            keys.append("negative: zero")
            remarks.append(f"{counted(negative, 'balance')} below 0")
        if name == "maturity" and not column.dated.any():
            remarks.append("it must be what is left from today")
        value = f"{{name: {as_yaml(header)}, {', '.join(keys)}}}" if keys else as_yaml(header)
        if len(units.possible) > 1:
            return value, f"{FILL_IN} {' or '.join(units.possible)}: {'; '.join(filter(None, remarks))}"
        return value, _guess(remarks)

    def _chosen(self, key: str, name: str, choice: Choice) -> str:
        if not choice.headers:
            return noted(f"{key}: null", _guess([choice.remark]))
        if not choice.question:
            value, remark = self._reading(name, choice.headers[0])
            return noted(f"{key}: {value}", remark)
        offers = [self._reading(name, header)[0] for header in choice.headers]
        offers += [] if name == "ead" else ["null"]
        return noted(f"{key}: {FILL_IN}", f"{FILL_IN} {' or '.join(offers)}: {choice.question}")

    def _absent(self, name: str) -> Iterator[str]:
        if name == "obligor":
            yield noted("  obligor: null", "GUESS: each loan has its own borrower. If not, name the column")
        elif name == "ead":
            amounts = self.choices.nameless_amounts()
            among = f", one of {listed(amounts, len(amounts))}" if amounts else ", if a column has it"
            yield noted("  # ead: COLUMN", f"{FILL_IN} the balance{among}")
        elif name in TAPE_COLUMNS and self.table.find(name):
            yield noted(f"  {name}: null", f"GUESS: the file's {name} is not usable as one")

    @cached_property
    def gaps(self) -> list[str]:
        """The words such as n/a in the columns of numbers."""
        numeric = (*QUANTITIES, "undrawn", "ccf", "collateral", "provision")
        headers = [header for name, choice in self.choices.made.items() if name in numeric for header in choice.headers]
        cells = (cell for header in headers for cell in self.choices.contents(header).labels.names)
        return list(dict.fromkeys(cell for cell in cells if cell.casefold() in MISSING))

    def _lacking(self, *names: str) -> int:
        """Count the rows that fill none of these columns."""
        filled = np.zeros(len(self.table), bool)
        for header in filter(None, map(self.choices.header, names)):
            labels = self.choices.contents(header).labels
            filled |= labels.spread([name not in self.gaps for name in labels.names], False, bool)
        return int((~filled).sum())

    def table_keys(self) -> Iterator[str]:
        made = self.choices.made
        yield noted("columns:", "our name: the file's")
        for name in GUESSED:
            yield from [self._chosen(f"  {name}", name, made[name])] if name in made else self._absent(name)
        yield from self.ledger.column_settings()
        if self.gaps:
            yield noted(f"missing: {as_yaml(self.gaps)}", "GUESS: these cells count as empty")
        yield from self._defaults()
        if "obligor" in made and {"pd", "spread", "rating"} & set(made):
            yield noted("# conflicts: worst", "if a borrower has two ratings or PDs, take the worse")
        yield from self._where()

    def _defaults(self) -> Iterator[str]:
        yield noted("defaults:", "for a missing column or an empty cell")
        if rows := self._lacking("pd", "spread", "rating"):
            yield noted("  pd:", f"{FILL_IN} a one-year PD, such as 2%: {counted(rows, 'row')} with no PD or rating")
        if rows := self._lacking("lgd", "recovery"):
            yield noted("  lgd: 45%", f"ASSUMED, as in Basel's foundation approach: {counted(rows, 'row')} with none")
        if "ead" not in self.choices.made:
            yield noted("  ead:", f"{FILL_IN} one amount for all loans, if no column has it")
        if "sector" in self.choices.made and (rows := self._lacking("sector")):
            yield noted("  sector: unknown", f"ASSUMED: {counted(rows, 'row')} with none")

    def _where(self) -> Iterator[str]:
        snapshots = self.choices.snapshots
        statuses = [self.choices.contents(header) for header in likely("status", self.choices.free())]
        statuses = [status for status in statuses if status.varies() and status.has_statuses()]
        if snapshots or statuses:
            yield noted("where:", "the rows that count")
        if snapshots:
            day = snapshots.column
            last = day.last_day()
            if snapshots.sure and last:
                remark = f"GUESS: the last of {day.distinct} days, with {counted(len(self.table), 'row')}"
                yield noted(f"  {as_yaml(day.header)}: {as_yaml(last[1])}", remark)
            else:
                remark = f"{FILL_IN} one of {listed(day.labels.names, 12)}; or null, if no loan is listed twice"
                yield noted(f"  {as_yaml(day.header)}: {FILL_IN}", remark)
        for status in statuses:
            yield noted(f"  # {as_yaml(status.header)}: {as_yaml(status.labels.names)}", "to keep only some of these")

    def as_of(self) -> Iterator[str]:
        times = [*self.choices.made.get("maturity", Choice([])).headers, *filter(None, [self.table.find("start")])]
        if not any(self.choices.contents(header).dated.any() for header in times):
            return
        snapshots = self.choices.snapshots
        for header in likely("report_date", self.table.names) if snapshots is None or snapshots.sure else ():
            day = self.choices.contents(header)
            if (last := day.last_day()) and len(last[1]) == day.distinct:
                yield noted(f"as_of: {last[0]}", f"GUESS: from the column {quote(header)}")
                return
        yield noted("as_of:", f"{FILL_IN} the day of the tape, such as 2026-12-31, since it has dates")

    def groups(self) -> Iterator[str]:
        if choice := self.choices.made.get("parent"):
            yield self._chosen("groups", "parent", choice)

    def ratings(self) -> Iterator[str]:
        choice = self.choices.made.get("rating")
        if choice is None or self._lacking("pd", "rating") == self._lacking("pd"):
            return
        yield "# Or replace these lines by a table: ratings: {curves: FILE}, or {transitions: FILE}."
        yield noted("ratings:", "GUESS: best first")
        names = {name for header in choice.headers for name in self.choices.contents(header).labels.names}
        for name in sorted(in_natural_order(list(names - set(self.gaps))), key=_place_on_scale):
            yield noted(f"  {as_yaml(name)}: {{pd: }}", f"{FILL_IN} its one-year PD")
        yield ""


def _place_on_scale(rating: str) -> tuple[int, int]:
    grade = re.fullmatch(r"([a-z]+)([-+123]?)", rating.casefold())
    if not grade or grade[1] not in _SCALE:
        return len(_SCALE), 0
    return _SCALE.index(grade[1]), {"+": 1, "": 2, "-": 3}.get(grade[2]) or int(grade[2])
