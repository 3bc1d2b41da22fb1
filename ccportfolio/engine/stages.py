"""What the stages of the scenario loop hand to one another.

The kernels of the loop cast indices to ``np.uint64``. That spares numba's test for a negative index, and with it a
branch that would keep the compiler from using vector instructions.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from ccportfolio.model.factors import FactorDraws

BATCH = 2**14  # defaults that pass through each stage together: enough to hide Python, and few enough for the cache


class Overrides(NamedTuple):
    """Normal draws that importance sampling puts in place of the usual ones. Each is [draw], sorted by label."""

    label: np.ndarray  # an obligor's position, or streams.GROUPS plus a group's number
    scenario: np.ndarray
    value: np.ndarray


class Scenarios(NamedTuple):
    """All that is drawn for a chunk of scenarios before any obligor is."""

    keys: np.ndarray  # uint64 [scenario]: every other random number of the scenario is derived from its key
    draws: FactorDraws
    base_draws: FactorDraws  # those of the base case, under a stress; else the same
    overrides: Overrides | None = None  # of the idiosyncratic variables
    give_scores: Callable[..., None] | None = None  # overrides the normal scores of random EADs and LGDs

    def untilted(self, scenarios: np.ndarray) -> "Scenarios":
        """Return some of the scenarios, for obligors that are not tilted."""

        def some(draws: FactorDraws) -> FactorDraws:
            return FactorDraws(draws.scale[scenarios], draws.factors.take(scenarios, axis=1))

        return Scenarios(keys=self.keys[scenarios], draws=some(self.draws), base_draws=some(self.base_draws))


class Rows(NamedTuple):
    """The obligor rows that are simulated, in the order of their positions. In the loop, "row" is an index of these."""

    risk_class: np.ndarray  # int32 [row]
    threshold: np.ndarray  # [row]: the obligor defaults by the last horizon if X is at most this


class Timing(Enum):
    """How much the losses need to know of when an obligor defaults. Each costs more than the one before."""

    NONE = auto()  # every default by the one horizon costs the same
    LATENT = auto()  # X is enough, since it can be compared with the thresholds of a schedule's dates
    TIME = auto()  # the default time itself


class Defaults(NamedTuple):
    """A list of defaults. Each field is [default]. Within a scenario their order does not depend on the chunk."""

    scenario: np.ndarray  # int32: its index in the chunk
    position: np.ndarray  # int32
    row: np.ndarray  # int32
    value: np.ndarray  # the latent variable X, until it is turned in place into the default time

    @classmethod
    def room_for(cls, size: int) -> "Defaults":
        return cls(
            scenario=np.empty(size, np.int32),
            position=np.empty(size, np.int32),
            row=np.empty(size, np.int32),
            value=np.empty(size),
        )

    def head(self, size: int) -> "Defaults":
        return Defaults(*(column[:size] for column in self))

    def after(self, size: int) -> "Defaults":
        return Defaults(*(column[size:] for column in self))


class ExposureDefaults(NamedTuple):
    """A list of exposures that are in force when their obligor defaults. Each field is [exposure default]."""

    default: np.ndarray  # int32: its index in the list of defaults; only while this list is made
    scenario: np.ndarray  # int32
    position: np.ndarray  # int32: the obligor's
    step: np.ndarray  # int32: the row of the simulated LossSpans in which the default falls
    time: np.ndarray
    ead: np.ndarray
    lgd: np.ndarray

    @classmethod
    def room_for(cls, size: int) -> "ExposureDefaults":
        return cls(
            default=np.empty(size, np.int32),
            scenario=np.empty(size, np.int32),
            position=np.empty(size, np.int32),
            step=np.empty(size, np.int32),
            time=np.empty(size),
            ead=np.empty(size),
            lgd=np.empty(size),
        )

    def head(self, size: int) -> "ExposureDefaults":
        return ExposureDefaults(*(column[:size] for column in self))


class Columns(NamedTuple):
    """Says which columns of the output each exposure's losses are added to.

    An exposure may add to several, such as the book's and its segment's. Each row of ``default`` and of ``migration``
    gives it one column, or -1 for none.
    """

    default: np.ndarray  # [any number, exposure]: for losses from default
    migration: np.ndarray  # [any number, exposure]: for losses from changes of rating
    width: int  # the number of columns
    count_column: np.ndarray = np.zeros(1, np.int32)  # [obligor], or one for all: where its defaults are counted
    rating_shares: np.ndarray | None = None  # [obligor]: in place of losses, add this to the column of its end rating
    migration_apart: bool = False  # one more column repeats the first one's losses from changes of rating


class Book(Protocol):
    """Obligors that are ready to simulate: all drawn (subportfolio.py), or some of them pooled (pooling/book.py)."""

    @property
    def horizons(self) -> np.ndarray: ...

    @property
    def width(self) -> int:
        """The number of columns of losses."""

    @property
    def count_width(self) -> int:
        """The number of columns in which defaults are counted."""

    @property
    def may_be_tilted(self) -> bool:
        """False if it is known to hold no tilted name."""

    @property
    def values_per_scenario(self) -> int:
        """Roughly how many numbers it holds for each scenario of a chunk, besides its totals."""

    def work(self, bad_years: bool) -> float:
        """Return a scenario's rough cost, in nanoseconds."""

    def losses(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """Return the losses and the numbers of defaults by each horizon, both as [horizon, column, scenario]."""
