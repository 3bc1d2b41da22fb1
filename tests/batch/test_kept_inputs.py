"""A run folder's kept inputs give the same book and the same digits, after the files that it read have gone."""

import dataclasses
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ccportfolio as cc
from ccportfolio.batch.reload import portfolio_of
from ccportfolio.results.inputs import input_files, write_inputs
from tests.batch import runs

EXAMPLES = sorted([*runs.ROOT.glob("configs/*.yaml"), *runs.ROOT.glob("configs/*/*.yaml")])
EXAMPLES = [path for path in EXAMPLES if path.parent.name == "configs" or path.name == "portfolio.yaml"]
MODEL = {"copula": "gaussian", "correlation": {"within": 0.2}, "risk": {"levels": [0.95]}}
NAMING_FILES = {"provenance", "inputs", "description"}
DEAL = {"deal": "new", "obligor": "newco", "sector": "energy", "pd": 0.01, "ead": 12, "lgd": 0.5}


def assert_same(first, second, where="portfolio"):
    if dataclasses.is_dataclass(first):
        for name in {field.name for field in dataclasses.fields(first)} - NAMING_FILES - {"simulation"}:
            assert_same(getattr(first, name), getattr(second, name), f"{where}.{name}")
    elif isinstance(first, dict):
        assert list(first) == list(second), where
        assert_same(list(first.values()), list(second.values()), where)
    elif isinstance(first, tuple | list):
        for one, other in zip(first, second, strict=True):
            assert_same(one, other, where)
    elif isinstance(first, pa.Array):
        assert first.equals(second), where
    else:
        np.testing.assert_array_equal(first, second, err_msg=where)


def kept(source, folder):
    """Return the book, and the same from its kept inputs, without simulating either."""
    book = cc.load(source)
    write_inputs(input_files(book.inputs, {"config": {"simulation": {}}, "seed": 1, "precision": None}), folder)
    again = cc.load(folder / "portfolio.yaml")
    assert_same(book, again)
    assert_same(*([table | {"source": ""} for table in each.provenance.reconciliation] for each in (book, again)))
    return book


def everything_in(folder):
    texts = (
        pq.read_table(path).to_pydict() if path.suffix == ".parquet" else path.read_text() for path in folder.iterdir()
    )
    return "".join(map(str, texts))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_example_gives_the_same_book(example, tmp_path):
    kept(example, tmp_path / "inputs")


def test_the_same_digits_after_the_tapes_have_gone(config, out, tmp_path):
    runs.run(config, out, "simulation.seed=null", "obligors.defaults.maturity=1.5", changes={"precision": 0.05})
    shutil.rmtree(config.parent)
    runs.run(out / "inputs" / "portfolio.yaml", tmp_path / "again")
    assert runs.tables(tmp_path / "again") == runs.tables(out)
    result = cc.read_result(out)
    pd.testing.assert_frame_equal(cc.simulate(portfolio_of(result)).risk, result.risk, check_exact=True)


def test_what_other_columns_settled_is_kept_without_them(tmp_path):
    (tmp_path / "tape.csv").write_text(
        "id\tPerson\tGuarantor\tBalance\tFee\tOpened\tmaturity\tStatus\n"
        "1\tMs Secret\tMr Secret\t1,250\t0,50\t25/01/2020\t03/04/2027\tlive\n"
        "2\tMr Secret\tMs Secret\t2,500\t0,25\t26/01/2020\t05/06/2027\tlive\n"
        "3\tMr Secret\t\t9,000\t0,25\t26/01/2020\t05/06/2027\tsold\n"
        "4\tMr Secret\t\t1,000\t0,25\t26/01/2020\t05/06/2027\tlive\n"
        "\tTotal\t\t13,750\t\t\t\t\n"
    )
    tape = {"file": tmp_path / "tape.csv", "columns": {"ead": "Balance"}, "defaults": {"pd": 0.01, "lgd": 0.5}}
    tape |= {"where": {"Status": ["live", "(none)"]}, "skip_rows": [5]}
    book = kept(MODEL | {"as_of": "2026-12-31", "obligors": tape}, tmp_path / "inputs")
    assert book.steps.ead.a.tolist() == [1.25, 2.5]
    assert "Secret" not in everything_in(tmp_path / "inputs")
    assert pq.read_schema(tmp_path / "inputs" / "obligors.parquet").names == [
        "id",
        "Balance",
        "maturity",
        "Status",
        "(row)",
    ]


def test_the_files_and_sheets_of_stresses_are_kept(tmp_path):
    loans = pd.DataFrame({"id": ["007", "NA"], "pd": [0.01, 0.02], "ead": [1.5, 2], "lgd": ["beta(2,3)", 0.4]})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as workbook:
        loans.to_excel(workbook, sheet_name="now", index=False)
        loans.assign(pd=0.05).to_excel(workbook, sheet_name="then", index=False)
    loans.assign(pd=0.07).to_csv(tmp_path / "worse.csv", index=False)
    (tmp_path / "worse.yaml").write_text("obligors: {file: worse.csv}\ncopula: {nu: 4}")
    stresses = [
        {"name": "sheet", "set": {"obligors.sheet": "then"}},
        {"name": "include", "set": {"include": [tmp_path / "worse.yaml"]}},
        {"name": "frame", "set": {"obligors.rows": loans.assign(pd=0.09)}},
    ]
    config = MODEL | {"obligors": {"file": tmp_path / "book.xlsx", "sheet": "now"}, "stresses": stresses}
    book = kept(config, tmp_path / "inputs")
    assert [stress.portfolio.obligors.pd[0] for stress in book.stresses] == [0.05, 0.07, 0.09]


@pytest.mark.parametrize("size", [3, 1500])
@pytest.mark.parametrize("labels", [None, [1, 2]])
def test_a_config_from_python_is_kept(size, labels, tmp_path):
    rows = [
        {"id": f"{n}: a,\xa0b", "sector": 1.0 + n % 2, "pd": 1e-4 / 3, "ead": "1.250", "lgd": 0.5, "person": "Secret"}
        for n in range(size)
    ]
    matrix = pd.DataFrame([[0.2, 0.1], [0.1, 0.3]], labels, labels)
    config = MODEL | {"name": "null", "sectors": [1, 2], "correlation": {"matrix": matrix}, "obligors": rows}
    kept(config | {"deals": pd.DataFrame([DEAL | {"sector": 1}])}, tmp_path / "inputs")
    assert "Secret" not in everything_in(tmp_path / "inputs")


def test_a_frame_is_kept_as_it_was_when_simulated(tmp_path):
    frame = pd.DataFrame({"sector": "energy", "pd": [0.01, 0.02], "ead": [10.0, 20.0], "lgd": 0.5, "count": 20})
    result = cc.simulate(MODEL | {"obligors": frame}, scenarios=1024)
    frame.loc[0, "ead"] = 99
    pickle.loads(pickle.dumps(result)).write(tmp_path / "first")
    cc.read_result(tmp_path / "first").write(tmp_path / "copy")
    again = cc.simulate(tmp_path / "copy" / "inputs" / "portfolio.yaml")
    pd.testing.assert_frame_equal(again.risk, result.risk, check_exact=True)
    result.write(tmp_path / "bare", keep_inputs=False)
    assert not (tmp_path / "bare" / "inputs").exists()
    with pytest.raises(cc.InputError, match="did not keep its inputs, and does not say which files"):
        portfolio_of(cc.read_result(tmp_path / "bare"))


def test_without_kept_inputs_only_unchanged_files_serve(config, out, earlier):
    runs.run(config, out, *runs.SHORT, overwrite=True, keep_inputs=False)
    assert not (out / "inputs").exists()
    assert portfolio_of(cc.read_result(out)).horizons == (1,)
    (config.parent / "obligors.csv").write_text(runs.OBLIGORS.replace("130", "131"))
    with pytest.raises(cc.InputError, match=r"obligors\.csv has changed since the run\. The run did not keep"):
        portfolio_of(cc.read_result(out))
    config.unlink()
    with pytest.raises(cc.InputError, match="the files that it read are no longer there"):
        portfolio_of(cc.read_result(out))


def test_a_kept_input_that_was_edited_is_refused(out, earlier):
    path = out / "inputs" / "portfolio.yaml"
    path.write_text(path.read_text().replace("nu: 5", "nu: 6"))
    with pytest.raises(cc.InputError, match=r"portfolio\.yaml: this kept input has changed since the run"):
        portfolio_of(cc.read_result(out))


def test_deals_are_priced_after_the_tapes_have_gone(config, out, tmp_path, command):
    pd.DataFrame([DEAL]).to_csv(tmp_path / "deals.csv", index=False)
    within = cc.simulate(cc.load(config, [*runs.SHORT, f"deals={Path(tmp_path, 'deals.csv')}"])).deals
    runs.run(config, out, *runs.SHORT)
    shutil.rmtree(config.parent)
    pd.testing.assert_frame_equal(cc.price_deals(out, [DEAL]), within, rtol=1e-6)
    words = ("deals", out, tmp_path / "deals.csv", "--threads", 1, "--out")
    assert command(*words, tmp_path / "prices")[0] == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "prices" / "deals.parquet"), within, rtol=1e-6)
    assert "already holds deals.parquet" in command(*words, tmp_path / "prices")[2]
    assert "a run's folder, which is never changed" in command(*words, out, "--overwrite")[2]
