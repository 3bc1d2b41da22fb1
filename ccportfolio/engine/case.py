"""A portfolio made ready to simulate: the base case, or a stress that shares its random numbers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.buckets import Buckets, buckets_of
from ccportfolio.engine.common import REPLICATES, Mixture, Replicates, Sampler, sampler_of
from ccportfolio.engine.dependence import Dependence, dependence_of
from ccportfolio.engine.importance import fit_mixture
from ccportfolio.engine.large_names import large_names
from ccportfolio.engine.severity import Severity, severity_of
from ccportfolio.model import Portfolio
from ccportfolio.model.marginals import cumulative_pds
from ccportfolio.model.profiles import pieces_of


class Book(NamedTuple):
    """All that the scenario kernel reads."""

    buckets: Buckets
    severity: Severity
    horizons: np.ndarray
    columns: np.ndarray  # [standalone segmentation, exposure]: the column of losses that it adds to


@dataclass(frozen=True, eq=False)
class Case:
    """It can be pickled, and holds no text of the user's."""

    book: Book
    dependence: Dependence
    mixture: Mixture | None
    sampler: Sampler
    base_sampler: Sampler | None  # if the defaults build on the base case's
    replicates: Replicates
    width: int  # columns of losses: the portfolio's, then each standalone segment's
    most_events: int  # in one scenario
    work: float  # a scenario's rough cost, in nanoseconds

    @property
    def chunk_size(self) -> int:
        """Scenarios for about a twentieth of a second, in bounded memory. It has no effect on results."""
        values = len(self.book.horizons) * (self.width + 1) + 2 * self.dependence.normals
        return max(1, int(min(5e7 / self.work, 2**21 / values, 2**16)))


def standalone_segments(portfolio: Portfolio) -> list[tuple[str, str]]:
    """Name the columns of losses after the first."""
    return [(name, label) for name in portfolio.risk.standalone for label in portfolio.segmentations[name].labels]


def _standalone_columns(portfolio: Portfolio) -> np.ndarray:
    columns = np.empty((len(portfolio.risk.standalone), len(portfolio.exposures)), np.int32)
    first = 1
    for row, name in enumerate(portfolio.risk.standalone):
        columns[row] = first + portfolio.segmentations[name].segment
        first += len(portfolio.segmentations[name].labels)
    return columns


def _most_events(portfolio: Portfolio, book: Book) -> int:
    return int(portfolio.obligors.count[portfolio.exposures.obligor[book.severity.slot["exposure"]]].sum())


def _work(portfolio: Portfolio, book: Book, mixture: Mixture | None) -> float:
    buckets, obligors = book.buckets, portfolio.obligors
    units = float(buckets.first_unit[-1])
    defaults = float(cumulative_pds(buckets.marginals, len(obligors), book.horizons[-1]) @ obligors.count)
    if mixture is not None:  # most of its scenarios are bad years
        defaults = min(6 * defaults, (units + defaults) / 2)
    each = 5.0 if len(book.severity.flat) else 10 + 25 * len(portfolio.exposures) / len(obligors)
    each += 100 * buckets.timed
    normals = len(buckets.sd) if mixture is None else len(mixture.axes)
    common = 100 + 30 * normals + normals**2 / 5 + (0 if mixture is None else mixture.shifts.size)
    return common + defaults * each + (5 * units if buckets.cholesky else 40 * len(buckets.sector))


def _same_obligors(a: Portfolio, b: Portfolio) -> bool:
    return (
        a.sectors == b.sectors
        and np.array_equal(a.obligors.sector, b.obligors.sector)
        and np.array_equal(a.obligors.count, b.obligors.count)
    )


def prepare(portfolio: Portfolio, seed: int, base: tuple[Portfolio, Case] | None = None) -> Case:
    """Make a portfolio ready. Given the ``base`` of a stress, it shares as many random numbers as it can."""
    sampling = portfolio.simulation.variance_reduction
    dependence = dependence_of(portfolio)
    like = base[1] if base is not None and _same_obligors(portfolio, base[0]) else None
    mixture = None
    if sampling == "auto":
        if like is None:
            dependence = replace(dependence, names=large_names(portfolio, dependence))
        elif dependence.route == "factor":
            dependence = replace(dependence, names=like.dependence.names)
        same_axes = base and base[0].sectors == portfolio.sectors and base[1].dependence.normals == dependence.normals
        mixture = fit_mixture(portfolio, dependence, base[1].mixture if base and same_axes else None)
    if base is not None:  # a stress keeps no standalone losses, but fits its law as the base case did
        portfolio = replace(portfolio, risk=replace(portfolio.risk, standalone=()))
    pieces = pieces_of(portfolio, portfolio.horizons[-1])
    buckets = buckets_of(portfolio, dependence, pieces, like.book.buckets if like else None)
    horizons = np.array(portfolio.horizons, float)
    book = Book(buckets, severity_of(portfolio, buckets, pieces), horizons, _standalone_columns(portfolio))
    return Case(
        book=book,
        dependence=dependence,
        mixture=mixture,
        sampler=sampler_of(dependence, seed, sampling == "antithetic", mixture),
        base_sampler=like.sampler if like and like.dependence.route == "factor" else None,
        replicates=REPLICATES[sampling],
        width=1 + len(standalone_segments(portfolio)),
        most_events=_most_events(portfolio, book),
        work=_work(portfolio, book, mixture),
    )
