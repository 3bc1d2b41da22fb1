"""`optimise` against the exact linear programme, and against runs of the books that it proposes."""

import itertools
import json
import sys

import numpy as np
import pandas as pd
import pytest

import ccportfolio
from ccportfolio import InputError
from ccportfolio.cli import main
from tests.oracles.ten_names import NAMES, TenNames

SHORT = {"simulation": {"seed": 1, "scenarios": 16384}}


def run_of(config):
    return ccportfolio.simulate(ccportfolio.load(config), threads=1)


@pytest.fixture(scope="module")
def book():
    return TenNames.draw(1)


@pytest.fixture(scope="module")
def run(book):
    return run_of(book.config() | SHORT)


def assert_is_optimal(book, found, keep_income, least):
    scale = found.positions["scale"].to_numpy()
    assert book.net_income @ scale >= (keep_income - 1e-7) * book.net_income.sum()
    assert book.es_less_el(scale) <= 1.01 * least
    stated = found.frontier.set_index("book").loc["proposal"]
    gain = book.es_less_el(scale) - book.es_less_el(np.ones(NAMES))
    assert abs(stated["es_less_el_change"] - gain) <= 4 * stated["es_less_el_change_stderr"] < 0.2 * abs(gain)
    assert stated["income_less_el"] == pytest.approx(book.net_income @ scale, rel=1e-6)


@pytest.mark.parametrize(
    ("seed", "guarantees", "nu", "keep_income", "high"),
    [(2, False, np.inf, 0.8, 1), (3, True, np.inf, 0.95, 1), (4, True, 5, 1.1, 1.5)],
)
def test_ten_names_come_within_one_percent_of_the_linear_programme(seed, guarantees, nu, keep_income, high):
    book = TenNames.draw(seed, guarantees, nu)
    run = run_of(book.config() | SHORT)
    found = ccportfolio.optimise(run, keep_income=keep_income, bounds=(0, high), points=0, threads=1)
    assert found.positions["scale"].between(0, high).all()
    assert_is_optimal(book, found, keep_income, book.least(keep_income, [(0, high)] * NAMES))
    assert len({run.run["seed"], found.record["search"]["seed"], found.record["fresh"]["seed"]}) == 3


def test_top_finds_the_best_two_to_change(book, run):
    found = ccportfolio.optimise(run, keep_income="85%", top=2, points=0, threads=1)
    assert (found.positions["scale"] != 1).sum() <= 2
    assert found.summary().isascii()
    # Any pair's best lies on the edge of its square, where the income is spent or both are sold.
    to_spend = 0.15 * book.net_income.sum()
    tried = []
    for first, second in itertools.permutations(range(NAMES), 2):
        for share in np.linspace(0, 1, 21):
            scale = np.ones(NAMES)
            cut = share * min(1, to_spend / book.net_income[first])
            scale[first] -= cut
            scale[second] -= min(1, (to_spend - cut * book.net_income[first]) / book.net_income[second])
            tried.append(book.es_less_el(scale))
    assert_is_optimal(book, found, 0.85, min(tried))


def mixed_book():
    """Loans of one borrower in two desks, with a pool, a group, protection, a name in default and a bare hedge."""
    obligors = [
        {"id": "A", "pd": 0.02, "parent": "G"},
        {"id": "B", "pd": 0.01, "parent": "G"},
        {"id": "C", "pd": 0.002},
        {"id": "pool", "pd": 0.03, "count": 40},
        {"id": "gone", "pd": 1},
    ]
    loans = [
        {"obligor": "A", "ead": 300, "desk": "x", "margin": 0.012, "undrawn": 100},
        {"obligor": "A", "ead": 100, "desk": "y", "margin": 0.04, "security": 50},
        {"obligor": "B", "ead": "lognormal(5, 0.3)", "desk": "x", "margin": 0.01, "guarantor": "C"},
        {"obligor": "C", "ead": 200, "desk": "y", "margin": 0.02},
        {"obligor": "pool", "ead": 10, "desk": "z", "margin": 0.05},
        {"obligor": "gone", "ead": 20, "desk": "x", "margin": 0.02},
    ]
    return {
        "obligors": obligors,
        "exposures": {"rows": loans, "defaults": {"lgd": 0.5}},
        "counterparties": [{"id": "bare", "pd": 0.02}],
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2},
        "groups": {"column": "parent", "correlation": 0.5},
        "commitments": {"undrawn": "undrawn", "ccf": 0.5},
        "collateral": {"value": "security", "types": {"cash": {"haircut": 0, "lgd": 0.1}}},
        "guarantees": {"guarantor": "guarantor", "share": 0.5},
        "hedges": [{"obligor": "A", "notional": 80, "lgd": 0.5}, {"obligor": "bare", "notional": 30, "lgd": 0.5}],
        "horizons": ["1y", "2y"],
        "capital": {"measure": "es", "level": 0.99, "horizon": "1y"},
        "returns": {"margin": {"column": "margin"}},
        "risk": {"levels": [0.99], "segments": ["desk"]},
        "simulation": {"seed": 1, "scenarios": 8192},
    }


def test_the_proposed_config_gives_the_stated_figures(tmp_path, monkeypatch, capsys):
    def status_of(words):
        monkeypatch.setattr(sys, "argv", ["ccportfolio", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code

    run_of(mixed_book()).write(tmp_path / "run")
    out = tmp_path / "out"
    words = ["optimise", str(tmp_path / "run"), "--out", str(out), "--by", "desk", "--points", "2", "-q"]
    assert status_of([*words, "--keep-income", "90%"]) == 0
    positions = pd.read_parquet(out / "positions.parquet")
    frontier = pd.read_parquet(out / "frontier.parquet")
    assert positions["segment"].tolist() == ["x", "y", "z"]
    assert positions["scale"][0] < 0.5
    assert frontier["keep_income"].tolist()[1:] == [1, 0.9, 0.8]
    assert frontier["capital"][1:].is_monotonic_decreasing
    assert json.loads((out / "optimisation.json").read_text())["by"] == "desk"
    assert "Capital against income" in (out / "optimisation.html").read_text(encoding="utf-8")

    proposed = run_of(out / "proposed.yaml")
    stated = frontier.set_index("book").loc["proposal"]
    whole = proposed.returns.set_index("segmentation").loc["book"]
    for name in ("ead", "income", "el"):
        assert whole[name] == pytest.approx(stated[name], rel=1e-9)
    assert stated["ead"] == pytest.approx(frontier["ead"][0] + positions["ead_change"].sum())
    assert stated["income_less_el"] == pytest.approx(0.9 * frontier["income_less_el"][0], rel=1e-3)
    assert proposed.run["ead_reconciliation"][-1]["total"] == pytest.approx(stated["ead"])
    capital = proposed.run["capital"]
    assert abs(capital["value"] - stated["capital"]) < 4 * np.hypot(capital["stderr"], stated["capital_stderr"])

    page = (out / "optimisation.html").read_bytes()
    assert status_of(words) == 2
    assert "Add --overwrite" in capsys.readouterr().err
    assert (out / "optimisation.html").read_bytes() == page
    with pytest.raises(InputError, match="scaled already"):
        ccportfolio.optimise(proposed)


def test_positions_scale_all_that_belongs_to_a_loan():
    scales = [{"segment": "A", "scale": "25%"}, {"segment": "B", "scale": 0}, {"segment": "gone", "scale": 0}]
    stress = {"stresses": [{"name": "again", "set": {"commitments.ccf": 1}}]}
    scaled = ccportfolio.load(mixed_book() | stress | {"positions": scales})
    assert scaled.steps.ead.mean() == pytest.approx([87.5, 25, 0, 200, 10, 20])
    assert scaled.stresses[0].portfolio.steps.ead.mean() == pytest.approx([100, 25, 0, 200, 10, 20])
    assert scaled.ledger.columns.collateral[1] == 12.5
    assert scaled.exposures.lgd_multiplier[1] == 0.5
    assert scaled.hedges.notional.tolist() == [20, 30]


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ([{"segment": "Z", "scale": 1}], "is no obligor of the book"),
        ([{"segment": "A", "scale": 50}], "is not between 0 and 10"),
        ([{"segment": "A", "scale": 1}] * 2, "repeats an earlier row"),
        ({"rows": [{"segment": "x", "scale": 1}], "by": "dsek"}, "dsek"),
    ],
)
def test_bad_positions_are_refused(positions, message):
    with pytest.raises(InputError, match=message):
        ccportfolio.load(mixed_book() | {"positions": positions})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"keep_income": "120%"}, "120% of the income less EL cannot be kept.* the most is 100%"),
        ({"keep_income": 0.95, "bounds": (0, 0.5)}, "the most is 50%"),
        ({"keep_income": 1.9, "bounds": (0, 2), "top": 1}, "at most 1 change"),
        ({"keep_income": 95}, "For a percentage, write 95%"),
        ({"keep_income": 0}, "keep_income: .* must be above 0"),
        ({"bounds": (1, 0)}, "must come first"),
        ({"bounds": (-1, 1)}, "bounds: .* between 0 and 10"),
        ({"bounds": 1}, "is not two numbers"),
        ({"bounds": (0, 0.9), "top": 2}, "Let them include 1"),
        ({"top": 0}, "top: .* at least 1"),
        ({"by": "Country"}, 'kept no column "Country"'),
    ],
)
def test_bad_requests_are_refused(run, arguments, message):
    with pytest.raises(InputError, match=message):
        ccportfolio.optimise(run, **arguments)


@pytest.mark.parametrize(
    ("returns", "keep_inputs", "message"),
    [
        (None, True, "has no `returns`"),
        ({"margin": 0}, True, "no more than its EL"),
        ({"margin": 0.05}, False, "did not keep its inputs"),
    ],
)
def test_unfit_runs_are_refused(book, returns, keep_inputs, message):
    config = book.config() | {"returns": returns, "simulation": {"scenarios": 512, "seed": 1}}
    run = ccportfolio.simulate(ccportfolio.load(config, keep_inputs=keep_inputs), threads=1)
    with pytest.raises(InputError, match=message):
        ccportfolio.optimise(run)
