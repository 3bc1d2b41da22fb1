"""The parts of the config that set the risk against the income and the limits."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    Name,
    NonNegative,
    OrOne,
    Probability,
    Section,
    choice,
    scalar,
    to_number,
)

# Few lenders earn more than this a year over their funding, so a larger bare number is more likely a percentage.
LARGEST_BARE_RATE = 0.2
LARGEST_PERCENTAGE = 25  # and one above this is more likely in basis points

RateUnit: Any = choice("fraction", "percent", "bp", bps="bp", **{"%": "percent"})
LimitMeasure: Any = choice("ead", "el", "es", "capital", exposure="ead")


class RateColumn(Section):
    """A column of yearly rates."""

    synonyms: ClassVar = {"name": "column", "units": "unit"}

    column: Name
    unit: RateUnit | None = Field(default=None, description="Of the cells that have no sign of their own.")


def _rate(value: Any) -> Any:
    if isinstance(value, dict):
        return RateColumn.model_validate(value)
    if isinstance(value, str) and value[:1].isalpha():
        raise InputError(f"{quote(value)} is not a number. Write one such as 2.5%, or {{column: {value}}}.")
    rate = to_number(value)
    if abs(rate) > LARGEST_BARE_RATE and not any(sign in str(value).casefold() for sign in ("%", "bp")):
        meant = rate if abs(rate) <= LARGEST_PERCENTAGE else rate / 100
        raise InputError(
            f"{quote(value)} would be {100 * rate:g}% a year. Write it with a percent sign, such as {meant:g}%."
        )
    if abs(rate) > 1:
        raise InputError(f"{quote(value)} is more than 100% a year. Write a rate such as 2.5%.")
    return rate


Rate: Any = scalar(_rate, {"anyOf": [*NUMBER_SCHEMA["anyOf"], {"type": "object"}]})


class ReturnSettings(Section):
    """Yearly rates on the drawn balance. Income is the margin less the cost."""

    synonyms: ClassVar = {"spread": "margin", "column": "margin", "income": "margin", "costs": "cost", "opex": "cost"}

    margin: Rate = Field(description="Over the cost of funding: a rate, or {column: NAME, unit: bp}.")
    cost: Rate = Field(default=0.0, description="Of running the loan: a rate, or {column: NAME, unit: bp}.")

    @property
    def columns(self) -> list[str]:
        return [rate.column for rate in (self.margin, self.cost) if isinstance(rate, RateColumn)]


class LimitSettings(Section):
    """The most that the book, or each of its parts, may have of a measure."""

    synonyms: ClassVar = {
        **dict.fromkeys(("column", "per", "segmentation"), "by"),
        **dict.fromkeys(("limit", "amount", "maximum"), "max"),
        **dict.fromkeys(("segment", "segments", "where"), "only"),
        "share": "max_share",
    }

    by: Name | None = Field(default=None, description="obligor, group or a column. Without it, the whole book.")
    only: Annotated[list[Name], OrOne()] = Field(default=[], description="The parts that it holds for, if not all.")
    measure: LimitMeasure
    max: NonNegative | None = Field(default=None, description="An amount.")
    max_share: Probability | None = Field(default=None, description="Or a share of the book's figure.")

    @model_validator(mode="before")
    @classmethod
    def _no_share_as_amount(cls, value: Any) -> Any:
        if isinstance(value, dict) and "%" in str(value.get("max")):
            raise InputError(f"max is an amount. For a share of the book, write max_share: {value['max']}.")
        return value

    @model_validator(mode="after")
    def _complete(self) -> Any:
        self.exactly_one("max", "max_share")
        if not (self.max or self.max_share):
            raise InputError("a limit of 0 has no use to measure. For business that is ruled out, write max: 1.")
        if self.by is None and self.max_share is not None:
            raise InputError("the whole book is always 100% of itself. Add by: COLUMN, or give max, an amount.")
        if self.by is None and self.only:
            raise InputError("only names parts, so it needs the column that has them. Add by: COLUMN.")
        return self
