"""The keys of run.json. At run time a record is a plain dict; docs/user/outputs.md gives the meanings.

A key that released folders lack is ``NotRequired``, and is read with ``get``.
"""

from typing import Any, NotRequired, TypedDict


class Precision(TypedDict):
    target: float
    achieved: float
    met: bool
    stopped_by: str


class Sampling(TypedDict):
    replicates: int
    plain_share: float
    shifts: int
    tilted_obligors: NotRequired[int]


class Pooled(TypedDict):
    pools: int
    obligors: int
    share_of_el: float
    largest_loss: float  # no pooled obligor's mean loss on default is larger
    bias_bound: list[float]  # by horizon: in VaR and ES, as an amount


class Book(TypedDict):
    obligors: int
    obligor_rows: int
    exposures: int
    ead: float
    effective_names: float


class Factors(TypedDict):
    names: list[str]
    correlation: list[list[float]]
    ead: list[float]  # of the obligors that have a weight on each
    r2: list[float]  # the least, the quartiles and the greatest


class Groups(TypedDict):
    count: int
    obligors: int
    correlation: float
    largest: list[dict[str, Any]]  # name, obligors and ead


class Capital(TypedDict):
    """The rule in force, and the book's capital by it."""

    stated: bool  # by the config's key `capital`; else the rule is the default one
    measure: str
    level: float
    horizon: float
    allocate_by: str
    available: float | None
    value: float
    stderr: float
    ci_low: float
    ci_high: float


class Basel(TypedDict):
    rwa: float
    irb: float
    granularity_adjustment: float


class Model(TypedDict):
    nu: float | None
    route: str
    condition_number: float | None
    smallest_eigenvalue: float
    largest_eigenvalue: float
    sectors: list[str]
    sector_sizes: list[int]
    sector_pd: list[float]
    correlation: list[list[float]]
    factors: NotRequired[Factors | None]
    groups: NotRequired[Groups | None]
    lgd_model: NotRequired[str]
    migration: NotRequired[list[str] | None]  # the ratings, best first


class Stress(TypedDict):
    name: str
    description: str


class Stated(TypedDict):
    value: float
    stderr: float


class Against(TypedDict):
    """An earlier run. Its figures are by this run's definition of capital; those that it lacks are left out."""

    folder: str | None
    name: str
    as_of: str | None
    created: str
    horizon: float | None  # the one of its own that the figures are at
    figures: dict[str, Stated]  # obligors, ead, el, var, es and capital
    segments: dict[str, dict[str, float]]  # the capital of each segment, for the first segmentation


class GateResult(TypedDict):
    gate: str  # its key under `gates`, such as max_change.ead
    passed: bool
    value: float | None  # the relative change, or the number of warnings or breaches
    limit: float
    text: str


class Turnover(TypedDict):
    kept: int
    new: int
    gone: int


class Rename(TypedDict):
    old: str
    new: str
    name: str | None  # the new one's, under the key `names`
    matched: bool  # whether the explanation takes them for one obligor
    reason: str


class Explanation(TypedDict):
    """What goes with the table `explanation`. The lists of two are for the earlier run and the later."""

    measure: str
    level: float
    horizons: list[float]
    as_of: list[str | None]
    scenarios: int  # of each step
    matched_by: str  # the exposures: by id or by obligor
    exposures: Turnover
    obligors: Turnover
    renamed: list[Rename]
    model_changes: list[str]
    warnings: list[str]


class StartRecord(TypedDict):
    """What a run was started from, which is all that an unfinished one records."""

    format_version: int
    seed: int
    config: dict[str, Any]
    input_hashes: dict[str, str]
    versions: dict[str, str]


class RunRecord(StartRecord):
    status: str
    name: str
    description: str
    currency: str
    as_of: str | None
    created: str
    scenarios: int
    variance_reduction: str
    horizons: list[float]
    levels: list[float]
    thresholds: list[float]
    effective_sample_size: float
    gain_over_plain: float | None
    precision: Precision | None
    sampling: Sampling | None
    pooling: NotRequired[Pooled | None]
    book: Book
    model: Model
    stresses: list[Stress]
    warnings: list[str]
    warning_codes: NotRequired[list[str]]  # one for each warning
    adjustments: list[str]
    timings: dict[str, float]
    files: NotRequired[dict[str, int | None]]  # once it is written
    reconciliation: NotRequired[list[dict[str, Any]]]
    ead_reconciliation: NotRequired[list[dict[str, Any]]]  # step, rows, amount, change and total
    defaulted: NotRequired[dict[str, Any] | None]  # obligors, ead, loss, provision and shortfall
    source: NotRequired[dict[str, Any] | None]  # the config's file and overrides
    basel: NotRequired[Basel | None]
    capital: NotRequired[Capital]
    inputs: NotRequired[dict[str, str] | None]  # the SHA-256 of each kept input, once it is written
    against: NotRequired[Against | None]
    gates: NotRequired[list[GateResult]]
    explanation: NotRequired[Explanation]
