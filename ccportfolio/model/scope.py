"""What a change to a portfolio touches. A changed case takes over all the rest from its base."""

from dataclasses import dataclass

import numpy as np


def _either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    if first is None or second is None:
        return second if first is None else first
    return np.asarray(first | second)


@dataclass(frozen=True, eq=False)
class Scope:
    """``Scope()`` touches nothing."""

    obligors: np.ndarray | None = None  # bool [obligor]: its rating, or a multiplier of its PD, EADs or LGDs, changes
    dependence: bool = False  # ν, the correlations, the factors' weights or the groups change
    book: bool = False  # anything else may change: the rows themselves, their dates and amounts, the curves

    def joined(self, later: "Scope") -> "Scope":
        """Return the scope of this change followed by another."""
        if self.book or later.book:
            return EVERYTHING
        return Scope(
            obligors=_either(self.obligors, later.obligors),
            dependence=self.dependence or later.dependence,
        )


EVERYTHING = Scope(dependence=True, book=True)
