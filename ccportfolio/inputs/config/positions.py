"""The part of the config that scales the book's positions."""

from pydantic import Field

from ccportfolio.inputs.config.fields import Name
from ccportfolio.inputs.config.sources import BookTable


class PositionTable(BookTable):
    """segment, scale: how much of each obligor or segment to hold. `ccportfolio optimise` writes one."""

    by: Name | None = Field(default=None, description="The book's column that has the segments. Else, obligors' ids.")
