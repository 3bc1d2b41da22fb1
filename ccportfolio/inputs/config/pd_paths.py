"""A stress's `pd_path`: multipliers by time, or a table of them by segment."""

from typing import Any

from pydantic import Field

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import Name, describe, number, scalar
from ccportfolio.inputs.config.sources import BookTable

LARGEST_MULTIPLIER = 1e6
_FORMS = "Write {1y: 2.0, 2y: 2.5}, or {file: paths.csv, by: sector}."


class PathTable(BookTable):
    """A row a segment, and a column a time."""

    by: Name = Field(description="The book's column that has the segments.")


def _pd_path(value: Any) -> PathTable | dict[str, float]:
    if not isinstance(value, dict):
        raise InputError(f"{describe(value)} is not a path. {_FORMS}")
    given = {key: item for key, item in value.items() if item is not None}
    if not given:
        raise InputError(f"it is empty. {_FORMS}")
    if given.keys() & PathTable.allowed():
        return PathTable.model_validate(given)
    multipliers = {}
    for time, multiplier in given.items():
        try:
            multipliers[str(time)] = number(0, LARGEST_MULTIPLIER)(multiplier)
        except InputError as error:
            raise InputError(f"the multiplier at {quote(time)}: {error}") from None
    return multipliers


PdPath: Any = scalar(_pd_path, {"type": "object"})
