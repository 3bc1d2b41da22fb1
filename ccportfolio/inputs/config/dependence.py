"""The parts of the config for several factors to an obligor, and for groups."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, model_validator

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.config.fields import (
    NUMBER_SCHEMA,
    TEXT_SCHEMA,
    Name,
    Number,
    OrOne,
    Probability,
    Section,
    choice,
    describe,
    number,
    scalar,
)
from ccportfolio.inputs.config.model import Repair
from ccportfolio.inputs.config.sources import BookTable, Matrix

BASEL = "basel"
SharedLabels: Any = choice("join", "separate")


def _one_r2(value: Any) -> float | str:
    if str(value).strip().casefold() == BASEL:
        return BASEL
    if isinstance(value, list) or (isinstance(value, str) and value[:1].isalpha()):
        raise InputError(
            f"{describe(value)} is not an R². Write a number, a map by sector, {{column: NAME}}, {{file: NAME}} "
            "or basel."
        )
    return number(0, 1)(value)


OneR2: Any = scalar(_one_r2, TEXT_SCHEMA)


class OwnR2(BookTable):
    """Each obligor's own R²: from a column of the book, or from a table of obligor and r2."""

    column: Name | None = None
    otherwise: OneR2 | None = None

    @model_validator(mode="after")
    def _has_source(self) -> Any:
        self.exactly_one("column", "file", "rows")
        if self.column and (idle := sorted(self.model_fields_set - {"column", "otherwise"})):
            raise InputError(f"{idle[0]} goes with file. Say how to read a column under the table that has it.")
        return self


def _r2(value: Any) -> Any:
    """The values of a map are read later, when each can be named by its sector."""
    if not isinstance(value, dict):
        return _one_r2(value)
    return OwnR2.model_validate(value) if {"column", "file", "rows"} & set(value) else value


R2: Any = scalar(_r2, {"anyOf": [NUMBER_SCHEMA, {"type": ["string", "object"]}]})


class FactorSettings(Section):
    """Correlated factors, with each obligor's weights on them and its R². In place of `correlation`."""

    synonyms: ClassVar = {
        **dict.fromkeys(("matrix", "factor_matrix"), "correlation"),
        **dict.fromkeys(("r_squared", "rsq", "rsquared", "rho"), "r2"),
        "loadings": "weights",
        "columns": "by",
    }

    names: Annotated[list[Name], Field(min_length=1, max_length=limits.FACTORS), OrOne()] | None = Field(
        default=None, description="The order of the matrix; optional where that is labelled."
    )
    correlation: Matrix | None = Field(default=None, description="Ones on the diagonal. Independent if not given.")
    repair: Repair = Field(default="none", description="nearest replaces an invalid matrix, and reports the change.")
    by: dict[Name, Number | None] = Field(
        default={}, description="Columns that name a factor or hold its weights, each with a weight."
    )
    shared_labels: SharedLabels | None = Field(
        default=None, description="Whether a label in two columns of `by` is one factor (join) or two (separate)."
    )
    weights: BookTable | None = Field(
        default=None, description="obligor, factor, weight; or a column a factor. It replaces `by` for those listed."
    )
    r2: R2 = Field(description="The systematic share of the variance: a number, a map by sector, {column}, or basel.")


class GroupSettings(Section):
    """Obligors that share part of their idiosyncratic variable, as a parent and its subsidiaries do."""

    shorthand: ClassVar = {"column": {"type": "string"}}
    synonyms: ClassVar = {"by": "column", "rho": "correlation"}

    column: Name = Field(description="Obligors with the same value in it form a group.")
    correlation: Probability = Field(default=1.0, description="Between the members' idiosyncratic variables.")
