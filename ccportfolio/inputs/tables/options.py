"""The settings that settle what a file leaves open."""

from collections.abc import Sequence
from dataclasses import dataclass

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.values.dates import date_order

_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}


NO_HEADER = "none"


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Each setting is detected where it is None. A bad one raises ``InputError``."""

    sheet: str | int | None = None  # a name, or a position from 1
    decimal: str | None = None  # "." or ","
    date_format: str | None = None  # DD/MM/YYYY, MM/DD/YYYY, %d/%m/%Y, dmy and the like
    encoding: str | None = None
    delimiter: str | None = None
    header_row: int | str | None = None  # from 1, as in an editor; or NO_HEADER, for columns named 1, 2, ...
    table: str | int | None = None  # of several stacked in a file: a position from 1, or a caption's text
    missing: Sequence[str] | None = None  # cells that count as empty

    def __post_init__(self) -> None:
        if self.missing is not None:
            words = self.missing if isinstance(self.missing, list | tuple | set) else [self.missing]
            object.__setattr__(self, "missing", tuple(str(word).strip() for word in words))
        if self.decimal is not None:
            if self.decimal.lower() not in _DECIMALS:
                raise InputError(f'decimal {quote(self.decimal)} is not known. Use "." or ",".')
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal.lower()])
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(self.delimiter.lower(), self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise InputError(
                    f'delimiter {quote(self.delimiter)} cannot be used. Use one sign, such as ";", or tab.'
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.date_format is not None:
            date_order(self.date_format)
        if self.header_row not in (None, NO_HEADER) and (isinstance(self.header_row, str) or self.header_row < 1):
            raise InputError(
                f"header_row {self.header_row} is not a row. The first row is 1; for no header, write none."
            )
