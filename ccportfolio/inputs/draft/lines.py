"""Writing one line of a drafted config."""

import re
from typing import Any

from ccportfolio.errors import printable

_REMARK_COLUMN = 44


def as_yaml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, int) or (re.fullmatch(r"\w(?:[\w ./+-]*[\w+-])?", value) and value.casefold() != "null"):
        return str(value)
    # YAML has Python's escapes, and not JSON's pairs of surrogates.
    return '"' + printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def noted(line: str, remark: str) -> str:
    return f"{line:<{_REMARK_COLUMN}} # {printable(remark)}"
