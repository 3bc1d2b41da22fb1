"""The types of the config's values: how each is read from what people write, and how the JSON Schema shows it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetJsonSchemaHandler,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.inputs.config.tree import is_frame
from ccportfolio.inputs.values import parse_number

NUMBER_SCHEMA: dict[str, Any] = {"anyOf": [{"type": "number"}, {"type": "string", "pattern": "[0-9]"}]}
TEXT_SCHEMA: dict[str, Any] = {"type": ["string", "number", "boolean"]}
_UNDERSCORED = re.compile(r"[-+]?[0-9]{1,3}(_[0-9]{3})+(\.[0-9]*)?")
_INFINITY = re.compile(r"\+?(\.?inf|infinity|∞)", re.IGNORECASE)


def describe(value: Any) -> str:
    if value is None:
        return "an empty value"
    if is_frame(value):
        return "a table"
    return "a map" if isinstance(value, dict) else "a list" if isinstance(value, list) else quote(value)


def to_number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str) or not any(map(str.isdigit, str(value))):
        raise InputError(f"{describe(value)} is not a number. Write one such as 0.45, 45% or 2.5e6.")
    return parse_number(value.replace("_", "") if isinstance(value, str) and _UNDERSCORED.fullmatch(value) else value)


def to_text(value: Any) -> str:
    if not isinstance(value, str | int | float):
        raise InputError(f"{describe(value)} is not text. Write one value, in quotes if it holds a comma or a colon.")
    text = f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()
    return text.encode(errors="replace").decode()  # a command line can hold bytes that are not text


def to_name(value: Any) -> str:
    if not (name := to_text(value)):
        raise InputError("a name cannot be empty.")
    return name


def percent_hint(value: Any, number: float, low: float = 0) -> str:
    """Suggest 45% for 45. Percent is never assumed."""
    likely = 1 <= abs(number) <= 100 and number >= 100 * low and "%" not in str(value)
    return f" If it is a percentage, write {number:g}%." if likely else ""


def scalar(read: Callable[[Any], Any], schema: dict[str, Any]) -> Any:
    """Return the type of a value that ``read`` checks and converts."""
    return Annotated[Any, PlainValidator(read), PlainSerializer(lambda value: value), WithJsonSchema(schema)]


def number(low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> Callable[[Any], float]:
    """Return a reader of numbers from ``low`` to ``high``, which ``strict`` leaves out."""

    def read(value: Any) -> float:
        result = to_number(value)
        if low < result < high or (not strict and result in (low, high)):
            return result
        if math.isinf(high):
            raise InputError(f"{quote(value)} must be {'above' if strict else 'at least'} {low:g}.")
        hint = percent_hint(value, result, low) if high == 1 else ""
        raise InputError(f"{quote(value)} must be {'strictly ' * strict}between {low:g} and {high:g}.{hint}")

    return read


def whole(low: int, high: int) -> Callable[[Any], int]:
    def read(value: Any) -> int:
        exact = type(value) is int or (isinstance(value, str) and re.fullmatch(r"[0-9]{1,30}", value.strip()))
        result = int(value) if exact else to_number(value)  # a float would round a long seed
        if result != int(result):
            raise InputError(f"{quote(value)} is not a whole number.")
        if not low <= result <= high:
            raise InputError(f"{quote(value)} must be at least {low:,} and at most the limit of {high:,}.")
        return int(result)

    return read


def choice(*choices: str, **synonyms: str) -> Any:
    """One of a few words, in any letter case."""
    known = {word: word for word in choices} | synonyms

    def read(value: Any) -> str:
        if (word := to_text(value).casefold().replace("-", "_").replace(" ", "_")) not in known:
            raise InputError(f"{describe(value)} is not one of {', '.join(choices)}. {suggest(value, choices)}")
        return known[word]

    any_case = ("".join("[-_ ]" if c == "_" else f"[{c}{c.upper()}]" for c in word) for word in known)
    forms = [{"enum": list(choices)}, {"type": "string", "pattern": f"^({'|'.join(any_case)})$"}]
    return scalar(read, {"anyOf": forms + ([{"const": False}] if "false" in known else [])})


def _nu(value: Any) -> float:
    return math.inf if _INFINITY.fullmatch(str(value).strip()) else number(1)(value)


def _time(value: Any) -> str | float:
    """A time stays as it was written until `as_of` is known."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{describe(value)} is not a time. Write years, or 3y, 6m, 90d, or a date.")
    return to_text(value) if isinstance(value, str) else to_number(value)


@dataclass(frozen=True)
class OrOne:
    """Lets a list be written as its only item."""

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        wrap = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
        return wrap.__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core)
        return {"anyOf": [schema, schema["items"]]}


Label: Any = scalar(to_text, TEXT_SCHEMA)
Name: Any = scalar(to_name, TEXT_SCHEMA)
Number: Any = scalar(to_number, NUMBER_SCHEMA)
NonNegative: Any = scalar(number(0), NUMBER_SCHEMA)
Positive: Any = scalar(number(0, strict=True), NUMBER_SCHEMA)
Probability: Any = scalar(number(0, 1), NUMBER_SCHEMA)
Share: Any = scalar(number(0, 1, strict=True), NUMBER_SCHEMA)
Nu: Any = scalar(_nu, {"anyOf": [*NUMBER_SCHEMA["anyOf"], {"type": "string", "pattern": "[iI][nN][fF]|∞"}]})
Time: Any = scalar(_time, NUMBER_SCHEMA)


@dataclass(frozen=True)
class UnknownKey:
    """Stands for the value of a key that its section does not have."""

    section: type["Section"]
    key: str

    @property
    def meant(self) -> str | None:
        word = re.sub(r"[- ]", "_", self.key[:200].casefold())
        close = get_close_matches(word, self.section.allowed(), n=1)
        return self.section.synonyms.get(word, close[0] if close else None)

    @property
    def remedy(self) -> str:
        guess = f"Did you mean {quote(self.meant)}? " if self.meant else ""
        return f"{guess}The keys here are {self.section.listed()}."


class Section(BaseModel):
    """A map of the config. An empty value means the same as no key."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
    synonyms: ClassVar[dict[str, str]] = {}  # for suggestions only
    shorthand: ClassVar[dict[str, dict[str, Any]]] = {}  # the key that a bare value fills, and that value's schema

    @model_validator(mode="before")
    @classmethod
    def _long_form(cls, value: Any) -> Any:
        return cls.known(value if isinstance(value, dict) else cls.expand(value))

    @classmethod
    def known(cls, value: dict[str, Any]) -> dict[str, Any]:
        allowed = cls.allowed()
        items = {str(key): item if key in allowed else UnknownKey(cls, key) for key, item in value.items()}
        return {key: item for key, item in items.items() if item is not None}

    @classmethod
    def allowed(cls) -> list[str]:
        return list(cls.model_fields)

    @classmethod
    def expand(cls, value: Any) -> dict[str, Any]:
        if not cls.shorthand or isinstance(value, list) or is_frame(value):
            raise InputError(f"{describe(value)} is not a map. Write keys and values; the keys are {cls.listed()}.")
        return {next(iter(cls.shorthand)): value}

    @classmethod
    def listed(cls) -> str:
        return ", ".join(cls.allowed())

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        reference = handler(core)
        schema = handler.resolve_ref_schema(reference)
        if cls.shorthand and "properties" in schema:
            forms = [dict(schema), *cls.shorthand.values()]
            schema.clear()
            schema["anyOf"] = forms
        return reference

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def exactly_one(self, *keys: str) -> None:
        if len(given := self.given(*keys)) != 1:
            problem = f"it has both {' and '.join(given[:2])}" if given else "it is incomplete"
            raise InputError(f"{problem}. Give exactly one of {', '.join(keys)}.")
