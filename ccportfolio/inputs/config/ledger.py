"""The parts of the config that turn a ledger's amounts into EADs and LGDs."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    Name,
    Probability,
    Section,
    describe,
    number,
    scalar,
)
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.config.tree import is_frame


def _fx_rates(value: Any) -> dict[str, Any]:
    """Return one map: a table's settings, if there is a table, and the rates that are given by currency."""
    if not isinstance(value, dict):
        if not (isinstance(value, str | list) or is_frame(value)):
            raise InputError(
                f"{describe(value)} is not a set of rates. Write {{USD: 0.92, GBP: 1.17}}, or a file name."
            )
        value = BookTable.expand(value)
    table, by_currency = _split_rates(value)
    if table:
        BookTable.model_validate(table)
    for currency, rate in by_currency.items():
        try:
            by_currency[currency] = number(0, strict=True)(rate)
        except InputError as error:
            raise InputError(f"the rate of {quote(currency)}: {error}") from None
    return table | by_currency


def _split_rates(rates: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    given = {key: value for key, value in rates.items() if value is not None}
    table = {key: value for key, value in given.items() if key in BookTable.allowed()}
    by_currency = {key: value for key, value in given.items() if key not in table}
    return table, by_currency


FxRates: Any = scalar(_fx_rates, {"type": ["string", "object", "array"]})


class FxSettings(Section):
    """Converts every amount of a row to the book's currency."""

    synonyms: ClassVar = {"currency": "column", "rate": "rates", "file": "rates"}

    column: Name = Field(description="The column with each exposure's currency.")
    rates: FxRates = Field(description="The book's currency for one unit: by currency, or a table of currency, rate.")

    @property
    def table(self) -> BookTable | None:
        settings, _ = _split_rates(self.rates)
        return BookTable.model_validate(settings) if settings else None

    @property
    def by_currency(self) -> dict[str, float]:
        """The rates that stand in the config itself. They win over the table's."""
        return _split_rates(self.rates)[1]


class CcfColumn(Section):
    """A column of CCFs or, with `values`, of labels that each have one."""

    column: Name
    values: dict[Name, Probability | None] = Field(default={})


def _ccf(value: Any) -> Any:
    if isinstance(value, dict):
        return CcfColumn.model_validate(value)
    if isinstance(value, str) and value[:1].isalpha():
        raise InputError(f"{quote(value)} is not a number. Write one such as 75%, or {{column: {value}}}.")
    return number(0, 1)(value)


Ccf: Any = scalar(_ccf, {"anyOf": [*NUMBER_SCHEMA["anyOf"], {"type": "object"}]})


class CommitmentSettings(Section):
    """EAD = drawn + ccf × undrawn, where drawn is the column `ead`."""

    synonyms: ClassVar = {"column": "undrawn", "unused": "undrawn", "conversion_factor": "ccf", "leq": "ccf"}

    undrawn: Name | None = Field(default=None, description="The column with what may still be drawn.")
    limit: Name | None = Field(default=None, description="Or that with the limit: drawn and undrawn together.")
    ccf: Ccf = Field(description="A share, {column: NAME}, or {column: NAME, values: {LABEL: share}}.")

    @model_validator(mode="after")
    def _one_amount(self) -> Any:
        self.exactly_one("undrawn", "limit")
        return self


class CollateralType(Section):
    """What one type of collateral is worth in a default."""

    haircut: Probability = Field(default=0.0, description="The share of its value that does not count.")
    lgd: Probability = Field(description="Of the part of the exposure that it secures.")


class CollateralSettings(Section):
    """The secured part is min(EAD, value × (1 - haircut)), and has its type's LGD."""

    synonyms: ClassVar = {"column": "value", "amount": "value", "kind": "type", "haircut": "types", "lgd": "types"}

    value: Name = Field(description="The column with the collateral's value.")
    type: Name | None = Field(default=None, description="The column with its type. Not needed with only one.")
    types: Annotated[dict[Name, CollateralType | None], Field(min_length=1)]

    @property
    def defined(self) -> dict[str, CollateralType]:
        return {name: kind for name, kind in self.types.items() if kind}

    @model_validator(mode="after")
    def _knows_each_type(self) -> Any:
        if not self.defined:
            raise InputError("types has no entry. Write one such as {property: {haircut: 40%, lgd: 20%}}.")
        if self.type is None and len(self.defined) > 1:
            raise InputError("it has several types, so it needs the column that says which. Add type: COLUMN.")
        return self


class DefaultedSettings(Section):
    """Takes obligors with a PD of 1 out of the simulation. `defaulted: {}` does so without provisions."""

    synonyms: ClassVar = {"column": "provision", "provisions": "provision", "allowance": "provision"}

    provision: Name | None = Field(default=None, description="The column with each exposure's provision.")


class NameSettings(Section):
    """The borrowers' names, which are shown beside their ids."""

    shorthand: ClassVar = {"column": {"type": "string"}}

    column: Name
