"""The parts of the config for rating migration and for Basel's IRB capital."""

from typing import Any, ClassVar

from pydantic import Field, model_validator

from ccportfolio.errors import InputError
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    TEXT_SCHEMA,
    Name,
    Probability,
    Section,
    choice,
    describe,
    number,
    scalar,
    to_name,
)
from ccportfolio.inputs.config.sources import BookTable, MatrixFile
from ccportfolio.inputs.config.tree import is_frame

RateUnit: Any = choice("fraction", "percent", "bp")
RecoveryOn: Any = choice("par", "lower")
OwnPd: Any = choice("default_only", "migrate")


class RateFile(MatrixFile):
    """A table of rates: a row a rating, a column a tenor."""

    unit: RateUnit | None = None


def _rates(value: Any) -> Any:
    if is_frame(value) or isinstance(value, str):
        return RateFile.model_validate({"file": value})
    if isinstance(value, dict) and "file" in value:
        return RateFile.model_validate(value)
    if not (isinstance(value, list | dict) and value):
        raise InputError(f"{describe(value)} is not a set of rates. Write {{AAA: 0.4%, BBB: 1.6%}}, or a file name.")
    return value


Rates: Any = scalar(_rates, {"type": ["string", "object", "array"]})


class MigrationSettings(Section):
    """How an exposure is valued in each end rating, in exactly one form."""

    synonyms: ClassVar = {"forward_curves": "curves", "rates": "curves", "prices": "values", "spread": "spreads"}

    spreads: Rates | None = Field(default=None, description="Over discount's forward rates: by rating, and by tenor.")
    curves: Rates | None = Field(default=None, description="Zero rates as seen from the horizon, by rating and tenor.")
    values: BookTable | None = Field(default=None, description="A row an exposure, a column an end rating.")
    recovery_on: RecoveryOn | None = Field(
        default=None, description="par (default), or the lower of par and the value at the unchanged rating."
    )
    own_pd: OwnPd | None = Field(
        default=None, description="An obligor with a rating and a pd: default_only (default), or migrate."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Any:
        self.exactly_one("spreads", "curves", "values")
        return self


class Column(Section):
    """A column of the obligors or the exposures."""

    column: Name


def _or_column(read: Any, schema: dict[str, Any]) -> Any:
    """Return the type of one value for the whole book, or {column: NAME}."""
    column = {"type": "object", "properties": {"column": TEXT_SCHEMA}, "additionalProperties": False}
    return scalar(
        lambda value: Column.model_validate(value) if isinstance(value, dict) else read(value),
        {"anyOf": [schema, column]},
    )


AssetClasses: Any = _or_column(to_name, TEXT_SCHEMA)
Sales: Any = _or_column(number(0), NUMBER_SCHEMA)
Maturity: Any = _or_column(number(1, 5), NUMBER_SCHEMA)


class BaselSettings(Section):
    """Basel's IRB capital, as a yardstick. `basel: {}` takes the defaults."""

    synonyms: ClassVar = {"class": "asset_class", "turnover": "sales", "floor": "pd_floor", "m": "maturity"}

    asset_class: AssetClasses = Field(
        default="corporate", description="corporate, financial, sovereign, mortgage, revolving or other_retail."
    )
    sales: Sales | None = Field(default=None, description="In millions of euros, for the small-firm adjustment.")
    maturity: Maturity | None = Field(default=None, description="In years. The mean time of repayment if not given.")
    pd_floor: Probability | None = Field(default=None, description="The framework's for the class if not given.")
