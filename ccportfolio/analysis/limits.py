"""The table of limits: how much of each is used, and whether the error leaves a breach in doubt."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital_split import Amounts, CapitalSplit, Measured
from ccportfolio.model import Portfolio
from ccportfolio.model.parts import BOOK, GROUP, OBLIGOR, Parts
from ccportfolio.model.portfolio import Limit
from ccportfolio.risk.sample import Z_95

_ROUNDING = 1 + 1e-12  # a figure that is exactly at its limit keeps it, whatever the rounding of its sums


class _Held(NamedTuple):
    """Some parts that a limit holds for."""

    labels: pa.Array
    names: pa.Array | None
    amounts: Amounts

    def only(self, kept: np.ndarray) -> "_Held":
        if kept.all():
            return self
        names = None if self.names is None else self.names.filter(kept)
        return _Held(self.labels.filter(kept), names, Amounts(*(column[kept] for column in self.amounts)))


def _borrowers(portfolio: Portfolio, amounts: Amounts) -> _Held:
    """A row with a count stands for that many borrowers, and a limit holds for each."""
    obligors = portfolio.obligors
    return _Held(obligors.id, obligors.name, Amounts(*(column / obligors.count for column in amounts)))


def _held(
    limit: Limit, portfolio: Portfolio, parts: dict[str, Parts], measured: dict[str, Measured]
) -> Iterator[_Held]:
    by = limit.by or BOOK
    if by != OBLIGOR and by in parts:
        yield _Held(parts[by].labels, None, measured[by][limit.measure])
    if by in (OBLIGOR, GROUP) and (by == OBLIGOR or portfolio.groups):
        borrowers = _borrowers(portfolio, measured[OBLIGOR][limit.measure])
        # A borrower that is in no group is a group of one.
        yield borrowers.only(portfolio.groups.group < 0) if by == GROUP and portfolio.groups else borrowers


def _columns(limit: Limit, held: _Held, of_book: float) -> dict[str, Any]:
    value = held.amounts.value
    most = limit.amount if limit.share is None else limit.share * of_book
    assert most is not None
    stderr = held.amounts.stderr if limit.share is None else held.amounts.relative_stderr
    has_use = most > 0  # a share of a figure that is not above 0 limits nothing
    return {
        "by": limit.by,
        "segment": held.labels if limit.by else None,
        "measure": limit.measure,
        "value": value,
        "stderr": held.amounts.stderr,
        "limit": most,
        "use": value / most if has_use else None,
        "breached": (value > most * _ROUNDING) & has_use,
        "use_stderr": stderr / most if has_use else None,
        "in_doubt": (np.abs(value - most) < Z_95 * stderr) & has_use,
        "max_share": limit.share,
        "name": held.names,
    }


def limit_uses(
    portfolio: Portfolio, parts: dict[str, Parts], measured: dict[str, Measured]
) -> Iterator[dict[str, Any]]:
    """Yield the table's parts, as columns. A limit whose measure is not ``measured`` is left out."""
    for number, limit in enumerate(portfolio.risk.limits, 1):
        if limit.measure not in measured[BOOK]:
            continue
        of_book = float(measured[BOOK][limit.measure].value[0])
        for held in _held(limit, portfolio, parts, measured):
            if limit.only:
                is_named = pc.is_in(held.labels, pa.array(limit.only, held.labels.type))
                held = held.only(is_named.to_numpy(zero_copy_only=False))
            if len(held.labels):
                yield {"number": number, **_columns(limit, held, of_book)}


def add_limits(run: BaseRun, split: CapitalSplit) -> None:
    for columns in limit_uses(run.portfolio, split.parts, split.measured):
        run.rows.add_columns("limits", **columns)
