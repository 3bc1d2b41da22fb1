"""Pricing deals against a finished run."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.deals import price
from ccportfolio.analysis.rows import table_of
from ccportfolio.batch.reload import base_case_of, portfolio_of
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.errors import InputError, printable, quote
from ccportfolio.files import write_file, writing_to
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import RECORD

_TABLE = "deals.parquet"


class Prices(NamedTuple):
    table: pa.Table  # as a run's table `deals`
    notes: list[str]
    warnings: list[str]


def price_deals(data: RunData, file: Path, overrides: Sequence[str], threads: int) -> Prices:
    for text in overrides:
        if not text.startswith(("deals.", "risk.hurdle=")):
            raise InputError(f"--set {quote(text)}: only keys under deals, and risk.hurdle, can change after a run.")
    file = file.resolve()
    name = json.dumps(str(file))
    # The file is read as the run's own deals were, if those came from a file.
    earlier = data.run["config"].get("deals")
    came_from_a_file = isinstance(earlier, dict) and "file" in earlier
    tape = [f"deals.file={name}"] if came_from_a_file else ["deals=null", f"deals={{file: {name}}}"]
    portfolio = portfolio_of(data, ["stresses=null", *tape, *overrides], new_file=file)
    assert portfolio.deals
    context = RunContext(ThreadRunner(threads), threads)
    with threadpool_limits(1, "blas"):
        base, notes = base_case_of(data, portfolio, context)
        priced = price(base, portfolio.deals, context)
    said = portfolio.provenance
    return Prices(
        table=table_of("deals", priced.columns),
        notes=notes + [text for text in said.adjustments if "Deals: " in text],
        warnings=[text for text in said.warnings if "Deals: " in text] + priced.warnings,
    )


def check_folder(folder: Path, overwrite: bool) -> None:
    name = printable(str(folder))
    with writing_to(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{name}: this is a file. Give --out a folder.")
        if (folder / RECORD).exists():
            raise InputError(f"{name}: this is a run's folder, which is never changed. Choose another --out.")
        if (folder / _TABLE).exists() and not overwrite:
            raise InputError(f"{name}: it already holds {_TABLE}. Add --overwrite, or choose another --out.")


def write_prices(table: pa.Table, folder: Path) -> Path:
    content = pa.BufferOutputStream()
    pq.write_table(table, content)
    with writing_to(folder):
        write_file(folder / _TABLE, bytes(content.getvalue()))
    return folder / _TABLE
