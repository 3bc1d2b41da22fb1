"""The column `frequency`, which `migration` reads: each exposure's payments a year."""

import numpy as np

from ccportfolio.inputs.book.arrays import slim
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.side_tables import refuse_exposures
from ccportfolio.model import Amortisation, Portfolio

_MOST_PAYMENTS = 365  # a year


def read_frequency(context: Context, portfolio: Portfolio, tags: Tags, valued: np.ndarray, coupons: bool) -> np.ndarray:
    """Return the payments a year. Without a usable cell that is 1 for a ``valued`` exposure, and 0 for any other.

    ``coupons`` says whether the values come from the flows. If not, only an amortising exposure needs a frequency.
    """
    exposures = portfolio.exposures
    amortises = exposures.amortisation != Amortisation.BULLET
    frequency = np.full(len(valued), np.nan)
    has_column = any(sheet.has("frequency") for key, sheet in tags.book.sheets.items() if key != "schedules")
    if has_column and (coupons or amortises.any()):
        frequency = tags.numbers("frequency", by="exposure")
    usable = (frequency >= 1) & (frequency <= _MOST_PAYMENTS) & (frequency % 1 == 0)
    zero_coupon = (frequency == 0) & (exposures.rate == 0) & ~amortises
    refuse_exposures(
        context.place("migration"),
        tags,
        valued & (amortises | coupons) & ~(usable | zero_coupon | np.isnan(frequency)),
        lambda row: f"has a frequency of {frequency[row]:g}. Give the payments a year, such as 1, 2, 4 or 12.",
    )
    return slim(np.where(usable, frequency, valued * 1.0))
