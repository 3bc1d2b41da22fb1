"""Hold `validate` to its claims, on histories that are simulated from known models.

    python -m benchmarks.validation                   # the backtest, and the range under the first model
    python -m benchmarks.validation --model gaussian  # the range under another

The histories are drawn with NumPy. The book is a large pool, whose capital under any parameters comes from quadrature,
so that the study tries the fit and the draws, and costs no simulation.
"""

import argparse
import time
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import ccportfolio
from ccportfolio.calibration import fit_defaults
from ccportfolio.calibration.counts import read_history
from ccportfolio.calibration.draws import draw_parameters
from ccportfolio.calibration.saved import open_fit
from ccportfolio.validation.berkowitz import SIZE, BerkowitzTest, likelihood_ratio
from ccportfolio.validation.history import History
from ccportfolio.validation.uncertainty import DRAWS, capital_range

LEVEL = 0.999
YEARS = 20
OBLIGORS = 1000  # of each rating, in each year
LEAST_COVERAGE = 0.8


class Model(NamedTuple):
    pds: dict[str, float]
    rho: float
    nu: float
    family: str  # that is fitted


MODELS = {
    "t": Model({"BB": 0.01, "B": 0.05}, rho=0.1, nu=20, family="t"),
    "gaussian": Model({"BB": 0.01}, rho=0.2, nu=np.inf, family="gaussian"),
    "gaussian-fitted-as-t": Model({"BB": 0.01, "B": 0.05}, rho=0.1, nu=np.inf, family="t"),
}

_SCALE_SCORES = np.linspace(-5.5, 3.5, 37)
_FACTOR = np.linspace(-6, 4, 101)


def pool_capital(pds, rho, nu):
    """Return VaR less EL of an infinitely granular pool with equal parts of these PDs, as a share of the pool."""
    pds = np.array(pds)
    scales = np.ones(1)
    weights = np.ones(1)
    thresholds = special.ndtri(pds)
    if np.isfinite(nu):
        scales = np.sqrt(special.chdtri(nu, special.ndtr(-_SCALE_SCORES)) / nu)
        weights = np.exp(-(_SCALE_SCORES**2) / 2)
        thresholds = special.stdtrit(nu, pds)
    probits = (thresholds[:, None, None] * scales[:, None] - np.sqrt(rho) * _FACTOR) / np.sqrt(1 - rho)
    losses = special.ndtr(probits).mean(axis=0)  # [scale, factor], falling with the factor
    trials = np.geomspace(pds.mean(), 1, 400)
    beyond = [special.ndtr(np.interp(-trials, -row, _FACTOR, left=-40, right=40)) for row in losses]
    exceedance = np.average(beyond, axis=0, weights=weights)
    return np.interp(-np.log(1 - LEVEL), -np.log(exceedance + 1e-300), trials) - pds.mean()


def draw_defaults(rng, obligors, pds, rho, nu, shape):
    """Return numbers of defaults of this shape, with one more axis for the PDs."""
    scale = np.sqrt(rng.chisquare(nu, (*shape, 1)) / nu) if np.isfinite(nu) else 1
    factor = rng.standard_normal((*shape, 1))
    rates = special.ndtr((stats.t.ppf(pds, nu) * scale - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
    return rng.binomial(obligors, rates)


def history_of(model, rng):
    defaults = draw_defaults(rng, OBLIGORS, list(model.pds.values()), model.rho, model.nu, (YEARS,))
    index = pd.MultiIndex.from_product([range(2000, 2000 + YEARS), model.pds], names=["year", "rating"])
    return pd.DataFrame({"obligors": OBLIGORS, "defaults": defaults.ravel()}, index).reset_index()


def ranges(model, histories, seed):
    """Return [history, end]: the 90% ranges of capital, as multiples of the true capital."""
    found = []
    for number in range(histories):
        rng = np.random.default_rng([seed, number])
        fit = fit_defaults(history_of(model, rng), family=model.family, intervals=False)
        draws = draw_parameters(open_fit(fit), DRAWS, rng).draws
        capitals = [pool_capital(list(draw.pds.values()), draw.matrix[0, 0], draw.nu) for draw in draws]
        low, _, high = capital_range(np.array(capitals))
        found.append([low, high])
    return np.array(found) / pool_capital(list(model.pds.values()), model.rho, model.nu)


def rejection_rates(model_rho, histories, seed, obligors=10_000, true_rho=0.05):
    """Return how often ten years of obligors with a PD of 1% reject a model with this correlation.

    The first rate is the product's. The second is by the χ² critical value, which is too low for so few years.
    """
    years = 10
    rng = np.random.default_rng(seed)
    config = {
        "copula": "gaussian",
        "correlation": {"within": model_rho},
        "ratings": {"BB": {"pd": 0.01}},
        "obligors": [{"id": "pool", "rating": "BB", "ead": 1, "lgd": 1, "count": obligors}],
    }
    table = pd.DataFrame({"year": range(years), "rating": "BB", "obligors": obligors, "defaults": 0})
    history = History.of(read_history(table, None, None), ccportfolio.load(config))
    test = BerkowitzTest(history.simulate(rng), rng)
    defaults = draw_defaults(rng, obligors, [0.01], true_rho, np.inf, (years, histories))[..., 0]
    ratios = likelihood_ratio(special.ndtri(test.percentiles(defaults)))
    return np.mean(test.p_values(defaults) <= SIZE), np.mean(ratios > stats.chi2.isf(SIZE, 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", choices=MODELS, default="t")
    parser.add_argument("--histories", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()

    print("Backtest: rejections at 10% among 20,000 histories of ten years, with a true correlation of 5%")
    for obligors, rho in [(10_000, 0.05), (100, 0.05), (10_000, 0.1), (10_000, 0.2)]:
        rate, by_chi_square = rejection_rates(rho, 20_000, args.seed, obligors)
        print(f"  {obligors:6,} obligors, model {rho:.0%}: {rate:.1%}, or {by_chi_square:.1%} by chi-square")

    low, high = ranges(MODELS[args.model], args.histories, args.seed).T
    held = np.sum((low <= 1) & (high >= 1))
    print(f"The 90% range holds the true capital in {held} of {args.histories} histories of the model {args.model}.")
    print(f"  Too high in {np.sum(low > 1)}, too low in {np.sum(high < 1)}.")
    print(f"  Its median ends are {np.median(low):.2f} and {np.median(high):.2f} times the true capital.")
    print(f"{time.process_time():.0f} CPU seconds")
    raise SystemExit(int(held < LEAST_COVERAGE * args.histories))


if __name__ == "__main__":
    main()
