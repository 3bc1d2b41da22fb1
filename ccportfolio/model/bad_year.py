"""Rough losses in a bad year. They guide the sampling and the estimators."""

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.model.factors import LEAST_SD, FactorModel
from ccportfolio.model.floors import TINY

_BAD_YEAR = 2.5  # standard deviations of an obligor's systematic part: about the worst year in 160
# At an R² near 1 the conditional PD jumps from 0 to 1, and one year would stand badly for the whole tail.
_LEAST_IDIOSYNCRATIC_SD = 0.3
_WIDEST_PROBIT = 8
# The middles of even cells of a standard normal variable, from below the least probit.
_CELL = 0.25
_NORMAL_POINTS = np.arange(-_WIDEST_PROBIT - _CELL / 2, 4, _CELL)


def bad_year_probits(model: FactorModel, obligors: np.ndarray, pds: np.ndarray) -> np.ndarray:
    """Return Φ⁻¹ of the conditional PD by Vasicek's formula: (Φ⁻¹(PD) + 2.5 √R²) / √(1 - R²)."""
    sd = np.maximum(model.loadings.sd[model.risk_class[obligors]], _LEAST_IDIOSYNCRATIC_SD)
    loading = np.sqrt(np.maximum(1 - sd**2, 0))
    probits = (ndtri(pds) + _BAD_YEAR * loading) / sd
    return np.asarray(np.clip(probits, -_WIDEST_PROBIT, _WIDEST_PROBIT))


def frye_jacobs_markup(model: FactorModel, obligors: np.ndarray, pds: np.ndarray, lgd: np.ndarray) -> np.ndarray:
    """Return the Frye-Jacobs LGD in a bad year, which is p(PD × LGD) / p(PD), over the mean LGD."""
    loss_rate = ndtr(bad_year_probits(model, obligors, pds * lgd))
    default_rate = ndtr(bad_year_probits(model, obligors, pds))
    return np.asarray(np.where(lgd > 0, loss_rate / default_rate / np.maximum(lgd, TINY), 1.0))


def companion_losses(model: FactorModel, count: np.ndarray, pds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return by obligor the mean loss of the rest of its group, given that it defaults in a bad year.

    It defaults if its idiosyncratic variable e is below its probit. Given e, a member j with the group's correlation ρ
    defaults with the probability Φ((probit_j - ρ e) / √(1 - ρ²)). That is averaged over e.
    """
    out = np.zeros(len(count))
    members = np.flatnonzero(model.group >= 0)
    if not members.size:
        return out
    group = model.group[members]
    correlation = model.group_correlation
    spread = max(np.sqrt(1 - correlation**2), LEAST_SD)
    probits = bad_year_probits(model, members, pds[members])
    total = np.zeros(len(members))
    mass = np.zeros(len(members))
    for e in _NORMAL_POINTS:
        own_loss = sizes[members] * ndtr((probits - correlation * e) / spread)
        group_loss = np.bincount(group, own_loss * count[members])[group]
        density = np.exp(-e * e / 2) * (e < probits)
        total += density * (group_loss - own_loss)
        mass += density
    out[members] = total / mass
    return out
