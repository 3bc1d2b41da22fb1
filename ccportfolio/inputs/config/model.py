"""The parts of the config that describe the model: copula, correlation, ratings and discounting."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

from pydantic import ConfigDict, Field, model_validator

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    Name,
    NonNegative,
    Nu,
    OrOne,
    Positive,
    Probability,
    Section,
    Time,
    UnknownKey,
    choice,
    describe,
    number,
    scalar,
)
from ccportfolio.inputs.config.sources import FileSettings, Matrix
from ccportfolio.model import Curve

Family: Any = choice("t", "gaussian", student="t", student_t="t", normal="gaussian")
Kind: Any = choice("asset", "spearman", "kendall", latent="asset")
Repair: Any = choice("nearest", "none", false="none")
Unit: Any = choice("fraction", "percent", "count", counts="count")
Notches: Any = choice("keep", "fold")
Compounding: Any = choice("annual", "continuous", "simple")
Rho: Any = scalar(number(-1, 1), NUMBER_SCHEMA)
Rate: Any = scalar(number(-1, 1, strict=True), NUMBER_SCHEMA)


def _by_sector(value: Any) -> Any:
    """The values of a list or a map are read later, when each can be named by its sector."""
    return value if isinstance(value, list | dict) else number(-1, 1)(value)


BySector: Any = scalar(
    _by_sector,
    {
        "anyOf": [
            NUMBER_SCHEMA,
            {"type": ["array", "object"], "items": NUMBER_SCHEMA, "additionalProperties": NUMBER_SCHEMA},
        ]
    },
)


class Copula(Section):
    """The dependence between default times."""

    shorthand: ClassVar = {"family": {"type": "string"}}
    synonyms: ClassVar = {"df": "nu", "dof": "nu", "ndf": "nu", "degrees_of_freedom": "nu", "type": "family"}

    family: Family | None = None
    nu: Nu | None = Field(default=None, description="Degrees of freedom of the t copula, at least 1; inf is Gaussian.")

    @model_validator(mode="after")
    def _complete(self) -> Any:
        if self.family == "gaussian" and self.nu not in (None, math.inf):
            raise InputError("a Gaussian copula has no nu. Remove nu, or write family: t.")
        if self.family != "gaussian" and self.nu is None:
            raise InputError("nu is missing. Write {family: t, nu: 5} with your own nu, or {family: gaussian}.")
        return self


class Correlation(Section):
    """Correlations between two different obligors: by `matrix`, by `within` and `between`, or by `loadings`."""

    synonyms: ClassVar = {"intra": "within", "inter": "between", "rho": "within", "type": "kind", "file": "matrix"}

    kind: Kind = Field(default="asset", description="What the numbers measure; asset is of the latent variables.")
    matrix: Matrix | None = Field(
        default=None, description="By sector. The diagonal is the within-sector value, not 1."
    )
    within: BySector | None = Field(default=None, description="Within a sector: one number, or one for each.")
    between: Rho | None = Field(default=None, description="Between any two sectors.")
    loadings: BySector | None = Field(default=None, description="Each sector's loading on its factor.")
    factor_matrix: Matrix | None = Field(default=None, description="The correlations of the sectors' factors.")
    repair: Repair = Field(default="none", description="nearest replaces an invalid matrix, and reports the change.")

    @model_validator(mode="after")
    def _one_form(self) -> Any:
        self.exactly_one("matrix", "within", "loadings")
        for key, partner in (("between", "within"), ("factor_matrix", "loadings")):
            if self.given(key) and not self.given(partner):
                raise InputError(f"{key} goes with {partner}. Remove it, or use that form.")
        if self.given("loadings") and self.kind != "asset":
            raise InputError(f"loadings give asset correlations, so kind cannot be {self.kind}. Write kind: asset.")
        return self


class Law(Section):
    """A family of default-time distributions. Each is a field of ``Rating``."""

    def to_curve(self, years: Callable[[str], float]) -> Curve:
        """``years`` turns the name of a parameter that is a time into its value, which must be above 0."""
        raise NotImplementedError


class Weibull(Law):
    """F(t) = 1 - exp(-(t / scale) ^ shape)."""

    shape: Positive
    scale: Time = Field(description="In years.")

    def to_curve(self, years: Callable[[str], float]) -> Curve:
        return Curve.weibull(self.shape, years("scale"))


class Rating(Section):
    """The distribution of the default time, in exactly one form."""

    synonyms: ClassVar = {"probability": "pd", "intensity": "hazard", "lambda": "hazard", "cumulative_pd": "curve"}

    pd: Probability | None = Field(default=None, description="The one-year PD, with a constant hazard.")
    hazard: NonNegative | None = Field(default=None, description="A constant hazard, a year.")
    curve: dict[Name, Probability] | None = Field(default=None, description="Cumulative PD by time.", min_length=1)
    weibull: Weibull | None = None

    @classmethod
    def expand(cls, value: Any) -> dict[str, Any]:
        example = value if isinstance(value, float | int) or str(value)[:1].isdigit() else "0.5%"
        raise InputError(f"{describe(value)} does not say what it is. For a one-year PD, write {{pd: {example}}}.")

    @model_validator(mode="after")
    def _one_form(self) -> Any:
        self.exactly_one(*self.allowed())
        return self


class RatingTable(FileSettings):
    """Ratings from a table of cumulative default rates, or from a transition matrix."""

    synonyms: ClassVar = {"ratings": "names", "states": "names", "labels": "names", "matrix": "transitions"}

    curves: Matrix | None = Field(default=None, description="Cumulative PDs: a row a rating, a column a time.")
    transitions: Matrix | None = Field(default=None, description="A rating transition matrix.")
    unit: Unit | None = Field(
        default=None, description="percent, if 1.5 means 1.5%; count, for numbers of transitions."
    )
    period: Time | None = Field(default=None, description="Of the transition matrix; 1y if not given.")
    names: list[Name] | None = Field(default=None, description="The states of a transition matrix given as bare rows.")
    default: Name | None = Field(default=None, description="The default state, if it is not called D or Default.")
    not_rated: Annotated[list[Name], OrOne()] | None = Field(
        default=None, description="Columns to spread pro rata, as NR is."
    )


class Ratings(RatingTable):
    """Ratings by name, best first; or a table, to which ratings by name are added."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Rating] = Field(init=False)

    notches: Notches | None = Field(
        default=None, description="fold reads AA- or Aa3 *- as AA, if they are not defined."
    )

    @classmethod
    def known(cls, value: dict[str, Any]) -> dict[str, Any]:
        """A rating may be called `default`: a trailing space keeps such a key apart from the setting."""
        from_table = any(value.get(key) is not None for key in ("curves", "transitions"))
        items = {}
        for key, item in value.items():
            named = isinstance(item, dict) and key not in ("curves", "transitions")
            if from_table and not named and item is not None and key not in cls.allowed():
                raise InputError(
                    f"{quote(key)} is not a setting, nor a rating with its PD. {UnknownKey(cls, key).remedy}"
                )
            if item is not None:
                items[f"{key} " if named and key in cls.allowed() else str(key)] = item
        return items

    @classmethod
    def expand(cls, value: Any) -> dict[str, Any]:
        raise InputError(
            f"{describe(value)} is not a map. Write ratings by name, as in BB: {{pd: 0.9%}}, "
            "or {curves: FILE}, or {transitions: FILE}."
        )

    @property
    def named(self) -> dict[str, Rating]:
        return {name.strip(): rating for name, rating in (self.model_extra or {}).items()}

    @model_validator(mode="after")
    def _settings_apply(self) -> Any:
        if len(self.given("curves", "transitions")) > 1:
            self.exactly_one("curves", "transitions")
        if self.transitions is None and (idle := self.given("period", "names", "default", "not_rated")):
            raise InputError(f"{idle[0]} goes with transitions. Remove it.")
        if self.transitions is None and self.unit == "count":
            raise InputError("unit: count goes with transitions. Remove it.")
        if not self.given("curves", "transitions") and (idle := self.given(*RatingTable.allowed())):
            raise InputError(f"{idle[0]} goes with curves or transitions. Remove it; write percentages as 1.5%.")
        return self


class Discounting(Section):
    """Losses are discounted from the default time."""

    shorthand: ClassVar = {"rate": NUMBER_SCHEMA}

    rate: Rate | None = Field(default=None, description="A flat rate.")
    curve: dict[Name, Rate] | None = Field(default=None, description="Zero rates by time.", min_length=1)
    compounding: Compounding = "annual"

    @model_validator(mode="after")
    def _one_form(self) -> Any:
        self.exactly_one("rate", "curve")
        return self
