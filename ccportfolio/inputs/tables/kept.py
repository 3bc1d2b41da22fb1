"""A table as a run folder keeps it: a Parquet file with only some of its columns, that reads as the original did.

The cells stay as the source had them. What the reader learnt from the rest of the source is in the file's metadata.
"""

import io
import json
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from ccportfolio.inputs.tables.grid import Column, Findings, Grid

_KEY = b"ccportfolio"
_ROW = "(row)"  # the column of the rows' numbers in the source
_UNNAMED = "(column "
_ROW_GROUP = 2**17  # rows; the writer then reuses its buffers


def _kinds_of(label: str) -> str:
    return f"(kinds of {label})"


def encode(grid: Grid, names: Collection[str], findings: Findings) -> bytes:
    """Return the Parquet file of the columns with these ``names``."""
    import pyarrow.parquet as pq

    columns = {}
    for position, (name, column) in enumerate(zip(grid.names, grid.columns, strict=True)):
        if name in names:
            label = name or f"{_UNNAMED}{position + 1})"
            columns[label] = column.values
            if column.kinds is not None:
                columns[_kinds_of(label)] = column.kinds.astype(np.int8)
    columns[_ROW] = grid.rows
    about = {
        "name": grid.name,
        "usual_decimal": grid.usual_decimal,
        "first_day": grid.first_day,
        "margin": grid.margin,
        "findings": vars(findings),
    }
    file = io.BytesIO()
    # Dictionaries and statistics would double the time that a large tape takes.
    pq.write_table(
        pa.table(columns, metadata={_KEY: json.dumps(about)}),
        file,
        row_group_size=_ROW_GROUP,
        use_dictionary=False,
        write_statistics=False,
        column_encoding={_ROW: "DELTA_BINARY_PACKED"},
    )
    return file.getvalue()


def decode(table: pa.Table) -> Grid | None:
    """Return the grid of a kept table, or None for any other."""
    metadata = table.schema.metadata or {}
    if _KEY not in metadata or _ROW not in table.column_names:
        return None
    about = json.loads(metadata[_KEY])
    ours = {_ROW, *map(_kinds_of, table.column_names)}
    labels = [label for label in table.column_names if label not in ours]
    columns = []
    for label in labels:
        kinds = table[_kinds_of(label)].to_numpy() if _kinds_of(label) in table.column_names else None
        columns.append(Column(table[label], kinds))
    return Grid(
        name=about["name"],
        columns=columns,
        rows=table[_ROW].to_numpy(),
        names=["" if label.startswith(_UNNAMED) else label for label in labels],
        usual_decimal=about["usual_decimal"],
        first_day=about["first_day"],
        margin=tuple(map(tuple, about["margin"])),
        findings=Findings(**about["findings"]),
    )
