"""The scenario loop: from the numbers of some scenarios to their losses and weights.

A ``Simulator`` draws the factors, tilts the large names, asks its ``Book`` for the losses, and weighs each
scenario. A ``Replay`` and a ``Difference`` go over scenarios that are already weighed, with the same random numbers.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.importance.tilt import Tilt
from ccportfolio.engine.routes import FactorRoute
from ccportfolio.engine.sampling import Drawn, Sampler
from ccportfolio.engine.stages import Book, Scenarios
from ccportfolio.engine.stages import Columns as Columns

LOSS_DIGITS = 11  # significant digits that are kept: the rounding of a long sum stays below the last
_POWERS_OF_TEN = np.array([float(10**n) for n in range(300)])
_LEAST_SCALE = 1e-200  # keeps a loss of 0 within those powers

VECTOR = 32  # scenarios. Loops over a multiple of this leave no remainder to scalar instructions.
_STORING_A_TOTAL = 20  # nanoseconds
_MOST_SCENARIOS = 2**13  # in a chunk; more would gain no speed
# A chunk's usual limits keep a run responsive, and its arrays in the cache. One that would then have fewer than VECTOR
# scenarios may go up to the hard limits.
_USUAL_NANOSECONDS = 5e7
_USUAL_VALUES = 2**19
_HARD_NANOSECONDS = 2e8
_HARD_VALUES = 2**23


class Chunk(NamedTuple):
    """The outcomes of some scenarios."""

    weight: np.ndarray  # [scenario]: the likelihood ratio
    loss: np.ndarray  # [horizon, column, scenario]
    defaults: np.ndarray  # int32 [horizon, column of counts, scenario]


def rounded(losses: np.ndarray, scale: np.ndarray | None = None) -> np.ndarray:
    """Round to the digits of ``scale``, so that 0.1 + 0.2 and 0.3 are one atom, and neither exceeds 0.3."""
    scale = np.abs(losses) if scale is None else scale
    decimals = LOSS_DIGITS - 1 - np.floor(np.log10(np.maximum(scale, _LEAST_SCALE)))
    # Only positive powers of ten are exact, so one of these two is 1.
    up = _POWERS_OF_TEN[np.maximum(decimals, 0).astype(int)]
    down = _POWERS_OF_TEN[np.maximum(-decimals, 0).astype(int)]
    return np.asarray(np.rint(losses * up / down) * down / up + 0.0)  # adding 0 turns -0 into 0


class BaseCase(NamedTuple):
    """What a stress needs to share the base case's random numbers."""

    sampler: Sampler  # its factors decide the buckets' first candidates
    shares_tilt: bool  # and the tilted names' draws too


@dataclass(frozen=True, eq=False)
class Simulator:
    """A scenario depends only on the seed and its number."""

    sampler: Sampler
    route: FactorRoute
    tilt: Tilt | None
    book: Book
    bad_years: bool  # importance sampling makes most scenarios bad years, which cost more
    base: BaseCase | None = None

    def on_base(self, sampler: Sampler, shares_tilt: bool) -> "Simulator":
        """Return this as a stress of the base case that has this sampler."""
        return replace(self, base=BaseCase(sampler, shares_tilt))

    def replay(self, book: Book) -> "Replay":
        """Return what simulates a part of the book again."""
        tilt = self.tilt if book.may_be_tilted else None
        return Replay(self.sampler, self.route, tilt, book, bad_years=self.bad_years, base=self.base)

    def change_from(self, before: Book) -> "Difference":
        """Return what simulates this book's losses less those of the same obligors before a change."""
        return Difference(**vars(self.replay(self.book)), before=before)

    @property
    def horizons(self) -> int:
        return len(self.book.horizons)

    @property
    def width(self) -> int:
        return self.book.width

    @property
    def _work_on_obligors(self) -> float:
        return self.book.work(self.bad_years)

    @property
    def work(self) -> float:
        """A scenario's rough cost, in nanoseconds."""
        tilting = self.tilt.work if self.tilt else 0
        return self.sampler.work + self._work_on_obligors + tilting + _STORING_A_TOTAL * self.horizons * self.width

    @property
    def _values_per_scenario(self) -> int:
        totals = self.horizons * (self.width + self.book.count_width)
        tilting = 2 * len(self.tilt.members.position) if self.tilt else 0
        return totals + self.sampler.size + self.book.values_per_scenario + tilting

    @property
    def chunk_size(self) -> int:
        """The number of scenarios to simulate together. It changes no scenario."""
        values = self._values_per_scenario
        size = min(_USUAL_NANOSECONDS / self.work, _USUAL_VALUES / values, _MOST_SCENARIOS)
        if size >= VECTOR:
            return VECTOR * int(size / VECTOR)
        return math.ceil(min(VECTOR, _HARD_NANOSECONDS / self.work, _HARD_VALUES / values))

    def simulate(self, scenarios: np.ndarray) -> Chunk:
        """Simulate the scenarios with these numbers."""
        size = self.chunk_size
        chunks = []
        for first in range(0, len(scenarios), size):
            numbers = scenarios[first : first + size]
            drawn = self.sampler.draw(numbers)
            in_base = self.base.sampler.draw(numbers) if self.base else drawn
            chunks.append(self.at(drawn, in_base))
        if len(chunks) == 1:
            return chunks[0]
        return Chunk(*(np.concatenate(parts, axis=-1) for parts in zip(*chunks, strict=True)))

    def at(self, drawn: Drawn, in_base: Drawn) -> Chunk:
        """Simulate scenarios whose factors have been drawn, for this case and for its base."""
        scenarios, log_tilts = self._tilted(drawn, in_base, weigh=True)
        losses, defaults = self.book.losses(scenarios)
        return Chunk(weight=drawn.weights(log_tilts), loss=rounded(losses), defaults=defaults)

    def scenarios_of(self, drawn: Drawn) -> Scenarios:
        """Return all that a book is given for these scenarios of a base case."""
        return self._tilted(drawn, drawn, weigh=False)[0]

    def _tilted(self, drawn: Drawn, in_base: Drawn, weigh: bool) -> tuple[Scenarios, np.ndarray | None]:
        """Draw the tilted names. Return the scenarios, and with ``weigh`` the tilt's part in their weights."""
        scenarios = Scenarios(keys=drawn.keys, draws=self.route.draws(drawn), base_draws=in_base.draws)
        if self.tilt is None:
            return scenarios, None
        draws = scenarios.base_draws if self.base and self.base.shares_tilt else scenarios.draws
        forced, log_tilts, _ = self.tilt.draw(drawn.keys, draws, drawn.tilt, weigh)
        return scenarios._replace(overrides=forced.overrides, give_scores=forced.give_scores), log_tilts


@dataclass(frozen=True, eq=False)
class Replay(Simulator):
    """Simulates some obligors of finished scenarios again. Its weights are 0, and its losses are not rounded."""

    def at(self, drawn: Drawn, in_base: Drawn) -> Chunk:
        scenarios, _ = self._tilted(drawn, in_base, weigh=False)
        losses, defaults = self._losses(scenarios)
        return Chunk(weight=np.zeros(len(drawn.keys)), loss=losses, defaults=defaults)

    def _losses(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        return self.book.losses(scenarios)


@dataclass(frozen=True, eq=False)
class Difference(Replay):
    """Replays the obligors that a change touches, after it and before, and gives the difference."""

    before: Book = field(kw_only=True)

    @property
    def _work_on_obligors(self) -> float:
        return self.book.work(self.bad_years) + self.before.work(self.bad_years)

    def _losses(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        losses, defaults = self.book.losses(scenarios)
        losses_before, defaults_before = self.before.losses(scenarios)
        return losses - losses_before, defaults - defaults_before
