"""What every step of loading shares: the config, the tables read so far, and what has been found to say."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.config.reader import locate
from ccportfolio.inputs.config.schema import Config
from ccportfolio.inputs.config.sources import FileSettings
from ccportfolio.inputs.config.tree import Key, Text, dotted, located
from ccportfolio.inputs.config.validate import Checked
from ccportfolio.inputs.tables import Table, TableOptions, read_table
from ccportfolio.inputs.values import parse_time

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


@dataclass(frozen=True)
class ReadTable:
    label: str  # its name among the input hashes
    table: Table
    source: Any  # kept alive, since its id is part of the key that it is found by
    path: tuple[Key, ...]
    reading: str  # a digest of the key and the settings that it was read with
    by_name: bool  # its columns are asked for by name, unlike a matrix's
    written: dict[int, Any] = field(default_factory=dict)  # what stands for it in the config, by id


def other_reading(name: str, reading: str) -> str:
    """Return the name of the kept table that stands for ``name`` when that is read in a second way."""
    return f"{name.removesuffix('.parquet')}.{reading}.parquet"


@dataclass
class Context:
    checked: Checked
    faults: Faults
    tables: dict[tuple, ReadTable] = field(default_factory=dict)  # shared with the stresses
    prefix: str = ""  # of the labels of tables in memory
    warnings: list[str] = field(default_factory=list)
    adjustments: list[str] = field(default_factory=list)
    reconciliation: list[dict[str, Any]] = field(default_factory=list)  # of each table of the book

    @property
    def config(self) -> Config:
        return self.checked.config

    def place(self, *path: Key) -> str:
        return self.checked.place(*path)

    def error(self, path: Iterable[Key], problem: str) -> InputError:
        return InputError(f"{self.place(*path)}: {problem}")

    def time(self, value: Any, *path: Key) -> float:
        """Return a time of the config in years."""
        if isinstance(value, str) and _ISO_DATE.fullmatch(value):
            with suppress(ValueError):
                value = date.fromisoformat(value)  # far quicker than trying it as a number first
        try:
            return parse_time(value, self.config.as_of)
        except InputError as error:
            raise self.error(path, str(error)) from None

    def table(
        self,
        source: Any,
        settings: FileSettings,
        path: tuple[Key, ...],
        expected: Collection[str] = (),
        **how: Any,
    ) -> Table:
        """Read the table that the config has at ``path``, unless it has been already. ``how`` is for the reader."""
        options = settings.settings()
        written = source if getattr(settings, "file", None) is None else vars(settings)["file"]
        reading = hashlib.sha256(json.dumps([path, options, how], sort_keys=True).encode()).hexdigest()[:8]
        if isinstance(source, Text):
            file, label = locate(source)
            self._warn_of_namesake(source, file)
            if file.suffix == ".parquet" and os.path.isfile(other := other_reading(str(file), reading)):
                file = Path(other)
            source, name = file, ""
        else:
            label = self.prefix + dotted(path)
            name = self.place(*path) if isinstance(source, list) else dotted(path)
            if isinstance(source, list):
                options.setdefault("decimal", ".")  # as everywhere in YAML
        key = (id(source) if name else source, path, TableOptions(**options), *how.items())
        if key not in self.tables:
            read = partial(read_table, source, TableOptions(**options), expected=expected, **how)
            if name or os.path.isfile(source):
                table = read(name=name)
            else:
                with located(self.place(*path)):
                    table = read()
            self.tables[key] = ReadTable(label, table, source, path, reading, by_name=bool(expected))
        self.tables[key].written[id(written)] = written
        return self.tables[key].table

    def _warn_of_namesake(self, name: Text, file: os.PathLike) -> None:
        if name.origin.command_line and os.path.exists(name) and not os.path.samefile(name, file):
            self.warnings.append(f"--set: {quote(name)} was read beside the config, not in the current folder.")


def listed(names: Iterable[object], most: int = 5) -> str:
    """Return `"a", "b" and "c"`, with a count of the rest if there are many."""
    items = list(names)
    words = [quote(name) for name in items[:most]] + [f"{len(items) - most:,} more"] * (len(items) > most)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
