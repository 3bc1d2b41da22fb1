"""`correlation_level`: the book keeps its own sectors or factors, at a level of correlation that is given."""

from dataclasses import replace

import numpy as np

from ccportfolio.inputs.book.reader import Book
from ccportfolio.inputs.context import Context, listed
from ccportfolio.model import Portfolio
from ccportfolio.model.correlations import greatest_multiplier, mean_r2, r2_of, scaled_correlations

_KEY = ["correlation_level"]


def refuse_a_fits_other_sectors(context: Context, book: Book) -> None:
    """Name the remedy for a book that includes the model.yaml of a fit to quite other sectors."""
    sectors = context.config.sectors
    if context.config.fits and sectors and book.sector.names and set(sectors).isdisjoint(book.sector.names):
        context.faults.add(
            context.place("sectors"),
            f"the book has none of the fit's sectors, {listed(sectors)}. To keep the book's own sectors or factors, "
            "include the level.yaml of `fit defaults` in place of model.yaml.",
        )


def at_correlation_level(context: Context, portfolio: Portfolio, level: float) -> Portfolio:
    """Scale every asset correlation, those of the deals too, so that the book's mean R² is the level."""
    if portfolio.factors is None and (r2_of(portfolio) >= 1).any():
        raise context.error(
            _KEY,
            "the correlation matrix has ones on its diagonal, so its obligors have no R² to scale. "
            "Give a matrix by sector, or `factors`, or remove correlation_level.",
        )
    simulated = ~portfolio.in_default if context.config.defaulted else None
    before = mean_r2(portfolio, simulated)
    if np.isnan(before):
        raise context.error(_KEY, "the book has no EAD by which to weight its R². Remove correlation_level.")
    if before <= 0:
        raise context.error(_KEY, "the book's own correlations are 0, and cannot be scaled. Give it some above 0.")
    multiplier = level / before
    if multiplier >= (most := greatest_multiplier(portfolio)) and multiplier > 1:
        raise context.error(
            _KEY,
            f"{level:g} would multiply the correlations by {multiplier:.3g}, which makes them invalid. "
            f"This book allows a level below {most * before:.3g}.",
        )
    context.adjustments.append(
        f"correlation_level multiplied every asset correlation by {multiplier:.4g}, which takes the mean R², "
        f"weighted by EAD, from {before:.4g} to {level:.4g}."
    )
    portfolio = scaled_correlations(portfolio, multiplier)
    if deals := portfolio.deals:
        portfolio = replace(portfolio, deals=replace(deals, portfolio=scaled_correlations(deals.portfolio, multiplier)))
    return portfolio
