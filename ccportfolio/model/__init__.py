"""A portfolio as arrays: marginals, exposures and discounting. No input or output."""

from ccportfolio.model.curves import Curve, Discount
from ccportfolio.model.distributions import Distributions, Family
from ccportfolio.model.portfolio import (
    Amortisation,
    AssetClass,
    Basel,
    CapitalRule,
    Deals,
    Exposures,
    Factors,
    Groups,
    Migration,
    Obligors,
    Portfolio,
    Provenance,
    Risk,
    Segmentation,
    Simulation,
    Steps,
    Stress,
    Tranche,
)

__all__ = [
    "Amortisation",
    "AssetClass",
    "Basel",
    "CapitalRule",
    "Curve",
    "Deals",
    "Discount",
    "Distributions",
    "Exposures",
    "Factors",
    "Family",
    "Groups",
    "Migration",
    "Obligors",
    "Portfolio",
    "Provenance",
    "Risk",
    "Segmentation",
    "Simulation",
    "Steps",
    "Stress",
    "Tranche",
]
