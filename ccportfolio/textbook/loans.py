"""What a default at the time t loses: D(t) × EAD × the share still owed × LGD.

A *step* is a row of an exposure's schedule, or the whole of one that has none. Balances fall continuously.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.model.distributions import Distributions, Family
from ccportfolio.model.portfolio import Amortisation, Portfolio
from ccportfolio.textbook.times import DefaultTimes

_BEFORE_TODAY = -1.0
_NODES = 8  # of Gauss-Legendre quadrature over a step's default probabilities


class _Law(NamedTuple):
    mean: Callable[[np.ndarray, np.ndarray], np.ndarray]
    draw: Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]


def _floored_normal_mean(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    z = mean / sd
    return np.asarray(mean * ndtr(z) + sd * np.exp(-z * z / 2) / np.sqrt(2 * np.pi))


_LAWS = {
    Family.BETA: _Law(lambda a, b: a / (a + b), lambda rng, a, b: rng.beta(a, b)),
    Family.UNIFORM: _Law(lambda a, b: (a + b) / 2, lambda rng, a, b: rng.uniform(a, b)),
    Family.LOGNORMAL: _Law(lambda a, b: np.exp(a + b * b / 2), lambda rng, a, b: rng.lognormal(a, b)),
    Family.GAMMA: _Law(lambda a, b: a * b, lambda rng, a, b: rng.gamma(a, b)),
    Family.EXPONENTIAL: _Law(lambda a, b: a, lambda rng, a, b: rng.exponential(a)),
    Family.NORMAL: _Law(_floored_normal_mean, lambda rng, a, b: np.maximum(rng.normal(a, b), 0)),
}


def amounts(column: Distributions, rows: np.ndarray, rng: np.random.Generator | None = None) -> np.ndarray:
    """Return a draw of the amount in each of these rows, or with no ``rng`` its mean."""
    values = np.array(column.a[rows], float)
    family = column.family[rows]
    for code in np.unique(family[family != Family.FIXED]):
        law = _LAWS[Family(code)]
        chosen = family == code
        parameters = (column.a[rows[chosen]], column.b[rows[chosen]])
        values[chosen] = law.draw(rng, *parameters) if rng else law.mean(*parameters)
    return values


def discount_factors(portfolio: Portfolio, times: np.ndarray) -> np.ndarray:
    curve = portfolio.discount
    rates = np.interp(times, curve.times, curve.rates)
    if curve.compounding == "annual":
        return np.asarray((1 + rates) ** -times)
    if curve.compounding == "simple":
        return np.asarray(1 / (1 + rates * times))
    return np.asarray(np.exp(-rates * times))


def members_of(first: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Owner k has the rows from first[k] to before first[k + 1]. Return those of ``owners``, with places there."""
    sizes = first[owners + 1] - first[owners]
    place = np.repeat(np.arange(len(owners)), sizes)
    rank = np.arange(len(place)) - (sizes.cumsum() - sizes)[place]
    return place, first[owners][place] + rank


class Losses(NamedTuple):
    default: np.ndarray  # its place among the defaults that were asked about
    exposure: np.ndarray
    amount: np.ndarray


class Loans:
    def __init__(self, portfolio: Portfolio, times: DefaultTimes) -> None:
        self._portfolio = portfolio
        self._times = times
        steps = portfolio.steps
        exposures = portfolio.exposures
        self._obligor = exposures.obligor[steps.exposure]  # by step
        self.first_step = np.searchsorted(self._obligor, np.arange(len(portfolio.obligors) + 1))

        # A step holds for since < t <= until.
        start = np.where(exposures.start > 0, exposures.start, _BEFORE_TODAY)[steps.exposure]
        follows = np.diff(steps.exposure, prepend=-1) == 0
        self._since = np.where(follows, np.maximum(start, np.roll(steps.until, 1)), start)
        self._until = np.minimum(steps.until, exposures.maturity[steps.exposure])
        self._keep_overdue_balances()

    def _keep_overdue_balances(self) -> None:
        """An obligor in default still owes the last balance of an exposure that has ended."""
        exposure = self._portfolio.steps.exposure
        end = np.full(len(self._portfolio.exposures), -np.inf)
        np.maximum.at(end, exposure, self._until)
        overdue = self._times.in_default[self._obligor] & (self._until < 0) & (self._until == end[exposure])
        _, first = np.unique(exposure[overdue], return_index=True)
        last_balance = np.flatnonzero(overdue)[first]
        self._since[last_balance] = _BEFORE_TODAY
        self._until[last_balance] = 0

    def _share_owed(self, exposure: np.ndarray, times: np.ndarray) -> np.ndarray:
        """With n of its N years left, a linear loan owes n / N, and an annuity (1 - (1 + i)^-n) / (1 - (1 + i)^-N)."""
        exposures = self._portfolio.exposures
        kind = exposures.amortisation[exposure]
        maturity = exposures.maturity[exposure]
        rate = exposures.rate[exposure]
        left = maturity - times
        whole = maturity - np.maximum(exposures.start[exposure], 0)
        with np.errstate(all="ignore"):
            linear = left / whole
            annuity = (1 - (1 + rate) ** -left) / (1 - (1 + rate) ** -whole)
        is_constant = (kind == Amortisation.BULLET) | (whole <= 0)
        return np.select([is_constant, (kind == Amortisation.ANNUITY) & (rate != 0)], [1.0, annuity], linear)

    def _loss(self, steps: np.ndarray, times: np.ndarray, ead: np.ndarray, own_lgd: np.ndarray) -> np.ndarray:
        exposures = self._portfolio.exposures
        exposure = self._portfolio.steps.exposure[steps]
        lgd = exposures.lgd_multiplier[exposure] * own_lgd + exposures.lgd_add[exposure]  # after collateral
        return np.asarray(discount_factors(self._portfolio, times) * ead * self._share_owed(exposure, times) * lgd)

    def draw_losses(self, obligors: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> Losses:
        """Return the loss on each exposure that these defaults find in force."""
        columns = self._portfolio.steps
        default, steps = members_of(self.first_step, obligors)
        in_force = (self._since[steps] < times[default]) & (times[default] <= self._until[steps])
        default = default[in_force]
        steps = steps[in_force]
        lgd = amounts(columns.lgd, steps, rng)
        # The exposures that inherit their obligor's LGD all take the draw of the first of them.
        sharing = np.flatnonzero(columns.lgd_shared[steps])
        _, first, same = np.unique(default[sharing], return_index=True, return_inverse=True)
        lgd[sharing] = lgd[sharing[first][same]]
        amount = self._loss(steps, times[default], amounts(columns.ead, steps, rng), lgd)
        return Losses(default, columns.exposure[steps], amount)

    def expected_losses(self, horizon: float) -> np.ndarray:
        """Return the EL of one obligor of each row: over its steps, ∫ loss(F⁻¹(u)) du from F(since) to F(until)."""
        columns = self._portfolio.steps
        until = np.minimum(self._until, horizon)
        steps = np.flatnonzero((self._since < until) & (until >= 0))
        obligors = self._obligor[steps]
        low = self._times.pds(obligors, self._since[steps])
        width = self._times.pds(obligors, until[steps]) - low
        ead = amounts(columns.ead, steps)
        lgd = amounts(columns.lgd, steps)
        total = np.zeros(len(steps))
        for node, weight in zip(*np.polynomial.legendre.leggauss(_NODES), strict=True):
            times = np.minimum(self._times.times(obligors, low + width * (1 + node) / 2), until[steps])
            total += weight / 2 * width * self._loss(steps, times, ead, lgd)
        return np.bincount(obligors, total, len(self._portfolio.obligors))
