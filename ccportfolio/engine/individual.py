"""Drawing the latent variable of every swept obligor, and from it the defaults and the changes of rating."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.buckets import Defaults, Rows
from ccportfolio.jit import inline, kernel
from ccportfolio.model.factors import FactorDraws, Loadings, fill_systematic

_BLOCK = 2**16  # latent variables that are worked on together
_STRIDE = 16


class Overrides(NamedTuple):
    """Normal draws that take the place of keyed ones, sorted by label."""

    label: np.ndarray
    scenario: np.ndarray
    value: np.ndarray


class Individuals(NamedTuple):
    position: np.ndarray
    group: np.ndarray  # the number of its group, or -1
    correlation: float  # within a group

    def part(self, rows: slice) -> "Individuals":
        return Individuals(self.position[rows], self.group[rows], self.correlation)

    def idiosyncratic(self, keys: np.ndarray, overrides: Overrides | None = None) -> np.ndarray:
        """Return e by seat and scenario."""
        members = np.flatnonzero(self.group >= 0)
        groups, group = np.unique(self.group[members], return_inverse=True) if members.size else (members, members)
        labels = np.concatenate([self.position, streams.GROUPS + groups])
        normals = streams.keyed_normals(keys, labels)
        if overrides:
            first, last = (overrides.label.searchsorted(labels, side) for side in ("left", "right"))
            _override(overrides, first, last, normals)
        if members.size:
            _mix_in_groups(members, len(self.position) + group, self.correlation, normals)
        return normals[: len(self.position)]


class KnownIndividuals(NamedTuple):
    """Individuals whose e is known."""

    position: np.ndarray
    e: np.ndarray

    def part(self, rows: slice) -> "KnownIndividuals":
        return KnownIndividuals(self.position[rows], self.e[rows])

    def idiosyncratic(self, keys: np.ndarray, overrides: Overrides | None = None) -> np.ndarray:
        return self.e.copy()


@kernel
def _override(overrides: Overrides, first: np.ndarray, last: np.ndarray, normals: np.ndarray) -> None:
    for row in range(len(first)):
        for j in range(first[row], last[row]):
            normals[row, overrides.scenario[j]] = overrides.value[j]


@kernel
def _mix_in_groups(members: np.ndarray, groups: np.ndarray, correlation: float, normals: np.ndarray) -> None:
    for j in range(len(members)):
        own, shared = normals[members[j]], normals[groups[j]]
        for s in range(len(own)):
            own[s] = np.sqrt(correlation) * shared[s] + np.sqrt(1 - correlation) * own[s]


@inline
def _next_below(x: np.ndarray, place: np.uint64, threshold: float) -> np.uint64:
    """There must be one. Strides without any are passed over with vector instructions."""
    while place + np.uint64(_STRIDE) <= np.uint64(len(x)):
        below = False
        for k in range(_STRIDE):
            below |= x[place + np.uint64(k)] <= threshold
        if below:
            break
        place += np.uint64(_STRIDE)
    while not x[place] <= threshold:
        place += np.uint64(1)
    return place


@kernel
def _to_latent(
    loadings: Loadings,
    rows: Rows,
    seat: np.ndarray,
    row: np.ndarray,
    draws: FactorDraws,
    values: np.ndarray,
    scratch: np.ndarray,
    out: Defaults,
) -> int:
    """Turn idiosyncratic variables into latent ones, list the defaults, and return their number."""
    found, mean, stretch, risk_class = np.uint64(0), scratch[0], scratch[1], -1
    for s in range(len(stretch)):
        stretch[s] = 1 / draws.scale[s]
    for j in range(len(row)):
        if rows.risk_class[row[j]] != risk_class:
            risk_class = rows.risk_class[row[j]]
            fill_systematic(loadings, risk_class, draws.factors, mean)
        x, sd, threshold, left = values[j], loadings.sd[risk_class], rows.threshold[row[j]], 0
        for s in range(len(x)):
            x[s] = (mean[s] + sd * x[s]) * stretch[s]
            left += x[s] <= threshold
        place = np.uint64(0)
        while left:
            place = _next_below(x, place, threshold)
            out.scenario[found], out.seat[found], out.row[found], out.value[found] = place, seat[j], row[j], x[place]
            found, left, place = found + np.uint64(1), left - 1, place + np.uint64(1)
    return int(found)


class RatingLosses(NamedTuple):
    """What changes of rating add to columns of losses. A row has a ladder for each column that it adds to."""

    thresholds: np.ndarray  # [row, horizon, rating]: at or below it, the obligor ends in a worse rating or in default
    first: np.ndarray  # by row
    column: np.ndarray
    loss: np.ndarray  # [ladder, horizon, rating + 1], with default last


@kernel
def _add_moves(ladders: RatingLosses, row: np.ndarray, latent: np.ndarray, loss: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(row)):
        x = latent[j]
        for ladder in range(ladders.first[row[j]], ladders.first[row[j] + 1]):
            for horizon in range(len(out)):
                cuts, rungs = ladders.thresholds[row[j], horizon], ladders.loss[ladder, horizon]
                total, best, last = out[horizon, ladders.column[ladder]], rungs[0], len(cuts) - 1
                for k in range(0, len(cuts), 4):  # four ratings to a pass
                    k1, k2, k3 = min(k + 1, last), min(k + 2, last), min(k + 3, last)
                    c0, c1, c2, c3 = cuts[k], cuts[k1], cuts[k2], cuts[k3]
                    r0, r1, r2, r3 = rungs[k + 1], rungs[k1 + 1], rungs[k2 + 1], rungs[k3 + 1]
                    for s in range(len(x)):
                        value = r0 if x[s] <= c0 else loss[s] if k else best
                        value = r1 if x[s] <= c1 else value
                        value = r2 if x[s] <= c2 else value
                        loss[s] = r3 if x[s] <= c3 else value
                for s in range(len(x)):
                    total[s] += loss[s]


@dataclass(frozen=True, eq=False)
class Sweep:
    seats: Individuals | KnownIndividuals
    row: np.ndarray  # by seat
    ladders: RatingLosses | None

    def defaults(
        self,
        loadings: Loadings,
        rows: Rows,
        keys: np.ndarray,
        draws: FactorDraws,
        overrides: Overrides | None,
        moves: np.ndarray,
    ) -> Iterator[Defaults]:
        """Yield the defaults in batches that share a buffer, and add the losses from migration to ``moves``."""
        size, scratch = max(1, _BLOCK // len(keys)), np.empty((2, len(keys)))
        buffer, found = Defaults.room_for(min(2 * size, len(self.row)) * len(keys)), 0
        for first in range(0, len(self.row), size):
            seats, row = self.seats.part(slice(first, first + size)), self.row[first : first + size]
            values, rest = seats.idiosyncratic(keys, overrides), Defaults(*(column[found:] for column in buffer))
            found += _to_latent(loadings, rows, seats.position, row, draws, values, scratch, rest)
            if self.ladders:
                _add_moves(self.ladders, row, values, scratch[0], moves)
            if found > size * len(keys) // 2 or first + size >= len(self.row):
                yield buffer.head(found)
                found = 0
