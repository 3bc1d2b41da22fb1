"""A run's tables and record as files."""

import json
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import cast

import pyarrow as pa
import pyarrow.parquet as pq

from ccportfolio.errors import InputError, quote
from ccportfolio.results.data import Batches, Indexed, RunData
from ccportfolio.results.inputs import open_inputs
from ccportfolio.results.record import RunRecord
from ccportfolio.results.schema import OUTPUTS
from ccportfolio.version import FORMAT_VERSION

RECORD = "run.json"
WORK = ".ccportfolio-work"  # inside a run folder, while a run is unfinished
_REPETITIVE = {"horizon", "level", "count", "defaults", "limit", "max_share", "number"}  # as are all labels
# Compressing these would save nothing:
_NOISY = {"var", "es", "capital", "var_stderr", "es_stderr", "capital_stderr", "el"}
_NOISY |= {"income", "raroc", "raroc_stderr", "economic_profit", "economic_profit_stderr", "use"}
_ESSENTIAL_KEYS = ("scenarios", "seed", "horizons", "levels", "book", "model", "config", "input_hashes", "files")
_KEPT_IN_MEMORY = 2**20  # bytes; a larger table's file stays open instead
_REMAKE = "Restore it from a copy, or run again with --overwrite."


def write_tables(data: RunData, folder: Path) -> None:
    """Write each table as it comes, a row group to a part."""
    for name in data.tables:
        parts = data.batches(name)
        first = next(parts, None)
        first = data.table(name) if first is None else first
        schema, kinds = first.schema, OUTPUTS[name].kinds if name in OUTPUTS else {}
        options = {
            "use_dictionary": [
                column for column in schema.names if column in _REPETITIVE or kinds.get(column) == "label"
            ],
            "compression": {column: "none" if column in _NOISY else "snappy" for column in schema.names},
            "column_encoding": {"scenario": "DELTA_BINARY_PACKED"} if "scenario" in kinds else None,
            # They let a reader pass over row groups, and cost a third of the writing if every column has them.
            "write_statistics": [column for column in schema.names if column in ("horizon", "level", "scenario")],
            "write_page_checksum": True,
        }
        path = os.fsencode(folder / f"{name}.parquet")  # as bytes, since a folder's name need not be UTF-8
        with pa.OSFile(path, "wb") as file, pq.ParquetWriter(file, schema, **options) as writer:
            for part in chain([first], parts):
                writer.write_table(part)


def _json(value: object, indent: str = "\n") -> str:
    """Indent JSON, but keep a list of numbers on one line: a matrix then looks like one, and is quick to write."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        # JSON has its own way with keys that are not text.
        keys = (json.dumps({key: 0}).removeprefix("{").removesuffix("0}") for key in value)
        items = [key + _json(item, inner) for key, item in zip(keys, value.values(), strict=True)]
        return "{" + inner + ("," + inner).join(items) + indent + "}"
    if isinstance(value, list) and value and not isinstance(value[0], int | float):
        return "[" + inner + ("," + inner).join(_json(item, inner) for item in value) + indent + "]"
    return json.dumps(value, allow_nan=False)


def write_record(run: RunRecord, folder: Path) -> None:
    """Write run.json, which lists the files now in the folder as the run's own."""
    # Only tables have their size recorded, as the report may be rebuilt.
    files = {
        path.relative_to(folder).as_posix(): path.stat().st_size if path.suffix == ".parquet" else None
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.name != RECORD
    }
    (folder / RECORD).write_text(_json({**run, "files": files}) + "\n", encoding="utf-8")


def read_record(path: Path) -> RunRecord | None:
    """Return the content of a record that ccportfolio wrote, or None if the file is absent or anything else."""
    try:
        run = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return None
    match run:
        case {"format_version": int(), "versions": {"ccportfolio": str()}}:
            return cast(RunRecord, run)
    return None


def _complete_record(folder: Path) -> RunRecord:
    run = read_record(folder / RECORD)
    if run is None:
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder. Give the folder that a run wrote.")
        if (folder / WORK).is_dir():
            raise InputError(f"{folder}: its run is not complete. Wait for it, or finish it with `run --resume`.")
        if (folder / RECORD).exists():
            raise InputError(f"{folder}: not a run folder, as its {RECORD} is damaged or is not ccportfolio's.")
        raise InputError(f"{folder}: not a run folder, as it has no {RECORD}.")
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder}: it has format version {run['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade ccportfolio."
        )
    if run.get("status") != "complete":
        raise InputError(f"{folder}: its run is not complete, but has the status {quote(run.get('status'))}. {_REMAKE}")
    for key in _ESSENTIAL_KEYS:
        if key not in run or (key == "files" and not isinstance(run["files"], dict)):
            raise InputError(f"{folder / RECORD}: it is damaged, as it lacks {quote(key)}. {_REMAKE}")
    return run


def _damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path}: it is damaged ({str(why).strip().rstrip('.')[:200]}). {_REMAKE}")


def _may_hold(group: pq.RowGroupMetaData, where: dict[str, float | str]) -> bool:
    for column in map(group.column, range(group.num_columns)):
        known = column.statistics if column.path_in_schema in where else None
        if known and known.has_min_max and not known.min <= where[column.path_in_schema] <= known.max:
            return False
    return True


class _RowGroups(Indexed):
    def __init__(self, path: Path, source: pa.NativeFile) -> None:
        self.path, self.source = path, source

    def __call__(self, **where: float | str) -> Iterator[pa.Table]:
        try:
            file = pq.ParquetFile(self.source, page_checksum_verification=True)
            for group in range(file.num_row_groups):
                if _may_hold(file.metadata.row_group(group), where):
                    yield file.read_row_group(group)
        except (pa.ArrowInvalid, OSError) as error:
            raise _damaged(self.path, error) from None


def _open_table(path: Path, size: int | None) -> Batches:
    """Take hold of a table now, so that a later run in the same folder cannot mix its figures in."""
    if not path.is_file():
        raise InputError(f"{path}: it is missing, so the run is not complete. {_REMAKE}")
    if path.stat().st_size != size:
        raise _damaged(path, f"it has {path.stat().st_size:,} bytes, and the run wrote {size}")
    source = (
        pa.OSFile(os.fsencode(path)) if path.stat().st_size > _KEPT_IN_MEMORY else pa.BufferReader(path.read_bytes())
    )
    try:
        pq.read_metadata(source)
    except (pa.ArrowInvalid, OSError, UnicodeError) as error:
        raise _damaged(path, error) from None
    return _RowGroups(path, source)


def read_run(folder: Path) -> RunData:
    """Open a complete run. Its tables are decoded, and their checksums tested, when they are first used."""
    run = _complete_record(folder)
    # A later release's tables are opened too.
    sizes = {name: size for name, size in run["files"].items() if re.fullmatch(r"\w+\.parquet", name)}
    tables = {Path(name).stem: _open_table(folder / name, size) for name, size in sizes.items()}
    return RunData(run, tables, open_inputs(folder, run))
