"""The scenario loop: from the numbers of some scenarios to their losses and weights."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine.buckets import Buckets, Envelope, Rows
from ccportfolio.engine.importance.tilt import Forced, Tilt
from ccportfolio.engine.individual import Individuals, KnownIndividuals, RatingLosses, Sweep
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.pricing import ONE, Pricing, tally
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import Drawn, Sampler
from ccportfolio.model.columns import compact, offsets, plain, spans
from ccportfolio.model.factors import FactorDraws, FactorModel
from ccportfolio.model.functions import to_student_cdf
from ccportfolio.model.losses import LossModel
from ccportfolio.model.marginals import to_default_times

LOSS_DIGITS = 11


class Chunk(NamedTuple):
    """Some scenarios, along the last axis."""

    weight: np.ndarray  # likelihood ratios
    loss: np.ndarray  # [horizon, column, scenario]
    defaults: np.ndarray  # int32 [horizon, tally, scenario]


class Columns(NamedTuple):
    """Where amounts go. Each row of the first two gives every exposure a column, or -1."""

    default: np.ndarray
    migration: np.ndarray
    width: int
    count_column: np.ndarray = np.zeros(1, np.int32)  # by obligor, compact: where its defaults are counted
    moves: np.ndarray | None = None  # [row of `migration`, horizon, exposure, rating + 1], in place of the losses
    migration_apart: bool = False  # one more column repeats the first one's losses from migration


def rounded(losses: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
    """Round to the digits of ``scale``, so that 0.1 + 0.2 and 0.3 are one atom, and neither exceeds 0.3."""
    digits = LOSS_DIGITS - 1 - np.floor(np.log10(np.maximum(np.abs(losses) if scale is None else scale, 1e-200)))
    up, down = _POWERS[np.maximum(digits, 0).astype(int)], _POWERS[np.maximum(-digits, 0).astype(int)]
    return np.asarray(np.rint(losses * up / down) * down / up + 0.0)


_POWERS = np.array([float(10**n) for n in range(300)])


def individuals_at(model: FactorModel, layout: Layout, seats: np.ndarray) -> Individuals:
    group = np.r_[layout.group_number, -1][model.group[layout.obligor[seats]]]
    return Individuals(plain(seats, np.int64), group, model.group_correlation)


def _ladders(model: FactorModel, losses: LossModel, obligors: np.ndarray, columns: Columns) -> RatingLosses | None:
    if not (losses.migration and len(columns.migration)):
        return None
    first = offsets(losses.owner, len(losses.count))
    row, exposure = spans(first[obligors], first[obligors + 1] - first[obligors])
    usual = np.pad(losses.migration.losses, [(0, 0), (0, 0), (0, 1)])  # a default is priced apart
    moves = np.broadcast_to(usual if columns.moves is None else columns.moves, (len(columns.migration), *usual.shape))
    kind, entry = np.nonzero((columns.migration[:, exposure] >= 0) & np.take(moves.any(axis=(1, 3)), exposure, 1))
    keys, ladder = np.unique(row[entry] * columns.width + columns.migration[kind, exposure[entry]], return_inverse=True)
    loss = np.zeros((len(keys), usual.shape[0], usual.shape[2]))
    np.add.at(loss, ladder, moves[kind, :, exposure[entry]])
    thresholds = student_quantile(losses.migration.cuts[:, obligors, 1:].transpose(1, 0, 2), model.nu)
    return RatingLosses(plain(thresholds), offsets(keys // columns.width, len(obligors)), keys % columns.width, loss)


class Subportfolio:
    """The obligors that a layout seats, ready to simulate. It can be pickled, and holds no text of the user's."""

    def __init__(
        self,
        model: FactorModel,
        losses: LossModel,
        layout: Layout,
        columns: Columns,
        tilted: np.ndarray,
        base: Envelope | None,
    ) -> None:
        obligors, row_of_seat = layout.rows()
        self._nu, self._loadings, self.width = model.nu, model.loadings, columns.width + columns.migration_apart
        self._split = columns.migration_apart
        self._rows = Rows(model.risk_class[obligors], losses.curves.thresholds(model.nu)[obligors])
        self._marginals = losses.curves.marginals.of_rows(obligors)
        self._tally = (
            compact(columns.count_column[obligors], np.int32) if len(columns.count_column) > 1 else columns.count_column
        )
        self.tallies = int(columns.count_column.max()) + 1
        self.buckets = Buckets.of(model.loadings, self._rows, layout, row_of_seat, base)
        swept = np.flatnonzero(layout.one_by_one & (layout.obligor >= 0))
        self._sweep = Sweep(
            individuals_at(model, layout, swept), row_of_seat[swept], _ladders(model, losses, obligors, columns)
        )
        self._pricing = Pricing(model, losses, obligors, columns.default, tilted)
        self.horizons = self._pricing.horizons
        self.defaults = float(losses.curves.pds[-1][layout.obligor[layout.obligor >= 0]].sum())
        self.seats = int(np.count_nonzero(layout.obligor >= 0))

    def work(self, bad_years: bool) -> float:
        """Return a scenario's rough cost, in nanoseconds."""
        defaults = min(6 * self.defaults, (self.seats + self.defaults) / 2) if bad_years else self.defaults
        each = 6 + 5 * self.buckets.tested + 12 * self._pricing.needs_times + self._pricing.work
        return defaults * each + 8 * len(self.buckets.used) + 4 * len(self._sweep.row)

    def losses(
        self, keys: np.ndarray, draws: FactorDraws, base: FactorDraws, forced: Forced | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the losses and the numbers of defaults. ``base`` are the draws of the case whose buckets these are."""
        return self._losses(self._sweep, keys, draws, base, forced)

    def losses_given(
        self, rows: np.ndarray, first_seat: int, e: np.ndarray, keys: np.ndarray, draws: FactorDraws
    ) -> np.ndarray:
        """Return what obligors of these swept rows lose by the last horizon, given their idiosyncratic variables."""
        sweep = Sweep(
            KnownIndividuals(first_seat + np.arange(len(rows)), e), plain(rows, np.int32), self._sweep.ladders
        )
        return np.asarray(self._losses(sweep, keys, draws, draws, None)[0][-1, 0])

    def _losses(
        self, sweep: Sweep, keys: np.ndarray, draws: FactorDraws, base: FactorDraws, forced: Forced | None
    ) -> tuple[np.ndarray, np.ndarray]:
        horizons, pricing = self.horizons, self._pricing
        losses, counts = (np.zeros((len(horizons), width, len(keys))) for width in (self.width, self.tallies))
        moves = np.zeros(losses.shape if self._sweep.ladders else 0)
        for defaults in chain(
            self.buckets.defaults(self._loadings, self._rows, keys, draws, base, pricing.needs_latent),
            sweep.defaults(self._loadings, self._rows, keys, draws, forced.overrides if forced else None, moves),
        ):
            if pricing.needs_times:
                to_student_cdf(self._nu, defaults.value)
                to_default_times(self._marginals, defaults.row, defaults.value, horizons[-1])
            elif not pricing.needs_latent:
                defaults.value[:] = horizons[0]
            tally(pricing.periods, defaults.scenario, defaults.value, defaults.row, self._tally, ONE, ONE, counts)
            pricing.add(defaults, keys, draws, forced, losses)
        for index in range(1, len(horizons)):
            counts[index] += counts[index - 1]
            if pricing.cumulative:
                losses[index] += losses[index - 1]
        if self._sweep.ladders:
            if self._split:
                moves[:, -1] = moves[:, 0]
            losses += moves
        return losses, counts.astype(np.int32)


@dataclass(frozen=True, eq=False)
class Simulator:
    """A scenario depends only on the seed and its number."""

    sampler: Sampler
    route: FactorRoute
    tilt: Tilt | None
    book: Subportfolio
    bad_years: bool  # most scenarios are
    base: Sampler | None = None  # of the base case, if this builds on its buckets
    base_tilt: bool = False  # the tilt is the base case's too
    weigh: bool = True
    less: Subportfolio | None = None  # whose losses are taken off

    @property
    def horizons(self) -> int:
        return len(self.book.horizons)

    @property
    def width(self) -> int:
        return self.book.width

    @property
    def work(self) -> float:
        """A scenario's rough cost, in nanoseconds."""
        books = sum(book.work(self.bad_years) for book in (self.book, self.less) if book)
        return self.sampler.work + books + (self.tilt.work if self.tilt else 0) + 20 * self.horizons * self.width

    @property
    def chunk_size(self) -> int:
        """Scenarios for about a twentieth of a second, in bounded memory. It has no effect on results."""
        values = self.horizons * (self.width + self.book.tallies) + self.sampler.size + len(self.book.buckets.used)
        values += 2 * len(self.tilt.seats.position) if self.tilt else 0
        size = min(5e7 / self.work, 2**19 / values, 2**13)
        return 32 * int(size / 32) if size >= 32 else math.ceil(min(32, 2e8 / self.work, 2**23 / values))

    def on_base(self, sampler: Sampler, shares_tilt: bool) -> "Simulator":
        return replace(self, base=sampler, base_tilt=shares_tilt)

    def replay(self, book: Subportfolio) -> "Simulator":
        return replace(self, book=book, weigh=False, tilt=self.tilt if len(book._sweep.row) else None)

    def change_from(self, before: Subportfolio) -> "Simulator":
        return replace(self.replay(self.book), less=before)

    def _chunk(self, scenarios: np.ndarray) -> Chunk:
        drawn = self.sampler.draw(scenarios)
        return self.at(drawn, self.base.draw(scenarios) if self.base else drawn)

    def at(self, drawn: Drawn, in_base: Drawn) -> Chunk:
        """Simulate scenarios whose factors have been drawn, for this case and for its base."""
        draws, base, forced, log_tilts = self.route.draws(drawn), in_base.draws, None, None
        if self.tilt:
            forced, log_tilts, _ = self.tilt.draw(drawn.keys, base if self.base_tilt else draws, drawn.tilt, self.weigh)
        losses, defaults = self.book.losses(drawn.keys, draws, base, forced)
        if self.less:
            before = self.less.losses(drawn.keys, draws, base, forced)
            losses, defaults = losses - before[0], defaults - before[1]
        if not self.weigh:
            return Chunk(np.zeros(len(drawn.keys)), losses, defaults)
        return Chunk(drawn.weights(log_tilts), rounded(losses), defaults)

    def simulate(self, scenarios: np.ndarray) -> Chunk:
        """Simulate the scenarios with these numbers. Without ``weigh`` the weights are 0 and the losses not rounded."""
        size = self.chunk_size
        chunks = [self._chunk(scenarios[first : first + size]) for first in range(0, len(scenarios), size)]
        return (
            chunks[0]
            if len(chunks) == 1
            else Chunk(*(np.concatenate(each, axis=-1) for each in zip(*chunks, strict=True)))
        )
