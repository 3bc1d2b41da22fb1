"""What the engine promises of its scenarios, whatever the book."""

import pickle

import numpy as np
import pandas as pd
import pytest

import ccportfolio
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import PartlyChangedCase, changed_case
from ccportfolio.engine.sampling import SCRAMBLINGS
from ccportfolio.engine.simulator import Columns
from ccportfolio.model.changes import Replace


def simulate_chunk(case, first, last):
    return case.simulator.simulate(np.arange(first, last))


def config(sampling="auto", n=300, **changes):
    rng = np.random.default_rng(5)
    obligors = pd.DataFrame(
        {
            "id": [f"o{i}" for i in range(n)],
            "sector": np.resize(["a", "b"], n),
            "pd": rng.uniform(0.002, 0.2, n),
            "ead": rng.lognormal(5, 1, n),
            "lgd": np.resize(["0.4", "beta(2,3)", "uniform(0.2,0.9)"], n),
            "maturity": rng.choice([0.5, 1.5, 4], n),
        }
    )
    return {
        "horizons": ["1y", "2y"],
        "copula": {"family": "t", "nu": 6},
        "correlation": {"within": 0.25, "between": 0.1},
        "obligors": obligors,
        "simulation": {"variance_reduction": sampling},
    } | changes


CHOLESKY = {"n": 14, "correlation": {"within": 0.2, "between": 0.3}}
BOOKS = [config(), config("none"), config("antithetic"), config(**CHOLESKY), config(discount={"rate": 0.05})]


@pytest.mark.parametrize("book", BOOKS)
def test_chunking_and_pickling_change_no_digit(book):
    case = Case.of(ccportfolio.load(book), 3)
    whole = simulate_chunk(case, 0, 500)
    parts = [pickle.loads(pickle.dumps(case.simulator)).simulate(part) for part in np.split(np.arange(500), [1, 78])]
    assert whole.loss.any()
    for column, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        assert np.array_equal(column, np.concatenate(pieces, axis=-1))


@pytest.mark.parametrize("book", BOOKS)
def test_threads_change_no_digit_of_any_table(book):
    portfolio = ccportfolio.load(
        book | {"risk": {"standalone": ["sector"]}, "stresses": [{"name": "s", "pd_multiplier": 2}]}
    )
    one, two = (ccportfolio.simulate(portfolio, scenarios=3001, seed=7, threads=threads) for threads in (1, 2))
    assert len(one.tables) >= 12
    for name in one.tables:
        assert one.table(name).equals(two.table(name)), name


@pytest.mark.parametrize("book", BOOKS)
def test_a_replay_shows_the_defaults_behind_the_losses(book):
    case = Case.of(ccportfolio.load(book), 3)
    chunk, chosen = simulate_chunk(case, 0, 400), np.array([399, 7, 8, 250, 31])
    own = np.arange(len(case.losses.owner))[None]
    replayed = case.replay(case.layout, Columns(own, own, own.size)).simulate(chosen)
    assert np.array_equal(replayed.defaults, chunk.defaults[..., chosen])
    assert replayed.loss.sum(axis=1) == pytest.approx(chunk.loss[:, 0, chosen], rel=1e-10)


def test_seeds_differ():
    portfolio = ccportfolio.load(config())
    first, second = (simulate_chunk(Case.of(portfolio, seed), 0, 2000).loss[-1, 0] for seed in (1, 2))
    assert abs(np.corrcoef(first[::SCRAMBLINGS], second[::SCRAMBLINGS])[0, 1]) < 0.99
    assert np.mean(first == second) < 0.05


def test_antithetic_pairs_mirror_the_factors():
    factors = Case.of(ccportfolio.load(config("antithetic")), 1).sampler.draw(np.arange(100)).draws.factors.T
    assert np.array_equal(factors[::2], -factors[1::2])


def test_weighted_common_variables_have_the_model_law():
    drawn = Case.of(ccportfolio.load(config()), 1).sampler.draw(np.arange(2**16))
    common, weight = drawn.draws, drawn.weights()
    f, g = common.factors
    assert weight.max() <= 4
    for values, exact in (
        (f**0, 1),
        (f, 0),
        (f * f, 0.25),
        (f * g, 0.1),
        (common.scale**2, 1),
        (common.scale**4, 8 / 6),
    ):
        means = (weight * values).reshape(-1, SCRAMBLINGS).mean(axis=0)
        assert means.mean() == pytest.approx(exact, abs=4 * means.std(ddof=1) / np.sqrt(SCRAMBLINGS))
        assert means.std() < 0.05


@pytest.mark.parametrize("book", [config("none"), config("none", **CHOLESKY)])
@pytest.mark.parametrize("multiplier", [0.7, 1.3])
def test_a_pd_stress_moves_every_scenario_the_same_way(book, multiplier):
    stresses = [{"name": "s", "where": {"maturity": "1.5"}, "pd_multiplier": multiplier}]
    portfolio = ccportfolio.load(book | {"stresses": stresses})
    base = Case.of(portfolio, 1)
    stressed = changed_case(base, [Replace(portfolio.stresses[0].portfolio, portfolio.stresses[0].scope)])
    before = 0 if isinstance(stressed, PartlyChangedCase) else simulate_chunk(base, 0, 3000).defaults
    change = (simulate_chunk(stressed, 0, 3000).defaults - before) * (multiplier - 1)
    assert change.min() == 0
    assert change.max() > 0


def test_equal_sums_are_one_atom():
    obligors = [{"id": str(ead), "sector": "a", "pd": 0.5, "ead": ead, "lgd": 1} for ead in (0.1, 0.2, 0.3)]
    book = config("none", obligors=obligors, correlation={"within": 0.1})
    losses = simulate_chunk(Case.of(ccportfolio.load(book), 1), 0, 1000).loss
    assert np.unique(losses).tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]


def test_workers_are_sent_none_of_the_users_text():
    rows = [{"id": f"Firm{j}", "sector": "Sector", "pd": 0.01, "ead": 1, "lgd": 1, "of": "Parent"} for j in range(3)]
    config = {"copula": {"family": "gaussian"}, "correlation": {"within": 0.2, "between": 0.1}, "obligors": rows}
    sent = pickle.dumps(Case.of(ccportfolio.load(config | {"groups": {"column": "of", "correlation": 1}}), 1).simulator)
    assert [word for word in (b"Firm", b"Sector", b"Parent") if word in sent] == []
