"""What a fit returns."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ccportfolio.errors import InputError, quote

if TYPE_CHECKING:
    from pandas import DataFrame

CONFIDENCE = 0.95
LARGEST_NU = 10_000.0  # the top of every search: no data can tell it from the Gaussian copula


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted copula. Intervals are 95%, with their two ends on the first axis; NaN stands for not computed."""

    method: str
    nu: float  # infinite for the Gaussian copula
    nu_interval: tuple[float, float] | None  # None if nu was given; the upper end may be infinite
    names: tuple[str, ...]  # of the matrix's rows
    matrix: np.ndarray  # latent correlations; for sectors, the diagonal is the within-sector value
    matrix_interval: np.ndarray
    log_likelihood: float
    gaussian_log_likelihood: float
    converged: bool
    observations: int
    profile: "DataFrame"  # nu, log_likelihood and mean_correlation at each nu that was tried
    tails: "DataFrame"  # joint tail frequencies, of the data and of the model
    input_hashes: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was used and what was left out
    warnings: tuple[str, ...] = ()

    @property
    def family(self) -> str:
        return "gaussian" if np.isinf(self.nu) else "t"

    @property
    def gain(self) -> float:
        """The gain in log likelihood over the Gaussian copula."""
        return self.log_likelihood - self.gaussian_log_likelihood

    def config(self) -> dict[str, Any]:
        """Return the fit as keys of a portfolio's config."""
        if not self.converged:
            raise RuntimeError("The fit did not converge, so it gives no model.")
        return {
            "copula": {"family": "gaussian"} if np.isinf(self.nu) else {"family": "t", "nu": float(self.nu)},
            "sectors": list(self.names),
            "correlation": {"kind": "asset", "matrix": self.matrix.tolist()},
        }

    def write(self, folder: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write fit.json, the plots and, if the fit converged, model.yaml."""
        from ccportfolio.calibration.output import write_fit

        write_fit(self, Path(folder), overwrite)

    def __repr__(self) -> str:
        state = f"log likelihood {self.log_likelihood:,.2f}" if self.converged else "not converged"
        return f"<{type(self).__name__}: nu = {self.nu:.3g}, {len(self.names)} x {len(self.names)} matrix, {state}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReturnsFit(Fit):
    nu_stderr: float
    matrix_stderr: np.ndarray
    series: dict[str, int]  # the number of observations of each column that was used
    by_sector: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DefaultsFit(Fit):
    ratings: tuple[str, ...]
    pd: np.ndarray  # of each rating, over one year
    pd_interval: np.ndarray
    integration_error: float  # the standard error of `log_likelihood` from numerical integration

    def config(self) -> dict[str, Any]:
        ratings = {rating: {"pd": float(pd)} for rating, pd in zip(self.ratings, self.pd, strict=True)}
        return super().config() | {"ratings": ratings}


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
    return found
