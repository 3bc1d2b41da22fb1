"""The likelihood of yearly default counts under the block t copula.

Given a year's sector factors and s = sqrt(S / nu), a cell's defaults are binomial with the probability
Phi((c s - F_r) / sqrt(1 - m_rr)), where c is the t quantile of its PD. Write s = 1 + z_0 / sqrt(2 nu) and
F_r / sqrt(1 - m_rr) = (Lambda z)_r. The argument of Phi is then linear in nearly normal variables, a + B z, and the
integrand over them is log-concave.

Each year's integral is found by importance sampling, at fixed Sobol points, from the normal law that follows when each
cell's likelihood is replaced by a normal curve (its "site"). That law moves with the parameters, so the estimate stays
good as they change, and it is smooth in them. The gradient is exactly that of the estimate.

The parameters are the normal quantiles of the PDs, the lower triangle of Lambda, and an angle for nu if it is fitted.
Any Lambda gives a positive semi-definite matrix, and a singular one, where short histories often end, is an ordinary
point. That is why van Oest's map, which puts it at infinity, is not used here.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, log_ndtr, ndtr, ndtri, stdtrit
from scipy.stats import qmc

from ccportfolio.calibration.counts import Counts
from ccportfolio.calibration.results import LARGEST_NU

SMALLEST_NU = 2.0
_ETA_RANGE = 1 / SMALLEST_NU - 1 / LARGEST_NU
_CHUNK_VALUES = 2**15
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2
_FARTHEST = 7.0  # the normal quantile of a PD that is 0 to all purposes


def angle_of(nu: float) -> float:
    return float(np.arcsin(np.sqrt(np.clip((1 / nu - 1 / LARGEST_NU) / _ETA_RANGE, 0, 1))))


@lru_cache(maxsize=4)
def _points(years: int, count: int, dimension: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points with heavier tails than the normal's, and log weights that make a normal integrand exact."""
    rng = np.random.default_rng(seed)
    sobol = qmc.Sobol(dimension, bits=30, seed=rng).random(count // 2)
    shifted = (sobol * 2**30).astype(np.int64) ^ rng.integers(2**30, size=(years, 1, dimension))
    u = (shifted + 0.5) / 2**30
    half = np.log(u / (1 - u)) * 0.65  # logistic
    log_weights = (np.abs(half) / 0.65 + 2 * np.log1p(np.exp(-np.abs(half) / 0.65)) - half**2 / 2).sum(axis=2)
    log_weights -= np.log(2 * np.exp(log_weights).sum(axis=1, keepdims=True))
    covariance = 2 * np.einsum("tn,tni,tnj->tij", np.exp(log_weights), half, half)
    half = half @ np.linalg.inv(np.linalg.cholesky(covariance)).mT
    log_weights += (half**2).sum(axis=2) / 2 + dimension * _LOG_ROOT_2PI
    return np.concatenate([half, -half], axis=1), np.tile(log_weights, 2)


def _mixer(z: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the log density of z_0 and its derivative. Where s <= 0 the density is nil."""
    if np.isinf(nu):
        return -z * z / 2 - _LOG_ROOT_2PI, -z
    s = 1 + z / np.sqrt(2 * nu)
    safe = np.maximum(s, 1e-100)
    constant = nu / 2 * (np.log(nu / 2) - 1) - gammaln(nu / 2) + np.log(2 / nu) / 2
    log_density = np.where(s > 0, constant + (nu - 1) * np.log(safe) - nu / 2 * (s * s - 1), -1e30)
    return log_density, ((nu - 1) / safe - nu * s) / np.sqrt(2 * nu)


def _binomial(x: np.ndarray, defaults: np.ndarray, survivors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return d log Phi(x) + (n - d) log Phi(-x), and its derivative."""
    near = np.minimum(np.abs(x), 30)
    rare, sign = ndtr(-near), np.sign(x)
    on_rare = np.where(x < 0, defaults, survivors)
    on_common = defaults + survivors - on_rare
    beyond = np.abs(x) - near  # past 30, where Phi would underflow, its logarithm goes on as a parabola
    value = on_rare * (np.log(rare) - beyond * (30 + beyond / 2)) + on_common * np.log1p(-rare)
    density = np.exp(-near * near / 2 - _LOG_ROOT_2PI)
    return value, np.where(sign < 0, 1, -1) * (on_rare * (density / rare + beyond) - on_common * density / (1 - rare))


class CountLikelihood:
    """Call ``adapt`` near the parameters of interest, and then the object itself. ``nu`` is None if it is fitted."""

    def __init__(self, counts: Counts, nu: float | None, points: int, seed: int = 0) -> None:
        self.counts, self._nu, self.points, self._seed = counts, nu, points, seed
        self._survivors = counts.obligors - counts.defaults
        self._constant = gammaln(counts.obligors + 1) - gammaln(counts.defaults + 1) - gammaln(self._survivors + 1)
        self.triangle = np.tri(len(counts.sectors), dtype=bool)
        self._sites: tuple[np.ndarray, np.ndarray]  # each one's precision, and precision times mean

    def split(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the normal quantiles of the PDs, Lambda and nu."""
        ratings, loadings = len(self.counts.ratings), np.zeros(self.triangle.shape)
        loadings[self.triangle] = parameters[ratings : ratings + self.triangle.sum()]
        nu = self._nu or 1 / (1 / LARGEST_NU + _ETA_RANGE * np.sin(parameters[-1]) ** 2)
        return np.clip(parameters[:ratings], -_FARTHEST, _FARTHEST), loadings, float(nu)

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        loadings = self.split(parameters)[1]
        factor = loadings / np.sqrt(1 + (loadings**2).sum(axis=1, keepdims=True))
        return np.asarray(factor @ factor.T)

    def _design(self, probits: np.ndarray, loadings: np.ndarray, nu: float) -> np.ndarray:
        """Return [a, B], with a row a cell, and a last row that is z_0 itself, whose site corrects its normal prior."""
        thresholds = probits if np.isinf(nu) else stdtrit(nu, ndtr(probits))
        a = thresholds[self.counts.rating] * np.sqrt(1 + (loadings**2).sum(axis=1))[self.counts.sector]
        cells = np.column_stack([a, a / np.sqrt(2 * nu), -loadings[self.counts.sector]])
        return np.vstack([cells, np.eye(1, cells.shape[1], 1)])

    def adapt(self, parameters: np.ndarray) -> None:
        """Fit the sites at each year's mode, which Newton's method finds."""
        probits, loadings, nu = self.split(parameters)
        design = self._design(probits, loadings, nu)
        a, b = design[:, 0], design[:, 1:]
        z = np.zeros((len(self._survivors), b.shape[1]))

        def height(z: np.ndarray) -> np.ndarray:
            cells = _binomial((a + z @ b.T)[:, :-1], self.counts.defaults, self._survivors)[0]
            return np.asarray(cells.sum(axis=1) + _mixer(z[:, 0], nu)[0] - (z[:, 1:] ** 2).sum(axis=1) / 2)

        for _ in range(100):
            x = a + z @ b.T
            slope, precision = self._curvature(x, nu)
            self._sites = precision, slope + precision * x
            step = self._proposal(a, b)[0] - z
            if np.abs(step).max() < 1e-5:
                break
            floor = height(z) - 1e-6
            for _ in range(40):  # halve each year's step until it does not fall
                if not (falls := ~(height(z + step) >= floor)).any():
                    break
                step[falls] /= 2
            z += step

    def _curvature(self, x: np.ndarray, nu: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the first derivative of each site's log likelihood, and minus its second."""
        cells, z = x[:, :-1], x[:, -1]
        up, down = (np.exp(-cells * cells / 2 - _LOG_ROOT_2PI - log_ndtr(sign * cells)) for sign in (1, -1))
        slope = self.counts.defaults * up - self._survivors * down
        precision = self.counts.defaults * up * (up + cells) + self._survivors * down * (down - cells)
        extra = (1 - 1 / nu) / 2 / (1 + z / np.sqrt(2 * nu)) ** 2 - 0.5
        return np.column_stack([slope, _mixer(z, nu)[1] + z]), np.column_stack([np.maximum(precision, 0), extra])

    def _proposal(self, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each year's mean, and the upper triangular C for which C Cᵀ is the covariance."""
        precision, natural = self._sites
        root = np.linalg.inv(np.linalg.cholesky(np.eye(b.shape[1]) + (b.T * precision[:, None, :]) @ b)).mT
        return (root @ (root.mT @ ((natural - precision * a) @ b)[:, :, None]))[:, :, 0], root

    def by_year(self, parameters: np.ndarray) -> np.ndarray:
        return self._evaluate(parameters)[0]

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        values, gradient = self._evaluate(parameters)
        return float(values.sum()), gradient

    def _evaluate(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probits, loadings, nu = self.split(parameters)
        design = self._design(probits, loadings, nu)
        a, b = design[:, 0], design[:, 1:]
        try:
            mean, root = self._proposal(a, b)
        except np.linalg.LinAlgError:  # a wild trial step
            return np.full(len(self._survivors), -np.inf), np.zeros_like(parameters)
        step = max(1, _CHUNK_VALUES // (self.points * len(a)))
        chunks = [self._integrate(slice(t, t + step), design, nu, mean, root) for t in range(0, len(mean), step)]
        values, by_design, by_mean, by_root, by_eta = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
        by_design = by_design.sum(axis=0) + self._through_proposal(a, b, mean, root, by_mean, by_root)
        return values + self._constant.sum(axis=1), self._through_design(parameters, design, by_design, by_eta.sum())

    def _integrate(
        self, years: slice, design: np.ndarray, nu: float, mean: np.ndarray, root: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return these years' log integrals, and their gradients in the design, the mean, C and 1 / nu."""
        points, log_weights = (part[years] for part in _points(len(mean), self.points, mean.shape[1], self._seed))
        z = mean[years, None] + points @ root[years].mT
        a, b = design[:-1, 0], design[:-1, 1:]
        cells, slopes = _binomial(a + z @ b.T, self.counts.defaults[years, None], self._survivors[years, None])
        mixer, mixer_slope = _mixer(z[..., 0], nu)
        normal = np.einsum("tni,tni->tn", z[..., 1:], z[..., 1:]) / 2 + (z.shape[2] - 1) * _LOG_ROOT_2PI
        terms = log_weights + cells @ np.ones(len(a)) + mixer - normal
        peak = terms.max(axis=1, keepdims=True)
        shares = np.exp(terms - peak)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        values = (peak + np.log(totals))[:, 0] + np.log(root[years].diagonal(0, 1, 2)).sum(axis=1)

        slopes *= shares[..., None]
        by_z = slopes @ b - shares[..., None] * z
        by_z[..., 0] += shares * (mixer_slope + z[..., 0])
        by_design = np.zeros((len(z), *design.shape))
        by_design[:, :-1, 0], by_design[:, :-1, 1:] = np.ones(self.points) @ slopes, slopes.mT @ z
        by_eta = np.zeros(len(z))
        if self._nu is None:
            higher, lower = (_mixer(z[..., 0], 1 / (1 / nu + h))[0] for h in (1e-6, -1e-6))
            by_eta = (shares * np.where(np.minimum(higher, lower) > -1e30, higher - lower, 0)).sum(axis=1) / 2e-6
        return values, by_design, np.ones(self.points) @ by_z, by_z.mT @ points, by_eta

    def _through_proposal(
        self, a: np.ndarray, b: np.ndarray, mean: np.ndarray, root: np.ndarray, by_mean: np.ndarray, by_root: np.ndarray
    ) -> np.ndarray:
        """Carry gradients back to the design, through mean = H⁻¹ Bᵀ (natural - W a), C Cᵀ = H⁻¹ and H = I + Bᵀ W B."""
        precision, natural = self._sites
        inner = np.triu(root.mT @ by_root + np.eye(b.shape[1]))  # the identity is the gradient of log det C
        pull = (root @ (root.mT @ by_mean[:, :, None]))[:, :, 0]
        by_h = -root @ ((inner + np.triu(inner, 1).mT) / 2) @ root.mT - pull[:, :, None] * mean[:, None, :]
        by_b = (natural - precision * a).T @ pull + (precision[:, :, None] * (b @ (by_h + by_h.mT))).sum(axis=0)
        return np.column_stack([-(precision * (pull @ b.T)).sum(axis=0), by_b])

    def _through_design(
        self, parameters: np.ndarray, design: np.ndarray, by_design: np.ndarray, by_eta: float
    ) -> np.ndarray:
        """Carry gradients back to the parameters. The t quantile's derivatives are taken by differences."""
        probits, loadings, nu = self.split(parameters)
        counts, stretch = self.counts, 1 + (loadings**2).sum(axis=1)
        by_a = (by_design[:, 0] + by_design[:, 1] / np.sqrt(2 * nu))[:-1]
        speed = (self._design(probits + 1e-5, loadings, nu) - self._design(probits - 1e-5, loadings, nu))[:-1, 0] / 2e-5
        by_probits = np.bincount(counts.rating, by_a * speed, len(probits)) * (np.abs(probits) < _FARTHEST)
        by_loadings = loadings * (np.bincount(counts.sector, by_a * design[:-1, 0]) / stretch)[:, None]
        np.subtract.at(by_loadings, counts.sector, by_design[:-1, 2:])
        gradient = np.r_[by_probits, by_loadings[self.triangle]]
        if self._nu is not None:
            return gradient
        higher, lower = (self._design(probits, loadings, 1 / (1 / nu + h)) for h in (1e-6, -1e-6))
        by_eta += (by_design * (higher - lower)).sum() / 2e-6
        return np.append(gradient, by_eta * _ETA_RANGE * np.sin(2 * parameters[-1]))


def starting_parameters(counts: Counts) -> np.ndarray:
    """Return the pooled default rates, a within-sector correlation of about 0.08, and half of that between sectors."""
    rates = counts.by_rating(counts.defaults) / counts.by_rating(counts.obligors)
    probits = np.maximum(ndtri(rates), -_FARTHEST - 1)  # a rating with no default is best at 0, and stays there
    k = len(counts.sectors)
    return np.r_[probits, 0.3 * np.linalg.cholesky((1 + np.eye(k)) / 2)[np.tri(k, dtype=bool)]]
