"""A run's tables and record as files."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ccportfolio.errors import InputError
from ccportfolio.results.data import RunData
from ccportfolio.results.schema import SCHEMAS
from ccportfolio.version import FORMAT_VERSION

RECORD = "run.json"
_REPETITIVE = {"horizon", "level", "sector", "rating", "segmentation", "segment", "count", "defaults", "measure"}


def write_tables(data: RunData, folder: Path) -> None:
    """Write each table as it comes, a row group to a part."""
    for name in data.tables:
        schema = SCHEMAS[name]
        options = {
            "use_dictionary": [column for column in schema.names if column in _REPETITIVE],
            "column_encoding": {"scenario": "DELTA_BINARY_PACKED"} if "scenario" in schema.names else None,
        }
        with pq.ParquetWriter(folder / f"{name}.parquet", schema, **options) as writer:
            for part in data.batches(name):
                writer.write_table(part)


def write_record(run: dict[str, Any], folder: Path) -> None:
    (folder / RECORD).write_text(json.dumps(run, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _row_groups(path: Path) -> Iterator[pa.Table]:
    with pq.ParquetFile(path) as file:
        for group in range(file.num_row_groups):
            yield file.read_row_group(group)


def read_run(folder: Path) -> RunData:
    """Open a complete run. Its tables are read when they are first used."""
    try:
        run = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: not a run folder, as it has no readable {RECORD}.") from error
    if run.get("format_version") != FORMAT_VERSION or run.get("status") != "complete":
        raise InputError(f"{folder}: not a complete run of format version {FORMAT_VERSION}.")
    paths = {name: folder / f"{name}.parquet" for name in SCHEMAS}
    return RunData(run, {name: partial(_row_groups, path) for name, path in paths.items() if path.exists()})
