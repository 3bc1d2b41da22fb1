"""Books of ten names with every set of defaults enumerated, and the linear programme for their best scales.

The programme is that of Rockafellar and Uryasev (2000): ES is the least of v + E[(L - v)⁺] / (1 - level) over v.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, sparse, special, stats

NAMES = 10
COVER = 0.8
_NO_GUARANTOR = -1


@dataclass(frozen=True)
class TenNames:
    ead: np.ndarray
    lgd: np.ndarray
    pd: np.ndarray
    margin: np.ndarray
    guarantor: np.ndarray
    rho: float
    nu: float
    level: float

    @classmethod
    def draw(cls, seed, guarantees=False, nu=np.inf, level=0.99):
        rng = np.random.default_rng(seed)
        pd = np.exp(rng.uniform(np.log(0.002), np.log(0.06), NAMES))
        lgd = rng.uniform(0.3, 0.7, NAMES)
        guarantor = np.full(NAMES, _NO_GUARANTOR)
        if guarantees:
            safest_first = np.argsort(pd)
            guarantor[rng.choice(safest_first[2:], 4, replace=False)] = rng.choice(safest_first[:2], 4)
        return cls(
            ead=100 * rng.lognormal(0, 0.7, NAMES),
            lgd=lgd,
            pd=pd,
            margin=pd * lgd + rng.uniform(0.003, 0.03, NAMES),
            guarantor=guarantor,
            rho=rng.uniform(0.1, 0.4),
            nu=nu,
            level=level,
        )

    def config(self):
        rows = [
            {"id": f"N{i}", "ead": self.ead[i], "lgd": self.lgd[i], "pd": self.pd[i], "margin": self.margin[i]}
            | ({"guarantor": f"N{self.guarantor[i]}"} if self.guarantor[i] != _NO_GUARANTOR else {})
            for i in range(NAMES)
        ]
        return {
            "obligors": rows,
            "correlation": {"kind": "asset", "within": self.rho},
            "copula": {"family": "gaussian"} if np.isinf(self.nu) else {"family": "t", "nu": self.nu},
            "returns": {"margin": {"column": "margin"}},
            "guarantees": {"guarantor": "guarantor", "share": COVER} if self.guarantor.max() >= 0 else None,
            "risk": {"levels": [self.level]},
            "simulation": {"seed": 1},
        }

    @cached_property
    def _defaults(self):
        return np.array(list(itertools.product([0, 1], repeat=NAMES)))

    @cached_property
    def probabilities(self):
        factor, factor_weight = np.polynomial.hermite_e.hermegauss(80)
        factor_weight = factor_weight / factor_weight.sum()
        thresholds = special.ndtri(self.pd)[None]
        scale_weight = np.ones(1)
        if np.isfinite(self.nu):
            scores = np.linspace(-7, 7, 57)
            scale_weight = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
            scale = np.sqrt(stats.chi2.ppf(special.ndtr(scores), self.nu) / self.nu)
            thresholds = scale[:, None] * stats.t.ppf(self.pd, self.nu)
        z = (thresholds[:, None] - np.sqrt(self.rho) * factor[:, None]) / np.sqrt(1 - self.rho)
        logs = special.log_ndtr(z) @ self._defaults.T + special.log_ndtr(-z) @ (1 - self._defaults).T
        return np.einsum("s,f,sfd->d", scale_weight, factor_weight, np.exp(logs))

    @cached_property
    def losses(self):
        """[set of defaults, name], at a scale of 1."""
        is_paid = (self.guarantor != _NO_GUARANTOR) & (self._defaults[:, self.guarantor] == 0)
        return self._defaults * self.ead * self.lgd * (1 - COVER * is_paid)

    @property
    def el(self):
        return self.probabilities @ self.losses

    @property
    def net_income(self):
        return self.margin * self.ead - self.el

    def es_less_el(self, scale):
        loss = self.losses @ scale
        order = np.argsort(-loss)
        in_tail = np.diff(np.minimum(np.cumsum(self.probabilities[order]), 1 - self.level), prepend=0)
        return in_tail @ loss[order] / (1 - self.level) - self.el @ scale

    def least(self, keep_income, bounds=((0, 1),) * NAMES):
        """Return the least ES less EL, or infinity. The variables are the scales, v, and each (L - v)⁺."""
        sets = len(self.losses)
        excess = sparse.hstack([sparse.csr_array(self.losses), -np.ones((sets, 1)), -sparse.eye_array(sets)])
        income = sparse.csr_array(np.r_[-self.net_income, np.zeros(1 + sets)][None])
        found = optimize.linprog(
            np.r_[-self.el, 1, self.probabilities / (1 - self.level)],
            A_ub=sparse.vstack([excess, income]),
            b_ub=np.r_[np.zeros(sets), -keep_income * self.net_income.sum()],
            bounds=[*bounds, (None, None), *[(0, None)] * sets],
        )
        return found.fun if found.success else np.inf
