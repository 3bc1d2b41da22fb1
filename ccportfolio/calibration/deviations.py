"""What a fit to returns records of its jackknife, so that parameters can be drawn with its errors and their ties.

Each entry has a row for each deviation:

    eta      of 1 / nu
    matrix   of the matrix, if that is small enough to write 41 times
    scale    or else of its mean off the diagonal, as a share of that mean
    r2       of each firm's R², in a fit on indices. The matrix is then that of the indices
"""

from dataclasses import dataclass

import numpy as np

_LARGEST_KEPT = 50  # rows


@dataclass(frozen=True, eq=False)
class KeptPart:
    """Picks from a change in the fitted matrix the values that are recorded."""

    fitted: np.ndarray
    assumed: np.ndarray  # bool by row: its diagonal is not estimated
    indices: int | None  # in a fit on indices, how many of the first rows are theirs

    @property
    def _rows(self) -> int:
        return self.indices or len(self.fitted)

    def __call__(self, change: np.ndarray) -> np.ndarray:
        rows = self._rows
        r2 = change.diagonal()[rows:]
        block = change[:rows, :rows]
        if rows <= _LARGEST_KEPT:
            return np.append(np.where(np.diag(self.assumed[:rows]), 0, block), r2)
        return np.append(_off_diagonal_sum(block) / _off_diagonal_sum(self.fitted[:rows, :rows]), r2)

    def named(self, deviations: np.ndarray) -> dict[str, np.ndarray]:
        """Split rows of such values into the record's entries."""
        rows = self._rows
        if rows <= _LARGEST_KEPT:
            named = {"matrix": deviations[:, : rows**2].reshape(-1, rows, rows)}
        else:
            named = {"scale": deviations[:, 0]}
        if self.indices:
            named["r2"] = deviations[:, rows - len(self.fitted) :]
        return named


def _off_diagonal_sum(matrix: np.ndarray) -> float:
    return float(matrix.sum() - matrix.trace())
