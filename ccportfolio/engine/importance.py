"""Choosing the sampling law: a mixture of the plain law and shifted copies, fitted to the tails that were asked for.

The law that best estimates E[f(L)] has density proportional to phi(z) sqrt(E[f(L)² | z]). We pool those densities over
the levels, thresholds, horizons and standalone segments, on the surrogate, and fit the mixture to them by EM.
The fit does not depend on the run's seed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ccportfolio.engine.common import Mixture
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.surrogate import Cumulants, Surrogate
from ccportfolio.model import Portfolio

PLAIN_SHARE = 0.25  # at least; so no weight exceeds 4, and no variance is much above 4 times the plain one
SHARE_UNIT = 1 / 128
PILOT_POINTS = 2048
ROUNDS = 3
PRUNING_ALLOWANCE = 1.25  # factors on the variance
STRESS_ALLOWANCE = 3.0
SECTOR_CAUSES = 24  # sectors that may have a shift of their own
_NEGLIGIBLE = np.log(1e-25)


@dataclass(frozen=True)
class _Target:
    surrogate: Surrogate
    view: int
    importance: float
    level: float | None = None
    threshold: float = 0.0


def _spread(values: Sequence[float], most: int) -> list[float]:
    """Pick a few of the values, evenly by rank, the largest always among them."""
    ranks = np.linspace(len(values) - 1, 0, min(len(values), most)).round().astype(int)
    return [sorted(values)[rank] for rank in ranks]


def _targets(portfolio: Portfolio, dependence: Dependence) -> list[_Target]:
    """List the tails to serve. The first is the one that `precision` refers to, and counts as much as all others."""
    risk, targets = portfolio.risk, []
    levels, thresholds = _spread(risk.levels, 4), _spread(risk.thresholds, 6)
    for horizon in _spread(portfolio.horizons, 3):
        surrogate = Surrogate(portfolio, dependence, horizon, segments=horizon == portfolio.horizons[-1])
        if surrogate.expected_loss(0) > 1e-200:
            targets += [_Target(surrogate, 0, 1.0, level) for level in levels]
            targets += [_Target(surrogate, 0, 2.0, None, threshold) for threshold in thresholds]
            segments = [view for view in range(1, surrogate.views) if surrogate.expected_loss(view) > 1e-200]
            targets += [_Target(surrogate, view, 4 / len(segments), levels[0]) for view in segments]
    if len(targets) > 1:
        rest = sum(target.importance for target in targets[1:])
        targets[0] = _Target(targets[0].surrogate, 0, max(rest, 2.0), levels[0])
    return targets


def _log_sum(values: np.ndarray) -> np.ndarray:
    top = values.max(axis=-1)
    return np.asarray(top + np.log(np.exp(values - top[..., None]).sum(axis=-1)))


def _log_terms(z: np.ndarray, shares: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return log(share_j N(z; shift_j, I) / N(z; 0, I)) by point and component."""
    return np.asarray(z @ shifts.T + np.log(shares) - (shifts**2).sum(axis=1) / 2)


def _quantile(loss: Cumulants, log_weight: np.ndarray, level: float, least: float) -> float:
    low, high = least, max(least, float((loss.mean + 10 * np.sqrt(loss.variance) + 10 * loss.jump).max()))
    for _ in range(16):
        middle = (low + high) / 2 if high < 2 * low else np.sqrt(low * high)
        low, high = (
            (middle, high) if _log_sum(log_weight + loss.log_exceedance(middle)) > np.log1p(-level) else (low, middle)
        )
    return low


def _log_ideals(targets: list[_Target], z: np.ndarray, log_weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the importance of each target within reach, and the log of its ideal density over the normal one."""
    cumulants = {surrogate: surrogate.cumulants(z) for surrogate in dict.fromkeys(t.surrogate for t in targets)}
    importance, ideals = [], []
    for target in targets:
        loss, beyond = cumulants[target.surrogate][target.view], target.threshold
        if target.level is not None:
            # Where VaR is zero the tail is any default at all, which half of the smallest usual one marks.
            least = loss.mean.min() + min(target.surrogate.typical_default(target.view), np.median(loss.jump)) / 2
            beyond = _quantile(loss, log_weight, target.level, least)
        log_tail = loss.log_exceedance(beyond)
        log_probability = _log_sum(log_weight + log_tail)
        if log_probability < _NEGLIGIBLE:
            continue
        if target.level is not None:  # ES, unlike VaR, cares how far beyond
            excess = np.maximum(loss.mean - beyond, 0)
            usual = np.exp(log_weight + log_tail - log_probability) @ (excess + np.sqrt(loss.variance))
            log_tail = log_tail + np.log1p((excess / usual) ** 2)
        importance.append(target.importance)
        ideals.append(log_tail / 2 - _log_sum(log_weight + log_tail / 2))
    return np.array(importance) / max(sum(importance), 1e-9), np.array(ideals).reshape(-1, len(z))


def _first_shifts(targets: list[_Target]) -> tuple[np.ndarray, np.ndarray]:
    """Return a wide first guess: a ladder up the loss's own direction, and a bad year for each likely cause."""
    main, level = targets[0].surrogate, targets[0].level
    radius = max(1.0, float(ndtri(level or 0.5)) + 0.3)
    top = 9.5 if any(target.level is None for target in targets) else radius + 1
    rungs = np.arange(1.25, top + 0.5, 1.25)
    losses = main.powers[0].T
    ladder = main.worst_points(rungs, losses[:1])
    causes = [losses[0] * (main.sector == sector) for sector in main.riskiest_sectors(radius, SECTOR_CAUSES)]
    parts = np.array([*causes, *losses[1:]])
    alone = main.worst_points(np.full(len(parts), radius), parts)
    shares = np.r_[0.1, np.full(len(ladder), 0.5 / len(ladder)), np.full(len(alone), 0.4 / len(alone))]
    return shares, np.vstack([np.zeros(ladder.shape[1]), ladder, alone])


def _join(shares: np.ndarray, shifts: np.ndarray, j: int, into: int) -> tuple[np.ndarray, np.ndarray]:
    """Give component j's share to another, which moves to their mean unless it is the plain law."""
    shares, shifts = shares.copy(), shifts.copy()
    shares[into] += shares[j]
    if into:
        shifts[into] += (shifts[j] - shifts[into]) * shares[j] / shares[into]
    return shares, shifts


def _merge(shares: np.ndarray, shifts: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Join each component to a larger one close by, or to the nearest if its share is below ``least``."""
    kept = [0]
    for j in 1 + np.argsort(-shares[1:], kind="stable"):
        distance = np.linalg.norm(shifts[kept] - shifts[j], axis=1)
        if distance.min() > 0.6 and shares[j] >= least:
            kept.append(j)
        else:
            shares, shifts = _join(shares, shifts, j, kept[distance.argmin()])
    return shares[kept], shifts[kept]


def _improve(z: np.ndarray, mass: np.ndarray, shares: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit the mixture to the weighted points by EM. The first component stays at zero."""
    for _ in range(8):
        terms = _log_terms(z, shares, shifts)
        belongs = np.exp(terms - _log_sum(terms)[:, None]) * mass[:, None]
        shares = np.maximum(belongs.sum(axis=0), 1e-12)
        # Where a component rests on few points, its old place counts too, or it would chase their noise.
        points = shares**2 / np.maximum((belongs**2).sum(axis=0), 1e-20)
        moved = (belongs.T @ z / shares[:, None] - shifts) * (points / (points + 2 * z.shape[1]))[:, None]
        shifts = np.vstack([shifts[0], (shifts + moved)[1:]])
    return _merge(shares, shifts, 0.008)


def _prune(
    shares: np.ndarray, shifts: np.ndarray, cost: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Join components to their neighbours, the smallest first, while no target's variance grows by much.

    Sobol points gain more in a few large strata than the mixture gains from many small components.
    """
    allowed, kept = cost(shares, shifts) + np.log(PRUNING_ALLOWANCE), np.ones(len(shares), bool)
    for j in 1 + np.argsort(shares[1:], kind="stable"):
        rest = kept & (np.arange(len(shares)) != j)
        near = np.flatnonzero(rest)[np.linalg.norm(shifts[rest] - shifts[j], axis=1).argmin()]
        joined_shares, joined_shifts = _join(shares, shifts, j, near)
        if (cost(joined_shares[rest], joined_shifts[rest]) <= allowed).all():
            shares, shifts, kept = joined_shares, joined_shifts, rest
    return shares[kept], shifts[kept]


def _with_plain_share(shares: np.ndarray) -> np.ndarray:
    """Give the plain law its due, and round to whole strata of the first Sobol coordinate."""
    shifted = np.maximum(np.floor(shares[1:] / shares.sum() * (1 - PLAIN_SHARE) / SHARE_UNIT), 1) * SHARE_UNIT
    return np.r_[1 - shifted.sum(), shifted]


def _axes(surrogate: Surrogate, z: np.ndarray) -> np.ndarray:
    """Return the principal axes of the loss's gradient over the sampled points."""
    directions = surrogate.directions(z, surrogate.powers[0, :, :1].T)
    size = z.shape[1]
    # The ramp breaks ties and the signs are fixed, so that the axes are unique.
    _, vectors = np.linalg.eigh(directions.T @ directions / len(z) + np.diag(np.linspace(0, 1e-6, size)))
    axes = vectors.T[::-1]
    return np.asarray(axes * np.sign(axes[np.arange(size), np.abs(axes).argmax(axis=1)])[:, None])


def fit_mixture(portfolio: Portfolio, dependence: Dependence, preferred: Mixture | None = None) -> Mixture:
    """Fit the sampling law. A stress keeps the ``preferred`` one of its base case, unless that serves it badly."""
    size = len(dependence.sd) + 1
    targets = _targets(portfolio, dependence)
    if not targets:
        return preferred or Mixture(np.ones(1), np.zeros((1, size)), np.eye(size))
    generator = np.random.default_rng(0)
    shares, shifts = _first_shifts(targets)
    # Shifts stay in the span of the first guesses: in hundreds of dimensions the rest would be noise.
    _, lengths, span = np.linalg.svd(shifts, full_matrices=False)
    span = span[lengths > 0.05]
    for _ in range(ROUNDS):
        drawn = (shares + 0.25 / len(shares)) / (shares.sum() + 0.25)
        component = np.searchsorted(np.cumsum(drawn), (np.arange(PILOT_POINTS) + 0.5) / PILOT_POINTS)
        noise = generator.standard_normal((PILOT_POINTS // 2, 1, size)) * [[1], [-1]]
        z = shifts[component] + noise.reshape(-1, size)
        log_weight = -_log_sum(_log_terms(z, drawn, shifts)) - np.log(PILOT_POINTS)
        importance, ideals = _log_ideals(targets, z, log_weight)
        mass = importance @ np.exp(ideals + log_weight)
        shares, inside = _improve(z @ span.T, mass, shares, shifts @ span.T)
        shifts = inside @ span

    def log_second_moments(shares: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return _log_sum(2 * ideals + log_weight - _log_sum(_log_terms(z, shares, shifts)))

    shares, shifts = _prune(shares, shifts, lambda each, at: log_second_moments(_with_plain_share(each), at))
    shares = _with_plain_share(shares)
    if preferred is not None:
        worse = log_second_moments(preferred.shares, preferred.shifts) - log_second_moments(shares, shifts)
        if (worse < np.log(STRESS_ALLOWANCE)).all():
            return preferred
    return Mixture(shares, shifts, _axes(targets[0].surrogate, z[::8]))
