"""Finding the defaults in buckets by geometric skipping with thinning, at a cost that follows the defaults.

An obligor defaults if its uniform U = Φ(e) is below its conditional PD. Let P bound the conditional PDs of a bucket.

1. The obligors with U < P are the candidates. The gaps between them are geometric, so the others are skipped.
2. A candidate's U is uniform below P. It gives e, and so the latent variable X = (m + sd e) / W.
3. The candidate defaults if X is at most its own threshold.

A stress keeps the base case's candidates and their U. Where its own bound P' is higher than P, a second pass adds the
obligors with P < U < P'.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.envelope import Envelope
from ccportfolio.engine.layout import EMPTY, Layout
from ccportfolio.engine.stages import BATCH, Defaults, Rows, Scenarios, Timing
from ccportfolio.engine.streams import Key, fork, to_uniform
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import plain, run_starts
from ccportfolio.model.factors import FactorDraws, Loadings, systematic
from ccportfolio.model.functions import hazard_of, to_normal_quantile

_PASSES = 2  # through a bucket, at most. Each has a stream of its own.
_LONGEST_GAP = 2.0**31  # beyond any position, and safe to turn into an integer


class _Extents(NamedTuple):
    """Where the buckets that hold an obligor lie."""

    number: np.ndarray  # [bucket]: its number in the layout, which addresses its random numbers
    start: np.ndarray  # [bucket]: its first position
    stop: np.ndarray  # [bucket]: the end of its occupied positions
    row: np.ndarray  # int32 [position]: EMPTY also for an obligor that is drawn one by one


@inline
def _skip_through(state: Key, position: int, stop: int, p: float, out: np.ndarray, found: int) -> int:
    """Append each position before ``stop`` to ``out`` with probability p. Return the new length.

    For a standard exponential E, floor(E / -log(1 - p)) is the geometric number of positions to skip.
    """
    state, exponential = streams.exponential(state)
    # As -log(1 - p) <= p / (1 - p), this test spares the logarithm in most buckets that have no candidate.
    if exponential * (1 - p) < (stop - position) * p:
        mean_gap = 1 / hazard_of(p)
        position += int(min(exponential * mean_gap, _LONGEST_GAP))
        while position < stop:
            out[np.uint64(found)] = position
            found += 1
            state, exponential = streams.exponential(state)
            position += 1 + int(min(exponential * mean_gap, _LONGEST_GAP))
    return found


@inline
def _drop_repeats(positions: np.ndarray, earlier: int, start: int, stop: int) -> int:
    """Drop from positions[start:stop] those that are in positions[earlier:start]. Both rise. Return the new stop."""
    kept = start
    for j in range(start, stop):
        while earlier < start and positions[earlier] < positions[j]:
            earlier += 1
        if earlier == start or positions[earlier] != positions[j]:
            positions[kept] = positions[j]
            kept += 1
    return kept


@kernel
def _list_candidates(
    extents: _Extents,
    keys: np.ndarray,
    base_bounds: np.ndarray,
    bounds: np.ndarray,
    with_uniforms: bool,
    done: int,
    out: Defaults,
) -> tuple[int, int]:
    """List a batch of candidates, with their U if asked. Both bounds are [bucket, scenario].

    It goes on after the first ``done`` pairs of a bucket and a scenario. Return the pairs done, and the number listed.
    """
    found = 0
    bucket, s = divmod(done, len(keys))
    while bucket < len(extents.number) and found < BATCH:
        key = keys[s]
        first_of_bucket = found
        low = 0.0
        high = base_bounds[bucket, s]
        for pass_ in range(_PASSES if bounds[bucket, s] > high else 1):
            first_of_pass = found
            state = fork(key, streams.GAPS + _PASSES * extents.number[bucket] + pass_)
            p = (high - low) / (1 - low)  # P(U < high | U > low)
            found = _skip_through(state, extents.start[bucket], extents.stop[bucket], p, out.position, found)
            if pass_ > 0:
                found = _drop_repeats(out.position, first_of_bucket, first_of_pass, found)
            for j in range(np.uint64(first_of_pass), np.uint64(found)):
                position = out.position[j]
                out.scenario[j] = s
                out.row[j] = extents.row[np.uint64(position)]
                if with_uniforms:
                    out.value[j] = low + (high - low) * to_uniform(fork(key, position))
            low = high
            high = bounds[bucket, s]
        s += 1
        if s == len(keys):
            bucket += 1
            s = 0
    return bucket * len(keys) + s, found


@kernel
def _keep_defaults(loadings: Loadings, rows: Rows, draws: FactorDraws, candidates: Defaults) -> int:
    """Turn each candidate's e into X, and move those that default to the front. Return their number."""
    kept = np.uint64(0)
    # Neighbours mostly have the same scenario and risk class, and so the same m, sd and 1 / W.
    s = risk_class = -1
    mean = sd = inverse_scale = 0.0
    for j in range(len(candidates.value)):
        occupied = candidates.row[j] != EMPTY
        row = np.uint64(max(candidates.row[j], 0))
        if candidates.scenario[j] != s or rows.risk_class[row] != risk_class:
            s = candidates.scenario[j]
            risk_class = rows.risk_class[row]
            mean = systematic(loadings, risk_class, draws.factors, s)
            sd = loadings.sd[np.uint64(risk_class)]
            inverse_scale = 1 / draws.scale[np.uint64(s)]
        x = (mean + sd * candidates.value[j]) * inverse_scale
        # Writing every candidate, and counting only the defaults, is quicker than a branch that cannot be predicted.
        candidates.scenario[kept] = s
        candidates.position[kept] = candidates.position[j]
        candidates.row[kept] = row
        candidates.value[kept] = x
        kept += np.uint64(occupied & (x <= rows.threshold[row]))
    return int(kept)


@dataclass(frozen=True, eq=False)
class Buckets:
    """The obligors whose defaults are found by skipping."""

    loadings: Loadings
    rows: Rows
    extents: _Extents
    envelope: Envelope
    base: Envelope | None  # the base case's, if these keep its candidates
    thinned: bool  # some candidates may fail to default

    @classmethod
    def of(cls, loadings: Loadings, rows: Rows, layout: Layout, row_at: np.ndarray, base: Envelope | None) -> "Buckets":
        """``row_at`` is each position's index among the ``rows``."""
        end = layout.bucket_start[-1]
        row_at = np.where(layout.one_by_one[:end], np.int32(EMPTY), row_at[:end])

        # The positions of each row are one run.
        edges = np.r_[run_starts(row_at), end]
        occupied = row_at[edges[:-1]] != EMPTY
        run_start = edges[:-1][occupied]
        run_stop = edges[1:][occupied]
        run_bucket = np.searchsorted(layout.bucket_start, run_start, side="right") - 1
        run_rows = Rows(*(column[row_at[run_start]] for column in rows))

        envelope = Envelope.of(loadings, run_rows, run_bucket, buckets=len(layout.bucket_start) - 1)
        used = run_bucket[run_starts(run_bucket)]
        last_run = np.searchsorted(run_bucket, used, side="right") - 1
        extents = _Extents(
            number=used,
            start=plain(layout.bucket_start[used], np.int64),
            stop=plain(run_stop[last_run], np.int64),
            row=row_at,
        )
        thinned = base is not None or not envelope.exact or not occupied.all()
        return cls(loadings=loadings, rows=rows, extents=extents, envelope=envelope, base=base, thinned=thinned)

    @property
    def count(self) -> int:
        return len(self.extents.number)

    def defaults(self, scenarios: Scenarios, timing: Timing) -> Iterator[Defaults]:
        """Yield the defaults in batches that share a buffer. Under ``Timing.NONE`` their X may be left out."""
        if not self.count:
            return
        extents = self.extents
        bounds = self.envelope.pds(extents.number, scenarios.draws)
        base_bounds = bounds if self.base is None else self.base.pds(extents.number, scenarios.base_draws)
        needs_latent = self.thinned or timing is not Timing.NONE
        # A batch ends only between buckets, so it may overrun by every position of one, in each pass.
        buffer = Defaults.room_for(BATCH + _PASSES * int((extents.stop - extents.start).max()))
        done = 0
        while done < bounds.size:
            done, found = _list_candidates(
                extents=extents,
                keys=scenarios.keys,
                base_bounds=base_bounds,
                bounds=bounds,
                with_uniforms=needs_latent,
                done=done,
                out=buffer,
            )
            if needs_latent:
                to_normal_quantile(buffer.value[:found])
                found = _keep_defaults(self.loadings, self.rows, scenarios.draws, buffer.head(found))
            yield buffer.head(found)
