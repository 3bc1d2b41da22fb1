"""What a default costs: the exposures in the buckets' order, and the draws of EAD and LGD.

Draws are keyed by unit and exposure, so a stress meets the same ones as the base case.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ccportfolio.engine import streams
from ccportfolio.engine.buckets import Buckets
from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline
from ccportfolio.model import Family, Laws, Portfolio
from ccportfolio.model.columns import at, compact, first_at_least, offsets
from ccportfolio.model.profiles import Pieces, Profiles, balance, discount_factor, is_smooth, profiles_of

MOST_BETA_TABLES = 16
_BETA_CELLS, _BETA_REACH, _BETA_TOLERANCE = 2048, 7.0, 5e-6
_FIXED_LGD, _DRAWN_LGD = -1, -2  # else the number of a beta table
_BETA, _UNIFORM, _LOGNORMAL, _GAMMA, _EXPONENTIAL = (int(Family(n)) for n in range(1, 6))

# One record holds all that the usual default reads, in half a cache line.
_PIECE = np.dtype(
    [
        ("since", "f8"),
        ("amount", "f8"),  # the product of the parts that are not random
        ("step", "i4"),
        ("exposure", "i4"),
        ("lgd", "i2"),
        ("lgd_shared", "?"),
        ("ead_random", "?"),
    ],
    align=True,
)


class PackedLaws(NamedTuple):
    family: np.ndarray
    a: np.ndarray
    b: np.ndarray


class Severity(NamedTuple):
    flat: np.ndarray  # by row, if each row's loss is one number whenever it defaults; the rest is then empty
    first_slot: np.ndarray  # by row; a slot is an exposure that can lose something
    first_piece: np.ndarray  # by slot
    until: np.ndarray  # by piece
    piece: np.ndarray
    beta_tables: np.ndarray
    ead: PackedLaws  # by step, compact
    lgd: PackedLaws
    lgd_multiplier: np.ndarray  # by exposure, compact
    lgd_add: np.ndarray
    profiles: Profiles


@lru_cache(maxsize=64)
def beta_table(a: float, b: float) -> np.ndarray | None:
    """Tabulate the beta quantile against the normal score, if straight lines between the points are close enough."""
    z = np.linspace(-_BETA_REACH, _BETA_REACH, 2 * _BETA_CELLS + 1)
    x = special.betaincinv(a, b, special.ndtr(z))
    return x[::2] if np.abs((x[:-2:2] + x[2::2]) / 2 - x[1::2]).max() < _BETA_TOLERANCE else None


def _lgd_kinds(lgd: Laws) -> tuple[np.ndarray, np.ndarray]:
    """Say how each LGD is drawn, and tabulate the commonest betas."""
    kind = np.where(lgd.family == Family.FIXED, _FIXED_LGD, _DRAWN_LGD).astype(np.int16)
    beta = lgd.family == Family.BETA
    some = lgd[np.flatnonzero(beta)[:: np.count_nonzero(beta) // 4096 + 1]]
    laws, counts = np.unique(some.a + 1j * some.b, return_counts=True)
    tables: list[np.ndarray] = []
    for j in np.argsort(-counts, kind="stable")[:MOST_BETA_TABLES]:
        a, b = float(laws[j].real), float(laws[j].imag)
        if counts[j] >= len(some) / 100 and (table := beta_table(a, b)) is not None:
            kind[beta & (lgd.a == a) & (lgd.b == b)] = len(tables)
            tables.append(table)
    return kind, np.array(tables).reshape(-1, _BETA_CELLS + 1)


def _pack(laws: Laws) -> PackedLaws:
    used = laws if laws.family.any() else laws[:1]
    return PackedLaws(compact(used.family, np.int8), compact(used.a), compact(used.b))


def severity_of(portfolio: Portfolio, buckets: Buckets, pieces: Pieces) -> Severity:
    steps, exposures, rows = portfolio.steps, portfolio.exposures, len(portfolio.obligors)
    owner = exposures.obligor[pieces.exposure]
    flat = not (
        buckets.timed
        or portfolio.risk.standalone
        or steps.ead.family.any()
        or steps.lgd.family.any()
        or (pieces.since >= 0).any()
        or (pieces.until < portfolio.horizons[-1]).any()
    )
    if flat:
        flat_loss = np.bincount(owner, pieces.mean, rows).astype(float)[buckets.obligor]
        row = order = np.zeros(0, np.int32)
    else:
        flat_loss, row_of_obligor = np.zeros(0), np.empty(rows, np.int32)
        row_of_obligor[buckets.obligor] = np.arange(rows)
        row = row_of_obligor[owner]
        order = np.argsort(row, kind="stable")
    step, exposure = pieces.step[order], pieces.exposure[order]
    ead, lgd = steps.ead[step], steps.lgd[step]
    piece = np.zeros(len(step), _PIECE)
    piece["since"] = np.broadcast_to(pieces.since, len(owner))[order]
    piece["step"], piece["exposure"] = step, exposure
    piece["lgd_shared"], piece["ead_random"] = steps.lgd_shared[step], ead.family != Family.FIXED
    piece["lgd"], beta_tables = _lgd_kinds(lgd)
    fixed_lgd = np.clip(lgd.a * exposures.lgd_multiplier[exposure] + exposures.lgd_add[exposure], 0, 1)
    fixed = np.where(ead.family == Family.FIXED, ead.a, 1) * np.where(lgd.family == Family.FIXED, fixed_lgd, 1)
    piece["amount"] = fixed * exposures.ead_multiplier[exposure]
    first_piece = np.flatnonzero(np.diff(exposure, prepend=-1))
    return Severity(
        flat=flat_loss,
        first_slot=offsets(row[order[first_piece]], 0 if flat else rows),
        first_piece=np.r_[first_piece, len(step)].astype(np.int32),
        until=np.broadcast_to(pieces.until, len(owner))[order],
        piece=piece,
        beta_tables=beta_tables,
        ead=_pack(steps.ead),
        lgd=_pack(steps.lgd),
        lgd_multiplier=compact(exposures.lgd_multiplier),
        lgd_add=compact(exposures.lgd_add),
        profiles=profiles_of(portfolio),
    )


@inline
def _draw(laws: PackedLaws, step: int, state: Key) -> float:
    family, a, b = at(laws.family, step), at(laws.a, step), at(laws.b, step)
    if family == _UNIFORM:
        return a + (b - a) * streams.uniform(state)[1]
    if family == _EXPONENTIAL:
        return -a * math.log(streams.uniform(state)[1])
    if family == _BETA or family == _GAMMA:  # noqa: SIM109 (numba compiles `in` slowly)
        state, first = streams.log_gamma(state, a)
        if family == _GAMMA:
            return b * math.exp(first)
        return 1 / (1 + math.exp(streams.log_gamma(state, b)[1] - first))
    x = a + b * streams.normal(state)[1]
    return math.exp(x) if family == _LOGNORMAL else max(x, 0.0)


@inline
def _draw_tabulated_beta(tables: np.ndarray, table: int, state: Key) -> float:
    position = (streams.normal(state)[1] + _BETA_REACH) * (_BETA_CELLS / (2 * _BETA_REACH))
    cell = min(max(int(position), 0), _BETA_CELLS - 1)
    below = tables[np.uint64(table), np.uint64(cell)]
    return below + (position - cell) * (tables[np.uint64(table), np.uint64(cell + 1)] - below)


@inline
def slot_loss(severity: Severity, slot: int, time: float, unit_key: Key) -> tuple[int, float]:
    """Return the slot's exposure and its loss on a default at this time; -1 and 0 if it is not then in force."""
    start, stop = severity.first_piece[np.uint64(slot)], severity.first_piece[np.uint64(slot + 1)]
    j = np.uint64(first_at_least(severity.until, start, stop, time))
    piece = severity.piece[j]
    if time > severity.until[j] or time <= piece.since:
        return -1, 0.0
    exposure, loss = np.int64(piece.exposure), piece.amount
    if piece.ead_random:
        loss *= _draw(severity.ead, piece.step, fork(unit_key, 2 * exposure + 2))
    if piece.lgd != _FIXED_LGD:
        state = fork(unit_key, 0 if piece.lgd_shared else 2 * exposure + 1)
        if piece.lgd == _DRAWN_LGD:
            lgd = _draw(severity.lgd, piece.step, state)
        else:
            lgd = _draw_tabulated_beta(severity.beta_tables, piece.lgd, state)
        loss *= min(max(lgd * at(severity.lgd_multiplier, exposure) + at(severity.lgd_add, exposure), 0.0), 1.0)
    if is_smooth(severity.profiles, exposure):
        loss *= balance(severity.profiles, exposure, time) * discount_factor(severity.profiles, time)
    return int(exposure), loss
