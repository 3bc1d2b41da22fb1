"""Exact answers for books whose losses are whole numbers, by quadrature and convolution.

Obligor i of sector r defaults when  (F_r + sqrt(1 - m_rr) e_i) / s <= c_i,  where s² = chi²(nu) / nu, c_i is the t
quantile of its PD, and  F_r = loadings_r · Z + sqrt(own_r) Y_r.  Given s and Z the sectors are independent, and given
F_r so are the obligors, so characteristic functions multiply. The trapezoid rule integrates out Y, Z and log s. Its
error falls exponentially with the step, since the integrands are smooth and vanish at both ends.

A sector matrix with a negative eigenvalue has no real factors. But the default probabilities are analytic in the
matrix, so the same integral holds with an imaginary loading, as long as the obligors' matrix is positive definite.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

from tests.oracles.laws import Atoms, GammaSums, expected_shortfall


@dataclass(frozen=True)
class Group:
    """``count`` identical obligors."""

    count: int
    loss: int
    pd: float


@dataclass(frozen=True)
class Sector:
    """A sector, or ``copies`` that differ only in their own factor."""

    groups: list[Group]
    loadings: tuple[complex, ...] = (0.0,)
    own: float = 0.0
    copies: int = 1

    @property
    def within(self):
        return np.square(self.loadings).sum().real + self.own


def normal_nodes(step, reach=8.0):
    nodes = step * np.arange(-int(reach / step), int(reach / step) + 1)
    return nodes, step * stats.norm.pdf(nodes)


def scale_nodes(nu, step):
    """Nodes and weights for s = sqrt(chi²(nu) / nu), evenly spaced in log s."""
    if nu is None:
        return np.ones(1), np.ones(1)
    law = stats.chi(nu, scale=nu**-0.5)
    step = min(step, 0.5 / np.sqrt(nu))
    nodes = np.exp(np.arange(np.log(law.ppf(1e-13)), np.log(law.isf(1e-13)), step))
    return nodes, step * nodes * law.pdf(nodes)


def threshold(pd, nu):
    """The latent variable's quantile. scipy.stats takes a hundred times as long for one number."""
    if nu is None:
        return special.ndtri(pd)
    return np.where(np.equal(pd, 0), -np.inf, np.where(np.equal(pd, 1), np.inf, special.stdtrit(nu, pd)))[()]


def exchangeable_exceedance(obligors, pd, rho, nu, defaults):
    """P(more than ``defaults`` of identical obligors default), by a route that shares no step with ExactBook's."""
    (s, s_weights), (z, z_weights) = scale_nodes(nu, 0.02), normal_nodes(0.04)
    p = special.ndtr((threshold(pd, nu) * s[:, None] - np.sqrt(rho) * z) / np.sqrt(1 - rho))
    return s_weights @ special.bdtrc(defaults, obligors, p) @ z_weights


@dataclass(frozen=True)
class ExactBook:
    """A book over one period. ``step`` is that of the quadrature; large sectors need a small one."""

    sectors: list[Sector]
    nu: float | None = None
    step: float = 0.2
    gamma_shape: float | None = None  # makes each default's loss gamma(shape, 1); the groups' losses must be 1

    def with_groups(self, change):
        """The book with each group replaced by ``change(sector number, group)``."""
        sectors = [replace(s, groups=[change(r, group) for group in s.groups]) for r, s in enumerate(self.sectors)]
        return replace(self, sectors=sectors)

    def at_horizon(self, years):
        return self.with_groups(lambda _, group: replace(group, pd=1 - (1 - group.pd) ** years))

    def config(self, **settings):
        """The book as ccportfolio takes it, with a row for each group of each sector's copies."""
        sectors = [sector for sector in self.sectors for _ in range(sector.copies)]
        loadings = np.array([sector.loadings for sector in sectors])
        matrix = (loadings @ loadings.T).real + np.diag([sector.own for sector in sectors])
        ead = self.gamma_shape and f"gamma({self.gamma_shape},1)"
        rows = [
            {"id": f"s{r}g{j}", "sector": f"s{r}", "pd": g.pd, "ead": ead or 2 * g.loss, "count": g.count}
            | {"lgd": 1 if ead else 0.5}
            for r, sector in enumerate(sectors)
            for j, g in enumerate(sector.groups)
        ]
        return {
            "copula": {"family": "gaussian"} if self.nu is None else {"family": "t", "nu": self.nu},
            "sectors": [f"s{r}" for r in range(len(sectors))],
            "correlation": {"matrix": matrix.round(14).tolist()},
            "obligors": rows,
            **settings,
        }

    @property
    def groups(self):
        return [group for sector in self.sectors for group in sector.groups]

    @cached_property
    def law(self):
        atoms = Atoms(np.arange(self._size, dtype=float), self._integrate(marked=False)[0])
        return atoms if self.gamma_shape is None else GammaSums(atoms, self.gamma_shape, 1.0)

    def var(self, level):
        return self.law.var(level)

    def es(self, level):
        return expected_shortfall(self.law, level)

    def tail_pd(self, level):
        """For each group, an obligor's PD in the outcomes that make up ES."""
        return self._joint @ self.law.tail_share(level) / (1 - level)

    def es_contributions(self, level):
        if self.gamma_shape:
            assert len(self.groups) == 1
            return np.array([self.es(level)])
        return self.tail_pd(level) * [group.count * group.loss for group in self.groups]

    def es_by_row(self, level):
        """The ES contributions in the order of the config's rows, with a sector's repeated for each copy."""
        parts = np.split(self.es_contributions(level), np.cumsum([len(s.groups) for s in self.sectors])[:-1])
        return np.concatenate([np.tile(part, s.copies) for part, s in zip(parts, self.sectors, strict=True)])

    def var_contributions(self, var):
        """E[loss of each group | L = var]"""
        var = round(var)
        return self._joint[:, var] / self.law.probability[var] * [group.count * group.loss for group in self.groups]

    def granular_law(self):
        """The law of E[L | s, Z], for a book with one factor."""
        assert all(sector.own == 0 and len(sector.loadings) == 1 for sector in self.sectors)
        (s, s_weights), (z, z_weights) = scale_nodes(self.nu, 0.02), normal_nodes(0.004)
        loss = sum(
            group.count * group.loss * self._conditional_pd(sector, group, s[:, None], sector.loadings[0] * z)
            for sector in self.sectors
            for group in sector.groups
        )
        return Atoms.of(loss, np.outer(s_weights, z_weights))

    @cached_property
    def _joint(self):
        """P(a given obligor of the group defaults and L = x), by group and x."""
        return self._integrate(marked=True)[1:]

    @cached_property
    def _size(self):
        # An odd length keeps -1 out of the roots of unity, so that no obligor's transform is 0.
        return (sum(s.copies * g.count * g.loss for s in self.sectors for g in s.groups) + 1) | 1

    @cached_property
    def _common_nodes(self):
        axes = []
        for column in np.array([sector.loadings for sector in self.sectors]).T:
            reach = 20.0 if column.imag.any() else 8.0  # Phi grows along the imaginary axis
            axes.append(normal_nodes(self.step, reach) if column.any() else (np.zeros(1), np.ones(1)))
        nodes, weights = (np.array(list(itertools.product(*part))) for part in zip(*axes, strict=True))
        return nodes, weights.prod(axis=1)

    def _conditional_pd(self, sector, group, s, factor):
        return special.ndtr((threshold(group.pd, self.nu) * s - factor) / np.sqrt(1 - sector.within))

    def _sector_transforms(self, sector, s, marked):
        """Given s and each Z: E[w^L] of the sector's loss and, if ``marked``, E[w^L; default] for each group."""
        factor = centre = self._common_nodes[0] @ np.array(sector.loadings)
        if sector.own:
            step = min(self.step * np.sqrt(sector.within), 0.7 * np.sqrt(sector.own))
            reach = 8.5 * np.sqrt(sector.within)
            factor = np.arange(-reach, reach, step)
        whole, marks = 1.0, []
        for group in sector.groups:
            p = self._conditional_pd(sector, group, s, factor)[:, None]
            default = p * np.exp(-2j * np.pi * group.loss * np.fft.rfftfreq(self._size))
            whole = whole * (1 - p + default) ** group.count
            if marked:
                marks.append(default / (1 - p + default))
        transforms = np.array([whole, *(whole * mark for mark in marks)])
        if sector.own:
            return step * stats.norm.pdf(factor, centre[:, None], np.sqrt(sector.own)) @ transforms
        return transforms

    def _integrate(self, marked):
        total = 0.0
        for s, weight in zip(*scale_nodes(self.nu, self.step), strict=True):
            parts = [self._sector_transforms(sector, s, marked) for sector in self.sectors]
            wholes = [part[0] ** sector.copies for part, sector in zip(parts, self.sectors, strict=True)]
            rows = [np.prod(wholes, axis=0)[None]]
            for r, (part, sector) in enumerate(zip(parts, self.sectors, strict=True) if marked else []):
                others = np.prod(wholes[:r] + wholes[r + 1 :], axis=0) * part[0] ** (sector.copies - 1)
                rows.append(part[1:] * others)
            total = total + weight * (self._common_nodes[1] @ np.concatenate(rows))
        return np.fft.irfft(total, self._size)
