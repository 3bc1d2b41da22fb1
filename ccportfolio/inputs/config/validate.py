"""Checking a tree against the schema, with every fault placed and put in plain words."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ccportfolio.errors import FAULTS_SHOWN, Faults, InputError
from ccportfolio.inputs.config.fields import UnknownKey, describe
from ccportfolio.inputs.config.schema import VERSION, Config
from ccportfolio.inputs.config.tree import Key, Origin, dotted, is_frame, place

FILL_IN = "FILL IN"  # what `init --from` writes where any value of its own, or none, could give a wrong figure
_REQUIRED = {
    "copula": "Write copula: {family: t, nu: 5} with your own nu, or copula: {family: gaussian}.",
    "correlation": "Write correlation: {within: 0.2, between: 0.05} with your own values, or give a matrix by sector.",
    "obligors": "Write obligors: FILE, or list rows such as {id: acme, sector: energy, pd: 1%, ead: 100, lgd: 45%}. "
    "For a tape with a row a loan, write exposures: FILE instead.",
}
_IN_PLACE_OF = {"obligors": "exposures", "correlation": "factors"}
_Section = TypeVar("_Section", bound=BaseModel)
_ROWS_RECORDED = 200


@dataclass(frozen=True)
class Checked:
    """The sound part of a config. The sections in ``broken`` are left out, so that the rest can still be checked."""

    config: Config
    broken: frozenset[str]
    tree: dict[str, Any]
    origin: Origin

    def place(self, *path: Key) -> str:
        return place(self.tree, path, self.origin)

    def sound(self, *sections: str) -> bool:
        return self.broken.isdisjoint(sections)


def validate(tree: dict[str, Any], origin: Origin, faults: Faults) -> Checked:
    broken: set[str] = set()
    for path in _unfilled(tree):
        faults.add(place(tree, path, origin), f"it still says {FILL_IN}. The comment beside it says what to write.")
        broken.add(path[0])
    try:
        config = Config.model_validate({key: value for key, value in tree.items() if key not in broken})
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
        shown = errors[: 2 * FAULTS_SHOWN]
        with faults.collecting():
            lines = (f"{place(tree, _path(error), origin)}: {_problem(error)}" for error in shown)
            raise InputError(*lines, unlisted=len(errors) - len(shown)) from None
        broken |= {str(error["loc"][0]) if error["loc"] else "" for error in errors}
        meant = (e["input"].meant for e in shown if len(e["loc"]) == 1 and isinstance(e["input"], UnknownKey))
        config = Config.model_validate({k: v for k, v in tree.items() if k in Config.allowed() and k not in broken})
        broken |= {key for key in meant if key and key not in tree}
    for key, remedy in _REQUIRED.items():
        forms = {key, _IN_PLACE_OF.get(key, key)}
        if not config.given(*forms) and broken.isdisjoint(forms):
            faults.add(origin.name, f"{key} is missing. {remedy}")
            broken.add(key)
    return Checked(config, frozenset(broken), tree, origin)


def _unfilled(section: dict[str, Any]) -> Iterator[list[str]]:
    """Yield the path of each key that a draft left open."""
    for key, value in section.items():
        if isinstance(value, dict):
            yield from ([key, *path] for path in _unfilled(value))
        elif isinstance(value, str) and value == FILL_IN:
            yield [key]


def validated(section: type[_Section], value: Any, where: str) -> _Section:
    """Check one section that stands outside a config."""
    try:
        return section.model_validate(value)
    except ValidationError as invalid:
        faults = (f"{where} {dotted(_path(error))}".strip() + f": {_problem(error)}" for error in invalid.errors())
        raise InputError(*faults) from None


def _path(error: Mapping[str, Any]) -> list[Key]:
    return [key.strip() if isinstance(key, str) else key for key in error["loc"] if key != "[key]"]


def _problem(error: Mapping[str, Any]) -> str:
    value, context = error["input"], error.get("ctx", {})
    match error["type"]:
        case "value_error":
            return str(context["error"])
        case "extra_forbidden":
            return f"unknown key. {value.remedy}"
        case "missing":
            return "this key is missing. Add it."
        case "too_long":
            return f"it has more items than the limit of {context['max_length']:,}."
        case "too_short":
            return "it is empty. Give at least one item, or remove the key."
        case "list_type":
            return f"{describe(value)} is not a list. Write [a, b], or start each item with a dash."
        case "dict_type":
            return f"{describe(value)} is not a map. Write {{key: value, ...}}."
    return f"{describe(value)} cannot be used: {error['msg']}."


def recorded(config: Config) -> dict[str, Any]:
    """Return the config in JSON's types, for run.json. Tables in memory are named by their size."""
    return {**plain(config), "version": VERSION}


def plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return {key.strip(): plain(item) for key, item in value if not _is_empty(item)}
    if is_frame(value):
        return f"<a table of {value.shape[0]} rows>"
    if isinstance(value, dict):
        return {plain(key): plain(item) for key, item in value.items()}
    if isinstance(value, list):
        if len(value) > _ROWS_RECORDED and isinstance(value[0], dict):
            return f"<a table of {len(value)} rows>"
        return [plain(item) for item in value]
    if isinstance(value, str | date) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value).encode(errors="replace").decode()
    return value


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, str | list | dict) and not value)
