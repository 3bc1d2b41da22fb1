"""The table of how much rests on each guarantor or seller, at the capital's horizon and level."""

import numpy as np
import pyarrow as pa

from ccportfolio.analysis.base import BaseRun
from ccportfolio.engine.claim_replay import ClaimReplay
from ccportfolio.engine.threads import ordered_map
from ccportfolio.model.columns import plain, sums
from ccportfolio.model.cover import Cover
from ccportfolio.model.floors import TINY
from ccportfolio.model.portfolio import NOBODY
from ccportfolio.model.protection import share_a_group
from ccportfolio.risk.anatomy import TailMeans, TailScenarios

_BUDGET_SHARE = 1 / 6  # of the run's budget for a breakdown
_TAIL_SCENARIOS = (2**9, 2**15)  # the least and the most
_MOST_VALUES = 2**24  # rows × scenarios, which bounds the memory


def _covered_amounts(run: BaseRun, cover: Cover) -> np.ndarray:
    """By claim: a guarantee's share of today's EAD, or its part of a hedge's notional if that can pay in time."""
    claims = cover.claims
    of_hedges = claims.notional * cover.holders * (claims.since < run.portfolio.capital.horizon)
    return np.asarray(claims.share * run.case.losses.ead[claims.exposure] + of_hedges)


def _paid_in_the_tail(run: BaseRun, row_of_claim: np.ndarray, rows: int) -> TailMeans:
    replay = ClaimReplay(run.case)
    measures = run.at_capital_horizon
    most = np.clip(min(_BUDGET_SHARE * run.budget / replay.work, _MOST_VALUES / rows), *_TAIL_SCENARIOS)
    chosen = TailScenarios.of(measures.sample, measures.tail(run.portfolio.capital.level), int(most))
    column = plain(row_of_claim[replay.payments.claims], np.int32)

    def paid(first: int) -> np.ndarray:
        drawn = run.case.sampler.draw(chosen.scenarios[first : first + replay.chunk_size])
        return np.asarray(replay.paid(drawn, column, rows)[run.portfolio.capital_index])

    parts = ordered_map(paid, range(0, len(chosen.scenarios), replay.chunk_size), run.context.threads)
    return chosen.mean(np.hstack(list(parts)))


def add_protection(run: BaseRun) -> None:
    """Add a row for each provider and kind, the largest cover first."""
    cover = run.case.losses.cover
    if cover is None:
        return
    portfolio = run.portfolio
    obligors = portfolio.obligors
    claims = cover.claims
    expected = cover.expected[portfolio.capital_index]
    covered = _covered_amounts(run, cover)

    keys, row = np.unique(2 * claims.protector.astype(np.int64) + claims.is_hedge, return_inverse=True)
    order = np.argsort(-sums(row, covered, len(keys)), kind="stable")
    provider, is_hedge = np.divmod(keys[order], 2)
    row = np.argsort(order)[row]
    rows = len(keys)
    nobody = provider == NOBODY

    def unless_nobody(values: np.ndarray) -> pa.Array:
        return pa.array(values, mask=nobody)

    pairs = np.unique(np.array([row, cover.obligor]), axis=1)  # of a row and a borrower
    holders = obligors.count[pairs[1]]
    in_group = share_a_group(portfolio, pairs[1], provider[pairs[0]]) & ~nobody[pairs[0]]
    weight = np.maximum(covered, TINY)
    highest = np.full(rows, -1.0)
    np.maximum.at(highest, row, cover.correlation)
    in_tail = _paid_in_the_tail(run, row, rows)
    run.rows.add_columns(
        "protection",
        horizon=portfolio.capital.horizon,
        level=portfolio.capital.level,
        provider=obligors.id.take(unless_nobody(provider)),
        name=None if obligors.name is None else obligors.name.take(unless_nobody(provider)),
        kind=["hedges" if each else "guarantees" for each in is_hedge],
        borrowers=sums(pairs[0], holders, rows).astype(np.int64),
        same_group=sums(pairs[0], holders * in_group, rows).astype(np.int64),
        covered=sums(row, covered, rows),
        pd=unless_nobody(run.case.losses.curves.pds[portfolio.capital_index][provider]),
        expected_payment=sums(row, expected.paid, rows),
        expected_unpaid=sums(row, expected.unpaid, rows),
        tail_payment=in_tail.means,
        tail_payment_stderr=in_tail.stderrs,
        correlation=unless_nobody(sums(row, weight * cover.correlation, rows) / sums(row, weight, rows)),
        max_correlation=unless_nobody(highest),
    )
