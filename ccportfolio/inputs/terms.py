"""What to say of exposures whose start or maturity keeps them out of the figures."""

import numpy as np

from ccportfolio.errors import counted
from ccportfolio.inputs.context import Context
from ccportfolio.model import Portfolio
from ccportfolio.model.balances import has_schedule
from ccportfolio.model.runs import sums


def note_terms(context: Context, portfolio: Portfolio) -> None:
    exposures = portfolio.exposures
    if late := _how_many(exposures.start >= portfolio.horizons[-1]):
        context.adjustments.append(
            f"The EAD leaves out {counted(late, 'exposure')} whose start is at the last horizon or later."
        )
    if (exposures.maturity <= 0).any():
        _note_matured(context, portfolio)


def _note_matured(context: Context, portfolio: Portfolio) -> None:
    exposures = portfolio.exposures
    steps = portfolio.steps
    in_default = portfolio.in_default[exposures.obligor]
    has_balance = (sums(steps.exposure, steps.ead.mean(), len(exposures)) > 0) & ~has_schedule(portfolio)
    past = exposures.maturity < 0
    if overdue := _how_many(past & in_default):
        context.adjustments.append(
            f"The balance of {counted(overdue, 'exposure')} in default counts as still owed, though past its maturity."
        )
    if matured := _how_many(past & ~in_default):
        warning = f"{counted(matured, 'exposure')} matured before today, and can lose nothing."
        if owing := _how_many(past & ~in_default & has_balance):
            warning += (
                f" That leaves out the balance of {owing:,} of them. "
                "If it is still owed, give a later maturity, or ignore them all with columns: {maturity: null}."
            )
        context.warnings.append(warning)
    if due := _how_many((exposures.maturity == 0) & ~in_default & has_balance):
        context.warnings.append(
            f"The balance of {counted(due, 'exposure')} is due today, so no later default loses it. "
            "If a maturity of 0 means that there is none, give a term, as in values: {maturity: {0: 30y}}."
        )


def _how_many(marked: np.ndarray) -> int:
    return int(np.count_nonzero(marked))
