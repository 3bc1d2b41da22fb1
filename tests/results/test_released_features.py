"""Run folders of release 152f53c, with factors, groups, Basel, deals, tranches, stresses and migration."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import ccportfolio
from ccportfolio.report import comparison_page, write_report
from ccportfolio.report.comparison import Comparison

RELEASED = Path(__file__).parent / "format1_features"
TABLES = {
    "corporate": {"basel", "basel_segments", "capital_bridge", "deals", "groups", "stress", "tail_factors", "tranches"},
    "bonds": {"loss_split", "rating_mix", "stress", "valuations"},
}
pytestmark = pytest.mark.parametrize("book", TABLES)


def test_every_column_opens_as_it_was_written(book):
    result = ccportfolio.read_result(RELEASED / book / "run")
    files = sorted((RELEASED / book / "run").glob("*.parquet"))
    assert TABLES[book] <= {path.stem for path in files} == set(result.tables)
    for path in files:
        written = pq.read_table(path)
        assert result.table(path.stem).select(written.column_names).to_pandas().equals(written.to_pandas()), path.name
        assert len(getattr(result, path.stem)) == len(written) > 0


@pytest.mark.slow
def test_its_report_can_be_rebuilt(book, tmp_path):
    run = shutil.copytree(RELEASED / book / "run", tmp_path / "run")
    write_report(ccportfolio.read_result(run), run)
    page = (run / "report.html").read_text(encoding="utf-8")
    words = {"corporate": ["energy slump", "More for Alder", "mezzanine", "IRB"], "bonds": ["banks one notch down"]}
    assert [word for word in words[book] if word not in page] == []
    assert (run / "plots" / {"corporate": "capital_bridge.png", "bonds": "rating_mix.png"}[book]).is_file()


@pytest.mark.slow
def test_its_config_still_runs_and_the_two_runs_compare(book, tmp_path):
    then = ccportfolio.read_result(RELEASED / book / "run")
    now = ccportfolio.simulate(RELEASED / book / "portfolio.yaml", scenarios=4096, seed=2)
    assert now.run["input_hashes"] == then.run["input_hashes"]
    for name in then.tables:
        written = pq.read_schema(RELEASED / book / "run" / f"{name}.parquet").names
        assert set(written) <= set(now.table(name).column_names) and len(now.table(name)), name

    before, after = (run.risk.query("measure == 'es' and level == 0.999").iloc[0] for run in (then, now))
    assert abs(after["value"] - before["value"]) < 4 * (before["stderr"] ** 2 + after["stderr"] ** 2) ** 0.5

    comparison_page.write_comparison(Comparison(then, now), tmp_path, ("then", "now"))
    changes = pq.read_table(tmp_path / "obligor_changes.parquet")
    assert len(changes) == then.run["book"]["obligor_rows"]
    assert (tmp_path / "comparison.html").is_file()
