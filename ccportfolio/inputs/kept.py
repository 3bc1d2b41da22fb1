"""The inputs as a run folder keeps them: the merged config, with each table that it names replaced by a kept one.

Nothing here knows a key of the config. A table is kept because it was read, and a column because it was asked for.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ccportfolio.inputs.config.reader import ConfigReader
from ccportfolio.inputs.config.tree import dotted, is_frame
from ccportfolio.inputs.context import ReadTable, other_reading
from ccportfolio.model import KeptInputs

_MOST_INLINE_ROWS = 1000  # a longer list becomes a file, as YAML is slow and its size is limited
_LONGEST_NAME = 60


def keep(tree: dict[str, Any], tables: Iterable[ReadTable], reader: ConfigReader) -> KeptInputs:
    keeper = _Keeper(list(tables), reader)
    config = keeper.rewritten({key: value for key, value in tree.items() if key != "simulation"})
    return KeptInputs(config=config, includes=keeper.includes, tables=keeper.files)


class _Keeper:
    def __init__(self, tables: list[ReadTable], reader: ConfigReader) -> None:
        self.files: dict[str, bytes] = {}
        self.includes: dict[str, dict[str, Any]] = {}
        self._tables = tables
        self._reader = reader
        self._names: dict[tuple[int, ...], str] = {}  # of the files so far, by their readings
        self._readings: dict[int, list[ReadTable]] = defaultdict(list)  # by the id of what the config has
        for read in tables:
            for identity in read.written:
                self._readings[identity].append(read)

    def rewritten(self, node: Any) -> Any:
        """Return a part of the config as plain maps, lists and text."""
        if id(node) in self._readings:
            return self._table(node, self._readings[id(node)])
        if id(node) in self._reader.included:
            return self._include(self._reader.included[id(node)].tree)
        if is_frame(node):  # a matrix with no labels, which is read as a list of rows
            return self.rewritten(node.to_numpy().tolist())
        if isinstance(node, dict):
            return self._section(node)
        if isinstance(node, list):
            return [self.rewritten(item) for item in node]
        return _as_text(node)

    def _section(self, node: dict[str, Any]) -> Any:
        section = {}
        for key, value in node.items():
            kept = self.rewritten(value)
            if key == "file" and isinstance(kept, list):
                return kept
            if re.search(r"(^|\.)rows$", key) and isinstance(kept, str):
                key = key.removesuffix("rows") + "file"
            section[_as_text(key)] = kept
        return section

    def _include(self, tree: dict[str, Any]) -> str:
        """Keep a file that a stress includes. The config's own are merged into it already."""
        kept = self.rewritten(tree)
        name = f"stress-{len(self.includes) + 1}.yaml"
        self.includes[name] = kept
        return name

    def _table(self, source: Any, readings: list[ReadTable]) -> Any:
        if isinstance(source, list):
            at_its_key = [read for read in self._tables if read.path == readings[0].path]
            changed_by_a_stress = any(id(source) not in read.written for read in at_its_key)
            if len(source) <= _MOST_INLINE_ROWS or changed_by_a_stress or not readings[0].by_name:
                return self._inline(source, [*readings, *at_its_key])
        identity = tuple(map(id, readings))
        if identity not in self._names:
            self._names[identity] = self._add_files(readings)
        return self._names[identity]

    def _inline(self, rows: list[dict[str, Any]], readings: list[ReadTable]) -> list[dict[str, Any]]:
        keys = {key for row in rows for key in row}
        if readings[0].by_name:
            keys = {key for key in keys if any(read.table.was_asked_for(key) for read in readings)}
        return [self._section({key: cell for key, cell in row.items() if key in keys} or row) for row in rows]

    def _add_files(self, readings: list[ReadTable]) -> str:
        """Keep each way in which a source was read, such as each sheet of a workbook. Return the first's name."""
        first, *others = sorted(readings, key=lambda read: not any(read.table.names))
        stem = re.sub(r"[^a-z0-9_]+", "-", dotted(first.path).lower())[:_LONGEST_NAME]
        name = f"{stem}.parquet"
        number = 1
        while name in self.files:
            number += 1
            name = f"{stem}-{number}.parquet"
        self.files[name] = first.table.kept(whole=not first.by_name)
        for read in others:
            self.files[other_reading(name, read.reading)] = read.table.kept(whole=not read.by_name)
        return name


def _as_text(value: Any) -> Any:
    """Return a value as it would be typed in YAML, where it means the same."""
    if value is None or (isinstance(value, float) and value != value):
        return None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return str(int(value))
    return str(value).encode(errors="replace").decode()
