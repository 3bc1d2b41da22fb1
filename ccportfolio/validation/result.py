"""What a validation finds, and its files."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ccportfolio.files import replacing, writing_to
from ccportfolio.results.beside import check_folder_beside
from ccportfolio.results.data import RunData
from ccportfolio.validation.findings import Findings
from ccportfolio.version import FORMAT_VERSION

PAGE = "validation.html"
RECORD = "validation.json"
TABLES = ("sensitivities", "benchmarks", "uncertainty", "backtest", "concentration")
_FILES = (RECORD, PAGE, *(f"{name}.parquet" for name in TABLES))


def check_folder(folder: Path, overwrite: bool, how_to_overwrite: str) -> None:
    check_folder_beside(folder, "validation", _FILES, overwrite, how_to_overwrite)


class Validation:
    """The tables as DataFrames, named as their files are, and ``record``, the content of validation.json.

    ``uncertainty`` is None without a fit, and ``backtest`` without a history.
    """

    def __init__(self, run: RunData, record: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
        self.record = record
        self.tables = tables
        self.sensitivities = tables["sensitivities"]
        self.benchmarks = tables["benchmarks"]
        self.uncertainty = tables.get("uncertainty")
        self.backtest = tables.get("backtest")
        self.concentration = tables["concentration"]
        self._findings = Findings(run, record, tables)

    def summary(self) -> str:
        """Return the findings as plain text, a line each."""
        return self._findings.as_text()

    def failures(self) -> list[str]:
        """Return the findings that need a look: other digits, a benchmark that disagrees, or a rejected backtest."""
        return self._findings.failures()

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write validation.html, validation.json and the tables. An earlier set is replaced whole, or not at all."""
        from ccportfolio.validation.page import page_html

        folder = Path(os.path.expanduser(folder))
        check_folder(folder, overwrite, "overwrite=True")
        page = page_html(self._findings)
        with writing_to(folder), replacing(folder, _FILES) as draft:
            for name, frame in self.tables.items():
                table = pa.Table.from_pandas(frame, preserve_index=False)
                with (draft / f"{name}.parquet").open("wb") as file:
                    pq.write_table(table.replace_schema_metadata({"format_version": str(FORMAT_VERSION)}), file)
            (draft / PAGE).write_bytes(page.encode(errors="replace"))
            (draft / RECORD).write_text(json.dumps(self.record, indent=1) + "\n", "utf-8")

    def __repr__(self) -> str:
        return f"<Validation\n{self.summary()}>"
