"""Reading run folders: one of format version 1 as it was written, and that one spoilt in each way."""

import json
import math
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import ccportfolio
from ccportfolio import InputError
from ccportfolio.report import write_report
from ccportfolio.results import folder
from ccportfolio.results.schema import SCHEMAS

FORMAT1 = Path(__file__).parent / "format1"
EL = 400 * -math.expm1(-0.01) + 1000 * 0.04 + 1200 * 0.02 + 150 * (1 - 0.96**0.5)  # at one year


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FORMAT1 / "run", tmp_path / "run")


def test_a_run_of_format_1_opens_and_its_report_can_be_rebuilt(run):
    result = ccportfolio.read_result(run)
    assert len(result.tables) == 13
    for name in result.tables:
        assert pq.read_schema(run / f"{name}.parquet").metadata[b"format_version"] == b"1"
        assert list(getattr(result, name)) == SCHEMAS[name].names
        assert result.table(name) == pq.read_table(run / f"{name}.parquet")
    risk = result.risk.query("horizon == 1").set_index("measure")["value"]
    assert risk["el_analytic"] == pytest.approx(EL, rel=1e-9)
    assert result.quantile(0.9, 1) == risk["var"]
    write_report(result, run)
    assert "energy shock" in (run / "report.html").read_text(encoding="utf-8")


def test_a_config_of_format_1_still_means_what_it_meant():
    then = ccportfolio.read_result(FORMAT1 / "run").risk.set_index(["horizon", "measure"])
    result = ccportfolio.simulate(FORMAT1 / "portfolio.yaml", scenarios=20_000, seed=2)
    now = result.risk.set_index(["horizon", "measure"])
    assert now.index.equals(then.index)
    gaps = (now["value"] - then["value"]).abs()
    assert (gaps <= 4 * (now["stderr"] + then["stderr"]).fillna(0) + 1e-9 * then["value"].abs()).all()


def edit_record(run, **changes):
    record = json.loads((run / "run.json").read_text()) | changes
    (run / "run.json").write_text(json.dumps({key: value for key, value in record.items() if value != "drop"}))


def overwrite_bytes(path, start, data):
    with open(path, "r+b") as file:
        file.seek(start % path.stat().st_size)
        file.write(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "no such folder"),
        (lambda run: (run / "run.json").unlink(), r"not a run folder, as it has no run\.json"),
        (lambda run: (run / "run.json").write_text('{"format_version": 1, "sta'), r"run\.json is damaged"),
        (lambda run: (run / "run.json").write_text("[1]"), "is not ccportfolio's"),
        (lambda run: edit_record(run, format_version=2), "format version 2, .* up to 1. Upgrade ccportfolio"),
        (lambda run: edit_record(run, status="running"), 'not complete, but has the status "running"'),
        (lambda run: edit_record(run, horizons="drop"), 'it lacks "horizons"'),
        (lambda run: edit_record(run, files=[]), 'it lacks "files"'),
        (lambda run: (run / "stress.parquet").unlink(), r"stress\.parquet: it is missing"),
        (lambda run: (run / "risk.parquet").write_bytes(b"PAR1"), r"risk\.parquet: it is damaged \(it has 4 bytes"),
        (lambda run: overwrite_bytes(run / "risk.parquet", -8, bytes(8)), r"risk\.parquet: it is damaged"),
    ],
)
def test_a_spoilt_run_is_refused(run, spoil, message):
    spoil(run)
    with pytest.raises(InputError, match=message):
        ccportfolio.read_result(run)


def test_a_changed_figure_is_found_by_its_checksum(run):
    column = pq.read_metadata(run / "scenarios.parquet").row_group(0).column(2)
    overwrite_bytes(run / "scenarios.parquet", column.data_page_offset + column.total_compressed_size - 20, b"\x01\x02")
    with pytest.raises(InputError, match=r"scenarios\.parquet: it is damaged.*CRC"):
        ccportfolio.read_result(run).table("scenarios")


@pytest.mark.parametrize("kept_in_memory", [0, 2**20])
def test_an_open_result_outlives_its_folder(run, monkeypatch, kept_in_memory):
    monkeypatch.setattr(folder, "_KEPT_IN_MEMORY", kept_in_memory)
    result = ccportfolio.read_result(run)
    shutil.rmtree(run)
    for _ in range(2):
        assert result.table("scenarios") == pq.read_table(FORMAT1 / "run" / "scenarios.parquet")
