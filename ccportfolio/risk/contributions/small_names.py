"""Euler contributions of names that are small beside the tail, without simulating them again.

For a band of conditional probability p and mean loss m, E[X g(L)] = E[p m g(L + d)] to first order, where the *push* d
is what the name loses in that band, less what it usually loses at VaR. E[p g(L)] and E[p g(L + δ)] are summed once for
each node, and every band interpolates between those, in its PD and in its push.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from ccportfolio.engine.threads import ordered_map
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, compact, sums
from ccportfolio.model.events import CreditEvents
from ccportfolio.risk.contributions.pd_grid import PdGrid, Places
from ccportfolio.risk.contributions.window import VarWindow, array_weights_at
from ccportfolio.risk.sample import Sample


@inline
def _add_between(table: np.ndarray, place: float, unpushed: float, pushed: float, total: np.ndarray) -> None:
    if place >= 0:
        node, upper = int(place), place - int(place)
        a, da, b, db = table[node, 0], table[node, 1], table[node + 1, 0], table[node + 1, 1]
        of_a, of_da = np.float32(unpushed * (1 - upper)), np.float32(pushed * (1 - upper))
        of_b, of_db = np.float32(unpushed * upper), np.float32(pushed * upper)
        for c in range(len(total)):
            total[c] += of_a * a[c] + of_da * da[c] + of_b * b[c] + of_db * db[c]


@kernel
def _add_bands(
    bands: CreditEvents,
    places: Places,
    span: tuple[int, int, int],
    amount: np.ndarray,
    usual: np.ndarray,
    step: float,
    table: np.ndarray,
    out: np.ndarray,
) -> None:
    """``table`` is by node, then unpushed or pushed by ``step``. ``span`` is the range of bands, and the horizon."""
    carried = carried_push = 0.0  # from the band before, which ends at the PD at which this one begins
    for j in range(span[0], span[1]):
        if bands.period[j] <= span[2]:
            exposure = bands.exposure[j]
            size, push = at(amount, exposure) * bands.mean[j], (bands.whole[j] - at(usual, exposure)) / step
            since, until = size * bands.pd_since[j], size * bands.pd_until[j]
            _add_between(table, places.since[j], carried - since, carried_push - since * push, out[exposure])
            carried, carried_push, after = until, until * push, min(j + 1, span[1] - 1)
            follows = after > j and bands.exposure[after] == exposure and bands.period[after] <= span[2]
            if not (follows and places.since[after] == places.until[j]):
                _add_between(table, places.until[j], carried, carried_push, out[exposure])
                carried = carried_push = 0.0


class SmallNames:
    """At one horizon. ``step`` is the largest push, and ``most`` the number of scenarios to use."""

    def __init__(
        self,
        nodes: PdGrid,
        index: int,
        sample: Sample,
        windows: list[VarWindow],
        step: float,
        most: int,
        groups: int,
        threads: int,
    ) -> None:
        self._nodes, self._index, self._step, self._threads = nodes, index, step, threads
        least = min(window.g.below_window for window in windows) - step
        scenarios, losses, weights, searched = sample.first_between(least, np.inf, most)
        used, head = np.flatnonzero(nodes.period <= index), sample.head(searched)
        curves, group = nodes.curves.only(used).matched_to_sample(head.size), sample.replicates.of(scenarios) % groups
        g = np.array([[array_weights_at(w.g, losses + d) for d in (0, step)] for w in windows])
        g[:, 1] -= g[:, 0]
        g = (g * (weights / head.total_weight)).reshape(-1, len(losses)).T

        def summed(number: int) -> np.ndarray:
            rows, total = np.flatnonzero(group == number), np.zeros((len(used), g.shape[1]))
            for first in range(0, len(rows), 1024):
                some = rows[first : first + 1024]
                total += curves.weighted_sums(curves.case.sampler.draw(scenarios[some]), g[some])
            return (total / curves.pd[:, None]).reshape(len(used), len(windows), 2, 2).swapaxes(0, 1)

        # [level, node, pushed, ES or VaR, group of replicates]
        self._tables = np.zeros((len(windows), len(nodes.period), 2, 2, groups), np.float32)
        for number, table in enumerate(ordered_map(summed, range(groups), threads)):
            self._tables[..., number][:, used] = table

    def _add(self, amount: np.ndarray, usual: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
        bands = self._nodes.events
        cuts = np.searchsorted(bands.exposure, np.linspace(0, len(out), 2 + len(bands.mean) // 2**16).astype(np.int32))
        spans = [(int(start), int(stop), self._index) for start, stop in pairwise(cuts)]
        add = partial(
            _add_bands, bands, self._nodes.places, amount=amount, usual=usual, step=self._step, table=table, out=out
        )
        list(ordered_map(add, spans, self._threads))

    def add(self, level: int, window: VarWindow, unit: float, out: np.ndarray) -> None:
        """Add E[X g(L)] / unit to ``out``, which is by exposure, ES or VaR, and group of replicates."""
        losses, table = self._nodes.case.losses, self._tables[level]
        at_var, alone = np.zeros((len(out), 1), np.float32), np.zeros((len(table), 2, 1), np.float32)
        alone[:, 0, 0] = table[:, 0, 1].sum(axis=-1) / window.probability
        self._add(np.array([1 / unit]), np.zeros(1), alone, at_var)
        usual = sums(losses.owner, at_var[:, 0], len(losses.count))[losses.owner] * unit
        self._add(compact(losses.holders / unit), usual, table.reshape(len(table), 2, -1), out.reshape(len(out), -1))
