"""The textbook simulation (Li, 2000): every obligor is drawn in every scenario, and all scenarios count alike.

No importance sampling, skipping, pooling or interpolation. That makes it slow, and easy to check.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ccportfolio.model.portfolio import Portfolio
from ccportfolio.textbook import Measures, Value
from ccportfolio.textbook.latent import latent_of
from ccportfolio.textbook.loans import Loans
from ccportfolio.textbook.protection import Defaults, Protection
from ccportfolio.textbook.times import DefaultTimes

_DRAWS_AT_ONCE = 2**18  # few enough to stay in the cache
_Z_95 = 1.96

# Rough costs on one core, in seconds. A budget is spent by these, and not by the clock, so the digits can be had again.
_PER_OBLIGOR = 14e-9
_PER_DEFAULT = 700e-9
_PER_STEP = 150e-9  # of a defaulted obligor


def seconds_a_scenario(portfolio: Portfolio, horizon: float) -> float:
    count = portfolio.obligors.count
    defaults = DefaultTimes(portfolio).pds(np.arange(len(count)), horizon) * count
    steps = np.bincount(portfolio.exposures.obligor[portfolio.steps.exposure], minlength=len(count))
    return float(_PER_OBLIGOR * count.sum() + defaults @ (_PER_DEFAULT + _PER_STEP * steps))


class DenseSimulation:
    def __init__(self, portfolio: Portfolio, horizon: float) -> None:
        count = portfolio.obligors.count
        self._row = np.repeat(np.arange(len(count)), count)  # by obligor
        self._nu = portfolio.nu
        self._horizon = horizon
        self._latent = latent_of(portfolio, self._row)
        self._times = DefaultTimes(portfolio)
        self._loans = Loans(portfolio, self._times)
        self._protection = Protection(portfolio)
        pds = self._times.pds(np.arange(len(count)), horizon)
        quantiles = ndtri(pds) if math.isinf(self._nu) else stdtrit(self._nu, pds)
        thresholds = np.select([pds == 0, pds == 1], [-np.inf, np.inf], quantiles)
        self._thresholds = thresholds[self._row, None]

    def losses(self, scenarios: int, seed: int, threads: int = 1) -> np.ndarray:
        size = max(_DRAWS_AT_ONCE // len(self._row), 1)

        def chunk(first: int) -> np.ndarray:
            return self._losses(min(size, scenarios - first), np.random.default_rng([seed, first]))

        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(chunk, range(0, scenarios, size))))

    def _defaults(self, scenarios: int, rng: np.random.Generator) -> Defaults:
        """X = Y / √(χ² / ν) has the distribution function T, and an obligor defaults at the time F⁻¹(T(X))."""
        x = self._latent.draw(scenarios, rng)
        if math.isfinite(self._nu):
            x *= np.sqrt(self._nu / rng.chisquare(self._nu, scenarios)).astype(np.float32)
        obligor, scenario = np.divmod(np.flatnonzero(x < self._thresholds), scenarios)
        below = x[obligor, scenario].astype(float)
        u = ndtr(below) if math.isinf(self._nu) else stdtr(self._nu, below)
        row = self._row[obligor]
        return Defaults(row=row, scenario=scenario, time=np.minimum(self._times.times(row, u), self._horizon))

    def _losses(self, scenarios: int, rng: np.random.Generator) -> np.ndarray:
        defaults = self._defaults(scenarios, rng)
        losses = self._loans.draw_losses(defaults.row, defaults.time, rng)
        gross = np.bincount(defaults.scenario[losses.default], losses.amount, scenarios)
        return np.asarray(gross - self._protection.payments(defaults, losses, scenarios))


def measures_of(losses: np.ndarray, level: float) -> Measures:
    """VaR is an order statistic. Its error is the longer side of the binomial 95% interval of its rank, over 1.96."""
    losses = np.sort(losses)
    n = len(losses)
    rank = math.ceil(round(n * level, 6)) - 1
    reach = math.ceil(_Z_95 * math.sqrt(n * level * (1 - level)))
    var = losses[rank]
    var_side = max(var - losses[max(rank - reach, 0)], losses[min(rank + reach, n - 1)] - var)
    excess = np.maximum(losses - var, 0) / (1 - level)
    return Measures(
        level=level,
        el=Value(float(losses.mean()), float(losses.std() / math.sqrt(n))),
        var=Value(float(var), float(var_side / _Z_95)),
        es=Value(float(var + excess.mean()), float(excess.std() / math.sqrt(n))),
    )
