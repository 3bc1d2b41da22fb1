import copy
import hashlib
import json
import pickle
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ccportfolio.errors import InputError
from ccportfolio.inputs import load
from tests.inputs.loading import config, refusal, row, said, write

CONFIGS = Path(__file__).parents[2] / "configs"


def test_faults_of_the_config_and_of_the_tables_are_listed_together(tmp_path):
    write(tmp_path, "id,sector,rating,ead,lgd\na,Enrgy,A,1,45\nb,Energy,Z,-1,1\n", "obligors.csv")
    text = """\
    copula: {family: t, nu: 0}
    sectors: [Energy, Banks]
    correlation: {matrix: [[0.2, 0.1], [0.15, 0.2]]}
    ratings: {A: {pd: 1%}}
    obligors: obligors.csv
    simulaton: {seed: 1}
    """
    places = {line.partition(": ")[0] for line in refusal(write(tmp_path, text)).splitlines()}
    assert places == {
        "portfolio.yaml, line 1, copula.nu",
        "portfolio.yaml, line 3, correlation.matrix[1][0]",
        "portfolio.yaml, line 6, simulaton",
        "obligors.csv, row 2, column sector",
        "obligors.csv, row 2, column lgd",
        "obligors.csv, row 3, column rating",
        "obligors.csv, row 3, column ead",
    }


def test_one_slip_is_one_fault():
    source = config(rating={"A": {"pd": 0.1}})
    del source["ratings"]
    assert len(refusal(source).splitlines()) == 1


def test_many_faults_are_counted():
    assert refusal(config(obligors=[row(i, ead=-1) for i in range(500)])).endswith("... and 495 more.")


def test_sources_that_are_no_config(tmp_path):
    assert "there is no such file" in refusal(tmp_path / "none.yaml")
    assert "this is a folder" in refusal(tmp_path)
    assert "this is a table" in refusal("book.csv")
    assert "import-ccruncher" in refusal("book.xml")
    assert "not a list" in refusal([1])
    circular = config()
    circular["risk"] = circular
    assert "holds itself" in refusal(circular)


def test_numpy_and_pandas_values():
    frame = pd.DataFrame([row(7), row(8, sector="y", ead=np.float32(0.1))]).astype({"sector": "category"})
    portfolio = load(
        config(
            as_of=pd.Timestamp("2026-01-01"),
            horizons=np.array([1, 2]),
            copula={"nu": np.float32(4.1)},
            sectors=pd.Series(["y", "x"]),
            correlation={"within": pd.Series({"x": 0.2, "y": 0.3}), "between": np.float64(0.1)},
            ratings={np.str_("A"): {"curve": {np.datetime64("2027-01-01"): 0.01, date(2028, 1, 1): np.array(0.02)}}},
            obligors=frame.set_index("id"),
            simulation={"seed": np.uint64(2**63), "scenarios": np.int32(10)},
        )
    )
    assert (portfolio.nu, portfolio.horizons, portfolio.simulation.seed) == (4.1, (1, 2), 2**63)
    assert (portfolio.sectors, portfolio.correlation.tolist()) == (("y", "x"), [[0.3, 0.1], [0.1, 0.2]])
    assert (list(portfolio.ratings["A"].times), portfolio.obligors.id.to_pylist()) == ([0, 1, 2], ["7", "8"])


def test_a_portfolio_does_not_change_with_its_dataframe():
    frame = pd.DataFrame([row("a", ead=1.0), row("b", ead=2.0)])
    portfolio = load(config(obligors=frame))
    frame.loc[0, "ead"] = 99.0
    assert list(portfolio.steps.ead.a) == [1, 2]


def test_provenance_is_the_same_wherever_the_files_are(tmp_path, monkeypatch):
    first = load(CONFIGS / "facilities" / "portfolio.yaml").provenance
    monkeypatch.chdir(shutil.copytree(CONFIGS / "facilities", tmp_path / "copy"))
    assert replace(load("portfolio.yaml").provenance, source=first.source) == first
    assert first.input_hashes == {p.name: hashlib.sha256(p.read_bytes()).hexdigest() for p in Path().iterdir()}
    assert first.config["obligors"] == {"file": "obligors.csv"}
    assert json.loads(json.dumps(first.config, allow_nan=False)) == first.config


@pytest.mark.parametrize("name", ["sensitivity.yaml", "paper_example3.yaml", "facilities/portfolio.yaml"])
def test_the_recorded_config_loads_again(name, monkeypatch):
    monkeypatch.chdir((CONFIGS / name).parent)
    first = load(CONFIGS / name)
    again = load(first.provenance.config)
    assert again.provenance.config == first.provenance.config
    assert np.array_equal(again.correlation, first.correlation)
    assert b"ccportfolio.inputs" not in pickle.dumps(first)


def test_a_table_in_memory_is_recorded_by_its_size_and_hash():
    frame = pd.DataFrame([row(i) for i in range(300)])
    first, same, other = (
        load(config(obligors=table, copula={"nu": np.inf})).provenance
        for table in (frame, frame.copy(), frame.assign(ead=101))
    )
    assert first == same and first.input_hashes != other.input_hashes
    assert len(json.dumps(first.config, allow_nan=False)) < 600


def test_the_lending_club_tape(public_data):
    portfolio, tape = load(public_data / "lending_club.yaml"), pd.read_csv(public_data / "lending_club_loans.csv")
    assert portfolio.steps.ead.a == pytest.approx(tape.balance.to_numpy(), rel=1e-15)
    assert dict(zip(portfolio.sectors, portfolio.sector_sizes, strict=True)) == dict(tape.loan_purpose.value_counts())
    assert portfolio.obligors.id[0].as_py() == "000001"


def test_loading_imports_nothing_heavy():
    script = "import sys; from ccportfolio.inputs import load; load(sys.argv[1]); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, CONFIGS / "sensitivity.yaml"], capture_output=True, check=True)
    assert not {b"numba", b"scipy.stats", b"scipy.optimize", b"matplotlib"} & set(done.stdout.split())


# Whatever is given, the result is a portfolio or an InputError.

RICH = config(
    as_of="2026-01-01",
    horizons=["1y", "2028-01-01"],
    sectors=["x", "y"],
    correlation={"kind": "kendall", "matrix": [[0.2, 0.1], [0.1, 0.3]], "repair": "nearest"},
    ratings={
        "transitions": {"A": [0.9, 0.08, 0.02], "B": [0.1, 0.8, 0.1]},
        "period": "1y",
        "C": {"curve": {"1y": 0.2, "2y": 0.3}},
        "W": {"weibull": {"shape": 0.8, "scale": 6}},
    },
    obligors={"rows": [row("a", count=2, lgd_sd=0.1), row("b", sector="y", pd=0.1)], "defaults": {"start": 0}},
    exposures=[{"id": "f", "obligor": "a", "ead": 5, "maturity": 3, "amortisation": "annuity", "rate": 0.03}],
    schedules=[{"exposure": "f", "until": 1, "ead": 4, "lgd": "beta(2,3)"}],
    discount={"curve": {"1y": 0.02}},
    simulation={"scenarios": 10, "seed": 1},
    risk={"levels": [0.9], "thresholds": [1], "segments": ["rating"], "standalone": ["sector"]},
    stresses=[
        {"name": "s", "where": {"sector": "x"}, "downgrade": 1, "correlation_multiplier": 1.1, "set": {"copula.nu": 3}}
    ],
)


def paths(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return [found for key, child in children for found in [(*path, key), *paths(child, (*path, key))]]


PATHS = paths(RICH)
OTHER_KEYS = {"file", "within", "between", "loadings", "curves", "names", "columns", "include", "default", "unit", "NR"}
WORDS = sorted({str(key) for path in PATHS for key in path} | OTHER_KEYS)
SCALARS = st.one_of(
    st.sampled_from([None, True, 0, 1, -1, 0.5, 1e-320, 1e308, 10**400, "", "inf", "45%", "1,5", "3y", "2030-02-30"]),
    st.sampled_from(WORDS),
    st.sampled_from([pd.DataFrame(), pd.DataFrame([row()]), "beta(1e308,1e308)", "normal(-1e308,1e-320)"]),
    st.floats(),
    st.text("ab0.,:%([{\"'\\\0\ud800 é", max_size=5),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=5,
)


def loads_or_is_refused(source, overrides=()):
    with suppress(InputError):
        portfolio = load(source, overrides)
        json.dumps(vars(portfolio.provenance), allow_nan=False, ensure_ascii=False).encode()
        steps = portfolio.steps
        assert np.isfinite([steps.ead.mean(), steps.lgd.mean()]).all() and np.isfinite(portfolio.correlation).all()
        assert ((portfolio.obligors.rating >= 0) | (portfolio.obligors.pd >= 0)).all()


def test_the_config_that_is_varied_is_valid():
    assert len(load(RICH).stresses) == 1


@settings(max_examples=200)
@given(st.sampled_from(PATHS), st.none() | st.sampled_from(WORDS), SCALARS | VALUES)
def test_any_value_anywhere(path, key, value):
    node = source = copy.deepcopy(RICH)
    for step in path[:-1]:
        node = node[step]
    node[key if key and isinstance(node, dict) else path[-1]] = value
    loads_or_is_refused(source)


@settings(max_examples=100)
@given(
    st.sampled_from(PATHS),
    st.sampled_from(["", "", ".", "[", "[9]", ".-1", '."a.b"', *(f".{word}" for word in WORDS)]),
    VALUES.map(lambda value: json.dumps(value, default=str)) | SCALARS.map(str),
)
def test_any_override(path, tail, value):
    loads_or_is_refused(RICH, [f"{'.'.join(map(str, path))}{tail}={value}"])


@settings(max_examples=100)
@given(st.booleans(), st.floats(0, 1), st.integers(0, 4), st.text("\n\t :-,[]{}&*!|>?<#%'\"\\ax1(\x85\x07", max_size=4))
def test_any_edit_of_the_yaml(tmp_path, flow, share, cut, insert):
    text = yaml.safe_dump(RICH, default_flow_style=None if flow else False, sort_keys=False)
    at = int(share * len(text))
    (tmp_path / "portfolio.yaml").write_text(text[:at] + insert + text[at + cut :], encoding="utf-8")
    loads_or_is_refused(tmp_path / "portfolio.yaml")


def test_a_default_recovery_fills_a_gap_among_lgds():
    book = {"rows": [row("a"), row("b", sector="y", lgd=None)], "defaults": {"recovery": "40%"}}
    assert load(config(obligors=book)).steps.lgd.mean().tolist() == [0.5, 0.6]


def test_what_describes_a_borrower_may_stand_on_one_of_its_rows():
    loans = [
        row("1", obligor="a", ead=130),
        row("2", obligor="a", count=10, parent="g", Turnover=10),
        row("3", obligor="b", sector="y", ead=7),
    ]
    settings = {"groups": "parent", "basel": {"sales": {"column": "Turnover"}}, "risk": {"segments": ["parent"]}}
    portfolio = load(config(obligors=None, exposures=loans, **settings))
    assert portfolio.provenance.reconciliation[0]["used"]["amount"] == 2307
    assert np.nan_to_num(portfolio.basel.sales).tolist() == [100, 100, 0]  # the ten of "a" are one group
    assert portfolio.segmentations["parent"].segment.tolist() == [0, 0, 1]


def test_a_unit_for_only_one_table_of_amounts_is_pointed_out():
    def warnings(**columns):
        loans = {"rows": [row("1", obligor="a")], "columns": {"ead": {"unit": "thousands"}}}
        schedules = {"rows": [{"exposure": "1", "until": 1, "ead": 80}], "columns": columns}
        deals = {"rows": [{"deal": "d", "obligor": "a", "ead": 5, "lgd": 0.4}], "columns": columns}
        return said(
            load(config(obligors=None, exposures=loans, schedules=schedules, deals=deals, correlation={"within": 0.2}))
        )

    assert warnings().count("its ead was read as it stands, though that of") == 2
    assert "as it stands" not in warnings(ead={"unit": "ones"})
