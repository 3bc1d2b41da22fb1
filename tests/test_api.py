import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccportfolio
from ccportfolio import InputError

BINOMIAL = {
    "name": "Independent loans",
    "horizons": ["6m", "1y"],
    "copula": {"family": "gaussian"},
    "correlation": {"within": 0, "between": 0},
    "obligors": [{"id": "a", "sector": "s", "pd": 0.1, "ead": 2, "lgd": 0.5, "count": 30}],
    "risk": {"levels": [0.95]},
    "simulation": {"scenarios": 500, "seed": 3},
}
CORRELATED = BINOMIAL | {
    "correlation": {"within": 0.3, "between": 0},
    "obligors": [{"id": "a", "sector": "s", "pd": 0.02, "ead": 1, "lgd": "beta(2,2)", "count": 200}],
}


@pytest.fixture(scope="module")
def result():
    return ccportfolio.simulate(ccportfolio.load(CORRELATED), scenarios=4000, seed=1)


def test_quantiles_are_the_binomials():
    result = ccportfolio.simulate(BINOMIAL, scenarios=50_000)
    levels = [[0.1, 0.5], [0.88, 0.95]]  # each over 10 standard errors from a step
    assert result.quantile(levels).tolist() == stats.binom.ppf(levels, 30, 0.1).tolist()
    for horizon in (0.5, "6m"):
        assert result.quantile(0.9, horizon) == stats.binom.ppf(0.9, 30, 1 - 0.9**0.5)


def test_quantiles_use_the_weights(result):
    rows, levels = result.scenarios.query("horizon == 1"), [0.3, 0.95, 0.999]
    weighted = np.quantile(rows["loss"], levels, weights=rows["weight"], method="inverted_cdf")
    assert result.quantile(levels).tolist() == weighted.tolist()
    assert rows["loss"].quantile(0.95) > 1.2 * result.quantile(0.95)
    assert result.quantile(0.95) == result.risk.query("measure == 'var' and horizon == 1")["value"].item()
    assert type(result.quantile(0.95)) is float


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((99.9,), r"level: 99\.9 must be strictly between 0 and 1\. If it is a percentage, write 0\.999"),
        (([0.5, float("nan")],), "level: nan must be"),
        ((0,), "level: 0 must be"),
        (("high",), 'level: "high" is not a number'),
        ((0.9, 2), r'horizon: "2" is not a horizon of this run\. Use one of 0\.5, 1\.'),
        ((0.9, 0), "not a horizon of this run"),
    ],
)
def test_quantile_checks_its_arguments(result, arguments, message):
    with pytest.raises(InputError, match=message):
        result.quantile(*arguments)


def test_one_way_to_end_a_run_replaces_the_other_and_is_recorded():
    run = ccportfolio.simulate(BINOMIAL, precision="5%", max_scenarios=np.int64(9000), variance_reduction="NONE").run
    assert run["precision"]["target"] == 0.05
    used = {"precision": 0.05, "max_scenarios": 9000, "seed": 3, "variance_reduction": "none"}
    assert run["config"]["simulation"] == used
    portfolio = ccportfolio.load(BINOMIAL, ["simulation={precision: 0.01%, max_seconds: 60}"])
    run = ccportfolio.simulate(portfolio, scenarios=1e3, seed=0).run
    assert (run["scenarios"], run["seed"], run["precision"]) == (1000, 0, None)
    assert run["config"]["simulation"] == {"scenarios": 1000, "seed": 0, "variance_reduction": "auto"}
    assert portfolio.provenance.config["simulation"]["precision"] == portfolio.simulation.precision == 0.0001


def test_a_drawn_seed_is_recorded_and_repeats_the_run_on_other_threads():
    portfolio = ccportfolio.load(CORRELATED, ["simulation.seed=null"])
    first, second = ccportfolio.simulate(portfolio, threads=1), ccportfolio.simulate(portfolio)
    assert first.run["config"]["simulation"]["seed"] == first.run["seed"] != second.run["seed"]
    again = ccportfolio.simulate(portfolio, seed=first.run["seed"], threads=3)
    assert all(again.table(name) == first.table(name) for name in first.tables)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenarios": 0}, 'scenarios: "0" must be at least 1'),
        ({"scenarios": 10.5}, "scenarios: .* is not a whole number"),
        ({"scenarios": True}, "scenarios: .* is not a number"),
        ({"scenarios": 10**10}, "limit of 2,000,000,000"),
        ({"scenarios": 10, "precision": 0.01}, "scenarios and precision: give one of them"),
        ({"precision": 5}, "precision: .* write 5%"),
        ({"max_seconds": float("nan")}, "max_seconds: "),
        ({"variance_reduction": "antithetc"}, 'Did you mean "antithetic"'),
        ({"seed": -1, "threads": 0}, "seed: .*\nthreads: .* must be at least 1"),
        ({"client": "a cluster"}, "client: .* is not an open, synchronous dask.distributed.Client|needs Dask"),
    ],
)
def test_simulate_checks_its_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        ccportfolio.simulate(BINOMIAL, **arguments)


def test_simulate_refuses_what_is_no_portfolio():
    with pytest.raises(InputError, match="A config is a file name or a dict, not a DataFrame"):
        ccportfolio.simulate(pd.DataFrame())


def test_a_written_result_reads_back_and_is_not_replaced_unasked(result, tmp_path):
    out = tmp_path / "new" / "out"
    result.write(str(out))
    record = json.loads((out / "run.json").read_text())
    assert {"report.html", "report.xlsx", "plots/loss_distribution.png", "risk.parquet"} <= record["files"].keys()
    assert all((out / name).is_file() for name in record["files"])
    read = ccportfolio.read_result(out)
    assert isinstance(read, ccportfolio.Result) and read.run == record
    for name in result.tables:
        pd.testing.assert_frame_equal(getattr(read, name), getattr(result, name))
    assert read.quantile(0.99, "6m") == result.quantile(0.99, "6m")
    with pytest.raises(InputError, match=r"already holds a run.*overwrite=True"):
        result.write(out)
    with pytest.raises(InputError, match="not a run folder"):
        result.write(tmp_path, overwrite=True)
    with pytest.raises(InputError, match="not the name of a folder"):
        result.write(None)


def test_the_repr_gives_the_headline_and_the_tables(result):
    text = repr(result)
    assert text.startswith("<Result 'Independent loans': 4,000 scenarios, seed 1\n at 1y and 95%: EL 2, ")
    assert f"VaR {result.quantile(0.95):.6g}" in text and "contributions" in text


def test_a_level_may_be_written_as_in_the_config(result):
    assert result.quantile("95%") == result.quantile(0.95)
    assert result.quantile(["99.5%", 0.9]).tolist() == result.quantile([0.995, 0.9]).tolist()
    assert any("VaR" in text.get_text() for text in result.plot_loss_distribution(level="95%").axes[0].texts)
    with pytest.raises(InputError, match="not a level of this run"):
        result.plot_loss_distribution(level="90%")


def test_a_result_can_be_pickled(result):
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is ccportfolio.Result and copy.run == result.run
    for name in result.tables:
        pd.testing.assert_frame_equal(getattr(copy, name), getattr(result, name))
    assert copy.quantile(0.99, "6m") == result.quantile(0.99, "6m")
