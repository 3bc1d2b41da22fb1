"""Guarantees and hedges as *claims*: what a protector owes on one exposure if its obligor defaults.

A guarantee is a claim to a share of the exposure's loss. A hedge is a claim to a fixed amount, which is split among its
obligor's exposures in proportion to their losses on default.

A claim from a default at the time t is paid, as seen from the horizon h, unless its protector has defaulted by

    deadline = min(h, t + 1 year).
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.model.balances import FROM_THE_START
from ccportfolio.model.columns import offsets, spans, sums
from ccportfolio.model.portfolio import Guarantees, Hedges, Portfolio
from ccportfolio.model.profiles import LossSpans

YEARS_TO_PAY = 1.0


def deadline(default_time: np.ndarray, horizon: float) -> np.ndarray:
    return np.minimum(horizon, default_time + YEARS_TO_PAY)


class Claims(NamedTuple):
    """By claim, sorted by exposure. Amounts are for one holder."""

    exposure: np.ndarray
    protector: np.ndarray  # its obligor row, or NOBODY for a hedge that always pays
    share: np.ndarray  # of the exposure's loss; 0 for a hedge
    amount: np.ndarray  # of a hedge, before discounting; 0 for a guarantee
    notional: np.ndarray  # of a hedge, likewise
    since: np.ndarray  # it holds for defaults at since < t <= until
    until: np.ndarray

    @property
    def is_hedge(self) -> np.ndarray:
        return np.asarray(self.amount > 0)

    def of_rows(self, rows: np.ndarray) -> "Claims":
        return Claims(*(column[rows] for column in self))


def claims_of(portfolio: Portfolio, loss_spans: LossSpans) -> Claims | None:
    """Return None if there are none. Every hedged name must have an exposure."""
    parts = []
    if portfolio.guarantees:
        parts.append(_of_guarantees(portfolio.guarantees))
    if portfolio.hedges:
        parts.append(_of_hedges(portfolio, portfolio.hedges, loss_spans))
    if not any(len(part.exposure) for part in parts):
        return None
    claims = Claims(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return claims.of_rows(np.argsort(claims.exposure, kind="stable"))


def _of_guarantees(guarantees: Guarantees) -> Claims:
    exposure = guarantees.exposures
    return Claims(
        exposure=exposure,
        protector=guarantees.guarantor[exposure],
        share=guarantees.share[exposure],
        amount=np.zeros(len(exposure)),
        notional=np.zeros(len(exposure)),
        since=np.full(len(exposure), FROM_THE_START),
        until=np.full(len(exposure), np.inf),
    )


def _of_hedges(portfolio: Portfolio, hedges: Hedges, loss_spans: LossSpans) -> Claims:
    first = offsets(portfolio.exposures.obligor, len(portfolio.obligors))
    hedge, exposure = spans(first[hedges.obligor], np.diff(first)[hedges.obligor])
    loss_on_default = np.zeros(len(portfolio.exposures))
    np.maximum.at(loss_on_default, loss_spans.exposure, loss_spans.mean)
    weight = loss_on_default[exposure]
    weight[sums(hedge, weight, len(hedges))[hedge] == 0] = 1  # where nothing can be lost, the parts are equal
    weight /= sums(hedge, weight, len(hedges))[hedge]

    claims = Claims(
        exposure=exposure,
        protector=hedges.seller[hedge],
        share=np.zeros(len(hedge)),
        amount=(hedges.notional * hedges.lgd)[hedge] * weight,
        notional=hedges.notional[hedge] * weight,
        since=np.where(hedges.start > 0, hedges.start, FROM_THE_START)[hedge],
        until=hedges.maturity[hedge],
    )
    return claims.of_rows(claims.is_hedge & (claims.until > 0))
