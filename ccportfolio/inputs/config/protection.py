"""The part of the config that names the guarantors."""

from typing import Any, ClassVar

from pydantic import Field

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import NUMBER_SCHEMA, Name, Section, number, scalar


class ShareColumn(Section):
    """The column with each guarantee's share."""

    column: Name


def _share(value: Any) -> Any:
    if isinstance(value, dict):
        return ShareColumn.model_validate(value)
    if isinstance(value, str) and value[:1].isalpha():
        raise InputError(f"{quote(value)} is not a number. Write one such as 80%, or {{column: {value}}}.")
    return number(0, 1)(value)


GuaranteedShare: Any = scalar(_share, {"anyOf": [*NUMBER_SCHEMA["anyOf"], {"type": "object"}]})


class GuaranteeSettings(Section):
    """A guarantor pays a share of an exposure's loss, after collateral, unless it has defaulted too."""

    shorthand: ClassVar = {"guarantor": {"type": "string"}}
    synonyms: ClassVar = {"column": "guarantor", "by": "guarantor", "cover": "share", "coverage": "share"}

    guarantor: Name = Field(description="The column with the id of each exposure's guarantor.")
    share: GuaranteedShare = Field(default=1.0, description="Of the loss: a number, or {column: NAME}.")
