"""What a fit returns."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ccportfolio.calibration.fitted import FittedCopula
from ccportfolio.calibration.output import write_fit
from ccportfolio.errors import InputError, quote
from ccportfolio.model.warning_codes import CodedWarning, code_of

if TYPE_CHECKING:
    from pandas import DataFrame

CONFIDENCE = 0.95
LARGEST_NU = 10_000.0  # the top of every search: no data can tell it from the Gaussian copula

EQUITY_WARNING = CodedWarning(
    "Correlations of equity returns run high: often several times those that default counts give, and capital rises "
    "with them. To keep their pattern at a lower level, set correlation_level, which `fit defaults` gives.",
    "equity",
)
_ONE_SECTOR_WARNING = CodedWarning(
    "The counts have no sectors, so the level is the correlation of two obligors of any sectors. It is used as that "
    "within a sector, which understates the risk of a book whose sectors are not fully correlated.",
    "one_sector",
)


def chosen_nu(family: str, nu: float | None) -> float | None:
    """Return the nu that the user has fixed, inf for the Gaussian copula, or None if it is to be fitted."""
    if family.lower() not in ("t", "gaussian"):
        raise InputError(f"family: {quote(family)} is not known. Use t or gaussian.")
    if nu is not None and not nu >= 1:
        raise InputError(f"nu: {nu:g} is not allowed. Give a number of at least 1, or leave it out to have it fitted.")
    if family.lower() == "t":
        return nu
    if nu is not None and np.isfinite(nu):
        raise InputError("nu: the Gaussian copula has none. Leave it out, or use the family t.")
    return np.inf


class Fit(FittedCopula):
    def write(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write fit.json, the plots and, if the fit converged, the files to include."""
        write_fit(self, Path(folder), overwrite)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReturnsFit(Fit):
    nu_stderr: float
    matrix_stderr: np.ndarray
    series: dict[str, int]  # the number of observations of each column that was used
    by_sector: bool
    deviations: dict[str, np.ndarray] | None = None  # of the jackknife, as deviations.py describes them

    @property
    def by_series(self) -> bool:
        return not self.by_sector


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactorsFit(ReturnsFit):
    """A fit for the config's `factors`. ``names`` and ``matrix`` are those of the indices."""

    weights: "DataFrame"  # obligor, factor, weight
    r2: "DataFrame"  # obligor, r2, stderr

    def config(self) -> dict[str, Any]:
        factors = {"names": list(self.names), "correlation": self.matrix.tolist()}
        tables = {"weights": {"rows": self.weights}, "r2": {"rows": self.r2}}
        return {"copula": self._copula(), "factors": factors | tables, "fits": self._note(self.warnings)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DefaultsFit(Fit):
    ratings: tuple[str, ...]
    pd: np.ndarray  # of each rating, over one year
    pd_interval: np.ndarray
    integration_error: float  # the standard error of `log_likelihood` from numerical integration
    correlation_level: float  # the mean correlation within sectors, weighted by their obligor-years
    counts: dict[str, Any]  # the data, from which `validate` finds the parameters that they allow

    def config(self) -> dict[str, Any]:
        ratings = {rating: {"pd": float(pd)} for rating, pd in zip(self.ratings, self.pd, strict=True)}
        return super().config() | {"ratings": ratings}

    def level_config(self) -> dict[str, Any]:
        """Return the copula and `correlation_level`, for a book that keeps its own sectors or factors, and PDs."""
        warnings = [warning for warning in self.warnings if code_of(warning) != "pd"]
        if len(self.names) == 1:
            warnings.append(_ONE_SECTOR_WARNING)
        return {"copula": self._copula(), "correlation_level": self.correlation_level, "fits": self._note(warnings)}


def nu_warnings(nu: float, interval: tuple[float, float] | None, smallest: float) -> list[str]:
    """Say so where the data do not pin nu down."""
    if interval is None:
        return []
    found = []
    if nu >= 0.99 * LARGEST_NU or np.isinf(interval[1]):
        least = f": every nu from {interval[0]:.3g} up fits" if np.isfinite(interval[0]) else ""
        found.append(
            f"These data cannot tell the t copula from the Gaussian{least}. The tail of a loss distribution depends "
            "heavily on nu, so fit again with a low nu given, and compare the losses."
        )
    elif interval[1] > 3 * interval[0]:
        found.append(f"These data say little about nu: anything from {interval[0]:.3g} to {interval[1]:.3g} fits.")
    if nu <= 1.01 * smallest:
        found.append(f"nu is at {smallest:g}, the lowest that is tried. Look for faults in the data.")
    elif interval[0] <= smallest:
        found.append(f"The interval of nu stops at {smallest:g} only because no lower value is tried.")
    return [CodedWarning(text, "nu") for text in found]
