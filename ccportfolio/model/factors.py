"""Who moves with whom: X_i = (m_i + sd_i e_i) / W, with a systematic part m_i = loadings_i · F and W = sqrt(S / nu).

Given F and W, an obligor with the threshold c defaults with probability Φ((c W - m_i) / sd_i). For a PD of q, c is the
quantile T_ν⁻¹(q) of X_i (`student_quantile`). docs/validator/method.md writes b_i for the loadings, and σ_i for sd_i.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain
from ccportfolio.model.functions import to_normal_cdf
from ccportfolio.model.portfolio import Groups, Portfolio
from ccportfolio.model.routes import exchangeable, exchangeable_eigenvalues, has_factors

LEAST_SD = 1e-100  # stands for none, and can be divided by
_LEAST_EIGENVALUE = 1e-14  # a smaller one is rounding, whose root would be far larger than itself
_GREATEST_R2 = 1 - 1e-12  # so that formulas can divide by 1 - R²


class FactorDraws(NamedTuple):
    """The variables that all obligors share, with scenarios along the last axis."""

    scale: np.ndarray  # [scenario]: W
    factors: np.ndarray  # [factor, scenario]: F


class Loadings(NamedTuple):
    """By risk class: the obligors that have the same loadings. Unused terms have a weight of 0."""

    factor: np.ndarray  # int32 [class, term]
    weight: np.ndarray  # [class, term]
    sd: np.ndarray  # [class]: of the idiosyncratic part

    def dense(self, factors: int) -> np.ndarray:
        """Return the weights as [class, factor]."""
        matrix = np.zeros((len(self.sd), factors))
        for factor, weight in zip(self.factor.T, self.weight.T, strict=True):
            matrix[np.arange(len(self.sd)), factor] += weight
        return matrix

    def probits(self, classes: np.ndarray, thresholds: np.ndarray, draws: FactorDraws) -> np.ndarray:
        """Return Φ⁻¹ of the conditional PD, by pair of a risk class and a threshold, and by scenario."""
        out = np.empty((len(classes), len(draws.scale)))
        _fill_probits(self, plain(classes, np.int32), plain(thresholds), draws, out)
        return out

    def conditional_pds(self, classes: np.ndarray, thresholds: np.ndarray, draws: FactorDraws) -> np.ndarray:
        pds = self.probits(classes, thresholds, draws)
        to_normal_cdf(pds.reshape(-1))
        return pds


@inline
def fill_systematic(loadings: Loadings, risk_class: int, factors: np.ndarray, out: np.ndarray) -> None:
    """Fill in m for every scenario."""
    for s in range(len(out)):
        out[s] = 0.0
    for term in range(loadings.weight.shape[1]):
        weight = loadings.weight[risk_class, term]
        if weight != 0:
            factor = factors[loadings.factor[risk_class, term]]
            for s in range(len(out)):
                out[s] += weight * factor[s]


@inline
def systematic(loadings: Loadings, risk_class: int | np.integer, factors: np.ndarray, s: int) -> float:
    """Return m in one scenario."""
    row = np.uint64(risk_class)
    mean = 0.0
    for term in range(loadings.weight.shape[1]):
        mean += loadings.weight[row, term] * factors[np.uint64(loadings.factor[row, term]), np.uint64(s)]
    return mean


@inline
def conditional_probit(threshold: float, scale: float, mean: float, sd: float) -> float:
    """Return (c W - m) / sd, whose Φ is the conditional PD."""
    return (threshold * scale - mean) * (1 / sd)


@kernel
def _fill_probits(
    loadings: Loadings, classes: np.ndarray, thresholds: np.ndarray, draws: FactorDraws, out: np.ndarray
) -> None:
    for row in range(len(classes)):
        values = out[row]
        threshold = thresholds[row]
        sd = loadings.sd[classes[row]]
        fill_systematic(loadings, classes[row], draws.factors, values)
        for s in range(len(values)):
            values[s] = conditional_probit(threshold, draws.scale[s], values[s], sd)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The idiosyncratic e_i are independent standard normals, except within a group."""

    route: ClassVar[str] = "factor"
    # Given F and W, groups and lone obligors default independently. Tilting and E[L | F, W] rest on that.
    conditionally_independent: ClassVar[bool] = True

    nu: float
    names: tuple[str, ...]  # of the factors
    root: np.ndarray  # [factor, factor]: F = z @ root for standard normal z
    loadings: Loadings
    risk_class: np.ndarray  # int32 [obligor]
    groups: Groups | None = None

    @property
    def factor_sd(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.root, axis=0))

    @property
    def r2(self) -> np.ndarray:
        """By obligor: the share of its variance that the factors explain, kept below 1."""
        return np.asarray(np.clip(1 - self.loadings.sd**2, 0, _GREATEST_R2)[self.risk_class])

    @property
    def conditional_sd(self) -> np.ndarray:
        """By risk class: the standard deviation of an obligor's normal variable, given F."""
        return self.loadings.sd

    @property
    def group(self) -> np.ndarray:
        """Each obligor's group, or -1."""
        if self.groups and self.groups.correlation > 0:
            return self.groups.group
        return np.broadcast_to(np.int32(-1), len(self.risk_class))

    @property
    def linked(self) -> np.ndarray:
        """By obligor: whether its idiosyncratic variable is tied to another's, so that it cannot be skipped."""
        return (self.group >= 0) | (not self.conditionally_independent)

    @property
    def group_correlation(self) -> float:
        return float(self.groups.correlation) if self.groups else 0.0

    def agrees_with(self, other: "FactorModel", rows: np.ndarray, its_rows: np.ndarray) -> bool:
        """Say whether these obligors move as those of the other model do."""
        if (self.nu, self.names, self.group_correlation) != (other.nu, other.names, other.group_correlation):
            return False
        own = self.loadings.dense(len(self.root))[self.risk_class[rows]]
        its = other.loadings.dense(len(other.root))[other.risk_class[its_rows]]
        return np.allclose(own, its) and np.allclose(self.root, other.root)


def _roots(eigenvalues: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(eigenvalues > _LEAST_EIGENVALUE, eigenvalues, 0))


def symmetric_root(matrix: np.ndarray) -> np.ndarray:
    """This root is unique, even where the matrix is singular or has repeated eigenvalues."""
    if exchangeable(matrix):
        of_contrasts, of_constant = _roots(exchangeable_eigenvalues(matrix))
        return np.asarray(of_contrasts * np.eye(len(matrix)) + (of_constant - of_contrasts) / len(matrix))
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * _roots(values)) @ vectors.T)


def sector_loadings(correlation: np.ndarray) -> Loadings:
    """In the block model each sector is a risk class, with a factor whose variance is the correlation within it."""
    sectors = len(correlation)
    sd = np.sqrt(np.maximum(1 - correlation.diagonal(), 0))
    return Loadings(
        factor=np.arange(sectors, dtype=np.int32)[:, None],
        weight=np.ones((sectors, 1)),
        sd=np.maximum(sd, LEAST_SD),
    )


def _sectors_with_factors(correlation: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Mark the sectors that get a factor: the empty ones too if the matrix allows it, since a deal may be in one."""
    return np.ones(len(used), bool) if used.all() or has_factors(correlation) else used


def _block_model(portfolio: Portfolio, used: np.ndarray) -> FactorModel:
    sectors = _sectors_with_factors(portfolio.correlation, used)
    block = np.ix_(sectors, sectors)
    root = np.zeros(portfolio.correlation.shape)
    root[block] = symmetric_root(portfolio.correlation[block])
    return FactorModel(
        nu=float(portfolio.nu),
        names=portfolio.sectors,
        root=root,
        loadings=sector_loadings(portfolio.correlation),
        risk_class=plain(portfolio.obligors.sector, np.int32),
        groups=portfolio.groups,
    )


def factor_model(portfolio: Portfolio, used: np.ndarray) -> FactorModel:
    """Resolve `factors`, or else a block matrix that is positive semi-definite in the sectors that are ``used``."""
    factors = portfolio.factors
    if factors is None:
        return _block_model(portfolio, used)

    # A risk class is a pair of a mix of factors and an R².
    r2_values, r2_index = np.unique(factors.r2, return_inverse=True)
    pairs, risk_class = np.unique(factors.mix.astype(np.int64) * len(r2_values) + r2_index, return_inverse=True)
    mix = pairs // len(r2_values)
    r2 = r2_values[pairs % len(r2_values)]

    # The weights are scaled so that the systematic part has the variance R².
    weight = factors.weight[mix] * np.sqrt(r2 / factors.variances()[mix])[:, None]
    loadings = Loadings(
        factor=plain(factors.factor[mix], np.int32),
        weight=plain(weight),
        sd=np.maximum(np.sqrt(1 - r2), LEAST_SD),
    )
    return FactorModel(
        nu=float(portfolio.nu),
        names=factors.names,
        root=symmetric_root(factors.correlation),
        loadings=loadings,
        risk_class=plain(risk_class, np.int32),
        groups=portfolio.groups,
    )
