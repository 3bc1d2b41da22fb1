"""What each obligor's default roughly costs in a bad year, net of protection. It only guides the sampling.

A covered obligor loses its gross amount if its claims are not paid, and otherwise what they leave, which may be a gain.
A protector's default costs its own loans, and the claims that it then fails to pay. So a guarantor of much is a large
name, though it may borrow nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.model.bad_year import bad_year_probits
from ccportfolio.model.columns import sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.model.portfolio import NOBODY


class NetDefaults(NamedTuple):
    """By obligor, for the amount Y that one default costs."""

    loss: np.ndarray  # E[Y+]
    gain: np.ndarray  # E[min(Y, 0)]
    excess: np.ndarray  # E[Y+²] / E[Y+] - E[Y+]: what the loss exceeds its mean by, when there is one


class _Cover(NamedTuple):
    """By claim, given its obligor's default."""

    amount: np.ndarray
    in_force: np.ndarray  # the probability of that
    fails: np.ndarray  # the probability that its protector does


def _cover(losses: LossModel, index: int, pds: np.ndarray, sizes: np.ndarray) -> _Cover:
    cover = losses.cover
    assert cover
    expected = cover.expected[index]
    obligor = cover.obligor
    due = np.maximum(expected.due, 0)
    cells = expected.cells
    chance = sums(expected.spans.claim[cells.span], cells.pd_until - cells.pd_since, len(due))
    in_force = np.where(cover.claims.is_hedge, np.minimum(chance / np.maximum(pds[obligor], TINY), 1), 1)

    # A guarantee grows with the loss, which `sizes` may have raised for a bad year.
    gross = sums(losses.owner, np.maximum(cover.gross[index], 0), len(pds))
    of_guarantee = sizes[obligor] * due / np.maximum(gross[obligor], TINY)
    of_hedge = due / np.maximum(chance * cover.holders, TINY)
    return _Cover(
        amount=np.where(cover.claims.is_hedge, of_hedge, of_guarantee),
        in_force=in_force,
        fails=np.clip(expected.unpaid, 0, due) / np.maximum(due, TINY),
    )


class Outcomes(NamedTuple):
    """By obligor: a default costs ``left`` if its claims are paid, and otherwise its gross amount."""

    paid: np.ndarray  # the probability of that
    left: np.ndarray


def _outcomes(obligor: np.ndarray, claims: _Cover, sizes: np.ndarray) -> Outcomes:
    total = sums(obligor, claims.amount, len(sizes))
    expected = sums(obligor, claims.amount * claims.in_force * (1 - claims.fails), len(sizes))
    return Outcomes(paid=expected / np.maximum(total, TINY), left=sizes - total)


def net_defaults(model: FactorModel, losses: LossModel, index: int, pds: np.ndarray, sizes: np.ndarray) -> NetDefaults:
    """``pds`` and ``sizes`` are those of ``LossModel.default_sizes``, before protection."""
    cover = losses.cover
    zeros = np.broadcast_to(0.0, len(sizes))
    if cover is None:
        return NetDefaults(loss=sizes, gain=zeros, excess=zeros)
    obligor = cover.obligor
    protector = cover.claims.protector
    named = protector != NOBODY
    protector_pds = losses.curves.pds[index][protector] * named
    usual = _cover(losses, index, pds, sizes)

    def in_bad_year(rows: np.ndarray, their_pds: np.ndarray) -> np.ndarray:
        return np.asarray(ndtr(bad_year_probits(model, rows, their_pds)) * (their_pds > 0))

    claims = usual._replace(fails=np.maximum(usual.fails, in_bad_year(protector, protector_pds)))
    paid, left = _outcomes(obligor, claims, sizes)
    mean = paid * np.maximum(left, 0) + (1 - paid) * sizes
    square = paid * np.maximum(left, 0) ** 2 + (1 - paid) * sizes**2

    # The borrower has been given the share `fails` of a double default's loss, so the protector gets the rest.
    given_protector = usual.fails * pds[obligor] / np.maximum(protector_pds, TINY)  # P(the borrower defaults too)
    falls_due = np.clip(given_protector, in_bad_year(obligor, pds[obligor]), 1) * claims.in_force * (1 - claims.fails)
    pairs, pair = np.unique(protector[named].astype(np.int64) * len(sizes) + obligor[named], return_inverse=True)
    amount = sums(pair, claims.amount[named], len(pairs))
    expected = sums(pair, (claims.amount * falls_due)[named], len(pairs))
    count = losses.count[pairs % len(sizes)]
    unpaid = sums(pairs // len(sizes), count * expected, len(sizes))
    unpaid_variance = sums(pairs // len(sizes), count * expected * (amount - expected), len(sizes))

    loss = mean + unpaid
    variance = np.maximum(square - mean**2 + unpaid_variance, 0) * cover.involved
    return NetDefaults(loss=loss, gain=paid * np.minimum(left, 0), excess=variance / np.maximum(loss, TINY))


def sure_losses(losses: LossModel, index: int, pds: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split each default in two, as its claims are paid or not. Return the probabilities and the mean losses.

    Each is [2, obligor]. Unlike the above they hold in an average year, so that bounds can rest on them.
    """
    assert losses.cover
    paid, left = _outcomes(losses.cover.obligor, _cover(losses, index, pds, sizes), sizes)
    return np.array([pds * (1 - paid), pds * paid]), np.array([sizes, np.maximum(left, 0)])
