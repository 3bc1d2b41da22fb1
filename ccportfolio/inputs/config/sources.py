"""The parts of the config that name a table or hold one."""

from dataclasses import fields
from typing import Annotated, Any, ClassVar

from pydantic import Field, TypeAdapter, model_validator

from ccportfolio.errors import InputError
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    TEXT_SCHEMA,
    Label,
    Name,
    OrOne,
    Section,
    choice,
    describe,
    scalar,
    to_name,
    to_text,
    whole,
)
from ccportfolio.inputs.config.tree import Text, is_frame
from ccportfolio.inputs.tables import TableOptions
from ccportfolio.inputs.tables.options import NO_HEADER
from ccportfolio.inputs.values.units import UNITS

_CELL_SCHEMA = {"type": [*TEXT_SCHEMA["type"], "null"]}
_ROWS_SCHEMA = {"type": "array", "items": {"type": "object", "additionalProperties": _CELL_SCHEMA}}
_LINE_SCHEMA = {"type": ["array", "object"], "items": _CELL_SCHEMA, "additionalProperties": _CELL_SCHEMA}


def _file(value: Any) -> Any:
    """A name stays `Text`, which knows the folder that it is relative to."""
    return value if is_frame(value) or (to_name(value) and isinstance(value, Text)) else to_name(value)


def _rows(value: Any) -> Any:
    if not (isinstance(value, list) or is_frame(value)):
        raise InputError(f"{describe(value)} is not a list of rows. Start each row with a dash.")
    return value


def _sheet(value: Any) -> str | int:
    return value if type(value) is int else to_name(value)


def _header_row(value: Any) -> int | str:
    return NO_HEADER if str(value).casefold() in (NO_HEADER, "false", "no") else whole(1, 10**9)(value)


def _delimiter(value: Any) -> str:
    return to_text(value) or str(value)


File: Any = scalar(_file, {"type": "string"})
Rows: Any = scalar(_rows, _ROWS_SCHEMA)
Sheet: Any = scalar(_sheet, TEXT_SCHEMA)
Delimiter: Any = scalar(_delimiter, {"type": "string"})
RowNumber: Any = scalar(whole(1, 10**9), NUMBER_SCHEMA)
HeaderRow: Any = scalar(_header_row, TEXT_SCHEMA)
Unit: Any = choice(*UNITS, bps="bp", **{"%": "percent"}, **{unit[:-1]: unit for unit in UNITS if unit.endswith("s")})
Negative: Any = choice("error", "zero")
Conflicts: Any = choice("error", "worst")
Cells = Annotated[list[Label], Field(min_length=1), OrOne()]


class FileSettings(Section):
    """What a file may leave open. Each is detected where it is not given."""

    sheet: Sheet | None = Field(default=None, description="The sheet of a workbook: a name, or a position from 1.")
    decimal: Name | None = Field(default=None, description='The decimal mark: "." or ",".')
    date_format: Name | None = Field(default=None, description="Such as DD/MM/YYYY.")
    encoding: Name | None = Field(default=None, description="Such as cp1250.")
    delimiter: Delimiter | None = Field(default=None, description='Such as ";" or tab.')
    header_row: HeaderRow | None = Field(default=None, description="The row of the column names, from 1; or none.")
    table: Sheet | None = Field(default=None, description="Of several stacked in a file: its position or caption.")
    missing: Cells | None = Field(default=None, description="Cells that count as empty, such as n/a.")

    def settings(self) -> dict[str, Any]:
        return {field.name: value for field in fields(TableOptions) if (value := getattr(self, field.name)) is not None}

    @model_validator(mode="after")
    def _usable(self) -> Any:
        TableOptions(**self.settings())
        return self


class Column(Section):
    """One of the file's columns, and how to read it."""

    synonyms: ClassVar = {"column": "name", "units": "unit", "scale": "unit"}

    name: Annotated[list[Name], Field(min_length=1), OrOne()] | None = Field(
        default=None, description="The file's name for it; ours if not given. Several are joined into one label."
    )
    unit: Unit | None = None
    negative: Negative = Field(default="error", description="zero counts a negative balance as 0.")


def _column(value: Any) -> Any:
    """A bare name stays one, and is recorded as it was written."""
    if isinstance(value, dict | list):
        return Column.model_validate(value if isinstance(value, dict) else {"name": value})
    return to_name(value)


_NAMES_SCHEMA = {"type": [*TEXT_SCHEMA["type"], "array", "null"], "items": TEXT_SCHEMA}
ColumnName: Any = scalar(
    _column,
    {
        **_NAMES_SCHEMA,
        "type": [*_NAMES_SCHEMA["type"], "object"],
        "properties": {
            "name": _NAMES_SCHEMA,
            "unit": TypeAdapter(Unit).json_schema(),
            "negative": TypeAdapter(Negative).json_schema(),
        },
        "additionalProperties": False,
    },
)


class BookTable(FileSettings):
    """Inline rows, a file name, or a map with `file` or `rows`."""

    shorthand: ClassVar = {"file": {"type": "string"}, "rows": _ROWS_SCHEMA}
    synonyms: ClassVar = {
        **{"path": "file", "sep": "delimiter", "separator": "delimiter", "rename": "columns", "header": "header_row"},
        **{"filter": "where", "keep": "where", "drop": "exclude", "na_values": "missing", "aliases": "values"},
    }

    file: File | None = Field(default=None, description="A CSV, Excel or Parquet file, relative to this one.")
    rows: Rows | None = Field(default=None, description="The rows themselves.")
    columns: dict[Name, ColumnName | None] = Field(default={}, description="The file's name for each of our columns.")
    defaults: dict[Name, Label | None] = Field(default={}, description="Values for a missing column or an empty cell.")
    where: dict[Name, Cells | None] = Field(default={}, description="Keep only the rows with these values.")
    exclude: dict[Name, Cells | None] = Field(default={}, description="Drop the rows with any of these values.")
    values: dict[Name, dict[Name, Label | None] | None] = Field(
        default={}, description="For each column, the file's word and ours."
    )
    conflicts: Conflicts | None = Field(default=None, description="For a tape's borrower with two ratings or PDs.")
    skip_rows: Annotated[list[RowNumber], OrOne()] = Field(default=[], description="Rows to drop, from 1.")
    keep_rows: Annotated[list[RowNumber], OrOne()] = Field(default=[], description="Rows that only look like totals.")

    @classmethod
    def expand(cls, value: Any) -> dict[str, Any]:
        return {"rows" if isinstance(value, list) or is_frame(value) else "file": value}

    @model_validator(mode="after")
    def _has_source(self) -> Any:
        self.exactly_one("file", "rows")
        return self


class MatrixFile(FileSettings):
    """A table with labelled rows and columns."""

    file: File


def _matrix(value: Any) -> Any:
    if isinstance(value, dict) and not isinstance(value.get("file", {}), dict | list):
        return MatrixFile.model_validate(value)
    if is_frame(value) or isinstance(value, str):
        return MatrixFile.model_validate({"file": value})
    if not (isinstance(value, list | dict) and value):
        raise InputError(f"{describe(value)} is not a matrix. Give a list of rows, rows by name, or a file name.")
    return value


Matrix: Any = scalar(
    _matrix,
    {
        "anyOf": [
            {"type": "string"},
            {"type": ["array", "object"], "items": _LINE_SCHEMA, "additionalProperties": _LINE_SCHEMA},
            {
                "type": "object",
                "properties": dict.fromkeys(MatrixFile.allowed(), _CELL_SCHEMA),
                "required": ["file"],
                "additionalProperties": False,
            },
        ]
    },
)
