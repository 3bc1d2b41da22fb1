"""Drawing the factors given that some lie in their worst quantiles, by the GHK method (Geweke, Hajivassiliou, Keane).

The standardised factors that have a condition are T y, where T is lower triangular and y holds independent normals:
the coordinates of z along some orthonormal axes. Condition j then reads

    y_j <= (limit_j - Σ_{k<j} T_jk y_k) / T_jj.

Each y_j in turn is drawn from the normal truncated there. The scenario's weight is the product of the probabilities
that the truncations kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ccportfolio.model.factors import FactorModel

_SHORTEST_AXIS = 1e-6  # a factor that the earlier ones leave less of is taken to be a combination of them
_LEAST_DIAGONAL = 1e-9  # stands for the T_jj of 0 that such a factor has
# These keep Φ⁻¹ finite and the weights above 0, where the conditions are all but impossible together.
_LEAST_KEPT = 1e-30
_LEAST_WEIGHT = 1e-60
_UNIFORM_RANGE = (1e-300, 1 - 1e-16)


@dataclass(frozen=True, eq=False)
class Conditions:
    axes: np.ndarray  # [condition, factor]: orthonormal rows, or zeros where the earlier conditions leave no direction
    triangle: np.ndarray  # [condition, condition]: T
    limits: np.ndarray  # [condition]
    moves: np.ndarray  # [condition, factor]: the change in F for a unit of y

    @classmethod
    def of(cls, model: FactorModel, given: tuple[tuple[str, float], ...]) -> "Conditions | None":
        """``given`` has the name of each factor, and the worst share of its range in which it is to lie."""
        if not given:
            return None
        tightest_first = sorted(given, key=lambda condition: condition[1])
        columns = [model.names.index(name) for name, _ in tightest_first]
        directions = (model.root[:, columns] / model.factor_sd[columns]).T
        axes = np.zeros(directions.shape)
        for j, direction in enumerate(directions):  # Gram-Schmidt
            remainder = direction - axes.T @ (axes @ direction)
            length = np.linalg.norm(remainder)
            if length > _SHORTEST_AXIS:
                axes[j] = remainder / length
        return cls(
            axes=axes,
            triangle=directions @ axes.T,
            limits=ndtri([share for _, share in tightest_first]),
            moves=axes @ model.root,
        )

    def impose(self, free: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Truncate the coordinates free[condition, scenario], move the factors with them, and return the weights."""
        weight = np.ones(free.shape[1])
        y = np.zeros(free.shape)
        for j, row in enumerate(self.triangle):
            room = self.limits[j] - sum(row[k] * y[k] for k in range(j))
            kept = np.maximum(ndtr(room / max(row[j], _LEAST_DIAGONAL)), _LEAST_KEPT)
            y[j] = ndtri(np.clip(kept * ndtr(free[j]), *_UNIFORM_RANGE))
            factors += self.moves[j][:, None] * (y[j] - free[j])
            if j > 0:  # the first probability is the same in all scenarios
                weight *= kept
        return np.maximum(weight, _LEAST_WEIGHT)
