"""The capital and ES of the book's parts, at the capital's horizon and level: what returns and limits are held to."""

from typing import NamedTuple

import numpy as np

from ccportfolio.analysis.capital import allocate
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.model import Portfolio
from ccportfolio.model.bundles import Bundles
from ccportfolio.model.losses import LossModel
from ccportfolio.model.parts import BOOK, Parts, parts_of
from ccportfolio.risk.contributions.errors import Shares


class Amounts(NamedTuple):
    """One measure, by part."""

    value: np.ndarray
    stderr: np.ndarray
    relative_stderr: np.ndarray  # the error that bears on a part's share of the book's figure, as an amount

    @classmethod
    def exact(cls, value: np.ndarray) -> "Amounts":
        no_error = np.broadcast_to(0.0, len(value))
        return cls(value, no_error, no_error)


Measured = dict[str, Amounts]  # by measure: ead, el and, after a simulation, es and capital


class CapitalSplit(NamedTuple):
    parts: dict[str, Parts]
    measured: dict[str, Measured]  # with the same keys
    by_exposure: np.ndarray  # capital


def exact_measures(losses: LossModel, parts: Parts) -> Measured:
    el = losses.expected[losses.portfolio.capital_index]
    return {"ead": Amounts.exact(parts.totals(losses.ead)), "el": Amounts.exact(parts.totals(el))}


def needs_split(portfolio: Portfolio) -> bool:
    return portfolio.exposures.net_margin is not None or bool(portfolio.risk.limits)


def loan_by_loan(bundles: Bundles, contributions: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """A bundle's contribution is all on its lead. Share it among its loans in proportion to their EL."""
    of_bundle = bundles.on_leads(expected)[bundles.lead]
    shared = contributions.copy()
    shared[bundles.loans] = contributions[bundles.lead] * expected[bundles.loans] / np.where(of_bundle, of_bundle, 1)
    return shared


def split_capital(losses: LossModel, book: HorizonMeasures, shares: list[Shares], of_exposures: Shares) -> CapitalSplit:
    """``shares`` are those of the obligors, the segmentations and the groups, in the order of ``parts_of``."""
    portfolio = losses.portfolio
    parts = parts_of(portfolio)
    rule = portfolio.capital
    ratio, _ = allocate(book, rule, contribution=np.ones(1), stderr=np.zeros(1), el=np.zeros(1))
    measured = {name: exact_measures(losses, each) for name, each in parts.items()}

    es = book.tail(rule.level).es
    for measure, figure in ("es", es), ("capital", book.less_el(rule.measure, rule.level)):
        measured[BOOK][measure] = Amounts(np.array([figure.value]), np.array([figure.stderr]), np.zeros(1))

    for name, of_parts in zip([name for name in parts if name != BOOK], shares, strict=True):
        listed = slice(len(parts[name].labels))  # the groups' shares end with those of the obligors that are in none
        contribution = getattr(of_parts, rule.allocate_by)[listed]
        stderr = getattr(of_parts, f"{rule.allocate_by}_stderr")[listed]
        capital, capital_stderr = allocate(book, rule, contribution, stderr, el=measured[name]["el"].value)
        measured[name]["es"] = Amounts(of_parts.es[listed], of_parts.es_stderr[listed], of_parts.es_stderr[listed])
        # The ratio of capital to the measure that allocates it is the same for all, so its error moves no share.
        measured[name]["capital"] = Amounts(capital, capital_stderr, relative_stderr=np.abs(ratio) * stderr)
    expected = losses.expected[portfolio.capital_index]
    unexpected = loan_by_loan(losses.bundles, getattr(of_exposures, rule.allocate_by), expected) - expected
    return CapitalSplit(parts, measured, by_exposure=ratio * unexpected)
