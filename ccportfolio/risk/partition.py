"""Exposures grouped into obligors, segments or groups."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.columns import add_rows, plain, sums


class Partition(NamedTuple):
    """Exposures grouped into obligors or segments. With no ``part``, each is one."""

    part: np.ndarray | None
    parts: int

    def totals(self, by_exposure: np.ndarray) -> np.ndarray:
        if self.part is None or by_exposure.ndim == 1:
            return by_exposure if self.part is None else sums(self.part, by_exposure, self.parts)
        short = self.parts > max(256, len(self.part) / 64)  # such sums lose nothing in half the memory
        out = np.zeros((self.parts, *by_exposure.shape[1:]), np.float32 if short else float)
        add_rows(by_exposure.reshape(len(self.part), -1), plain(self.part, np.int64), out.reshape(self.parts, -1))
        return out
