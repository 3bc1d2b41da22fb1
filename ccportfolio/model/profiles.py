"""What a default at time t costs: pieces of constant law, times amortisation and discounting."""

import math
from typing import NamedTuple

import numpy as np

from ccportfolio.jit import inline
from ccportfolio.model.columns import at, compact, first_at_least, plain
from ccportfolio.model.curves import Discount
from ccportfolio.model.portfolio import Amortisation, Portfolio

FROM_THE_START = -1.0  # a `since` that lets in a default at time 0
_ANNUAL, _CONTINUOUS, _SIMPLE = range(3)
_BULLET = int(Amortisation.BULLET)


class Pieces(NamedTuple):
    """The steps that can lose something, each cut to the defaults since < t <= until that it covers."""

    step: np.ndarray
    exposure: np.ndarray
    since: np.ndarray  # compact
    until: np.ndarray  # compact
    mean: np.ndarray  # E[EAD] E[LGD], before amortisation and discounting


class Profiles(NamedTuple):
    # By exposure, compact:
    amortisation: np.ndarray
    maturity: np.ndarray
    log_growth: np.ndarray  # log(1 + rate)
    # Discounting:
    discounted: bool
    compounding: int
    rate_time: np.ndarray
    rate: np.ndarray


def step_spans(portfolio: Portfolio) -> tuple[np.ndarray, np.ndarray]:
    """Return each step's ``since`` and ``until``, within its exposure's start and maturity."""
    steps, exposures = portfolio.steps, portfolio.exposures
    since = np.where(exposures.start > 0, exposures.start, FROM_THE_START)[steps.exposure]
    later = np.flatnonzero(steps.exposure[1:] == steps.exposure[:-1]) + 1
    since[later] = np.maximum(since[later], steps.until[later - 1])
    until = np.minimum(steps.until, exposures.maturity[steps.exposure])
    until[until < 0] = FROM_THE_START
    return since, until


def pieces_of(portfolio: Portfolio, horizon: float) -> Pieces:
    steps, exposures = portfolio.steps, portfolio.exposures
    since, until = step_spans(portfolio)
    np.minimum(until, horizon, out=until)
    lgd = steps.lgd.mean()
    if (exposures.lgd_multiplier != 1).any() or exposures.lgd_add.any():
        lgd = steps.lgd.clipped_mean(exposures.lgd_multiplier[steps.exposure], exposures.lgd_add[steps.exposure])
    mean = steps.ead.mean() * lgd * exposures.ead_multiplier[steps.exposure]
    step = np.flatnonzero((since < until) & (mean > 0)).astype(np.int32)
    return Pieces(step, plain(steps.exposure[step], np.int32), compact(since[step]), compact(until[step]), mean[step])


def profiles_of(portfolio: Portfolio) -> Profiles:
    exposures, discount = portfolio.exposures, portfolio.discount
    if discount.compounding == "annual" and len(discount.rates) == 1:  # spares a logarithm for each default
        discount = Discount(discount.times, (math.log1p(discount.rates[0]),), "continuous")
    annuity = exposures.amortisation == Amortisation.ANNUITY
    return Profiles(
        amortisation=compact(exposures.amortisation, np.int8),
        maturity=compact(exposures.maturity),
        log_growth=np.log1p(np.where(annuity, exposures.rate, 0.0)) if annuity.any() else np.zeros(1),
        discounted=any(discount.rates),
        compounding={"annual": _ANNUAL, "continuous": _CONTINUOUS, "simple": _SIMPLE}[discount.compounding],
        rate_time=plain(discount.times),
        rate=plain(discount.rates),
    )


@inline
def is_smooth(profiles: Profiles, exposure: int) -> bool:
    """Say whether the exposure's loss moves with the default time inside a piece."""
    return profiles.discounted or at(profiles.amortisation, exposure) != _BULLET


@inline
def discount_factor(profiles: Profiles, time: float) -> float:
    if not profiles.discounted:
        return 1.0
    times = profiles.rate_time
    j = first_at_least(times, 0, len(times), time)
    rate = profiles.rate[j]
    if j > 0 and time < times[j]:
        rate += (profiles.rate[j - 1] - rate) * (times[j] - time) / (times[j] - times[j - 1])
    if profiles.compounding == _SIMPLE:
        return 1 / (1 + rate * time)
    return math.exp(-time * (math.log1p(rate) if profiles.compounding == _ANNUAL else rate))


@inline
def balance(profiles: Profiles, exposure: int, time: float) -> float:
    """Return the share of today's EAD that is still owed."""
    if at(profiles.amortisation, exposure) == _BULLET:
        return 1.0
    maturity, growth = at(profiles.maturity, exposure), at(profiles.log_growth, exposure)
    if time >= maturity:
        return 0.0
    if growth == 0:
        return 1 - time / maturity
    return math.expm1(-growth * (maturity - time)) / math.expm1(-growth * maturity)
