"""The validated, frozen portfolio. Times are in years from today.

Any column may be a read-only ``np.broadcast_to`` view of one value, which keeps large books small.
"""

from dataclasses import dataclass, field, is_dataclass
from datetime import date
from enum import IntEnum
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from ccportfolio.model.curves import Curve, Discount
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.scope import EVERYTHING, Scope

VarianceReduction = Literal["auto", "antithetic", "none"]
RecoveryOn = Literal["par", "lower"]
TailMeasure = Literal["var", "es"]
LgdModel = Literal["independent", "frye-jacobs"]

NOBODY = -1  # in place of a guarantor or a seller
NO_PATH = -1  # in place of a path of PDs


def _freeze(value: Any) -> None:
    """Make every array within read-only, so that a run records the inputs that it simulated."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_dataclass(value) and not isinstance(value, Provenance | KeptInputs):
        _freeze(vars(value))
    elif isinstance(value, dict) or (isinstance(value, tuple) and value and is_dataclass(value[0])):
        for part in value.values() if isinstance(value, dict) else value:
            _freeze(part)


class Amortisation(IntEnum):
    BULLET = 0
    LINEAR = 1
    ANNUITY = 2


@dataclass(frozen=True, eq=False)
class Obligors:
    """One row an obligor, or `count` identical ones, in the order of the input."""

    id: pa.Array  # text
    sector: np.ndarray  # int32, into Portfolio.sectors
    rating: np.ndarray  # int32, into Portfolio.ratings; -1 for none
    pd: np.ndarray  # the own one-year PD, which wins over the rating; NaN for none
    count: np.ndarray  # int64, at least 1
    pd_multiplier: np.ndarray  # scales the cumulative PD, capped at 1, unless in default; ones outside a stress
    name: pa.Array | None = None  # text to show beside the id, null where there is none; None without `names`
    pd_path: np.ndarray | None = None  # int32, into Portfolio.pd_paths, or NO_PATH; None outside a stress

    def __len__(self) -> int:
        return len(self.sector)

    def names_of(self, rows: np.ndarray) -> pa.Array | None:
        return None if self.name is None else self.name.take(rows)


@dataclass(frozen=True, eq=False)
class Exposures:
    """One row an exposure, sorted by obligor. An obligor may have none."""

    obligor: np.ndarray  # int32, into Obligors
    start: np.ndarray  # 0 or less if it runs today
    maturity: np.ndarray  # infinite for none; finite where it amortises
    amortisation: np.ndarray  # int8, of Amortisation
    rate: np.ndarray  # the yearly interest rate; 0 for none
    frequency: np.ndarray  # its payments a year; 0 for no payment dates, and so a continuous amortisation
    ead_multiplier: np.ndarray  # ones outside a stress
    lgd_multiplier: np.ndarray  # collateral and stresses make each LGD drawn clip(multiplier * LGD + add, 0, 1)
    lgd_add: np.ndarray
    net_margin: np.ndarray | None = None  # margin less cost: a yearly rate on the drawn balance. Only with `returns`

    def __len__(self) -> int:
        return len(self.obligor)


@dataclass(frozen=True, eq=False)
class Steps:
    """EAD and LGD of each exposure over time, with inheritance resolved; sorted by exposure, then by `until`.

    An exposure has one step for each row of its schedule, or else a single step that never ends.
    """

    exposure: np.ndarray  # int32, into Exposures
    until: np.ndarray
    ead: Distributions
    lgd: Distributions
    lgd_shared: np.ndarray  # bool: the LGD is the obligor's, drawn once for all its exposures

    def __len__(self) -> int:
        return len(self.exposure)


@dataclass(frozen=True, eq=False)
class LedgerColumns:
    """One row an exposure. Amounts are in its own currency, for one obligor of the row."""

    currency: pa.Array  # text
    fx_rate: np.ndarray  # the book's currency for one unit of the exposure's
    undrawn: np.ndarray
    ccf: np.ndarray  # the credit conversion factor: the share of `undrawn` that is drawn by the time of a default
    collateral: np.ndarray  # its value after the haircut
    collateral_lgd: np.ndarray  # of the secured part
    provision: np.ndarray


@dataclass(frozen=True, eq=False)
class Ledger:
    """The amounts as the lender books them. ``ledger.py`` makes the EADs and LGDs from them."""

    drawn: Distributions  # by step, in the exposure's own currency
    columns: LedgerColumns


@dataclass(frozen=True, eq=False)
class Guarantees:
    """One row an exposure. The guarantor pays a share of its loss from default."""

    guarantor: np.ndarray  # int32, into Obligors, with a count of 1; or NOBODY
    share: np.ndarray

    @property
    def exposures(self) -> np.ndarray:
        """The rows that have a guarantee."""
        return np.flatnonzero((self.guarantor != NOBODY) & (self.share > 0))


@dataclass(frozen=True, eq=False)
class Hedges:
    """One row a hedge. It pays notional × lgd for each obligor of its row that defaults while it is in force."""

    id: pa.Array  # text
    obligor: np.ndarray  # int32, into Obligors
    seller: np.ndarray  # int32, into Obligors, with a count of 1; or NOBODY, and then it always pays
    notional: np.ndarray  # in the book's currency
    fx_rate: np.ndarray  # at which the notional was converted
    lgd: np.ndarray
    start: np.ndarray  # 0 or less if it runs today
    maturity: np.ndarray  # infinite for none

    def __len__(self) -> int:
        return len(self.obligor)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """A partition of the exposures by the values of a column."""

    labels: tuple[str, ...]
    segment: np.ndarray  # int32 for each exposure, into `labels`


@dataclass(frozen=True, eq=False)
class Factors:
    """Y_i = sqrt(r2_i) (w_i · F) / sqrt(w_iᵀ C w_i) + sqrt(1 - r2_i) e_i, with F ~ N(0, C).

    Obligors with the same weights share a *mix*: a row of ``factor`` and ``weight``, padded with weights of 0.
    """

    names: tuple[str, ...]
    correlation: np.ndarray  # C: positive semi-definite, with ones on the diagonal
    factor: np.ndarray  # int32 [mix, term], into `names`
    weight: np.ndarray  # [mix, term], as given; wᵀ C w > 0
    mix: np.ndarray  # int32, by obligor
    r2: np.ndarray  # by obligor, from 0 to 1

    def variances(self) -> np.ndarray:
        """Return wᵀ C w for each mix."""
        total = np.zeros(len(self.weight))
        for factor, weight in zip(self.factor.T, self.weight.T, strict=True):
            total += weight * (self.correlation[factor[:, None], self.factor] * self.weight).sum(axis=1)
        return total


@dataclass(frozen=True, eq=False)
class Groups:
    """Members of a group have e_i = sqrt(correlation) e_group + sqrt(1 - correlation) e_i'."""

    labels: tuple[str, ...]
    group: np.ndarray  # int32 by obligor, into `labels`; -1 for none. All `count` obligors of a row are members
    correlation: float


@dataclass(frozen=True, eq=False)
class Migration:
    """How ratings move, and what values an exposure in each: either ``rates`` or ``values``."""

    states: tuple[str, ...]  # the ratings other than default, best first
    matrix: np.ndarray  # [from, to] over one period, with default last
    period: float  # each horizon is a whole number of them
    recovery_on: RecoveryOn = "par"  # or on the lower of par and the value at the unchanged rating
    rates: tuple[Discount, ...] = ()  # by state: zero rates by tenor, compounded yearly
    over_discount: bool = False  # the rates are spreads over the discount curve's forward rates
    values: np.ndarray | None = None  # [horizon, exposure, state], from the user's own pricer
    own_pd_migrates: bool = False  # an obligor with a rating and its own PD moves by that rating's row


class AssetClass(IntEnum):
    CORPORATE = 0
    FINANCIAL = 1
    SOVEREIGN = 2
    MORTGAGE = 3
    REVOLVING = 4
    OTHER_RETAIL = 5


@dataclass(frozen=True, eq=False)
class Basel:
    """What the IRB formulas need beyond EAD, PD and LGD. The columns are by exposure."""

    asset_class: np.ndarray  # int8, of AssetClass
    sales: np.ndarray  # the group's, in millions of euros; NaN for none
    maturity: np.ndarray  # NaN for the exposure's mean time of repayment
    pd_floor: float | None = None  # None for the framework's, by class


@dataclass(frozen=True)
class Tranche:
    name: str
    attach: float  # a share of today's total EAD, as is `detach`
    detach: float


@dataclass(frozen=True)
class Simulation:
    scenarios: int | None = None
    precision: float | None = None  # the relative standard error of ES, or of a stated capital; never with `scenarios`
    max_scenarios: int | None = None
    max_seconds: float | None = None
    seed: int | None = None  # 0 <= seed < 2 ** 64
    variance_reduction: VarianceReduction = "auto"
    pooling: Literal["auto", "none"] = "auto"


@dataclass(frozen=True)
class CapitalRule:
    """Capital is ``measure`` less EL, at one of the run's levels and horizons."""

    level: float
    horizon: float
    measure: TailMeasure = "var"
    allocate_by: TailMeasure = "es"  # a part's capital is in proportion to its contribution to this, less its EL
    available: float | None = None  # the capital that the lender holds


@dataclass(frozen=True)
class Limit:
    """The most that each part may have of a measure: an ``amount``, or else a ``share`` of the book's figure."""

    by: str | None  # a key of parts.parts_of; None for the whole book
    measure: Literal["ead", "el", "es", "capital"]
    amount: float | None = None
    share: float | None = None
    only: tuple[str, ...] = ()  # the parts that it holds for, if not all


@dataclass(frozen=True)
class Risk:
    levels: tuple[float, ...] = (0.95, 0.99, 0.999)  # rising, inside (0, 1)
    thresholds: tuple[float, ...] = ()
    standalone: tuple[str, ...] = ()  # keys of Portfolio.segmentations
    tranches: tuple[Tranche, ...] = ()
    hurdle: float | None = None  # the return wanted on capital
    capital: CapitalRule | None = None  # as the config states it. Portfolio.capital has the rule in force
    reverse: tuple[float, ...] = ()  # losses for the reverse stress test, rising
    limits: tuple[Limit, ...] = ()


@dataclass(frozen=True)
class Provenance:
    """Where a portfolio came from, for run.json."""

    config: dict[str, Any] = field(default_factory=dict)  # resolved, in JSON's types
    input_hashes: dict[str, str] = field(default_factory=dict)  # SHA-256 of each file or in-memory table
    warnings: tuple[str, ...] = ()  # what looks wrong, though it was accepted
    adjustments: tuple[str, ...] = ()  # each change made to the input
    reconciliation: tuple[dict[str, Any], ...] = ()  # one for each table of the book, in JSON's types
    ead_reconciliation: tuple[dict[str, Any], ...] = ()  # the steps from there to the EAD, if there is a ledger
    source: dict[str, Any] | None = None  # the config's file and overrides, if it came from a file


@dataclass(frozen=True, eq=False)
class KeptInputs:
    """A config and tables that give the same portfolio again, for the run folder."""

    config: dict[str, Any]  # as maps, lists and text, without `simulation`
    includes: dict[str, dict[str, Any]]  # the configs that its stresses include, by file name
    tables: dict[str, bytes]  # Parquet files, by name


@dataclass(frozen=True)
class Gates:
    """What a run must pass to take the place of an earlier one."""

    max_change: dict[str, float] = field(default_factory=dict)  # by figure, as a share of the earlier run's
    fail_on_warnings: bool = False
    fail_on_limits: bool = False


@dataclass(frozen=True, eq=False)
class PdPaths:
    """Multipliers of each period's PD, given survival to its start. pd_paths.py has the formula."""

    times: np.ndarray  # [period]: its end; rising and positive
    multipliers: np.ndarray  # [path, period]


@dataclass(frozen=True, eq=False)
class Stress:
    """A stressed copy of the base portfolio, with the same horizons and risk settings."""

    name: str
    portfolio: "Portfolio"
    description: str = ""
    given: tuple[tuple[str, float], ...] = ()  # each of these sectors or factors lies in this worst share of its range
    scope: Scope = EVERYTHING  # of what differs from the base


@dataclass(frozen=True, eq=False)
class Deals:
    """Proposed exposures, each deal to be priced alone against the book.

    ``portfolio`` holds only them, their borrowers and their protectors, under the book's model. Its groups' labels
    start with the book's.
    """

    names: tuple[str, ...]
    deal: np.ndarray  # int32 by exposure of `portfolio`, into `names`
    in_book: np.ndarray  # int32 by obligor of `portfolio`: its row among the book's, whose count is 1; -1 if new
    portfolio: "Portfolio"
    hedge_deal: np.ndarray | None = None  # int32 by hedge of `portfolio`, into `names`


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Everything that a run needs."""

    horizons: tuple[float, ...]  # rising and positive
    nu: float  # infinite for the Gaussian copula
    sectors: tuple[str, ...]  # some may be empty
    correlation: np.ndarray  # latent, between two different obligors; its block matrix is positive definite
    ratings: dict[str, Curve]  # best first, as far as the config's order says
    obligors: Obligors
    exposures: Exposures
    steps: Steps
    discount: Discount = field(default_factory=Discount)
    segmentations: dict[str, Segmentation] = field(default_factory=dict)  # of risk.segments, standalone, limits
    simulation: Simulation = field(default_factory=Simulation)
    risk: Risk = field(default_factory=Risk)
    stresses: tuple[Stress, ...] = ()
    name: str = ""
    description: str = ""
    currency: str = ""
    as_of: date | None = None
    provenance: Provenance = field(default_factory=Provenance)
    inputs: KeptInputs | None = None
    gates: Gates = field(default_factory=Gates)
    factors: Factors | None = None  # in place of `correlation`, which is then all zeros
    groups: Groups | None = None
    lgd_model: LgdModel = "independent"
    migration: Migration | None = None
    basel: Basel | None = None
    deals: Deals | None = None  # never in a stress
    exposure_ids: pa.Array = None  # text, by exposure. One that stands in its obligor's row has that obligor's id
    ledger: Ledger | None = None  # only with `fx`, `commitments`, `collateral` or `defaulted`
    defaulted: "Portfolio | None" = None  # with `defaulted`: the obligors in default, who are not among `obligors`
    guarantees: Guarantees | None = None
    hedges: Hedges | None = None
    pd_paths: PdPaths | None = None  # only in a stress

    def __post_init__(self) -> None:
        _freeze(self)

    @property
    def in_default(self) -> np.ndarray:
        """By obligor: it has a PD of 1, its own or its rating's, and so has defaulted already.

        No stress of PDs cures it, it owes what is overdue, and its LGD does not depend on the year to come.
        """
        by_rating = np.array([*(curve.in_default for curve in self.ratings.values()), False])
        own_pd = self.obligors.pd
        return np.where(np.isnan(own_pd), by_rating[self.obligors.rating], own_pd == 1)

    @property
    def capital(self) -> CapitalRule:
        return self.risk.capital or CapitalRule(level=self.risk.levels[-1], horizon=self.horizons[-1])

    @property
    def capital_index(self) -> int:
        """The index of the capital's horizon."""
        return self.horizons.index(self.capital.horizon)

    @property
    def sector_sizes(self) -> np.ndarray:
        return np.bincount(self.obligors.sector, self.obligors.count, len(self.sectors)).astype(np.int64)

    def __repr__(self) -> str:
        return f"<Portfolio name={self.name!r} obligors={self.sector_sizes.sum():,} sectors={len(self.sectors)}>"
