"""What every fit finds, which is all that its files and charts need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from ccportfolio.model.warning_codes import CodedWarning

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FittedCopula:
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

    @property
    def by_series(self) -> bool:
        """Whether the matrix has a row for each series, and not for each sector."""
        return False

    def config(self) -> dict[str, Any]:
        """Return the fit as keys of a portfolio's config."""
        return {
            "copula": self._copula(),
            "sectors": list(self.names),
            "correlation": {"kind": "asset", "matrix": self.matrix.tolist()},
            "fits": self._note(self.warnings),
        }

    def level_config(self) -> dict[str, Any] | None:
        """Return the keys for a book that keeps its own sectors or factors, if the fit gives a level for that."""
        return None

    def _copula(self) -> dict[str, Any]:
        if not self.converged:
            raise RuntimeError("The fit did not converge, so it gives no model.")
        return {"family": "gaussian"} if np.isinf(self.nu) else {"family": "t", "nu": float(self.nu)}

    def _note(self, warnings: Sequence[str]) -> dict[str, Any]:
        """Return the config's `fits`, which carries the warnings into every run."""
        data = PurePath(next(iter(self.input_hashes), "data")).name
        coded = [
            {"code": warning.code if isinstance(warning, CodedWarning) else "data", "text": str(warning)}
            for warning in warnings
        ]
        return {data: {"nu": float(self.nu), "warnings": coded}}

    def __repr__(self) -> str:
        state = f"log likelihood {self.log_likelihood:,.2f}" if self.converged else "not converged"
        return f"<{type(self).__name__}: nu = {self.nu:.3g}, {len(self.names)} x {len(self.names)} matrix, {state}>"
