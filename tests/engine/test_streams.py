"""The random numbers, against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from ccportfolio.engine import draws, streams
from ccportfolio.engine.streams import fork
from ccportfolio.model import Distributions, Family
from ccportfolio.model.distributions import FAMILIES
from ccportfolio.model.functions import Table

DRAWS = 2_000_000


@numba.njit
def stream_of(sampler, count):
    state, out = fork(np.uint64(1), 0), np.empty(count)
    for j in range(count):
        state, out[j] = sampler(state)
    return out


def keyed_draws(column, count):
    amounts, out = draws.RandomAmounts(column, np.zeros(1, np.int32), column, np.zeros(1, bool)), np.empty(count)
    zeros, scenarios = np.zeros(count, np.int32), np.arange(count, dtype=np.int32)
    events = draws.ExposureDefaults(zeros, scenarios, zeros, zeros, out, out, out)
    amounts.draw(streams.forks(np.uint64(2), scenarios), events, out)
    return out


def chi_square_p(values, law):
    """Test on bins that reach far into both tails, where a ziggurat's faults would lie."""
    reach = special.ndtri(1 - 40 / len(values))
    probabilities = np.r_[0, special.ndtr(np.linspace(-reach, reach, 60)), 1]
    counts = np.bincount(np.searchsorted(law.ppf(probabilities[1:-1]), values), minlength=61)
    return stats.chisquare(counts, np.diff(probabilities) * len(values)).pvalue


@pytest.mark.parametrize(
    ("sampler", "law"),
    [(streams.uniform, stats.uniform()), (streams.exponential, stats.expon()), (streams.normal, stats.norm())],
)
def test_a_stream_has_its_law_and_no_memory(sampler, law):
    values = stream_of(sampler, DRAWS)
    assert chi_square_p(values, law) > 1e-3
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / np.sqrt(DRAWS)


def test_the_check_notices_a_slightly_wrong_law():
    assert chi_square_p(stream_of(streams.normal, DRAWS), stats.norm(scale=1.005)) < 1e-3


@pytest.mark.parametrize(
    ("family", "a", "b", "law"),
    [
        (Family.BETA, 2.25, 2.75, stats.beta(2.25, 2.75)),
        (Family.BETA, 0.3, 0.6, stats.beta(0.3, 0.6)),
        (Family.UNIFORM, 2, 5, stats.uniform(2, 3)),
        (Family.LOGNORMAL, 3, 0.7, stats.lognorm(0.7, scale=np.exp(3))),
        (Family.GAMMA, 0.4, 10, stats.gamma(0.4, scale=10)),
        (Family.GAMMA, 7, 2, stats.gamma(7, scale=2)),
        (Family.EXPONENTIAL, 50, 0, stats.expon(scale=50)),
        (Family.NORMAL, 100, 5, stats.norm(100, 5)),
    ],
)
@pytest.mark.parametrize("tables", [0, 16])
def test_keyed_draws_have_their_law(family, a, b, law, tables, monkeypatch):
    monkeypatch.setattr(draws, "_MOST_COMMON_SHAPES", tables)
    laws = Distributions(np.array([family], np.int8), np.array([a], float), np.array([b], float))
    assert chi_square_p(keyed_draws(laws, 400_000), law) > 1e-3


def test_a_beta_table_is_used_only_where_it_is_accurate():
    z = np.linspace(-5, 5, 1001)
    table = draws.quantile_table(FAMILIES[Family.BETA].curve, 2.25, 2.75)
    read = Table(-7.0, (len(table) - 1) / 14, table)(z)
    assert read == pytest.approx(stats.beta.ppf(special.ndtr(z), 2.25, 2.75), abs=5e-6)
    assert draws.quantile_table(FAMILIES[Family.BETA].curve, 0.02, 0.02) is None
