"""From a checked config to a portfolio, without its stresses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import quote
from ccportfolio.inputs.basel import read_basel
from ccportfolio.inputs.book.arrays import Labels, in_natural_order
from ccportfolio.inputs.book.reader import Book, obligors_of, ratings_of, sectors_of
from ccportfolio.inputs.book.tags import NO_LABEL, Tags
from ccportfolio.inputs.config.fits import fit_warnings
from ccportfolio.inputs.config.merge import Assigned
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.deals import read_deals
from ccportfolio.inputs.dependence.correlation import Written, named_sectors
from ccportfolio.inputs.dependence.factors import one_year_pds, read_factors
from ccportfolio.inputs.dependence.groups import read_groups
from ccportfolio.inputs.dependence.latent import Blocks, latent_matrix, require_factor_form
from ccportfolio.inputs.dependence.level import at_correlation_level
from ccportfolio.inputs.discounting import read_discount
from ccportfolio.inputs.ledger.names import with_names
from ccportfolio.inputs.ledger.reader import read_ledger
from ccportfolio.inputs.ledger.rollover import rolled_over, with_contractual_maturity
from ccportfolio.inputs.limit_rules import with_limits
from ccportfolio.inputs.margins import with_margins
from ccportfolio.inputs.migration import refuse_replaced_states, warn_of_gains_on_default, with_migration
from ccportfolio.inputs.protection.reader import with_protection
from ccportfolio.inputs.ratings.curves import read_ratings, warn_of_no_defaults
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.inputs.terms import note_terms
from ccportfolio.model import CapitalRule, Portfolio, Risk, Segmentation, Simulation, Tranche


@dataclass(frozen=True)
class Resolved:
    portfolio: Portfolio
    tags: Tags


def resolve(context: Context, book: Book | None, base: Portfolio | None = None) -> Resolved | None:
    """Check all that can be checked, adding to the context's faults. Only a config with none gives a portfolio.

    A stress keeps from its ``base`` the order of the sectors, where that is left open.
    """
    config, faults, sound = context.config, context.faults, context.checked.sound
    horizons = _horizons(context) if sound("as_of") else ()
    levels = tuple(sorted(set(config.risk.levels)))
    capital = None
    if config.capital and horizons:
        with faults.collecting():
            capital = _capital(context, horizons[-1], levels[-1])
            horizons = _including(context, horizons, capital.horizon, f"horizon of {capital.horizon:.4g}y", "horizons")
            levels = _including(context, levels, capital.level, f"level of {100 * capital.level:.10g}%", "risk.levels")
    nu = config.copula.nu if config.copula and config.copula.nu else math.inf
    ratings = rating = discount = None
    if sound("as_of"):
        with faults.collecting():
            discount = read_discount(context, max(horizons, default=0))
        with faults.collecting():
            ratings = read_ratings(context, max(horizons, default=0))
            if book and sound("ratings"):
                rating = ratings_of(context, book, list(ratings))
    sector, correlation = _dependence(context, book, nu, base.sectors if base else ())
    can_gain = config.given("migration", "hedges")
    if sound("risk", "migration", "hedges") and not can_gain and min(config.risk.thresholds, default=0) < 0:
        problem = f"{min(config.risk.thresholds):g} must be at least 0, as only `migration` and `hedges` make gains."
        faults.add(context.place("risk", "thresholds"), problem)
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
        risk=Risk(
            levels=levels,
            thresholds=tuple(sorted(set(config.risk.thresholds))),
            standalone=standalone,
            tranches=tuple(Tranche(each.label, each.attach, each.detach) for each in config.risk.tranches),
            hurdle=config.risk.hurdle,
            capital=capital,
            reverse=tuple(sorted(set(config.risk.reverse))),
        ),
        name=config.name,
        description=config.description,
        currency=config.currency,
        as_of=config.as_of,
        lgd_model=config.lgd_model or "independent",
        exposure_ids=book.loans.ids,
    )
    warn_of_no_defaults(context, portfolio)
    as_written = portfolio
    with faults.collecting():
        portfolio = rolled_over(context, portfolio)
    with faults.collecting():
        portfolio = read_ledger(context, portfolio, tags)
    note_terms(context, portfolio)
    portfolio = _with_options(context, portfolio, tags)
    portfolio = with_contractual_maturity(portfolio, as_written)
    with faults.collecting():
        check_model(context, portfolio, tags)
    if config.deals and base is None and not len(faults):
        with faults.collecting():
            portfolio = replace(portfolio, deals=read_deals(context, config.deals, portfolio, tags))
    if config.correlation_level is not None and not len(faults):
        with faults.collecting():
            portfolio = at_correlation_level(context, portfolio, config.correlation_level)
    usual_nu = base.nu if base else nu  # a stress may leave the fit's copula on purpose
    context.warnings.extend(fit_warnings(config.fits, usual_nu, has_level=config.correlation_level is not None))
    return None if len(faults) else Resolved(portfolio, tags)


def _with_options(context: Context, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """Add the optional sections. Each is read though another has faults, so that all are reported at once."""
    config = context.config
    if config.names is not None:
        with context.faults.collecting():
            portfolio = with_names(context, config.names.column, portfolio, tags)
    if config.returns is not None:
        with context.faults.collecting():
            portfolio = with_margins(context, config.returns, portfolio, tags)
    if config.factors is not None:
        with context.faults.collecting():
            factors = read_factors(context, config.factors, tags, one_year_pds(portfolio))
            portfolio = replace(portfolio, factors=factors)
    if config.groups is not None:
        with context.faults.collecting():
            portfolio = replace(portfolio, groups=read_groups(context, config.groups, tags))
    if config.limits:
        portfolio = with_limits(context, portfolio, tags)
    portfolio = with_protection(context, portfolio, tags)
    if config.migration is not None:
        with context.faults.collecting():
            portfolio = _on_the_calendar(with_migration(context, config.migration, portfolio, tags))
    if config.basel is not None:
        with context.faults.collecting():
            portfolio = replace(portfolio, basel=read_basel(context, config.basel, portfolio, tags))
    return portfolio


def _on_the_calendar(portfolio: Portfolio) -> Portfolio:
    """Give a horizon the PDs of its whole periods, though its date is a day or two more or less than that many."""
    migration = portfolio.migration
    assert migration
    horizons = np.array(portfolio.horizons)
    whole = np.rint(horizons / migration.period) * migration.period
    if np.allclose(whole, horizons, 1e-9, 0):
        return portfolio
    times = dict(sorted({0.0: 0.0, 1.0: 1.0, **dict(zip(horizons, whole, strict=True))}.items()))  # Basel reads 1y
    old = np.maximum.accumulate(list(times.values()))
    new = np.array(list(times))
    ratings = {
        name: curve.retimed(old, new) if name in migration.states and curve.shape == 1 else curve
        for name, curve in portfolio.ratings.items()
    }
    return replace(portfolio, ratings=ratings)


def check_model(context: Context, portfolio: Portfolio, tags: Tags) -> None:
    """Refuse parts of a model that do not go together, as a stress's changes may also make them."""
    for key in ("groups", "lgd_model", "migration", "guarantees", "hedges"):
        if getattr(portfolio, key) not in (None, "independent"):
            require_factor_form(context.place(key), portfolio)
    if portfolio.migration:
        refuse_replaced_states(context, portfolio, tags)
        warn_of_gains_on_default(context, portfolio)


def _warn_of_idle_ratings(context: Context, book: Book) -> None:
    """Setting a misspelt rating makes a new one, and would otherwise change nothing without a word."""
    spec = context.config.ratings
    for name in context.checked.tree.get("ratings") or ():
        if spec and isinstance(name, Assigned) and name in spec.named and name not in book.rating.names:
            context.warnings.append(f"The rating {quote(name)} was set, but no obligor has it.")


def _horizon(context: Context, written: str | float, *key: str | int) -> float:
    years = context.time(written, *key)
    if years <= 0:
        raise context.error(key, f"{quote(written)} is not after today. Use a time such as 1y.")
    if years > limits.HORIZON_YEARS:
        problem = f"{quote(written)} is beyond the limit of {limits.HORIZON_YEARS} years. For days, write 365d."
        raise context.error(key, problem)
    return years


def _horizons(context: Context) -> tuple[float, ...]:
    horizons = set()
    for index, written in enumerate(context.config.horizons):
        with context.faults.collecting():
            years = _horizon(context, written, "horizons", index)
            if years in horizons:
                context.adjustments.append(f"The horizon {quote(written)} is the same as another, and counts once.")
            horizons.add(years)
    return tuple(sorted(horizons))


def _capital(context: Context, last_horizon: float, highest_level: float) -> CapitalRule:
    spec = context.config.capital
    assert spec
    return CapitalRule(
        level=spec.level or highest_level,
        horizon=last_horizon if spec.horizon is None else _horizon(context, spec.horizon, "capital", "horizon"),
        measure=spec.measure,
        allocate_by=spec.allocate_by,
        available=spec.available,
    )


def _including(context: Context, values: tuple[float, ...], wanted: float, words: str, key: str) -> tuple[float, ...]:
    """The run measures the capital's horizon and level, whether or not they are listed."""
    if wanted in values:
        return values
    context.adjustments.append(f"The capital's {words} was added to {key}.")
    return tuple(sorted([*values, wanted]))


def _dependence(
    context: Context, book: Book | None, nu: float, usual_order: tuple[str, ...]
) -> tuple[Labels | None, np.ndarray | None]:
    """Return each obligor's sector and the latent correlations, as far as they can be had."""
    spec, faults = context.config.correlation, context.faults
    written, named, sector, correlation = None, context.config.sectors, None, None
    if not context.checked.sound("sectors"):
        return None, None
    if context.config.factors and spec:
        faults.add(
            context.place("factors"),
            "it takes the place of correlation, which is given too. Remove one, or set it to null.",
        )
        return None, None
    with faults.collecting():
        if spec:
            reading = Written.read(context, spec)
            named, written = reading.sectors(), reading
        elif context.config.factors:
            named = named_sectors(context)
    if context.config.sectors is None and set(named or (book.sector.names if book else ())) == set(usual_order):
        named = list(usual_order) or named
    with faults.collecting():
        if book and context.config.factors:
            sector = _labels_as_sectors(context, book, named)
            correlation = np.zeros((len(sector.names), len(sector.names)))
        elif book:
            sector = Labels(*sectors_of(context, book, named))
    with faults.collecting():
        names = sector.names if sector else named
        if written and names:
            values = written.values(names)
            if book and sector and (known := sector.codes >= 0).any():
                sizes = np.bincount(sector.codes + 1, book.count * known, len(names) + 1)[1:].astype(np.int64)
                correlation = latent_matrix(context, written.spec, values, Blocks(tuple(names), sizes), nu)
    return sector, correlation


def _labels_as_sectors(context: Context, book: Book, named: list[str] | None) -> Labels:
    """Under `factors` a sector is only a label, which an obligor may lack."""
    labels = book.sector
    unknown = named is not None and not set(labels.names) <= set(named)
    if not labels.names or labels.codes.min() >= 0 or unknown or len(labels.names) >= limits.SECTORS:
        return Labels(*sectors_of(context, book, named))
    names = list(dict.fromkeys([*(named or in_natural_order(labels.names)), NO_LABEL]))
    return Labels(names, np.where(labels.codes < 0, np.int32(names.index(NO_LABEL)), labels.recoded(names)))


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
