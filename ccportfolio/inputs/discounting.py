"""The `discount` section."""

import math

from ccportfolio.inputs.config.tree import Key
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.ratings.curves import points
from ccportfolio.model import Discount

_LARGEST_FACTOR = 1e30  # the cube of a loss that has grown by this much still fits a float


def read_discount(context: Context, horizon: float) -> Discount:
    spec = context.config.discount
    if spec is None:
        return Discount()
    found = points(context, spec.curve, ("discount", "curve")) if spec.curve else [(0.0, "", spec.rate or 0.0)]
    times, _, rates = zip(*found, strict=True)
    if spec.compounding == "simple" and min(rates) * horizon <= -1:
        raise context.error(["discount"], f"a simple rate of {min(rates):g} gives no discount factor at the horizon.")
    refuse_runaway_rate(context, ("discount",), min(rates), horizon)
    return Discount(times, rates, spec.compounding)


def refuse_runaway_rate(context: Context, path: tuple[Key, ...], lowest: float, years: float) -> None:
    if -years * math.log1p(lowest) > math.log(_LARGEST_FACTOR):
        raise context.error(
            path,
            f"a rate of {100 * lowest:g}% over {years:g} years multiplies an amount by more than "
            f"{_LARGEST_FACTOR:g}. Check its sign and its unit: a rate of -0.5% is written -0.5% or -0.005.",
        )
