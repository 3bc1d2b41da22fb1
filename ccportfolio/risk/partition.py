"""Exposures gathered into parts: obligors, groups or segments."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, plain, sums

# Totals of many columns are float32, in half the memory, where the parts are many and each sum is short.
_MANY_PARTS = 256
_SHORT_SUM = 64  # exposures, on average


class Partition(NamedTuple):
    part: np.ndarray | None  # [exposure]: the index of its part. With None, each exposure is a part
    parts: int

    def totals(self, by_exposure: np.ndarray) -> np.ndarray:
        """Sum an array [exposure, ...] into one [part, ...]."""
        if self.part is None:
            return by_exposure
        if by_exposure.ndim == 1:
            return sums(self.part, by_exposure, self.parts)
        exposures = len(self.part)
        is_short = self.parts > max(_MANY_PARTS, exposures / _SHORT_SUM)
        out = np.zeros((self.parts, *by_exposure.shape[1:]), np.float32 if is_short else np.float64)
        add_rows(by_exposure.reshape(exposures, -1), plain(self.part, np.int64), out.reshape(self.parts, -1))
        return out
