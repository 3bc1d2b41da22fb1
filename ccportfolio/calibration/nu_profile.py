"""The profile likelihood over nu.

Searches run in 1 / nu, where the likelihood is nearly quadratic and the Gaussian copula is the point 0.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from ccportfolio.calibration.optimise import Maximum
from ccportfolio.calibration.results import LARGEST_NU

_GRID = (LARGEST_NU, 100, 50, 25, 15, 10, 8, 6, 5, 4, 3, 2.5, 2, 1.5, 1)
_OUT_OF_REACH = 10  # a fall in log likelihood that rules a nu out


class NuProfile:
    """The other parameters' best values at each nu that has been asked for. Each fit starts from the nearest."""

    def __init__(self, fit: Callable[[float, np.ndarray | None], Maximum]) -> None:
        self._fit = fit
        self.fits = {np.inf: fit(np.inf, None)}

    def at(self, nu: float) -> Maximum:
        if nu not in self.fits:
            nearest = min(self.fits, key=lambda other: abs(1 / other - 1 / nu))
            self.fits[nu] = self._fit(nu, self.fits[nearest].point)
        return self.fits[nu]

    def best_nu(self, smallest: float, tolerance: float = 1e-5) -> float:
        """Walk down the grid until well past the peak, then close in on it, to within ``tolerance`` of 1 / nu."""
        grid, values = [nu for nu in _GRID if nu >= smallest], []
        for nu in grid:
            values.append(self.at(nu).log_likelihood)
            if len(values) > np.argmax(values) + 2 and values[-1] < max(values) - _OUT_OF_REACH:
                break
        peak = int(np.argmax(values))
        if np.isfinite(values).all():
            bounds = 1 / grid[max(peak - 1, 0)], 1 / grid[min(peak + 1, len(grid) - 1)]
            minimize_scalar(lambda eta: -self.at(1 / eta).log_likelihood, bounds=bounds, options={"xatol": tolerance})
        return float(max((nu for nu in self.fits if nu <= LARGEST_NU), key=lambda nu: self.fits[nu].log_likelihood))

    def interval(self, floor: float) -> tuple[float, float]:
        """Return the lowest and the highest nu whose log likelihood reaches ``floor``, among those that were tried."""
        tried = sorted(self.fits)
        inside = [i for i, nu in enumerate(tried) if self.fits[nu].log_likelihood >= floor]

        def excess(eta: float) -> float:
            nu = next((nu for nu in tried if 1 / nu == eta), None) or 1 / eta
            return self.at(nu).log_likelihood - floor

        def crossing(within: int, beyond: int) -> float:
            if not 0 <= beyond < len(tried):
                return float(tried[within])
            return float(1 / max(brentq(excess, 1 / tried[within], 1 / tried[beyond], rtol=0.003), 1 / LARGEST_NU))

        return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1)

    def converged(self, nu: float) -> bool:
        """Say whether the fits converged at ``nu``, at infinity, and wherever else the maximum might have been."""
        floor = self.at(nu).log_likelihood - _OUT_OF_REACH
        return all(fit.converged or -np.inf < fit.log_likelihood < floor for fit in self.fits.values()) and (
            self.fits[np.inf].converged
        )

    def table(self, mean_correlation: Callable[[np.ndarray], float]) -> pd.DataFrame:
        rows = sorted((nu, fit.log_likelihood, mean_correlation(fit.point)) for nu, fit in self.fits.items())
        return pd.DataFrame(rows, columns=["nu", "log_likelihood", "mean_correlation"], dtype=float)
