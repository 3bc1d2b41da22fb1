"""A portfolio as arrays: marginals, exposures and discounting. No input or output."""

from ccportfolio.model.curves import Curve, Discount
from ccportfolio.model.laws import Family, Laws
from ccportfolio.model.portfolio import (
    Amortisation,
    Exposures,
    Obligors,
    Portfolio,
    Provenance,
    Risk,
    Segmentation,
    Simulation,
    Steps,
    Stress,
)

__all__ = [
    "Amortisation",
    "Curve",
    "Discount",
    "Exposures",
    "Family",
    "Laws",
    "Obligors",
    "Portfolio",
    "Provenance",
    "Risk",
    "Segmentation",
    "Simulation",
    "Steps",
    "Stress",
]
