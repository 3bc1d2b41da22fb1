"""Maximising a log likelihood that comes with its gradient.

Every search runs in units of about one standard error, so that one tolerance suits all problems.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

ITERATIONS = 2_000
_SETTLED = 0.05  # a gradient this small puts the maximum within a twentieth of a standard error


@dataclass(frozen=True, eq=False)
class Maximum:
    point: np.ndarray
    log_likelihood: float
    converged: bool


def rescaled(objective: Objective, origin: np.ndarray, units: np.ndarray) -> Objective:
    """Return the objective as a function of steps from ``origin`` along the columns of ``units``."""

    def function(steps: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(origin + units @ steps)
        return value, gradient @ units

    return function


def maximise(objective: Objective, start: np.ndarray, units: np.ndarray, tolerance: float = 1e-4) -> Maximum:
    """Climb from ``start``. ``units`` is a (sparse) matrix whose columns are steps of about one standard error."""
    function = rescaled(objective, start, units)

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = function(steps)
        # A step out of bounds gets a value that makes the line search turn back, and a slope that is not "settled".
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (wall, np.ones(len(steps)))

    wall = 1e6 - objective(start)[0]
    options = {"gtol": tolerance, "ftol": 1e-15, "maxiter": ITERATIONS, "maxfun": 2 * ITERATIONS, "maxcor": 30}
    found = minimize(cost, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return Maximum(start + units @ found.x, -float(found.fun), bool(np.abs(found.jac).max() < _SETTLED))


def information(objective: Objective, point: np.ndarray, step: float = 1e-6) -> np.ndarray:
    """Return minus the Hessian, by differences of the gradient."""
    gradient = objective(point)[1]
    rows = np.array([gradient - objective(point + shift)[1] for shift in step * np.eye(len(point))]) / step
    return np.asarray((rows + rows.T) / 2)


def standard_units(information: np.ndarray, longest: float = 1.0) -> np.ndarray:
    """Return steps of one standard error along the principal axes, cut to ``longest`` where the likelihood is flat."""
    curvatures, axes = np.linalg.eigh(information)
    return np.asarray(axes / np.sqrt(np.maximum(np.abs(curvatures), longest**-2)))
