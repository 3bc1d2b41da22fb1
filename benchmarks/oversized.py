"""An input just past, or far past, each stated limit."""

import gzip
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
import yaml

from benchmarks import books, ccruncher
from ccportfolio import limits

_ROW = {"id": "a", "sector": "s", "pd": 0.01, "ead": 1, "lgd": 0.5}
_MODEL = {"copula": {"family": "gaussian"}, "correlation": {"within": 0.2, "between": 0.1}}
_HEADER = ",".join(_ROW)


class Trial(NamedTuple):
    limit: str
    words: list[object]  # of the command, but for --out
    expected: str  # in the refusal, to show that this limit gave it


def _csv(folder: Path, name: str, header: str, rows: int, row: Callable[[int], str]) -> str:
    (folder / name).write_text("\n".join([header, *map(row, range(rows))]) + "\n")
    return name


def _run(folder: Path, text: str = "", **keys: Any) -> list[object]:
    """Write a valid config but for ``keys`` and the ``text`` after them, and return the command that runs it."""
    path = folder / f"config{len(list(folder.iterdir()))}.yaml"
    path.write_text(yaml.safe_dump({**_MODEL, "obligors": [_ROW], **keys}) + text)
    return ["run", path]


def _sizes(folder: Path) -> Iterator[Trial]:
    def past(limit: int) -> list[float]:
        return np.linspace(0.1, 0.9, limit + 1).tolist()

    sectors = _csv(folder, "sectors.csv", _HEADER, 50 * limits.SECTORS, lambda i: f"{i},s{i},0.01,1,0.5")
    tagged = _csv(
        folder, "tags.csv", f"{_HEADER},tag", 5 * limits.STANDALONE_SEGMENTS, lambda i: f"{i},s,0.01,1,1,t{i}"
    )
    stresses = [{"name": f"s{i}", "pd_multiplier": 2} for i in range(limits.STRESSES + 1)]
    for name, limit, keys in [
        ("Obligors", limits.OBLIGORS, {"obligors": [_ROW | {"id": i, "count": limits.OBLIGORS} for i in range(2)]}),
        ("Sectors", limits.SECTORS, {"obligors": sectors}),
        ("Horizons", limits.HORIZONS, {"horizons": past(limits.HORIZONS)}),
        ("Years of a horizon", limits.HORIZON_YEARS, {"horizons": [limits.HORIZON_YEARS + 1]}),
        ("Levels", limits.LEVELS, {"risk": {"levels": past(limits.LEVELS)}}),
        ("Thresholds", limits.THRESHOLDS, {"risk": {"thresholds": past(limits.THRESHOLDS)}}),
        ("Stresses", limits.STRESSES, {"stresses": stresses}),
        ("Standalone segments", limits.STANDALONE_SEGMENTS, {"obligors": tagged, "risk": {"standalone": ["tag"]}}),
        ("Scenarios", limits.SCENARIOS, {"simulation": {"scenarios": 10**15}}),
    ]:
        yield Trial(name, _run(folder, **keys), f"{limit:,}")
    yield Trial("Threads", [*_run(folder), "--threads", 10**6], f"{limits.THREADS:,}")
    yield Trial("Amount", _run(folder, obligors=[_ROW | {"ead": 1e300}]), "ead")
    counts = _csv(
        folder,
        "counts.csv",
        "year,sector,rating,obligors,defaults",
        5000,
        lambda i: f"{2000 + i % 10},s{i // 10},B,100,{i % 3}",
    )
    yield Trial("Sectors fitted to defaults", ["fit", "defaults", folder / counts], f"limit is {limits.FITTED_SECTORS}")
    many = {"horizons": past(limits.HORIZONS - 1), "risk": {"levels": past(limits.LEVELS - 1)}}
    rows = _csv(folder, "rows.csv", _HEADER, 100_000, lambda i: f"{i},s,0.01,1,0.5")
    yield Trial("Free memory", _run(folder, obligors=rows, **many), "more memory")
    yield Trial("Free disk", _run(folder, simulation={"scenarios": limits.SCENARIOS}, **many), "disk space")


def _configs(folder: Path) -> Iterator[Trial]:
    yield Trial("YAML size", _run(folder, "#" * (limits.YAML_BYTES + 1)), "larger than the limit")
    yield Trial("YAML nesting", _run(folder, "name: " + "[" * 10**6 + "]" * 10**6), f"{limits.YAML_DEPTH} levels")
    aliases = "".join(f"a{i}: &a{i} [{', '.join([f'*a{i - 1}' if i else 'x'] * 10)}]\n" for i in range(12))
    yield Trial("YAML aliases", _run(folder, aliases), f"{limits.YAML_NODES:,}")
    yield Trial("YAML values", _run(folder, "name: [" + "1," * 2 * limits.YAML_NODES + "]"), f"{limits.YAML_NODES:,}")
    (folder / "cycle.yaml").write_text("include: [cycle.yaml]")
    yield Trial("Include cycle", _run(folder, include=["cycle.yaml"]), "cycle.yaml")
    for name, length, fan in (("deep", limits.INCLUDE_DEPTH + 5, 1), ("wide", 10, 10)):
        for i in range(length + 1):
            (folder / f"{name}{i}.yaml").write_text(f"include: {[f'{name}{i + 1}.yaml'] * fan * (i < length)}")
    yield Trial("Include depth", _run(folder, include=["deep0.yaml"]), str(limits.INCLUDE_DEPTH))
    yield Trial("Included files", _run(folder, include=["wide0.yaml"]), f"{limits.INCLUDE_FILES} files")


def _write_workbook(path: Path, padding: int = 0, stray: bool = False) -> str:
    with xlsxwriter.Workbook(path) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, _ROW)
        sheet.write_row(1, 0, _ROW.values())
        if stray:
            sheet.write(2**20 - 1, 2**14 - 1, 1)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open("pad", "w") as pad:
        for _ in range(padding // 2**20):
            pad.write(bytes(2**20))
    return path.name


def _tables(folder: Path) -> Iterator[Trial]:
    line = b"a,s,0.01,1,0.5\n"
    noise = np.random.default_rng(1).bytes(2**13).hex().encode()  # keeps a member within the ratio
    for name, member, copies, expected in (
        ("Gzip ratio", line * 2**16, 1000, f"{limits.GZIP_RATIO} times"),
        ("Gzip size", line * 2**16 + noise + b"\n", limits.GZIP_BYTES // 2**19, "GiB"),
    ):
        (folder / f"{name}.csv.gz").write_bytes(gzip.compress(f"{_HEADER}\n".encode()) + gzip.compress(member) * copies)
        yield Trial(name, _run(folder, obligors=f"{name}.csv.gz"), expected)
    padded = _write_workbook(folder / "padded.xlsx", padding=limits.EXCEL_BYTES + 2**20)
    yield Trial("Excel size", _run(folder, obligors=padded), "unpacks to more")
    stray = _write_workbook(folder / "stray.xlsx", stray=True)
    yield Trial("Excel cells", _run(folder, obligors=stray), f"{limits.EXCEL_CELLS:,}")
    part = pa.table({"id": pa.nulls(2**24)})
    with pq.ParquetWriter(folder / "long.parquet", part.schema) as writer:
        for _ in range(limits.TABLE_ROWS // len(part) + 1):
            writer.write_table(part)
    yield Trial("Table rows", _run(folder, obligors="long.parquet"), f"{limits.TABLE_ROWS:,}")
    columns = "".join(f",c{i}" for i in range(10 * limits.TABLE_COLUMNS))
    wide = _csv(folder, "wide.csv", _HEADER + columns, 1, lambda _: "a,s,0.01,1,0.5" + columns)
    yield Trial("Table columns", _run(folder, obligors=wide), f"{limits.TABLE_COLUMNS:,}")


def _ccruncher_files(folder: Path) -> Iterator[Trial]:
    text = ccruncher.write_input(books.draw("paper", 10), folder).read_text()
    (folder / "deep.xml").write_text(text.replace('loading="', 'loading="' + "(" * 10**6 + "1" + ")" * 10**6 + "*", 1))
    yield Trial("Expression depth", ["import-ccruncher", folder / "deep.xml"], "nested brackets")
    defines = "".join(f'<define name="d{i}" value="{f"$d{i - 1} " * 10 if i else 1}"/>' for i in range(12))
    (folder / "defines.xml").write_text(text.replace("</defines>", defines + "</defines>").replace("$numsims", "$d11"))
    yield Trial("Growth by defines", ["import-ccruncher", folder / "defines.xml"], "expand beyond")


def trials(folder: Path) -> Iterator[Trial]:
    """Write each input into an empty folder as it is asked for."""
    for group in (_sizes, _configs, _tables, _ccruncher_files):
        yield from group(folder)
