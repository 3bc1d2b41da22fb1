"""A sheet of a workbook as a grid."""

import io
from collections.abc import Collection

import numpy as np

from ccportfolio.inputs.tables.grid import Column, Grid


def from_workbook(data: bytes, name: str, sheet: str | int | None, expected: Collection[str], notes: list[str]) -> Grid:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    page = book.get_sheet_by_name(sheet) if isinstance(sheet, str) else book.get_sheet_by_index((sheet or 1) - 1)
    lines = page.to_python(skip_empty_area=False)
    return Grid(name, [Column.from_objects(cells) for cells in zip(*lines, strict=True)], np.arange(len(lines)) + 1)
