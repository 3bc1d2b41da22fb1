"""A Parquet file, or a folder of them as Spark and DuckDB write it."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from ccportfolio import limits
from ccportfolio.errors import InputError, counted, printable, quote
from ccportfolio.inputs import files
from ccportfolio.inputs.tables.grid import Grid
from ccportfolio.inputs.tables.kept import decode
from ccportfolio.inputs.tables.typed import from_arrow

_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_VERSIONED = {"Delta": "_delta_log", "Hudi": ".hoodie", "Iceberg": "metadata/*.metadata.json*"}
_UNFINISHED = re.compile(r"_temporary|\.(?:spark|hive)-staging.*|.*\.inprogress(?:\..*)?|.*\._COPYING_")


def is_parquet(path: Path) -> bool:
    with files.opened(path) as file:
        return file.read(4) == b"PAR1"


def from_parquet(path: Path, name: str) -> Grid:
    table = _read(path, name, 0)
    kept = decode(table)
    return from_arrow(table, name) if kept is None else kept


def from_folder(folder: Path, notes: list[str]) -> tuple[Grid, str]:
    """Return the files as one table, with a column for each `key=value` in their paths, and a SHA-256 of them all."""
    name, digest = printable(folder.name or str(folder)), hashlib.sha256()
    tables: list[pa.Table] = []
    for part in _parts(folder, name):
        shown = f"{name}/{printable(part.as_posix())}"
        digest.update(f"{part.as_posix()}\0{files.sha256(folder / part)}".encode(errors="replace"))
        table = _read(folder / part, shown, sum(map(len, tables)))
        for key, _, value in (map(unquote, level.partition("=")) for level in part.parts[:-1] if "=" in level):
            if key not in table.column_names:
                cell = pa.scalar(None if value in _NO_VALUE else value, pa.string())
                table = table.append_column(key, pa.repeat(cell, len(table)))
        if tables and (odd := set(table.column_names) ^ set(tables[0].column_names)):
            raise InputError(f"{shown}: only some of the files have the column {quote(min(odd))}. Keep one table here.")
        tables.append(table)
    try:
        whole = pa.concat_tables(tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(f"{name}: its files differ in their types ({error}). Write them again, all alike.") from None
    notes.append(f"{name}: read {counted(len(tables), 'Parquet file')} as one table, in the order of their names.")
    return from_arrow(whole, name), digest.hexdigest()


def _parts(folder: Path, name: str) -> list[Path]:
    for above in folder.resolve().parents:
        _refuse_versions(above, name)
    parts = []
    for path in _files_in(folder, name, seen=set()):
        part = path.relative_to(folder)
        if not is_parquet(path):
            raise InputError(
                f"{printable(str(folder))}: this is a folder, and {quote(part.as_posix())} in it is not Parquet. "
                "Name a file in it, or a folder of Parquet files only."
            )
        parts.append(part)
    if not parts:
        raise InputError(f"{printable(str(folder))}: this is a folder, with no Parquet files. Name a file.")
    return sorted(parts)


def _files_in(folder: Path, name: str, seen: set[Path]) -> Iterator[Path]:
    """Yield the files at any depth, through links too, but for the records that writers keep."""
    if folder.resolve() in seen:
        raise InputError(f"{name}: the link {quote(folder.name)} leads to files that would count twice. Remove it.")
    seen.add(folder.resolve())
    _refuse_versions(folder, name)
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"{name}: {quote(folder.name)} cannot be listed ({error.strerror}). Check its owner."
        ) from None
    names = [path.name for path in paths]
    if "_SUCCESS" not in names and (unfinished := next(filter(_UNFINISHED.fullmatch, names), None)):
        raise InputError(
            f"{name}: it has {quote(unfinished)} and no _SUCCESS, so the job that writes it has not finished, and rows "
            "may be missing. Wait for that job, or run it again."
        )
    for path in paths:
        if path.name[0] in "._" and "=" not in path.name:
            continue
        if not path.exists():
            raise InputError(f"{name}: the link {quote(path.name)} leads nowhere, so rows may be missing. Mend it.")
        if path.is_dir():
            yield from _files_in(path, name, seen)
        else:
            yield path


def table_format(folder: Path) -> str | None:
    """Return the format of the table whose root this folder is, if it is one that keeps old versions."""
    with suppress(OSError):
        for kind, record in _VERSIONED.items():
            if any(folder.glob(record)):
                return kind
    return None


def _refuse_versions(folder: Path, name: str) -> None:
    if kind := table_format(folder):
        raise InputError(
            f"{name}: the {kind} table {quote(folder.name)} keeps its old versions, whose rows would count again. "
            f"Read it with a tool that knows {kind}, such as Spark or DuckDB, and export the rows to a new Parquet "
            "file outside it."
        )


def _read(path: Path, name: str, before: int) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        # In nanoseconds, Spark's timestamps would wrap round after 2262.
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=2**20, coerce_int96_timestamp_unit="ms") as file:
            if (rows := before + file.metadata.num_rows) > limits.TABLE_ROWS:
                raise InputError(f"{name}: has {rows:,} rows; the limit is {limits.TABLE_ROWS:,}.")
            return file.read()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{name}: the Parquet file is damaged or cut short ({error}). Write it again.") from None
