"""The model's distribution of each past year's defaults, for the obligors that a history had in that year.

A history has counts, and no names. Each of its obligors is taken to be like one of the book's, picked at random from
those of its sector and rating. Given the factors, a cell's defaults are then binomial, with their mean conditional PD.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri
from scipy.stats import qmc

from ccportfolio.calibration.counts import FEWEST_YEARS, Counts
from ccportfolio.copula import student_quantile
from ccportfolio.errors import Faults, InputError, suggest
from ccportfolio.inputs.context import listed
from ccportfolio.inputs.dependence.factors import one_year_pds
from ccportfolio.model import Portfolio
from ccportfolio.model.cholesky import dependence_of
from ccportfolio.model.factors import FactorDraws, FactorModel

_MOST_STAND_INS = 128  # for a cell: obligors of the book, evenly spaced among those that it is like
_SCENARIOS = (2**12, 2**15)  # the least and the most
_MOST_BINOMIALS = 2**24  # about a second's work


class _Cell(NamedTuple):
    """The kinds of obligor that stand for a sector and rating of the history."""

    risk_class: np.ndarray
    pd: np.ndarray
    share: np.ndarray


@dataclass(frozen=True, eq=False)
class History:
    counts: Counts
    model: FactorModel
    cells: list[_Cell]
    notes: list[str]
    warnings: list[str]

    @classmethod
    def of(cls, counts: Counts, portfolio: Portfolio) -> "History":
        """Match a history's ratings and sectors to the model's, or raise ``InputError``."""
        source = next(iter(counts.input_hashes))
        model = dependence_of(portfolio)
        _check(source, counts, portfolio, model)
        by_sector = counts.has_sectors and not set(counts.sectors).isdisjoint(portfolio.sectors)
        by_rating = _has_the_models_ratings(counts, portfolio)
        notes = []
        warnings = []
        if not by_sector and len(portfolio.sectors) > 1:
            notes.append("The history’s obligors are spread over the sectors as the book’s of the same rating are.")
        if not by_sector and counts.has_sectors:
            warnings.append(
                f"{source}: none of its sectors, such as {listed(counts.sectors, 2)}, is the book's. The backtest "
                "ignores them. Rename them if they are the same."
            )
        if not by_rating:
            notes.append("The history has no ratings, so its obligors have the PDs of the book’s.")
        if portfolio.groups:
            notes.append("The history’s obligors are in no groups.")
        cells = [
            _cell(
                portfolio,
                model,
                sector=counts.sectors[sector] if by_sector else None,
                rating=counts.ratings[rating] if by_rating else None,
            )
            for sector, rating in zip(counts.sector, counts.rating, strict=True)
        ]
        return cls(counts=counts, model=model, cells=cells, notes=notes, warnings=warnings)

    @property
    def expected(self) -> np.ndarray:
        """The mean number of defaults, by year."""
        return np.asarray(self.counts.obligors @ [cell.share @ cell.pd for cell in self.cells])

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        """Return [year, scenario]: numbers of defaults. The years share their factors, so use one year at a time."""
        obligors = self.counts.obligors.astype(np.int64)
        scenarios = 2 ** int(math.log2(np.clip(_MOST_BINOMIALS / obligors.size, *_SCENARIOS)))
        draws = self._factors(scenarios, rng)
        defaults = np.zeros((len(obligors), scenarios), np.int64)
        for cell, sizes in zip(self.cells, obligors.T, strict=True):
            thresholds = student_quantile(cell.pd, self.model.nu)
            rate = cell.share @ self.model.loadings.conditional_pds(cell.risk_class, thresholds, draws)
            defaults += rng.binomial(sizes[:, None], np.clip(rate, 0, 1))
        return defaults

    def _factors(self, scenarios: int, rng: np.random.Generator) -> FactorDraws:
        model = self.model
        cell_middle = 2.0**-31  # of Sobol points with 30 bits, so that none is 0
        u = qmc.Sobol(1 + len(model.root), bits=30, seed=rng).random(scenarios) + cell_middle
        scale = np.sqrt(chdtri(model.nu, u[:, 0]) / model.nu) if math.isfinite(model.nu) else np.ones(scenarios)
        return FactorDraws(scale=scale, factors=np.ascontiguousarray((ndtri(u[:, 1:]) @ model.root).T))


def _has_the_models_ratings(counts: Counts, portfolio: Portfolio) -> bool:
    """A fit to counts with no ratings gives each sector a rating of its own name."""
    return counts.has_ratings or set(counts.ratings) <= set(portfolio.ratings)


def _check(source: str, counts: Counts, portfolio: Portfolio, model: FactorModel) -> None:
    if not model.conditionally_independent:
        raise InputError(
            f"{source}: this run cannot be backtested. Its correlation matrix has no factors, so it says nothing of "
            "obligors other than its own. Leave out the history."
        )
    faults = Faults()
    if (years := len(counts.years)) < FEWEST_YEARS:
        faults.add(source, f"too few years: {years}. A backtest needs at least {FEWEST_YEARS}.")
    unknown = [name for name in counts.ratings if name not in portfolio.ratings]
    if counts.has_ratings and unknown:
        remedy = "Add each to the config's `ratings` and run again, or rename it or remove its rows."
        known = suggest(unknown[0], portfolio.ratings) if portfolio.ratings else "It has no ratings at all."
        faults.add(source, f"the model has no PD for the rating {listed(unknown)}. {known} {remedy}")
    with_obligors = [name for name, size in zip(portfolio.sectors, portfolio.sector_sizes, strict=True) if size]
    lacking = [name for name in counts.sectors if name not in with_obligors]
    if counts.has_sectors and lacking and not set(counts.sectors).isdisjoint(portfolio.sectors):
        problem = f"the book has no obligor in the sector {listed(lacking)}. {suggest(lacking[0], with_obligors)}"
        faults.add(source, f"{problem} Rename it, or remove its rows.")
    faults.check()


def _cell(portfolio: Portfolio, model: FactorModel, sector: str | None, rating: str | None) -> _Cell:
    obligors = portfolio.obligors
    alike = np.ones(len(obligors), bool) if sector is None else obligors.sector == portfolio.sectors.index(sector)
    pds = one_year_pds(portfolio)
    closer = ~portfolio.in_default
    if rating is not None:
        pds = np.full(len(obligors), -np.expm1(-portfolio.ratings[rating].hazard(1)))
        closer = obligors.rating == list(portfolio.ratings).index(rating)
    rows = np.flatnonzero(alike & closer if (alike & closer).any() else alike)

    kinds, kind = np.unique(np.column_stack([model.risk_class[rows], pds[rows]]), axis=0, return_inverse=True)
    share = np.bincount(kind.ravel(), obligors.count[rows]) / obligors.count[rows].sum()
    if len(kinds) > _MOST_STAND_INS:
        mean_pd = share @ kinds[:, 1]
        evenly = (np.arange(_MOST_STAND_INS) + 0.5) / _MOST_STAND_INS
        kinds = kinds[np.searchsorted(share.cumsum(), evenly)]
        share = np.full(_MOST_STAND_INS, 1 / _MOST_STAND_INS)
        if kinds[:, 1].any():  # the stand-ins keep the mean PD of them all
            kinds[:, 1] = np.minimum(kinds[:, 1] * mean_pd / kinds[:, 1].mean(), 1)
    return _Cell(risk_class=kinds[:, 0].astype(np.int32), pd=kinds[:, 1], share=share)
