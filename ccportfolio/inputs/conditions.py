"""A stress's `given`: the factors that it names, and whether its conditions can hold together."""

from collections.abc import Callable

import numpy as np

from ccportfolio.errors import Faults, InputError, quote, suggest
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.dependence.latent import require_factor_form
from ccportfolio.model import Portfolio

_RAREST = 1e-9
_AT_ODDS = 1e-4  # the joint probability, as a share of what it would be for independent factors
_POINTS = 4096


def read_conditions(
    portfolio: Portfolio, given: dict[str, float], place: Callable[..., str]
) -> tuple[tuple[str, float], ...]:
    require_factor_form(place(), portfolio)
    factors, faults = portfolio.factors, Faults()
    names, covariance = (factors.names, factors.correlation) if factors else (portfolio.sectors, portfolio.correlation)
    for name in given:
        if name not in names:
            noun = "factor" if factors else "sector"
            faults.add(place(name), f"{quote(name)} is not a {noun}. {suggest(name, names)}")
        elif not factors and not portfolio.sector_sizes[names.index(name)]:
            faults.add(place(name), f"the sector {quote(name)} has no obligors, and so no variable. Remove it.")
        elif covariance.diagonal()[names.index(name)] <= 1e-12:
            faults.add(
                place(name),
                f"the correlation within {quote(name)} is 0, so the sector has no systematic variable. "
                "Stress it with pd_multiplier and where.",
            )
    faults.check()
    rows = [names.index(name) for name in given]
    shares, sd = np.array(list(given.values())), np.sqrt(covariance.diagonal()[rows])
    joint = joint_probability(covariance[np.ix_(rows, rows)] / np.outer(sd, sd), shares)
    chance = f"about {joint:.1g}" if joint > 1e-20 else "next to nothing"
    if joint < _AT_ODDS * shares.prod():
        raise InputError(
            f"{place()}: the conditions on {listed(given)} can hardly hold together, as those variables move against "
            f"each other: their joint probability is {chance}. Drop one, or widen the shares."
        )
    if joint < _RAREST * (1 - 1e-9):
        raise InputError(f"{place()}: its probability is {chance}, below the limit of {_RAREST:g}. Widen the shares.")
    return tuple(given.items())


def joint_probability(correlation: np.ndarray, shares: np.ndarray) -> float:
    """Return the chance that each normal lies in its lowest share, by Genz's (1992) separation of variables."""
    from scipy.special import ndtr, ndtri

    order = np.argsort(shares)
    root = np.linalg.cholesky(correlation[np.ix_(order, order)] + 1e-8 * np.eye(len(order)))  # it may be singular
    uniforms = np.random.default_rng(0).random((_POINTS, len(order)))
    normals, weight = np.zeros(uniforms.shape), np.ones(_POINTS)
    for index, bound in enumerate(ndtri(shares[order])):
        below = ndtr((bound - normals @ root[index]) / root[index, index])
        normals[:, index] = ndtri(np.maximum(uniforms[:, index] * below, 1e-300))
        weight *= below
    return float(weight.mean())
