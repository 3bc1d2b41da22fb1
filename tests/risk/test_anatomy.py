"""Means in the tail, and the conditional EL, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats import qmc

import ccportfolio
from ccportfolio.engine.sampling import REPLICATES
from ccportfolio.risk.anatomy import TailScenarios
from ccportfolio.risk.measures import Bounds, tails
from ccportfolio.risk.sample import Sample

BOUNDS = Bounds(mean=0.0, ceiling=np.inf, typical_default=0.0, greatest_weight=1.0, floor=-np.inf)
LEVEL = 0.9
RUNS = 100


def sobol_normals(rng):
    """Two normals for 4,096 scenarios, dealt in turn to 32 replicates that are each a shifted Sobol set."""
    points = (qmc.Sobol(2, scramble=False).random(128) * 2**30).astype(np.int64)
    shifted = points[:, None, :] ^ rng.integers(2**30, size=(32, 2))
    return stats.norm.ppf((shifted.reshape(-1, 2).T + 0.5) / 2**30)


def smooth(rng):
    """L is normal, and Y has the correlation 0.8 with it."""
    loss, other = sobol_normals(rng)
    return loss, 0.8 * loss + 0.6 * other


def stepped(rng):
    """VaR is firmly the atom 1, and Y is far smaller there than beyond it, where L is 2."""
    u = rng.random(4096)
    loss = 1.0 * (u < 0.5) + (u < 0.05)
    return loss, 10 * (loss == 2) + rng.standard_normal(4096)


@pytest.mark.parametrize("most", [150, 10_000])
@pytest.mark.parametrize(
    ("draw", "exact"), [(smooth, 0.8 * stats.norm.pdf(stats.norm.ppf(LEVEL)) / (1 - LEVEL)), (stepped, 5.0)]
)
def test_the_error_of_a_mean_in_the_tail_is_its_true_spread(draw, exact, most):
    rng = np.random.default_rng(1)
    found = []
    for _ in range(RUNS):
        losses, values = draw(rng)
        sample = Sample.from_arrays(losses, np.ones(len(losses)), REPLICATES["auto"])
        chosen = TailScenarios.of(sample, tails(sample, [LEVEL], BOUNDS)[0], most)
        found.append(chosen.mean(values[None, chosen.scenarios]))
    means, stderrs = np.array(found)[:, :, 0].T
    true_error = np.sqrt(np.mean((means - exact) ** 2))
    assert np.mean(np.abs(means - exact) <= 1.96 * stderrs) >= 0.9
    assert 0.9 < np.median(stderrs) / true_error < 1.5


def conditional_pd(pd, worst, rho=0.3):
    def integrand(factor):
        return stats.norm.cdf((stats.norm.ppf(pd) - rho**0.5 * factor) / (1 - rho) ** 0.5) * stats.norm.pdf(factor)

    return integrate.quad(integrand, -12, stats.norm.ppf(worst), epsabs=0, epsrel=1e-10)[0] / worst


@pytest.mark.parametrize(("rows", "most_error"), [(1, 2e-5), (1500, 3e-4)])
@pytest.mark.parametrize("pd", [0.01, 0.0007])
def test_the_conditional_el_has_no_bias_beyond_its_error(pd, rows, most_error):
    book = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.3},
        "obligors": [{"id": f"n{k}", "sector": "a", "pd": pd, "ead": 150 / rows, "lgd": 1} for k in range(rows)],
        "stresses": [{"name": "slump", "given": {"a": 0.0001}}],
    }
    el = ccportfolio.simulate(book, scenarios=512, seed=1).stress.set_index("measure").loc["el_analytic"]
    assert el.value == pytest.approx(150 * conditional_pd(pd, 0.0001), abs=3 * el.stderr)
    assert el.stderr < most_error * el.value


@pytest.mark.parametrize(("worst", "rows"), [(0.001, 1), (0.2, 1), (0.001, 200)])
def test_the_conditional_el_of_amortising_loans_is_within_its_error(worst, rows):
    """A loan that runs off evenly in three years loses, by parts, the mean over that time of its PD so far."""
    loan = {"sector": "a", "pd": 0.01, "ead": 1 / rows, "lgd": 1, "maturity": 3, "amortisation": "linear"}
    book = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.3},
        "horizons": [3],
        "obligors": [{"id": f"n{k}", **loan} for k in range(rows)],
        "stresses": [{"name": "slump", "given": {"a": worst}}],
    }
    el = ccportfolio.simulate(book, scenarios=512, seed=1).stress.set_index("measure").loc["el_analytic"]
    exact, _ = integrate.fixed_quad(
        np.vectorize(lambda u: 2 * u * conditional_pd(1 - 0.99 ** (3 * u**2), worst)), 0, 1, n=12
    )
    assert 0.3 < abs(el.value - exact) / el.stderr < 2


def test_the_mix_of_ratings_in_the_tail_is_that_of_the_worst_outcomes():
    book = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2},
        "ratings": {"transitions": [[0.85, 0.13, 0.02], [0.1, 0.8, 0.1]], "names": ["A", "B", "D"]},
        "migration": {"spreads": {"A": 0.01, "B": 0.05}},
        "obligors": [{"id": "a", "sector": "a", "rating": "A", "ead": 1, "lgd": 0.5, "maturity": 5, "rate": 0.01}],
        "risk": {"levels": [0.9]},
    }
    mix = ccportfolio.simulate(book, scenarios=2**15, seed=1).rating_mix
    assert list(mix["tail"]) == pytest.approx([0, 0.8, 0.2], abs=0.015)  # the worst 10%: all defaults, and 8% of B
