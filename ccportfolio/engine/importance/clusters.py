"""Clusters of risk classes with like loadings, so that the surrogate stays small however many classes a book has."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import plain, sums
from ccportfolio.model.factors import FactorModel, Loadings
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel

MOST_CLUSTERS = 48  # unless there are more factors than that: a sector is always its own cluster
LEAST_SD = 0.05  # of the idiosyncratic part, so that a conditional PD is never a jump without a gradient
K_MEANS_POINTS = 2048  # classes, picked in proportion to their EAD
K_MEANS_STEPS = 4  # the clusters only guide the sampling, so they need not converge
CLASSES_AT_ONCE = 2**15  # bounds the memory of the table of distances


class Clusters(NamedTuple):
    of_class: np.ndarray  # [risk class]
    loadings: Loadings  # by cluster


def _rows(loadings: Loadings, rows: np.ndarray | slice) -> Loadings:
    return Loadings(loadings.factor[rows], loadings.weight[rows], loadings.sd[rows])


def _nearest(classes: Loadings, centres: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return, for each class's loadings a, the centre c with the least Var((a - c) · F).

    With Σ the factors' covariance, that is the centre with the greatest a Σ c - c Σ c / 2.
    """
    with_factors = covariance @ centres.T  # [factor, centre]: Σ c
    closeness = -(with_factors * centres.T).sum(axis=0) / 2
    for factor, weight in zip(classes.factor.T, classes.weight.T, strict=True):
        closeness = closeness + weight[:, None] * with_factors[factor]
    return np.asarray(closeness.argmax(axis=1))


def _k_means(points: Loadings, covariance: np.ndarray) -> np.ndarray:
    """Return the centres, as [cluster, factor]."""
    dense = points.dense(len(covariance))
    centres = dense[np.random.default_rng(0).permutation(len(dense))[:MOST_CLUSTERS]]
    for _ in range(K_MEANS_STEPS):
        belongs = np.arange(len(centres))[:, None] == _nearest(points, centres, covariance)  # [cluster, point]
        belongs = belongs[belongs.any(axis=1)]
        centres = belongs @ dense / belongs.sum(axis=1, keepdims=True)
    return centres


def clusters_of(model: FactorModel, losses: LossModel) -> Clusters:
    loadings = model.loadings
    classes = len(loadings.sd)
    factors = len(model.root)
    if classes <= max(factors, MOST_CLUSTERS):
        return Clusters(np.arange(classes), loadings._replace(sd=np.maximum(model.conditional_sd, LEAST_SD)))

    cumulative_ead = np.cumsum(sums(model.risk_class[losses.owner], losses.ead, classes) + TINY)
    ranks = (np.arange(K_MEANS_POINTS) + 0.5) / K_MEANS_POINTS
    picked = np.searchsorted(cumulative_ead, ranks * cumulative_ead[-1])
    covariance = model.root.T @ model.root
    centres = _k_means(_rows(loadings, picked), covariance)

    batches = (slice(first, first + CLASSES_AT_ONCE) for first in range(0, classes, CLASSES_AT_ONCE))
    of_class = np.concatenate([_nearest(_rows(loadings, batch), centres, covariance) for batch in batches])
    r2 = (centres @ covariance * centres).sum(axis=1)
    of_centres = Loadings(
        factor=plain(np.broadcast_to(np.arange(factors), centres.shape), np.int32),
        weight=plain(centres),
        sd=np.sqrt(np.maximum(1 - r2, LEAST_SD**2)),
    )
    return Clusters(of_class, of_centres)
