"""Rough losses in a bad year. They guide the sampling and the estimators."""

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.model.factors import FactorModel

_BAD_YEAR = 2.5  # standard deviations of an obligor's systematic part


def bad_year_probits(model: FactorModel, obligors: np.ndarray, pds: np.ndarray) -> np.ndarray:
    """Return a rough Φ⁻¹ of the conditional PD in the tail."""
    sd = np.maximum(model.loadings.sd[model.risk_class[obligors]], 0.3)
    return np.asarray(np.clip((ndtri(pds) + _BAD_YEAR * np.sqrt(np.maximum(1 - sd**2, 0))) / sd, -8, 8))


def frye_jacobs_markup(model: FactorModel, obligors: np.ndarray, pds: np.ndarray, lgd: np.ndarray) -> np.ndarray:
    """Return a rough ratio of the Frye-Jacobs LGD in the tail to the mean LGD."""
    losing, defaulting = (ndtr(bad_year_probits(model, obligors, each)) for each in (pds * lgd, pds))
    return np.asarray(losing / defaulting / np.maximum(lgd, 1e-9))


def companion_losses(model: FactorModel, count: np.ndarray, pds: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return about what the rest of its group loses when an obligor defaults in a bad year, by obligor."""
    members, g, out = np.flatnonzero(model.group >= 0), model.group_correlation, np.zeros(len(count))
    group, probits = model.group[members], bad_year_probits(model, members, pds[members])
    total, mass = np.zeros((2, len(members)))
    for e in np.arange(-8.125, 4, 0.25) if members.size else ():  # the defaulter's idiosyncratic variable
        each = sizes[members] * ndtr((probits - g * e) / max(np.sqrt(1 - g * g), 1e-9))
        density = np.exp(-e * e / 2) * (e < probits)
        total += density * (np.bincount(group, each * count[members])[group] - each)
        mass += density
    out[members] = total / mass
    return out
