"""Checking the losses of `risk.reverse` against what the book can lose."""

from ccportfolio.inputs.context import Context
from ccportfolio.model import Portfolio

_ROUNDING = 1 + 1e-9


def refuse_losses_out_of_reach(context: Context, portfolio: Portfolio) -> None:
    """``portfolio`` is the book that is simulated, without the loans that are set apart in default."""
    if not portfolio.risk.reverse:
        return
    from ccportfolio.model.losses import LossModel  # it loads the compiler, which other books need not wait for

    losses = LossModel(portfolio)
    index = portfolio.capital_index
    expected = float(losses.expected[index].sum())
    greatest = float(losses.limits(index)[1] @ losses.holders)
    within = f"within {portfolio.capital.horizon:.4g}y"
    for number, loss in enumerate(context.config.risk.reverse):
        place = context.place("risk", "reverse", number)
        if loss * _ROUNDING >= greatest:
            problem = f"the book cannot lose more than {greatest:,.10g} {within}, so it never exceeds {loss:,.10g}."
            context.faults.add(place, f"{problem} Ask for a smaller loss.")
        elif loss <= expected:
            problem = f"{loss:,.10g} is no more than the expected loss {within}, which is {expected:,.6g}."
            context.faults.add(place, f"{problem} Give a greater loss, as an amount in the book's currency.")
