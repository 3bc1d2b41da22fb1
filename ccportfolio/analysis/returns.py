"""The table of returns: what the book and each of its parts earn on their capital.

    raroc = (income - el) / (years × capital)
    economic profit = income - el - hurdle × years × capital

A loan ties up its capital only while it runs, so years × capital is the sum over a part's exposures of each one's
capital times its life within the horizon. Economic profit then adds up over any split of the book.
"""

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital_split import CapitalSplit
from ccportfolio.analysis.rows import labelled
from ccportfolio.model import Portfolio
from ccportfolio.model.balances import life
from ccportfolio.model.income import income
from ccportfolio.model.parts import OBLIGOR
from ccportfolio.results.schema import NEGATIVE_CAPITAL, NO_CAPITAL
from ccportfolio.risk.sample import Z_95

_LEAST_CAPITAL = 1e-4  # of the EAD. On less, a margin of 1% would be a return of over 10,000%


def _lives(portfolio: Portfolio) -> np.ndarray:
    """An exposure that owes nothing has capital only if it holds a hedge's payments, which count for the horizon."""
    horizon = portfolio.capital.horizon
    years = life(portfolio, horizon)
    return np.where(years > 0, years, horizon)


def _quotient(numerator: np.ndarray, denominator: np.ndarray, where: np.ndarray, otherwise: float) -> np.ndarray:
    return np.asarray(np.divide(numerator, denominator, out=np.full(len(where), otherwise), where=where))


def _with_nulls(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))


def add_returns(run: BaseRun, split: CapitalSplit) -> None:
    portfolio = run.portfolio
    if portfolio.exposures.net_margin is None:
        return
    hurdle = portfolio.risk.hurdle
    horizon = portfolio.capital.horizon
    earned = income(portfolio)
    lives = _lives(portfolio)
    sizes = np.abs(split.by_exposure)
    with_lives = split.by_exposure * lives
    sizes_with_lives = sizes * lives
    for name, parts in split.parts.items():
        measured = split.measured[name]
        ead = measured["ead"].value
        capital = measured["capital"]
        part_income = parts.totals(earned)
        net_income = part_income - measured["el"].value

        capital_years = parts.totals(with_lives)
        size = parts.totals(sizes)
        mean_life = _quotient(parts.totals(sizes_with_lives), size, where=size > 0, otherwise=horizon)
        capital_years_stderr = mean_life * capital.stderr

        near_zero = np.maximum(Z_95 * capital.stderr, _LEAST_CAPITAL * ead)
        has_ratio = (capital.value > near_zero) & (capital_years > mean_life * near_zero)
        raroc = _quotient(net_income, capital_years, where=has_ratio, otherwise=np.nan)
        relative_error = _quotient(capital_years_stderr, capital_years, where=has_ratio, otherwise=np.nan)
        note = np.select([has_ratio, capital.value < -near_zero], [-1, 0], default=1).astype(np.int8)
        run.rows.add_columns(
            "returns",
            segmentation=name,
            segment=parts.labels,
            ead=ead,
            income=part_income,
            el=measured["el"].value,
            capital=capital.value,
            raroc=_with_nulls(raroc),
            raroc_stderr=_with_nulls(np.abs(raroc) * relative_error),
            economic_profit=None if hurdle is None else net_income - hurdle * capital_years,
            economic_profit_stderr=None if hurdle is None else hurdle * capital_years_stderr,
            capital_stderr=capital.stderr,
            years=_with_nulls(_quotient(capital_years, capital.value, where=has_ratio, otherwise=np.nan)),
            note=labelled(note, [NEGATIVE_CAPITAL, NO_CAPITAL]),
            name=portfolio.obligors.name if name == OBLIGOR else None,
        )
