"""The one reader of tables: CSV, Excel, Parquet and tables in memory. docs/user/tables.md gives its rules."""

from ccportfolio.inputs.tables.options import TableOptions
from ccportfolio.inputs.tables.reader import read_table
from ccportfolio.inputs.tables.table import Table

__all__ = ["Table", "TableOptions", "read_table"]
