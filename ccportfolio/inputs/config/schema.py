"""The whole config, and the parts of it that describe a run."""

from collections.abc import Generator
from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from ccportfolio import limits
from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.decisions import LimitSettings, ReturnSettings
from ccportfolio.inputs.config.dependence import FactorSettings, GroupSettings
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    TEXT_SCHEMA,
    Label,
    Name,
    Number,
    OrOne,
    Positive,
    Probability,
    Section,
    Share,
    Time,
    choice,
    number,
    scalar,
    to_name,
    whole,
)
from ccportfolio.inputs.config.fits import FitNote
from ccportfolio.inputs.config.gates import GateSettings
from ccportfolio.inputs.config.ledger import (
    CcfColumn,
    CollateralSettings,
    CommitmentSettings,
    DefaultedSettings,
    FxSettings,
    NameSettings,
)
from ccportfolio.inputs.config.model import Copula, Correlation, Discounting, Ratings
from ccportfolio.inputs.config.pd_paths import PathTable, PdPath
from ccportfolio.inputs.config.positions import PositionTable
from ccportfolio.inputs.config.protection import GuaranteeSettings, ShareColumn
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.config.valuation import BaselSettings, MigrationSettings
from ccportfolio.inputs.values import parse_date
from ccportfolio.limits import LIMITS, STRESSES  # by name, as `limits` is a key of the config too

VERSION = 1
# Those that `where` limits:
CHANGES = (
    "pd_multiplier",
    "pd_path",
    "downgrade",
    "lgd_multiplier",
    "lgd_add",
    "ead_multiplier",
    "collateral_multiplier",
)

Scenarios: Any = scalar(whole(1, limits.SCENARIOS), NUMBER_SCHEMA)
Seed: Any = scalar(whole(0, 2**64 - 1), NUMBER_SCHEMA)
VarianceReduction: Any = choice("auto", "antithetic", "none", false="none")
TailMeasure: Any = choice("var", "es")
Pooling: Any = choice("auto", "none", false="none", true="auto")
LgdModel: Any = choice("independent", "frye-jacobs", frye_jacobs="frye-jacobs")
Multiplier: Any = scalar(number(0, 1e6), NUMBER_SCHEMA)
Shift: Any = scalar(number(-1, 1), NUMBER_SCHEMA)
Notches: Any = scalar(whole(-1000, 1000), NUMBER_SCHEMA)
Day: Any = scalar(lambda value: parse_date(to_name(value)), TEXT_SCHEMA)
Names = Annotated[list[Name], OrOne()]


class SimulationSettings(Section):
    """How many scenarios to draw, and how."""

    synonyms: ClassVar = dict.fromkeys(("n", "simulations", "paths", "trials", "samples", "numsims"), "scenarios") | {
        "antithetic": "variance_reduction",
        "random_state": "seed",
    }

    scenarios: Scenarios | None = None
    precision: Share | None = Field(
        default=None,
        description="Run until the standard error of capital is this share of it; of ES, without the key `capital`.",
    )
    max_scenarios: Scenarios | None = Field(default=None, description="The most that a run to a precision may draw.")
    max_seconds: Positive | None = Field(default=None, description="The time budget of the whole run.")
    seed: Seed | None = Field(default=None, description="If absent, one is drawn and recorded.")
    variance_reduction: VarianceReduction = "auto"
    pooling: Pooling = Field(default="auto", description="With none, every default of every small name is drawn.")

    @model_validator(mode="after")
    def _one_length(self) -> Any:
        if self.scenarios and (others := self.given("precision", "max_scenarios", "max_seconds")):
            raise InputError(
                f"it has both scenarios and {others[0]}. Give scenarios alone, "
                "or precision with max_scenarios and max_seconds as its bounds."
            )
        return self


class TrancheSettings(Section):
    """The slice of the loss between two shares of today's total EAD."""

    synonyms: ClassVar = {"attachment": "attach", "detachment": "detach", "from": "attach", "to": "detach"}

    name: Name | None = None
    attach: Probability
    detach: Probability

    @property
    def label(self) -> str:
        return str(self.name or f"{100 * self.attach:g}% to {100 * self.detach:g}%")

    @model_validator(mode="after")
    def _rising(self) -> Any:
        if self.attach >= self.detach:
            raise InputError(
                f"attach ({100 * self.attach:g}%) must be below detach ({100 * self.detach:g}%). "
                "A tranche starts to lose at attach, and is used up at detach."
            )
        return self


class RiskSettings(Section):
    """What to measure."""

    synonyms: ClassVar = dict.fromkeys(("alpha", "confidence", "confidence_levels", "quantiles", "var"), "levels")

    levels: Annotated[list[Share], Field(min_length=1, max_length=limits.LEVELS), OrOne()] = Field(
        default=[0.95, 0.99, 0.999]
    )
    thresholds: Annotated[list[Number], Field(max_length=limits.THRESHOLDS), OrOne()] = Field(
        default=[], description="Losses x for which P(loss > x) is wanted."
    )
    reverse: Annotated[list[Positive], Field(max_length=limits.REVERSE_LOSSES), OrOne()] = Field(
        default=[], description="Losses for which the probability and the causes are wanted."
    )
    segments: Names | None = Field(
        default=None, description="Columns to split the risk by; sector and rating if not given."
    )
    standalone: Names = Field(default=[], description="Columns whose segments also get their own loss distribution.")
    tranches: Annotated[list[TrancheSettings], Field(max_length=limits.TRANCHES)] = Field(default=[])
    hurdle: Probability | None = Field(default=None, description="The yearly return wanted on capital.")

    @model_validator(mode="after")
    def _distinct_tranches(self) -> Any:
        labels = [tranche.label for tranche in self.tranches]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"two tranches are named {quote(twice[0])}. Give each its own name.")
        return self


class CapitalSettings(Section):
    """What counts as capital: a measure of the tail, less EL."""

    synonyms: ClassVar = dict.fromkeys(("alpha", "confidence", "levels"), "level") | {"horizons": "horizon"}

    measure: TailMeasure = Field(default="var", description="Capital is this less EL.")
    level: Share | None = Field(default=None, description="The highest of risk.levels if not given.")
    horizon: Time | None = Field(default=None, description="The last of the horizons if not given.")
    allocate_by: TailMeasure = Field(default="es", description="The contributions by which capital is split.")
    available: Positive | None = Field(default=None, description="The capital that is held, to compare it with.")


class StressSettings(Section):
    """A changed copy of the portfolio, run beside the base case."""

    synonyms: ClassVar = {
        **dict.fromkeys(("notches", "notch", "rating_downgrade", "downgrade_notches", "rating_shift"), "downgrade"),
        **dict.fromkeys(("path", "paths", "pd_paths", "scenario"), "pd_path"),
        **dict.fromkeys(("filter", "when", "select", "only", "sector", "rating"), "where"),
        **dict.fromkeys(("override", "overrides", "nu", "copula"), "set"),
        **{f"lgd{word}": "lgd_add" for word in ("", "_shift", "_addon", "_add_on", "_plus", "_delta", "_increase")},
        **{
            f"{said}{word}": f"{meant}_multiplier"
            for said, meant in {"pd": "pd", "lgd": "lgd", "ead": "ead", "exposure": "ead"}.items()
            | {(said, "correlation") for said in ("correlation", "corr", "rho")}
            for word in ("_factor", "_scale", "_scaling", "_mult", "_multiple", "_multiplier")
        },
    }

    name: Name
    description: Label | None = Field(default=None, description="Replaces the phrase that is made from the changes.")
    where: dict[Name, Annotated[list[Name], Field(min_length=1), OrOne()]] = Field(
        default={}, description="Limits the PD, rating, LGD and EAD changes to rows with these values."
    )
    pd_multiplier: Multiplier | None = Field(default=None, description="Scales the cumulative PD, capped at 1.")
    pd_path: PdPath | None = Field(
        default=None, description="Multipliers of each period's PD, by the time it ends; or {file: NAME, by: COLUMN}."
    )
    downgrade: Notches | None = Field(default=None, description="Notches down the ratings, stopping short of default.")
    lgd_multiplier: Multiplier | None = None
    lgd_add: Shift | None = Field(
        default=None, description="Added after lgd_multiplier; the LGD stays between 0 and 1."
    )
    ead_multiplier: Multiplier | None = None
    collateral_multiplier: Multiplier | None = Field(default=None, description="Scales the collateral's value.")
    correlation_multiplier: Multiplier | None = Field(
        default=None, description="Scales every asset correlation, or each R²."
    )
    set: dict[str, Any] = Field(default={}, description="Keys of the config to change, such as copula.nu.")
    conditions: dict[Name, Share] = Field(
        default={}, alias="given", description="Each sector's or factor's variable lies in this worst share."
    )

    # The key `given` cannot be the field's name, as every section has a method of that name.
    @classmethod
    def allowed(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        yield from zip(self.allowed(), self.__dict__.values(), strict=True)

    @model_validator(mode="after")
    def _changes_something(self) -> Any:
        if self.where and not self.given(*CHANGES):
            raise InputError(f"where applies only to {', '.join(CHANGES)}. Add one, or remove where.")
        if not (self.set or self.conditions or self.given(*CHANGES, "correlation_multiplier")):
            raise InputError(
                f"it changes nothing. Add any of {', '.join(CHANGES)}, correlation_multiplier, given, set."
            )
        return self


class Config(Section):
    """A credit portfolio and how to simulate it. A file for `include` may hold any part of it."""

    synonyms: ClassVar = {
        **dict.fromkeys(("portfolio", "loans", "borrowers"), "obligors"),
        **dict.fromkeys(("guarantor", "guarantors"), "guarantees"),
        **dict.fromkeys(("cds", "protection"), "hedges"),
        **dict.fromkeys(("facilities", "assets"), "exposures"),
        **dict.fromkeys(("date", "valuation_date", "reporting_date"), "as_of"),
        **dict.fromkeys(("seed", "scenarios", "precision"), "simulation"),
        **dict.fromkeys(("marginals", "transitions"), "ratings"),
        "levels": "risk",
        "nu": "copula",
        "title": "name",
        "interest": "discount",
    }

    version: Annotated[Any, Field(description=f"Of the config format: {VERSION}.")] = VERSION
    name: Label = ""
    description: Label = ""
    currency: Label = ""
    include: Names = Field(default=[], description="Files that are merged in first, so that this one wins.")
    as_of: Day | None = Field(default=None, description="Today. Needed only where dates are used.")
    horizons: Annotated[list[Time], Field(min_length=1, max_length=limits.HORIZONS), OrOne()] = Field(
        default=["1y"], description="Years, 3y, 6m, 90d or dates."
    )
    copula: Copula | None = None
    sectors: Annotated[list[Name], Field(min_length=1, max_length=limits.SECTORS), OrOne()] | None = Field(
        default=None, description="The order of the matrices."
    )
    correlation: Correlation | None = None
    factors: FactorSettings | None = None
    correlation_level: Probability | None = Field(
        default=None, description="Scales every asset correlation, so that the mean R², weighted by EAD, is this."
    )
    fits: dict[Name, FitNote] = Field(default={}, description="Written by `ccportfolio fit`: each fit's warnings.")
    groups: GroupSettings | None = None
    lgd_model: LgdModel | None = Field(default=None, description="frye-jacobs makes LGD rise with the default rate.")
    ratings: Ratings | None = None
    obligors: BookTable | None = Field(
        default=None, description="id, sector, rating or pd, count, and one exposure's columns."
    )
    exposures: BookTable | None = Field(
        default=None, description="id, obligor, ead, lgd, start, maturity, amortisation, rate."
    )
    schedules: BookTable | None = Field(default=None, description="exposure, until, ead, lgd.")
    fx: FxSettings | None = None
    commitments: CommitmentSettings | None = None
    collateral: CollateralSettings | None = None
    guarantees: GuaranteeSettings | None = None
    hedges: BookTable | None = Field(default=None, description="id, obligor, notional, lgd, seller, start, maturity.")
    counterparties: BookTable | None = Field(
        default=None, description="As obligors, for guarantors, sellers and hedged names that borrow nothing."
    )
    defaulted: DefaultedSettings | None = None
    rollover: Time | None = Field(default=None, description="What would mature sooner is held until then.")
    names: NameSettings | None = None
    discount: Discounting | None = None
    migration: MigrationSettings | None = None
    basel: BaselSettings | None = None
    deals: BookTable | None = Field(default=None, description="Proposed loans: a tape with a `deal` column.")
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    risk: RiskSettings = Field(default_factory=RiskSettings)
    capital: CapitalSettings | None = None
    returns: ReturnSettings | None = None
    limits: Annotated[list[LimitSettings], Field(max_length=LIMITS), OrOne()] = Field(default=[])
    positions: PositionTable | None = None
    gates: GateSettings | None = None
    stresses: Annotated[list[StressSettings], Field(max_length=STRESSES)] = Field(default=[])

    def segment_columns(self) -> list[str]:
        """Return the columns that split the book, or select from it."""
        columns = [*(self.risk.segments or ()), *self.risk.standalone]
        columns += [limit.by for limit in self.limits if limit.by]
        for stress in self.stresses:
            columns += stress.where
            if isinstance(stress.pd_path, PathTable):
                columns.append(stress.pd_path.by)
        return columns

    def ledger_amounts(self) -> list[str]:
        """Return the columns of amounts that the ledger's keys read."""
        columns = []
        if self.commitments:
            columns.append(self.commitments.undrawn or self.commitments.limit)
        if self.collateral:
            columns.append(self.collateral.value)
        if self.defaulted:
            columns.append(self.defaulted.provision)
        return [column for column in columns if column]

    def ledger_columns(self) -> list[str]:
        """Return every column that the ledger's keys read."""
        columns = self.ledger_amounts()
        if self.fx:
            columns.append(self.fx.column)
        if self.commitments and isinstance(self.commitments.ccf, CcfColumn):
            columns.append(self.commitments.ccf.column)
        if self.collateral and self.collateral.type:
            columns.append(self.collateral.type)
        if self.names:
            columns.append(self.names.column)
        if self.returns:
            columns += self.returns.columns
        if self.guarantees:
            columns.append(self.guarantees.guarantor)
        if self.guarantees and isinstance(self.guarantees.share, ShareColumn):
            columns.append(self.guarantees.share.column)
        return columns


def json_schema() -> dict[str, Any]:
    """Return the config's JSON Schema. It checks the shape of a file, and leaves the values to `check`."""
    schema: dict[str, Any] = Config.model_json_schema() | {"title": "ccportfolio config"}
    for section in [schema, *schema["$defs"].values()]:
        form = section.get("anyOf", [section])[0]
        for key, field in form["properties"].items():
            if key not in form.get("required", ()):  # an empty value stands for no key
                notes = {note: field.pop(note) for note in ("description", "default") if note in field}
                forms = [option for option in field.get("anyOf", [field]) if option != {"type": "null"}]
                form["properties"][key] = {"anyOf": [*forms, {"type": "null"}]} | notes
            form["properties"][key].pop("title", None)
    ratings = schema["$defs"]["Ratings"]
    ratings["additionalProperties"] = {"anyOf": [ratings["additionalProperties"], {"type": "null"}]}
    ratings["properties"]["default"]["anyOf"].append({"$ref": "#/$defs/Rating"})
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
