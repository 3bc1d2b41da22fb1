"""Laying one config over another, for `include`, `--set` and a stress's `set`. No tree is changed in place."""

import re
from collections.abc import Sequence
from typing import Any

from ccportfolio import limits
from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.inputs.config.dependence import OwnR2
from ccportfolio.inputs.config.model import Rating
from ccportfolio.inputs.config.sources import BookTable
from ccportfolio.inputs.config.tree import Origin, Text, dotted, is_frame
from ccportfolio.inputs.config.valuation import RateFile

Path = tuple[str, ...]
TABLES = ("obligors", "exposures", "schedules")
_TABLE_PATHS = {
    *((table,) for table in (*TABLES, "deals", "hedges", "counterparties", "positions")),
    ("factors", "weights"),
    ("migration", "values"),
}
_FX_RATES = ("fx", "rates")  # a table, rates by currency, or both

# Forms that say the same thing in different ways. Giving a key of one form drops the other forms from below.
_RIVALS: dict[Path, list[set[str]]] = {
    (): [{"correlation"}, {"factors"}],
    ("migration",): [{"spreads"}, {"curves"}, {"values"}],
    ("correlation",): [{"matrix"}, {"within", "between"}, {"loadings", "factor_matrix"}],
    ("ratings", "*"): [{form} for form in Rating.allowed()],
    ("commitments",): [{"undrawn"}, {"limit"}],
    _FX_RATES: [{"file"}, {"rows"}],
    ("discount",): [{"rate"}, {"curve"}],
    ("simulation",): [{"scenarios"}, {"precision", "max_scenarios", "max_seconds"}],
    ("factors", "r2"): [{"column"}, {"file"}, {"rows"}],
    **{table: [{"file"}, {"rows"}] for table in _TABLE_PATHS},
}
# Maps that hold either values by name, or these settings for reading the values from a table.
_NAMED_OR_READ: dict[Path, set[str]] = {
    ("factors", "r2"): set(OwnR2.allowed()),
    ("migration", "spreads"): set(RateFile.allowed()),
    ("migration", "curves"): set(RateFile.allowed()),
}
# Maps that are one value: half of one curve and half of another would be neither.
_WHOLE = {"curve", "curves", "transitions", "matrix", "factor_matrix"}
_STEP = re.compile(r"""\.?(?:"([^"]*)"|'([^']*)'|\[\s*([^\]]+?)\s*\]|([^.\[\]"']+))""")


class Assigned(Text):
    """A key that `assign` added to its map."""

    __slots__ = ()


class _Position(str):
    """A step written as [0], which in a list is never a name."""


class _Quoted(str):
    """A step written as "0", which in a list is never a position."""


def merge(base: Any, over: Any, path: Path = ()) -> Any:
    """Return ``base`` with ``over`` on top: maps are merged key by key, and anything else is replaced."""
    if isinstance(over, dict) or (isinstance(base, dict) and _is_table(path) and not {"file", "rows"} & set(base)):
        base, over = _long_form(base, path), _long_form(over, path)
    if not (isinstance(base, dict) and isinstance(over, dict)) or _is_whole(path):
        return over
    base = _without_rivals(base, over, path)
    return base | {key: merge(base.get(key), value, (*path, key)) for key, value in over.items()}


def assign(tree: dict[str, Any], key_path: str, value: Any, origin: Origin) -> dict[str, Any]:
    """Return ``tree`` with the key at a dotted path set to ``value``."""
    return _assign(tree, split_path(key_path), value, (), origin)


def split_path(key_path: str) -> list[str]:
    """Split `a.b[0]."c.d"` into its keys."""
    keys: list[str] = []
    position, text = 0, key_path.strip()
    while (step := _STEP.match(text, position)) and len(keys) < limits.YAML_DEPTH:
        group = step.lastindex or 0
        keys.append({1: _Quoted, 2: _Quoted, 3: _Position}.get(group, str)(step[group].strip()))
        position = step.end()
    if not keys or position < len(text):
        raise InputError(f"{quote(key_path)} is not a path of keys. Write it like copula.nu or horizons[0].")
    return keys


def _assign(node: Any, keys: Sequence[str], value: Any, path: Path, origin: Origin) -> Any:
    if not keys:
        return merge(node, value, path)
    if path == _FX_RATES:
        node = _long_form(node, path)
    if is_frame(node) and not _is_table(path):
        raise InputError(f"{dotted(path)} is a DataFrame, so it can only be replaced as a whole.")
    setting = _is_table(path) and keys[0] in BookTable.allowed()
    if _is_table(path) and not setting and isinstance(node, dict) and isinstance(node.get("rows"), list):
        return node | {"rows": _assign(node["rows"], keys, value, (*path, "rows"), origin)}
    if isinstance(node, list) and not setting:
        index = _index(node, keys[0], path)
        return [*node[:index], _assign(node[index], keys[1:], value, (*path, keys[0]), origin), *node[index + 1 :]]
    node = _long_form(node, path)
    if node is not None and not isinstance(node, dict):
        raise InputError(f"{dotted(path)} is {quote(node)}, which has no key {quote(keys[0])}. Set it as a whole.")
    node = node or {}
    # A key may hold dots itself, as 0.5y does.
    length = next((n for n in range(len(keys), 1, -1) if ".".join(keys[:n]) in node), 1)
    if path[-1:] == ("curve",):
        length = len(keys)
    key = Assigned.at(".".join(keys[:length]), origin)
    node = _without_rivals(node, {key: value if length == len(keys) else {}}, path, replacing=length == len(keys))
    return node | {key: _assign(node.get(key), keys[length:], value, (*path, key), origin)}


def _index(items: list[Any], key: str, path: Path) -> int:
    """Find an item of a list by its position, or else by its `id` or `name`."""
    names = [str(item.get("id", item.get("name", ""))) if isinstance(item, dict) else "" for item in items]
    position = int(key) if re.fullmatch(r"-?[0-9]{1,9}", key) and -len(items) <= int(key) < len(items) else None
    position = None if isinstance(key, _Quoted) else position
    if key and key in names and not (isinstance(key, _Position) and position is not None):
        if position is not None and position % len(items) != names.index(key):
            raise InputError(
                f'{key} could be a position or a name. Write [{key}] for the one, or "{key}" for the other.'
            )
        return names.index(key)
    if position is None:
        by_name = f" {suggest(key, filter(None, names))}" if any(names) else ""
        raise InputError(f"{dotted(path)} has no item {quote(key)}: it has {len(items)}, counted from 0.{by_name}")
    return position % len(items)


def _is_table(path: Path) -> bool:
    return path in _TABLE_PATHS


def _is_whole(path: Path) -> bool:
    tenors = len(path) == 3 and path[:2] == ("migration", "spreads")
    return bool(path and path[-1] in _WHOLE) or tenors or path == ("factors", "correlation")


def _long_form(node: Any, path: Path) -> Any:
    if node is None or isinstance(node, dict):
        return node
    if _is_table(path) or path == _FX_RATES:
        return {"file" if isinstance(node, str) else "rows": node}
    if _is_table(path[:-2]) and path[-2] == "columns":
        return {"name": node}
    if path in (("copula",), ("discount",)):
        return {"family" if path == ("copula",) else "rate": node}
    return node


def _without_rivals(base: dict[str, Any], over: dict[str, Any], path: Path, replacing: bool = True) -> dict[str, Any]:
    given = {key for key, value in over.items() if value is not None}
    dropped: set[str] = set()
    forms = _RIVALS.get(("ratings", "*") if len(path) == 2 and path[0] == "ratings" else path, [])
    if not path and "sectors" in given and not _same_names(over["sectors"], base.get("sectors")):
        base = _with_sector_labels(base)
    if path in _NAMED_OR_READ:
        base = _of_the_same_sort(base, given, _NAMED_OR_READ[path])
    if path == _FX_RATES and given & {"file", "rows"} and not {"file", "rows"} & set(base):
        base = {}  # or the rates below would win over the new table
    if any(form & given for form in forms):
        dropped = {key for form in forms if not form & given for key in form}
    elif path == ("copula",):
        if _is_gaussian(over):
            dropped = {"nu"}
        elif "nu" in given and _is_gaussian(base):
            dropped = {"family"}
    elif path == ("ratings",) and replacing and (table := given & {"curves", "transitions"}):
        # A new table replaces the ratings below. Its unit and period stay if it is of the same sort.
        dropped = {key for key, value in base.items() if isinstance(value, dict) or not table & set(base)}
    return {key: value for key, value in base.items() if key not in dropped}


def _of_the_same_sort(base: dict[str, Any], given: set[str], settings: set[str]) -> dict[str, Any]:
    """Values by name and a table replace each other. A column keeps none of a file's settings."""
    sources = {"column", "file", "rows"}
    if not sources & set(base):
        return {} if sources & given else base
    if "column" in given:
        return {key: value for key, value in base.items() if key == "otherwise"}
    return base if given <= settings else {}


def _same_names(first: Any, second: Any) -> bool:
    return isinstance(first, list) and isinstance(second, list) and list(map(str, first)) == list(map(str, second))


def _is_gaussian(copula: dict[str, Any]) -> bool:
    return str(copula.get("family")).strip().casefold() in ("gaussian", "normal")


def _with_sector_labels(config: dict[str, Any]) -> dict[str, Any]:
    """Tie correlations given by position to the sectors that they were written for, before those are replaced."""
    sectors, correlation = config.get("sectors"), config.get("correlation")
    if not (isinstance(sectors, list) and isinstance(correlation, dict)):
        return config
    names = [str(sector).strip() for sector in sectors]

    def label(value: Any) -> Any:
        if not (isinstance(value, list) and len(value) == len(names)):
            return value
        if not all(isinstance(row, list) and len(row) <= len(names) for row in value):
            return dict(zip(names, value, strict=True))
        upper = len(value[0]) > len(value[-1])
        return {name: dict(zip(names[i * upper :], value[i], strict=False)) for i, name in enumerate(names)}

    return config | {"correlation": {key: label(value) for key, value in correlation.items()}}
