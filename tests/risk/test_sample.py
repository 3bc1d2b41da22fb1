"""Measures of given weighted losses, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccportfolio.analysis.doubts import doubts_of_tails
from ccportfolio.engine.sampling import REPLICATES
from ccportfolio.risk import sample as sample_module
from ccportfolio.risk.distribution import bins_and_atoms, exceedance_curve
from ccportfolio.risk.measures import Bounds, exceedance, mean_and_sd, tails
from ccportfolio.risk.sample import Sample

BOUNDS = Bounds(1.0, np.inf, 1.0, 1.0)


def sample_of(losses, weights=None):
    losses = np.asarray(losses, float)
    return Sample.from_arrays(losses, np.ones(len(losses)) if weights is None else weights, REPLICATES["none"])


def mixed(size, seed=0):
    """Losses with atoms at 0 and 2, and unequal weights."""
    rng = np.random.default_rng(seed)
    losses = np.choose(rng.choice(3, size, p=[0.3, 0.1, 0.6]), [0.0, 2.0, rng.lognormal(0, 1, size)])
    return losses, rng.uniform(0.1, 2, size)


@given(st.integers(1, 3000), st.integers(0, 10), st.lists(st.floats(0.001, 0.9999), min_size=1, max_size=5))
def test_quantiles_are_the_inverted_cdf(size, seed, levels):
    losses, weights = mixed(size, seed)
    expected = np.quantile(losses, levels, weights=weights, method="inverted_cdf")
    assert sample_of(losses, weights).quantiles(levels).tolist() == expected.tolist()


@pytest.mark.parametrize(("level", "rank"), [(0.9, 900), (0.95, 950), (0.99, 990), (0.999, 999), (0.9991, 1000)])
@pytest.mark.parametrize("weight", [1.0, 1e-3])
def test_a_level_that_is_met_exactly_counts_as_met(level, rank, weight):
    assert sample_of(np.arange(1000, 0, -1), np.full(1000, weight)).quantiles([level]) == [rank]


def test_es_shares_an_atom_at_var():
    (tail,) = tails(sample_of([100] * 5 + [0] * 995), [0.99], BOUNDS)
    assert (tail.var.value, tail.es.value, tail.atom_share) == pytest.approx((0, 50, 5 / 995))


def test_many_blocks_give_what_one_does(monkeypatch):
    losses, weights = mixed(30_000)

    def figures():
        sample = sample_of(losses, weights)
        (tail,) = tails(sample, [0.99], BOUNDS)
        found = [*mean_and_sd(sample, BOUNDS), tail.var, tail.es, exceedance(sample, 2.0, BOUNDS)]
        return [x for figure in found for x in figure.columns().values()], sample.first_between(5, 9, 500)[0].tolist()

    whole = figures()
    monkeypatch.setattr(sample_module, "BLOCK", 8192)
    assert figures()[0] == pytest.approx(whole[0], rel=1e-11)
    assert figures()[1] == whole[1]


def test_errors_match_the_closed_forms_of_an_exponential_loss():
    size, level = 400_000, 0.99
    sample = sample_of(np.random.default_rng(1).exponential(size=size))
    mean, sd = mean_and_sd(sample, BOUNDS)
    (tail,) = tails(sample, [level], BOUNDS)
    odds, var = level / (1 - level), -np.log(1 - level)
    beyond = exceedance(sample, var, BOUNDS)
    cases = [(mean, 1, 1), (sd, 1, 2), (tail.var, var, odds), (tail.es, var + 1, 1 + 2 * odds), (beyond, 0.01, 0.0099)]
    for figure, value, variance in cases:
        assert figure.value == pytest.approx(value, abs=4 * figure.stderr)
        assert figure.stderr == pytest.approx(np.sqrt(variance / size), rel=0.2 if figure is tail.var else 0.08)
        assert figure.low < figure.value < figure.high


def test_nothing_seen_is_not_passed_off_as_certain():
    sample, bounds = sample_of(np.zeros(50)), Bounds(0.5, 100.0, 100.0, 1.0)
    (tail,) = tails(sample, [0.99], bounds)
    for figure in (*mean_and_sd(sample, bounds), tail.var, tail.es, exceedance(sample, 10, bounds)):
        assert figure.value == 0
        assert figure.stderr > 0
    assert tail.var.high == tail.es.high == 100
    assert exceedance(sample, 100, bounds).high == 0


@pytest.mark.parametrize("size", [1, 2, 60, 20_000])
@pytest.mark.parametrize("rounded", [False, True])
def test_the_distribution_table_is_the_weighted_cdf(size, rounded):
    losses, weights = mixed(size)
    losses, weights = losses.round() if rounded else losses, weights / weights.sum()
    table = bins_and_atoms(sample_of(losses, weights), 0.99)
    atoms = table["loss_to"][table["loss_from"] == table["loss_to"]]
    assert table["probability"].sum() == pytest.approx(1)
    for start, end, probability in zip(table["loss_from"], table["loss_to"], table["probability"], strict=True):
        inside = losses == end if start == end else (start < losses) & (losses <= end) & ~np.isin(losses, atoms)
        assert probability == pytest.approx(weights[inside].sum(), abs=1e-12)
    if size > 1000:
        assert {0.0, 2.0} <= set(atoms)
    for loss, figure in exceedance_curve(sample_of(losses, weights), 0.99, BOUNDS):
        assert figure.value == pytest.approx(weights[losses > loss].sum(), abs=1e-12)


def test_a_tail_knows_how_even_its_weights_are():
    """The worst 10% are the weights 6 and 2, and a quarter of each of two 4s at VaR."""
    (tail,) = tails(sample_of([9, 8, 5, 5, 0], np.array([6.0, 2, 4, 4, 84])), [0.9], BOUNDS)
    assert tail.weights == pytest.approx((100 / (36 + 4 + 1 + 1), 0.6))


@pytest.mark.parametrize(("heavy", "codes"), [(0.01, []), (3.0, ["uneven_weights"])])
def test_one_heavy_scenario_in_a_well_filled_tail_draws_a_warning(heavy, codes):
    losses = np.linspace(100, 101, 2000)
    weights = np.repeat([0.99, 0.01], 1000)
    weights[-100] = heavy
    found = [doubt.warning for doubt in doubts_of_tails(tails(sample_of(losses, weights), [0.99], BOUNDS), 1)]
    assert [warning.code for warning in found] == codes
    assert all("one carries 30% of its weight" in warning for warning in found)


@pytest.mark.parametrize("ceiling", [np.inf, 40.0])
@pytest.mark.parametrize("size", [500, 20_000])
def test_a_sure_gain_moves_the_figures_and_leaves_their_errors(size, ceiling):
    losses, weights = mixed(size)
    losses = np.minimum(losses, ceiling)

    def figures(gain):
        sample = sample_of(losses - gain, weights)
        bounds = BOUNDS._replace(mean=1 - gain, floor=-gain, ceiling=ceiling - gain)
        (tail,) = tails(sample, [0.95], bounds)
        return mean_and_sd(sample, bounds)[0], tail.var, tail.es

    for before, after in zip(figures(0), figures(100), strict=True):
        assert (after.low, after.value, after.high) == pytest.approx(
            np.add([before.low, before.value, before.high], -100)
        )
        assert after.stderr == pytest.approx(before.stderr)
    table = bins_and_atoms(sample_of(losses - 100, weights), 0.95)
    assert table["probability"].sum() == pytest.approx(1)
