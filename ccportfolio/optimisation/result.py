"""An optimisation's tables, and its files."""

import io
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ccportfolio.files import replacing, write_file, writing_to
from ccportfolio.optimisation.findings import Findings
from ccportfolio.report.summary import plain
from ccportfolio.results.beside import check_folder_beside
from ccportfolio.results.data import RunData
from ccportfolio.results.inputs import CONFIG, as_yaml, without_heading
from ccportfolio.version import FORMAT_VERSION

PAGE = "optimisation.html"
PROPOSED = "proposed.yaml"
_RECORD = "optimisation.json"
_POSITIONS = "positions.parquet"
_FRONTIER = "frontier.parquet"
_SCALES = "proposed_scales.parquet"
_TODAY = "original_inputs"  # a copy of the run's own, so that the proposal outlives the run's folder
_HEADING = "# The book that `ccportfolio optimise` proposed: the run's own, with its positions scaled.\n"


def _file_names(run: RunData) -> list[str]:
    return [_RECORD, PAGE, _POSITIONS, _FRONTIER, PROPOSED, _SCALES, *(f"{_TODAY}/{name}" for name in run.inputs)]


def check_folder(folder: Path, run: RunData, overwrite: bool, how_to_overwrite: str) -> None:
    check_folder_beside(folder, "optimisation", _file_names(run), overwrite, how_to_overwrite)


def _parquet(frame: pd.DataFrame) -> bytes:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    file = io.BytesIO()
    pq.write_table(table.replace_schema_metadata({"format_version": str(FORMAT_VERSION)}), file)
    return file.getvalue()


class Optimisation:
    """``positions`` and ``frontier`` are DataFrames, and ``record`` is the content of optimisation.json."""

    def __init__(self, run: RunData, record: dict[str, Any], positions: pd.DataFrame, frontier: pd.DataFrame) -> None:
        self.record = record
        self.positions = positions
        self.frontier = frontier
        self._run = run
        self._findings = Findings(run, record, positions, frontier)

    def summary(self) -> str:
        """Return the proposal and its gain as plain text, a line each."""
        return plain("\n".join(self._findings.sentences()))

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the page, the tables and proposed.yaml. An earlier set is replaced whole, or not at all."""
        from ccportfolio.optimisation.page import page_html

        folder = Path(os.path.expanduser(folder))
        check_folder(folder, self._run, overwrite, "overwrite=True")
        files = {
            _RECORD: (json.dumps(self.record, indent=1) + "\n").encode(),
            PAGE: page_html(self._findings).encode(errors="replace"),
            _POSITIONS: _parquet(self.positions),
            _FRONTIER: _parquet(self.frontier),
            **self._proposed_book(),
        }
        with writing_to(folder), replacing(folder, _file_names(self._run)) as draft:
            for name, content in files.items():
                write_file(draft / name, content)

    def _proposed_book(self) -> dict[str, bytes]:
        by = {"by": self.record["by"]} if self.record["by"] else {}
        config = {
            "include": f"{_TODAY}/{CONFIG}",
            "name": f"{self._findings.view.name}, as proposed",
            "positions": {"file": _SCALES, **by},
        }
        files = {f"{_TODAY}/{name}": read() for name, read in self._run.inputs.items()}
        files[f"{_TODAY}/{CONFIG}"] = without_heading(files[f"{_TODAY}/{CONFIG}"])
        files[PROPOSED] = as_yaml(config, _HEADING)
        files[_SCALES] = _parquet(self.positions[["segment", "scale"]])
        return files

    def __repr__(self) -> str:
        return f"<Optimisation\n{self.summary()}>"
