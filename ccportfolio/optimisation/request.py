"""What the user asks of an optimisation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ccportfolio.errors import Faults, InputError, quote
from ccportfolio.inputs.config.fields import number, to_name, whole
from ccportfolio.model.positions import LARGEST_SCALE

_MOST_POINTS = 21
_MOST_CHANGES = 10**9
_LARGEST_BARE_SHARE = 3  # a larger number with no percent sign is more likely a percentage


@dataclass(frozen=True, kw_only=True)
class Request:
    keep_income: float  # the share of today's income less EL
    low: float  # the bounds of each scale
    high: float
    by: str | None  # the column of the segments that are scaled; None for obligors
    top: int | None  # the most positions that may change
    points: int  # of the frontier


def checked_request(*, keep_income: Any, bounds: Any, by: Any, top: Any, points: Any, as_flags: bool) -> Request:
    """Report every fault at once, under the command's names or the function's."""

    def named(argument: str) -> str:
        return "--" + argument.replace("_", "-") if as_flags else argument

    faults = Faults()
    with faults.collecting(named("keep_income")):
        keep_income = _share_of_income(_plain(keep_income))
    with faults.collecting(named("bounds")):
        low, high = _bounds(_plain(bounds), must_hold_one=top is not None)
    with faults.collecting(named("by")):
        by = None if by is None else to_name(by)
    with faults.collecting(named("top")):
        top = None if top is None else whole(1, _MOST_CHANGES)(_plain(top))
    with faults.collecting(named("points")):
        points = whole(0, _MOST_POINTS)(_plain(points))
    faults.check()
    if by is not None and by.casefold() in ("obligor", "id"):
        by = None
    return Request(keep_income=keep_income, low=low, high=high, by=by, top=top, points=points)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _share_of_income(value: Any) -> float:
    share = number(0, strict=True)(value)
    if share > _LARGEST_BARE_SHARE and "%" not in str(value):
        raise InputError(f"{quote(value)} would be {share:g} times today's income. For a percentage, write {share:g}%.")
    return share


def _bounds(bounds: Any, must_hold_one: bool) -> tuple[float, float]:
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise InputError(f"{quote(bounds)} is not two numbers. Give the least scale and the greatest, such as 0 and 1.")
    low, high = (number(0, LARGEST_SCALE)(_plain(each)) for each in bounds)
    if low >= high:
        raise InputError(f"the least scale, {low:g}, must come first and be below the greatest, {high:g}.")
    if must_hold_one and not low <= 1 <= high:
        raise InputError(
            f"{low:g} to {high:g} makes every position change, and top lets only some. Let them include 1."
        )
    return low, high
