"""Finding the defaults in buckets, by thinning, at a cost that follows the defaults and not the obligors.

Each seat has a uniform *level* Φ(e), and defaults if that is below its conditional PD. Geometric jumps visit only the
*candidates*, whose level is below a bound on the conditional PDs of their bucket. Each candidate then gets the exact
test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.streams import Key, fork, to_uniform
from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import offsets, plain, run_starts
from ccportfolio.model.factors import FactorDraws, Loadings, systematic
from ccportfolio.model.functions import hazard_of, to_normal_cdf, to_normal_quantile

BATCH = 2**14  # defaults that pass through each stage together


class Defaults(NamedTuple):
    """Some defaults of a chunk of scenarios. Within a scenario their order does not depend on the chunk."""

    scenario: np.ndarray  # int32, as are the next two
    seat: np.ndarray
    row: np.ndarray
    value: np.ndarray  # the latent variable X; later the default time

    @classmethod
    def room_for(cls, size: int) -> "Defaults":
        return cls(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))

    def head(self, size: int) -> "Defaults":
        return Defaults(*(column[:size] for column in self))


class Rows(NamedTuple):
    """Obligor rows in the order of their seats."""

    risk_class: np.ndarray
    threshold: np.ndarray


class Envelope(NamedTuple):
    """In a bucket, (c W - m) / sd is at most top W - sum(min(low F, high F)), over its terms."""

    top: np.ndarray
    first_term: np.ndarray
    factor: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exact: bool  # it is the conditional PD itself, in every bucket

    def pds(self, buckets: np.ndarray, draws: FactorDraws) -> np.ndarray:
        out = np.empty((len(buckets), len(draws.scale)))
        _fill_bounds(self, buckets, draws, out)
        to_normal_cdf(out.reshape(-1))
        return out


def _envelope(loadings: Loadings, rows: Rows, bucket: np.ndarray, buckets: int) -> Envelope:
    """``bucket`` is that of each of the rows, and rises."""
    top, scaled, first = np.full(buckets, -np.inf), rows.threshold / loadings.sd[rows.risk_class], run_starts(bucket)
    top[bucket[first]] = np.maximum.reduceat(scaled, first)
    some, classes, factors = run_starts(bucket, rows.risk_class), len(loadings.sd), loadings.factor.max() + 1
    owner, risk_class = np.divmod(np.unique(bucket[some] * classes + rows.risk_class[some]), classes)
    # A class may name a factor twice.
    terms, term = np.unique(np.arange(len(owner))[:, None] * factors + loadings.factor[risk_class], return_inverse=True)
    slope = np.bincount(term.ravel(), (loadings.weight[risk_class] / loadings.sd[risk_class, None]).ravel())
    key = owner[terms // factors] * factors + terms % factors
    order = np.argsort(key, kind="stable")
    first = run_starts(key[order])
    term_bucket, factor = np.divmod(key[order[first]], factors)
    low, high = np.minimum.reduceat(slope[order], first), np.maximum.reduceat(slope[order], first)
    lacking = np.diff(first, append=len(order)) < np.bincount(owner, minlength=buckets)[term_bucket]
    low, high = np.where(lacking, np.minimum(low, 0), low), np.where(lacking, np.maximum(high, 0), high)
    exact = bool((low == high).all() and (scaled == top[bucket]).all())
    return Envelope(top, offsets(term_bucket, buckets), factor, plain(low), plain(high), exact)


@kernel
def _fill_bounds(envelope: Envelope, buckets: np.ndarray, draws: FactorDraws, out: np.ndarray) -> None:
    for j in range(len(buckets)):
        bucket, values = buckets[j], out[j]
        top = envelope.top[bucket]
        for s in range(len(values)):
            values[s] = top * draws.scale[s]
        for term in range(envelope.first_term[bucket], envelope.first_term[bucket + 1]):
            low, high, factor = envelope.low[term], envelope.high[term], draws.factors[envelope.factor[term]]
            for s in range(len(values)):
                values[s] -= (low if factor[s] > 0 else high) * factor[s]


@inline
def _add_seats(state: Key, seat: int, stop: int, p: float, out: np.ndarray, found: int) -> int:
    """Append each seat before ``stop`` with probability p, by geometric gaps."""
    state, gap = streams.exponential(state)
    if gap * (1 - p) < (stop - seat) * p:  # spares the logarithm where there is no candidate
        mean_gap = 1 / hazard_of(p)
        while (seat := seat + int(min(gap * mean_gap, 2.0**31))) < stop:
            out[np.uint64(found)], seat, found = seat, seat + 1, found + 1
            state, gap = streams.exponential(state)
    return found


@inline
def _drop_known(seats: np.ndarray, known: int, first: int, stop: int) -> int:
    """Drop the seats from ``first`` on that are among those from ``known`` up to there. Both runs rise."""
    kept = first
    for j in range(first, stop):
        while known < first and seats[known] < seats[j]:
            known += 1
        seats[kept] = seats[j]
        kept += known == first or seats[known] != seats[j]
    return kept


@kernel
def _jump(
    buckets: np.ndarray,
    spans: np.ndarray,
    row_of_seat: np.ndarray,
    keys: np.ndarray,
    base_pds: np.ndarray,
    pds: np.ndarray,
    levels: bool,
    done: int,
    out: Defaults,
) -> tuple[int, int]:
    """List a batch of candidates, after the first ``done`` pairs of a bucket and a scenario.

    A stress keeps the base case's candidates. Where its bound is higher, it adds a second layer of them.
    """
    found = 0
    j, s = divmod(done, len(keys))
    while j < len(buckets) and found < BATCH:
        bucket, key, known, low, high = buckets[j], keys[s], found, 0.0, base_pds[j, s]
        for layer in range(2 if pds[j, s] > high else 1):
            state, first, p = fork(key, streams.GAPS + 2 * bucket + layer), found, (high - low) / (1 - low)
            found = _add_seats(state, spans[j, 0], spans[j, 1], p, out.seat, found)
            if layer:
                found = _drop_known(out.seat, known, first, found)
            for place in range(np.uint64(first), np.uint64(found)):
                out.scenario[place], out.row[place] = s, row_of_seat[np.uint64(out.seat[place])]
                if levels:
                    out.value[place] = low + (high - low) * to_uniform(fork(key, out.seat[place]))
            low, high = high, pds[j, s]
        j, s = (j, s + 1) if s + 1 < len(keys) else (j + 1, 0)
    return j * len(keys) + s, found


@kernel
def _keep_defaults(loadings: Loadings, rows: Rows, draws: FactorDraws, out: Defaults) -> int:
    """From candidates with their idiosyncratic variables, keep the defaults with their latent ones."""
    kept, s, risk_class, mean, sd, stretch = np.uint64(0), -1, -1, 0.0, 0.0, 0.0
    for j in range(len(out.value)):
        row = np.uint64(max(out.row[j], 0))
        if out.scenario[j] != s or rows.risk_class[row] != risk_class:
            s, risk_class = out.scenario[j], rows.risk_class[row]
            mean, sd = systematic(loadings, risk_class, draws.factors, s), loadings.sd[np.uint64(risk_class)]
            stretch = 1 / draws.scale[np.uint64(s)]
        x = (mean + sd * out.value[j]) * stretch
        defaults = (out.row[j] >= 0) & (x <= rows.threshold[row])
        out.scenario[kept], out.seat[kept], out.row[kept], out.value[kept] = s, out.seat[j], row, x
        kept += np.uint64(defaults)
    return int(kept)


@dataclass(frozen=True, eq=False)
class Buckets:
    used: np.ndarray  # the buckets that hold an obligor
    spans: np.ndarray  # by used bucket: its first seat, and the end of those that are taken
    row_of_seat: np.ndarray  # -1 for a seat that is empty or swept
    envelope: Envelope
    base: Envelope | None  # whose candidates these build on
    tested: bool  # some candidates may not default

    @classmethod
    def of(
        cls, loadings: Loadings, rows: Rows, layout: Layout, row_of_seat: np.ndarray, base: Envelope | None
    ) -> "Buckets":
        seats = slice(layout.bucket_start[-1])
        row_of_seat = np.where(layout.one_by_one[seats], np.int32(-1), row_of_seat[seats])
        first = run_starts(row_of_seat)
        taken = row_of_seat[first] >= 0
        first, stop = first[taken], np.r_[first[1:], len(row_of_seat)][: len(first)][taken]
        bucket = np.searchsorted(layout.bucket_start, first, side="right") - 1
        own = Rows(*(column[row_of_seat[first]] for column in rows))
        envelope = _envelope(loadings, own, bucket, len(layout.bucket_start) - 1)
        tested = base is not None or not envelope.exact or bool((row_of_seat < 0).any())
        used = bucket[run_starts(bucket)]
        spans = np.c_[layout.bucket_start[used], stop[np.searchsorted(bucket, used, side="right") - 1]]
        return cls(used, plain(spans, np.int64), row_of_seat, envelope, base, tested)

    def defaults(
        self, loadings: Loadings, rows: Rows, keys: np.ndarray, draws: FactorDraws, base: FactorDraws, latent: bool
    ) -> Iterator[Defaults]:
        """Yield the defaults in batches that share a buffer. Without ``latent`` their values may be meaningless."""
        if not len(self.used):
            return
        pds = self.envelope.pds(self.used, draws)
        base_pds = pds if self.base is None else self.base.pds(self.used, base)
        done, buffer = 0, Defaults.room_for(BATCH + 2 * int(np.diff(self.spans).max()))
        seats, levels = (self.used, self.spans, self.row_of_seat), latent or self.tested
        while done < pds.size:
            done, found = _jump(*seats, keys, base_pds, pds, levels, done, buffer)
            if levels:
                to_normal_quantile(buffer.value[:found])
                found = _keep_defaults(loadings, rows, draws, buffer.head(found))
            yield buffer.head(found)
