"""Exposures gathered into parts: obligors, groups or segments."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, plain, sums


class Partition(NamedTuple):
    part: np.ndarray  # [exposure]: the index of its part
    parts: int

    def totals(self, by_exposure: np.ndarray) -> np.ndarray:
        """Sum an array [exposure, ...] into one [part, ...]."""
        if by_exposure.ndim == 1:
            return sums(self.part, by_exposure, self.parts)
        exposures = len(self.part)
        out = np.zeros((self.parts, *by_exposure.shape[1:]), by_exposure.dtype)
        add_rows(by_exposure.reshape(exposures, out[0].size), plain(self.part, np.int64), out.reshape(self.parts, -1))
        return out
