"""Drawing obligors one by one: the latent variable X = (m + sd e) / W of each, in every scenario.

The variables of a block of obligors are held side by side, as [obligor, scenario]. Their defaults and their changes of
rating are both read from that array.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.migration import RatingLosses, RatingShares
from ccportfolio.engine.stages import Defaults, Rows, Scenarios
from ccportfolio.engine.stages import Overrides as Overrides
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain
from ccportfolio.model.factors import FactorDraws, FactorModel, Loadings, fill_systematic

_BLOCK = 2**16  # latent variables that are worked on together: half a megabyte, which stays in the cache
_STRIDE = 16  # values that are compared at once, with vector instructions


class Individuals(NamedTuple):
    """Some obligors, with what addresses their idiosyncratic variables."""

    position: np.ndarray  # [obligor]
    group: np.ndarray  # [obligor]: the number of its group, or -1
    correlation: float  # g, of the idiosyncratic variables within a group

    def part(self, obligors: slice) -> "Individuals":
        return Individuals(self.position[obligors], self.group[obligors], self.correlation)

    def idiosyncratic(self, keys: np.ndarray, overrides: Overrides | None = None) -> np.ndarray:
        """Return e as [obligor, scenario]. In a group it is √g (the group's normal) + √(1 - g) (the obligor's own)."""
        members = np.flatnonzero(self.group >= 0)
        if not members.size:
            return _normals(keys, self.position, overrides)
        groups, group_of_member = np.unique(self.group[members], return_inverse=True)
        normals = _normals(keys, np.concatenate([self.position, streams.GROUPS + groups]), overrides)
        own = normals[: len(self.position)]
        shared = normals[len(self.position) :]
        _mix_in_groups(members, group_of_member, self.correlation, shared, own)
        return own


class KnownIndividuals(NamedTuple):
    """Some obligors whose idiosyncratic variables the caller has drawn."""

    position: np.ndarray  # [obligor]
    e: np.ndarray  # [obligor, scenario]

    def part(self, obligors: slice) -> "KnownIndividuals":
        return KnownIndividuals(self.position[obligors], self.e[obligors])

    def idiosyncratic(self, keys: np.ndarray, overrides: Overrides | None = None) -> np.ndarray:
        return self.e.copy()


def individuals_at(model: FactorModel, layout: Layout, positions: np.ndarray) -> Individuals:
    group = model.group[layout.obligor[positions]]
    number = np.r_[layout.group_number, -1][group]  # a group of -1 reads the last element
    return Individuals(plain(positions, np.int64), number, model.group_correlation)


def _normals(keys: np.ndarray, labels: np.ndarray, overrides: Overrides | None) -> np.ndarray:
    """Return a standard normal, or its override, as [label, scenario]."""
    normals = streams.keyed_normals(keys, labels)
    if overrides:
        start = overrides.label.searchsorted(labels, "left")
        stop = overrides.label.searchsorted(labels, "right")
        _override(overrides, start, stop, normals)
    return normals


@kernel
def _override(overrides: Overrides, start: np.ndarray, stop: np.ndarray, normals: np.ndarray) -> None:
    for label in range(len(start)):
        for j in range(start[label], stop[label]):
            normals[label, overrides.scenario[j]] = overrides.value[j]


@kernel
def _mix_in_groups(
    members: np.ndarray, group_of_member: np.ndarray, correlation: float, shared: np.ndarray, own: np.ndarray
) -> None:
    for j in range(len(members)):
        e = own[members[j]]
        common = shared[group_of_member[j]]
        for s in range(len(e)):
            e[s] = np.sqrt(correlation) * common[s] + np.sqrt(1 - correlation) * e[s]


class Latent(NamedTuple):
    """The latent variables of some obligors, side by side."""

    position: np.ndarray  # [obligor]
    row: np.ndarray  # int32 [obligor]
    x: np.ndarray  # [obligor, scenario]
    defaults: np.ndarray  # [obligor]: the number of scenarios in which it defaults by the last horizon


@kernel
def _to_latent(loadings: Loadings, rows: Rows, draws: FactorDraws, scratch: np.ndarray, out: Latent) -> None:
    """Turn the e in ``out.x`` into X, and count each obligor's defaults. ``scratch`` is [2, scenario]."""
    mean = scratch[0]
    inverse_scale = scratch[1]
    for s in range(len(inverse_scale)):
        inverse_scale[s] = 1 / draws.scale[s]
    risk_class = -1
    for j in range(len(out.row)):
        row = out.row[j]
        if rows.risk_class[row] != risk_class:
            risk_class = rows.risk_class[row]
            fill_systematic(loadings, risk_class, draws.factors, mean)
        sd = loadings.sd[risk_class]
        threshold = rows.threshold[row]
        x = out.x[j]
        defaults = 0
        for s in range(len(x)):
            x[s] = (mean[s] + sd * x[s]) * inverse_scale[s]
            defaults += x[s] <= threshold
        out.defaults[j] = defaults


@inline
def _next_default(x: np.ndarray, s: np.uint64, threshold: float) -> np.uint64:
    """Return the first scenario from s on in which x is at most the threshold. There must be one."""
    while s + np.uint64(_STRIDE) <= np.uint64(len(x)):
        any_below = False
        for k in range(_STRIDE):
            any_below |= x[s + np.uint64(k)] <= threshold
        if any_below:
            break
        s += np.uint64(_STRIDE)
    while not x[s] <= threshold:
        s += np.uint64(1)
    return s


@kernel
def _list_defaults(latent: Latent, thresholds: np.ndarray, out: Defaults) -> int:
    """List the defaults, and return their number. ``thresholds`` are by row."""
    found = np.uint64(0)
    for j in range(len(latent.row)):
        x = latent.x[j]
        row = latent.row[j]
        position = latent.position[j]
        threshold = thresholds[row]
        s = np.uint64(0)
        for _ in range(latent.defaults[j]):
            s = _next_default(x, s, threshold)
            out.scenario[found] = s
            out.position[found] = position
            out.row[found] = row
            out.value[found] = x[s]
            found += np.uint64(1)
            s += np.uint64(1)
    return int(found)


@dataclass(frozen=True, eq=False)
class OneByOne:
    """The obligors that are drawn in every scenario."""

    loadings: Loadings
    rows: Rows
    individuals: Individuals | KnownIndividuals
    row: np.ndarray  # int32 [obligor]
    rating_losses: RatingLosses | RatingShares | None

    @property
    def count(self) -> int:
        return len(self.row)

    def latent(self, scenarios: Scenarios, obligors: slice) -> Latent:
        """Draw the latent variables of some of the obligors. They do not depend on which others are drawn with them."""
        individuals = self.individuals.part(obligors)
        latent = Latent(
            position=individuals.position,
            row=self.row[obligors],
            x=individuals.idiosyncratic(scenarios.keys, scenarios.overrides),
            defaults=np.empty(len(individuals.position), np.int64),
        )
        _to_latent(self.loadings, self.rows, scenarios.draws, np.empty((2, len(scenarios.keys))), latent)
        return latent

    def defaults(self, scenarios: Scenarios, migration_losses: np.ndarray) -> Iterator[Defaults]:
        """Yield the defaults in batches that share a buffer.

        The losses from changes of rating are added to ``migration_losses``, which is [horizon, column, scenario].
        """
        size = len(scenarios.keys)
        block = max(1, _BLOCK // size)
        # A batch is handed on once it is half a block long, so the next block's defaults always fit.
        buffer = Defaults.room_for(min(2 * block, self.count) * size)
        found = 0
        for first in range(0, self.count, block):
            latent = self.latent(scenarios, slice(first, first + block))
            found += _list_defaults(latent, self.rows.threshold, buffer.after(found))
            if self.rating_losses:
                self.rating_losses.add(latent.row, latent.x, migration_losses)
            if found > block * size // 2 or first + block >= self.count:
                yield buffer.head(found)
                found = 0
