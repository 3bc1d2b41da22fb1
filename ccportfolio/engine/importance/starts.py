"""Where the search for a tail's causes starts. Every pilot sample has points at each of these places."""

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine.importance.surrogate import Surrogate
from ccportfolio.engine.importance.targets import Target
from ccportfolio.engine.sampling import FactorMap, Mixture

# Distances are in standard deviations of z.
TAIL_DEPTH = 0.3  # the mean of a normal's tail lies about this far beyond its start
LEAST_RADIUS = 1.0
SPACING = 1.25  # unit normals this far apart overlap enough to leave no gap
FARTHEST = 10.0  # a threshold may lie anywhere, up to a probability of about 1e-23

MOST_ASCENT_STEPS = 8
ASCENT_TOLERANCE = 0.01


def _worst_points(surrogate: Surrogate, factor_map: FactorMap, radii: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return, on each sphere, a point near which the conditional mean of a loss with ``sizes`` by pool is greatest.

    There z = radius × the unit gradient. The steps towards that shrink, or they might swing between two causes.
    """
    z = np.zeros((len(radii), factor_map.size))
    for step in range(MOST_ASCENT_STEPS):
        move = radii[:, None] * surrogate.steepest_ascent(factor_map, z, sizes) - z
        z += move / (1 + step / 2)
        if np.abs(move).max() < ASCENT_TOLERANCE:
            break
    return z


def starting_mixture(targets: list[Target], factor_map: FactorMap, most_clusters: int) -> Mixture:
    """Return shifts along the book's worst direction, and to a bad year of each segment and each risky cluster."""
    main = targets[0]
    surrogate = main.surrogate
    assert main.level is not None
    radius = max(LEAST_RADIUS, float(ndtri(main.level)) + TAIL_DEPTH)
    farthest = FARTHEST if any(target.level is None for target in targets) else radius + SPACING
    radii = np.arange(SPACING, farthest + TAIL_DEPTH, SPACING)
    of_book = _worst_points(surrogate, factor_map, radii, main.loss.first[None])

    # A loss with hedges, or with loadings of both signs, may rise on the other side of the factors too.
    opposite = of_book[np.abs(radii - radius).argmin()] * np.r_[1, -np.ones(factor_map.factors)]

    segments = [each.loss.first for each in targets if each.surrogate is surrogate and each.loss is not main.loss]
    # A cluster's gross loss: where hedges offset its mean, a bad year still brings noise.
    gross = np.abs(main.loss.first)
    clusters = [gross * (surrogate.cluster == each) for each in surrogate.riskiest_clusters(radius)[:most_clusters]]
    parts = np.array([*segments, *clusters])
    of_parts = np.vstack([_worst_points(surrogate, factor_map, np.full(len(parts), radius), parts), opposite])

    # The book as a whole and its parts have the same share, and the model's own distribution that of one part.
    shares = np.r_[
        1 / len(of_parts), np.full(len(of_book), 1 / len(of_book)), np.full(len(of_parts), 1 / len(of_parts))
    ]
    shifts = np.vstack([np.zeros(factor_map.size), of_book, of_parts])
    return Mixture(shifts, shares[:, None] / shares.sum())
