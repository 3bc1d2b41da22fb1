"""Which of a run's parameters are a fit's, and the run's portfolio with those drawn anew.

A parameter is the fit's if it has the fit's value. So a config that has overridden one keeps its own in every draw.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccportfolio.calibration.count_likelihood import SMALLEST_NU
from ccportfolio.calibration.draws import Draw
from ccportfolio.calibration.results import LARGEST_NU
from ccportfolio.calibration.saved import SavedFit
from ccportfolio.errors import InputError
from ccportfolio.model import Curve, Portfolio
from ccportfolio.model.changes import Change, Replace
from ccportfolio.model.correlations import greatest_multiplier, mean_r2, scaled_correlations
from ccportfolio.model.scope import Scope

_SAME = 1e-6  # relative. A fit's tables are written to ten digits
_SHORT_OF_INVALID = 0.999
_MOST_LISTED_SECTORS = 10  # whose correlations become columns of the table of draws


def _same(first: object, second: object) -> np.ndarray:
    return np.isclose(np.asarray(first), np.asarray(second), rtol=_SAME, atol=1e-12)


@dataclass(frozen=True, eq=False)
class FittedParts:
    fit: SavedFit
    portfolio: Portfolio  # with its correlations as written, before any `correlation_level`
    level: float | None  # the config's `correlation_level`

    def check(self) -> None:
        """Refuse a fit that has given the run nothing. Any two fits may share a ν at the end of its range."""
        telling_nu = self.has_nu and SMALLEST_NU < self.fit.nu < LARGEST_NU
        if not (self.has_correlations or self.ratings or telling_nu):
            raise InputError(
                f"{self.fit.source}: this fit is not this run's. The run has neither its correlations, nor its "
                "correlation_level, nor its PDs, nor its nu. Give the folder whose model.yaml or level.yaml the run "
                "includes, and see that the config does not override them."
            )

    @property
    def has_nu(self) -> bool:
        return self.fit.nu_is_fitted and bool(_same(self.portfolio.nu, self.fit.nu))

    @property
    def has_level(self) -> bool:
        return self.level is not None and self.fit.level is not None and bool(_same(self.level, self.fit.level))

    @property
    def has_correlations(self) -> bool:
        return self.has_level or self._block is not None

    @cached_property
    def _block(self) -> tuple[np.ndarray, ...] | None:
        """The rows and columns of the fit's matrix that are the run's sectors or factors, if it is the run's."""
        factors = self.portfolio.factors
        if bool(factors) != bool(self.fit.r2):
            return None
        names = factors.names if factors else self.portfolio.sectors
        if not set(names) <= set(self.fit.names):
            return None
        rows = [self.fit.names.index(name) for name in names]
        block = np.ix_(rows, rows)
        same_matrix = _same(factors.correlation if factors else self.portfolio.correlation, self.fit.matrix[block])
        has_firms = not factors or len(self._firms[0])
        return block if same_matrix.all() and has_firms else None

    @cached_property
    def _firms(self) -> tuple[np.ndarray, np.ndarray]:
        """The obligors that have a fitted R², and their places among the fit's firms."""
        assert self.portfolio.factors
        place_of = {firm: place for place, firm in enumerate(self.fit.r2)}
        places = np.array([place_of.get(name, -1) for name in self.portfolio.obligors.id.to_pylist()])
        fitted = np.append(list(self.fit.r2.values()), np.nan)[places]
        rows = np.flatnonzero(_same(self.portfolio.factors.r2, fitted))
        return rows, places[rows]

    @cached_property
    def ratings(self) -> list[str]:
        """Those that have the fit's PD, and that some obligor takes its PD from."""
        obligors = self.portfolio.obligors
        in_use = set(np.unique(obligors.rating[np.isnan(obligors.pd)]).tolist())
        return [
            name
            for number, (name, curve) in enumerate(self.portfolio.ratings.items())
            if number in in_use
            and name in self.fit.pds
            and len(curve.times) == 2
            and _same(-math.expm1(-curve.hazard(1)), self.fit.pds[name])
        ]

    def drawn(self) -> list[str]:
        """Name what varies from draw to draw."""
        matrix = "the factors' correlations and the firms' R²" if self.fit.r2 else "the correlations"
        if self.level is not None and not self.has_level:
            matrix = "the pattern of the correlations"
        parts = {
            matrix: self._block is not None,
            "the level of the correlations": self.has_level and self._block is None,
            "ν": self.has_nu,
            "the PDs of the fitted ratings": bool(self.ratings),
        }
        return [name for name, varies in parts.items() if varies]

    def held(self) -> list[str]:
        """Name what is as uncertain, but is the same in every draw."""
        parts = {
            "the correlations": not self.has_correlations,
            "the level of the correlations": self.has_correlations and self.level is not None and not self.has_level,
            "the pattern of the correlations": self.has_level and self._block is None,
            "the factor weights": bool(self.fit.r2),
            "ν": not self.has_nu,
            "the PDs": not self.ratings,
            "the LGDs": True,
            "the exposures": True,
        }
        return [name for name, is_held in parts.items() if is_held]

    def portfolio_at(self, draw: Draw) -> Portfolio:
        portfolio = self._with_matrix(draw)
        if self.has_nu:
            portfolio = replace(portfolio, nu=draw.nu)
        if self.ratings:
            curves = {name: Curve.from_pd(draw.pds[name]) for name in self.ratings}
            portfolio = replace(portfolio, ratings=portfolio.ratings | curves)
        if level := draw.level if self.has_level else self.level:
            multiplier = min(level / mean_r2(portfolio), max(_SHORT_OF_INVALID * greatest_multiplier(portfolio), 1))
            portfolio = scaled_correlations(portfolio, multiplier)
        return portfolio

    def _with_matrix(self, draw: Draw) -> Portfolio:
        portfolio = self.portfolio
        if self._block is None:
            return portfolio
        matrix = draw.matrix[self._block]
        if portfolio.factors is None:
            return replace(portfolio, correlation=matrix)
        assert draw.r2 is not None
        rows, places = self._firms
        r2 = np.array(portfolio.factors.r2)
        r2[rows] = draw.r2[places]
        return replace(portfolio, factors=replace(portfolio.factors, correlation=matrix, r2=r2))

    def change_to(self, drawn: Portfolio, base: Portfolio) -> Change:
        """Return the change that gives the base case a drawn portfolio's parameters, and keeps its other columns."""
        changed = replace(base, nu=drawn.nu, correlation=drawn.correlation, factors=drawn.factors)
        if not self.ratings:
            return Replace(changed, Scope(dependence=True))
        every_obligor = np.ones(len(base.obligors), bool)
        return Replace(replace(changed, ratings=drawn.ratings), Scope(obligors=every_obligor, dependence=True))

    def columns(self, draw: Draw, drawn: Portfolio) -> dict[str, float]:
        """Return a draw's parameters as columns of its row."""
        columns = {"nu": drawn.nu, "correlation_level": mean_r2(drawn)}
        sectors = drawn.sectors
        if self._block is not None and drawn.factors is None and len(sectors) <= _MOST_LISTED_SECTORS:
            for r, s in zip(*np.triu_indices(len(sectors)), strict=True):
                columns[f"correlation_{sectors[r]}_{sectors[s]}"] = drawn.correlation[r, s]
        return columns | {f"pd_{name}": draw.pds[name] for name in self.ratings}
