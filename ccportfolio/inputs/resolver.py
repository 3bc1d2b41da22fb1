"""From a checked config to a portfolio, without its stresses."""

import math
from dataclasses import dataclass

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import quote
from ccportfolio.inputs.book.arrays import Labels
from ccportfolio.inputs.book.reader import Book, obligors_of, ratings_of, sectors_of
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.merge import Assigned
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.correlation import Written
from ccportfolio.inputs.latent import Blocks, latent_matrix
from ccportfolio.inputs.ratings import points, read_ratings
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.model import Discount, Portfolio, Risk, Segmentation, Simulation


@dataclass(frozen=True)
class Resolved:
    portfolio: Portfolio
    tags: Tags


def resolve(context: Context, book: Book | None, usual_order: tuple[str, ...] = ()) -> Resolved | None:
    """Check all that can be checked, adding to the context's faults. Only a config with none gives a portfolio.

    Where the config leaves the order of the sectors open, it is ``usual_order``, if that has the same ones.
    """
    config, faults, sound = context.config, context.faults, context.checked.sound
    horizons = _horizons(context) if sound("as_of") else ()
    nu = config.copula.nu if config.copula and config.copula.nu else math.inf
    ratings = rating = discount = None
    if sound("as_of"):
        with faults.collecting():
            discount = _discount(context, max(horizons, default=0))
        with faults.collecting():
            ratings = read_ratings(context, max(horizons, default=0))
            if book and sound("ratings"):
                rating = ratings_of(context, book, list(ratings))
    sector, correlation = _dependence(context, book, nu, usual_order)
    if book is None or sector is None:
        return None
    tags = Tags(book, sector, list(ratings or ()))
    segmentations, standalone = _segmentations(context, tags)
    if len(faults) or rating is None or correlation is None or discount is None:
        return None
    _warn_of_idle_ratings(context, book)
    portfolio = Portfolio(
        horizons=horizons,
        nu=nu,
        sectors=tuple(sector.names),
        correlation=correlation,
        ratings=ratings or {},
        obligors=obligors_of(book, sector.codes, rating),
        exposures=book.exposures,
        steps=book.steps,
        discount=discount,
        segmentations=segmentations,
        simulation=Simulation(**dict(config.simulation)),
        risk=Risk(tuple(sorted(set(config.risk.levels))), tuple(sorted(set(config.risk.thresholds))), standalone),
        name=config.name,
        description=config.description,
        currency=config.currency,
        as_of=config.as_of,
    )
    return Resolved(portfolio, tags)


def _warn_of_idle_ratings(context: Context, book: Book) -> None:
    """Setting a misspelt rating makes a new one, and would otherwise change nothing without a word."""
    spec = context.config.ratings
    for name in context.checked.tree.get("ratings") or ():
        if spec and isinstance(name, Assigned) and name in spec.named and name not in book.rating.names:
            context.warnings.append(f"The rating {quote(name)} was set, but no obligor has it.")


def _horizons(context: Context) -> tuple[float, ...]:
    horizons = set()
    for index, written in enumerate(context.config.horizons):
        with context.faults.collecting():
            years = context.time(written, "horizons", index)
            if years <= 0:
                raise context.error(["horizons", index], f"{quote(written)} is not after today. Use a time such as 1y.")
            if years > limits.HORIZON_YEARS:
                problem = f"{quote(written)} is beyond the limit of {limits.HORIZON_YEARS} years. For days, write 365d."
                raise context.error(["horizons", index], problem)
            if years in horizons:
                context.adjustments.append(f"The horizon {quote(written)} is the same as another, and counts once.")
            horizons.add(years)
    return tuple(sorted(horizons))


def _discount(context: Context, horizon: float) -> Discount:
    spec = context.config.discount
    if spec is None:
        return Discount()
    found = points(context, spec.curve, ("discount", "curve")) if spec.curve else [(0.0, "", spec.rate or 0.0)]
    times, _, rates = zip(*found, strict=True)
    if spec.compounding == "simple" and min(rates) * horizon <= -1:
        raise context.error(["discount"], f"a simple rate of {min(rates):g} gives no discount factor at the horizon.")
    return Discount(times, rates, spec.compounding)


def _dependence(
    context: Context, book: Book | None, nu: float, usual_order: tuple[str, ...]
) -> tuple[Labels | None, np.ndarray | None]:
    """Return each obligor's sector and the latent correlations, as far as they can be had."""
    spec, faults = context.config.correlation, context.faults
    written, named, sector, correlation = None, context.config.sectors, None, None
    if not context.checked.sound("sectors"):
        return None, None
    with faults.collecting():
        if spec is not None:
            reading = Written.read(context, spec)
            named, written = reading.sectors(), reading
    if context.config.sectors is None and set(named or (book.sector.names if book else ())) == set(usual_order):
        named = list(usual_order) or named
    with faults.collecting():
        if book:
            sector = Labels(*sectors_of(context, book, named))
    with faults.collecting():
        names = sector.names if sector else named
        if written and names:
            values = written.values(names)
            if book and sector and (known := sector.codes >= 0).any():
                sizes = np.bincount(sector.codes + 1, book.count * known, len(names) + 1)[1:].astype(np.int64)
                correlation = latent_matrix(context, written.spec, values, Blocks(tuple(names), sizes), nu)
    return sector, correlation


def _segmentations(context: Context, tags: Tags) -> tuple[dict[str, Segmentation], tuple[str, ...]]:
    """Return the segmentations, and the names of those that get their own loss distributions."""
    risk, found = context.config.risk, {}
    segments = ["sector", "rating"][: 1 + bool(tags.book.rating.names)] if risk.segments is None else risk.segments
    spellings = {"sector": "sector", "rating": "rating"}
    if not context.checked.sound("exposures"):
        return {}, ()
    for key, columns in (("segments", segments), ("standalone", risk.standalone)):
        for index, column in enumerate(columns):
            if (name := spellings.setdefault(fold(column), column)) not in found:
                with context.faults.collecting(context.place("risk", key, index)):
                    found[name] = tags.segmentation(name)
    standalone = tuple(dict.fromkeys(spellings[fold(column)] for column in risk.standalone))
    if (count := sum(len(found[name].labels) for name in standalone if name in found)) > limits.STANDALONE_SEGMENTS:
        context.faults.add(
            context.place("risk", "standalone"),
            f"it makes {count:,} segments; the limit is {limits.STANDALONE_SEGMENTS:,}. Use a coarser column.",
        )
    return found, standalone
