"""Running the kept inputs again, and comparing every table with the run's own."""

import hashlib
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.analysis import analyse
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import headline
from ccportfolio.validation.subject import Subject


def reproduce(subject: Subject) -> dict[str, Any]:
    data = subject.data
    rule = subject.rule
    again = analyse(subject.whole, subject.seed, subject.context)
    same = {name: _same_digits(data, again, name) for name in sorted(again.tables) if name in data.tables}
    return {
        "same_digits": all(same.values()),
        "source": "kept inputs" if data.inputs else "recorded files",
        "tables": same,
        "capital": headline(again, rule.measure, rule.level, rule.horizon)["capital"],
        "versions": again.run["versions"],
    }


def _same_digits(first: RunData, second: RunData, table: str) -> bool:
    before = _digests(first, table)
    after = _digests(second, table)
    return before == after


def _digests(data: RunData, table: str) -> dict[str, bytes]:
    """Hash each column, a part at a time: a table may not fit in memory, and its parts may be cut anywhere."""
    hashes: dict[str, Any] = {}
    for part in data.batches(table):
        for name in part.column_names:
            hashes.setdefault(name, hashlib.sha256()).update(_content(part[name]))
    return {name: each.digest() for name, each in hashes.items()}


def _content(column: pa.ChunkedArray) -> bytes:
    if pa.types.is_string(column.type):
        return "".join(f"{cell!r}\n" for cell in column.to_pylist()).encode()
    values = column.cast(pa.float64()).to_numpy()
    return np.where(np.isnan(values), np.nan, values).tobytes()  # a NaN may have any of several bit patterns
