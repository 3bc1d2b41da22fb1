"""YAML to a tree of maps, lists and `Text`, built from the parser's events so that the limits hold from the start."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import yaml

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, printable, quote
from ccportfolio.inputs.config.tree import Origin, Text

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "null", "map", "seq"))}
_INDENT = re.compile(r"^[ \t\xa0-]+", re.MULTILINE)
_COLON = re.compile(r"\s*:")
_OPEN_LAW = re.compile(r"[A-Za-z]+ ?\([^()]*")
_TOO_DEEP = f"the nesting is deeper than the limit of {limits.YAML_DEPTH} levels."
_COMMA = "Inside { } and [ ] a comma ends a value: write numbers as 1000.5, and put other text in quotes."


@dataclass(frozen=True)
class Document:
    tree: Any
    nodes: int  # with aliases expanded, and with those of the documents before it
    faults: Faults  # those that leave the rest readable; the others are raised


def parse_yaml(text: str, origin: Origin, nodes_before: int = 0) -> Document:
    if "\xa0" in text:  # pasted from a web page
        text = _INDENT.sub(lambda indent: indent[0].replace("\xa0", " "), re.sub("([:,])\xa0", r"\1 ", text))
    try:
        return _Builder(text, origin, nodes_before).document()
    except (yaml.YAMLError, UnicodeError) as error:
        return _with_tabs_expanded(text, origin, nodes_before, error)


def _with_tabs_expanded(text: str, origin: Origin, nodes_before: int, error: Exception) -> Document:
    """YAML forbids indenting by tabs. Accept them where every usual tab width that parses gives the same reading."""
    readings = []
    for width in (2, 4, 8) if "\t" in text else ():
        with suppress(yaml.YAMLError, UnicodeError):
            readings.append(_Builder(text.expandtabs(width), origin, nodes_before).document())
    if readings and all(reading.tree == readings[0].tree for reading in readings):
        return readings[0]
    mark = getattr(error, "problem_mark", None)
    where = f"{origin.name}, line {mark.line + 1}" if mark and not origin.command_line else origin.name
    if readings:
        raise InputError(f"{where}: tabs and spaces are mixed, so the nesting is unclear. Indent with spaces.")
    problem = getattr(error, "problem", None) or getattr(error, "reason", None) or error
    if "nesting depth" in str(problem):  # the parser looks ahead, and may meet its own limit before ours
        raise InputError(f"{where}: {_TOO_DEEP}")
    begun = getattr(error, "context_mark", None)
    context = f" {error.context} from line {begun.line + 1}" if begun else ""  # type: ignore[attr-defined]
    lines = text.split("\n")
    shown = quote(lines[mark.line].strip()) if mark and mark.line < len(lines) and lines[mark.line].strip() else "this"
    raise InputError(
        f"{where}: {shown} is not valid YAML ({printable(f'{problem}{context}')}). "
        'Check the indentation and the brackets, and put text that holds ": ", "#" or "\\" in single quotes.'
    )


class _Builder:
    def __init__(self, text: str, origin: Origin, nodes: int) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self.text, self.origin, self.faults = text, origin, Faults()
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its count of nodes, its depth
        self.nodes, self.deepest = nodes, 0
        self.split_law = False  # the last scalar took in the next one, which in a map leaves an empty value behind

    def document(self) -> Document:
        tree = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (value := self.node(event, 0)) is not None:
                if tree is not None:
                    self.refuse(event, 'a second document starts here. Remove the "---" above it.')
                tree = value
        return Document(tree, self.nodes, self.faults)

    def line(self, event: Any) -> int:
        return 0 if self.origin.command_line else event.start_mark.line + 1

    def place(self, event: Any) -> str:
        return f"{self.origin.name}, line {self.line(event)}" if self.line(event) else self.origin.name

    def refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.place(event)}: {problem}")

    def count(self, event: Any, nodes: int, depth: int) -> None:
        self.nodes += nodes
        self.deepest = max(self.deepest, depth)
        if depth > limits.YAML_DEPTH:
            self.refuse(event, _TOO_DEEP)
        if self.nodes > limits.YAML_NODES:
            self.refuse(
                event,
                f"with aliases expanded, there are more values than the limit of {limits.YAML_NODES:,}. "
                "Move large tables to CSV or Parquet files.",
            )

    def node(self, event: Any, depth: int, flow: bool = False) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(event, f"the alias {quote(f'*{event.anchor}')} has no finished anchor above it.")
            value, nodes, height = self.anchors[event.anchor]
            self.count(event, nodes, depth + height)
            return value
        if event.tag not in _TAGS:
            self.refuse(event, f"the tag {quote(event.tag)} is not supported. Write a plain value.")
        before, deepest, self.deepest = self.nodes, self.deepest, 0
        self.count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self.scalar(event, flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(depth + 1, bool(event.flow_style))
        else:
            value = self.mapping(depth + 1, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = value, self.nodes - before, self.deepest - depth
        self.deepest = max(self.deepest, deepest)
        return value

    def scalar(self, event: Any, flow: bool) -> Text | None:
        text = event.value
        if not event.style and text in _NULLS:
            return None
        if flow and not event.style and _OPEN_LAW.fullmatch(text):
            text = self.rest_of_law(event)
        return Text.at(text, self.origin, self.line(event))

    def rest_of_law(self, event: Any) -> str:
        """Rejoin `{lgd: beta(2, 3)}`, which YAML splits at the comma."""
        rest = next(self.events)
        if not (isinstance(rest, yaml.ScalarEvent) and rest.value.endswith(")")):
            self.refuse(event, f"{quote(event.value)} is cut short. {_COMMA}")
        self.split_law = True
        return f"{event.value},{rest.value}"

    def sequence(self, depth: int, flow: bool) -> list[Any]:
        items: list[Any] = []
        end = -2
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            item = self.node(event, depth, flow)
            if flow and event.start_mark.index == end + 1 and _is_split_number(items[-1], item):
                self.faults.add(self.place(event), f"{quote(f'{items[-1]},{item}')} is two values. {_COMMA}")
            items.append(item)
            end, self.split_law = event.end_mark.index, False
        return items

    def mapping(self, depth: int, flow: bool) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            key = self.node(event, depth)
            if isinstance(event, yaml.ScalarEvent):
                key = Text.at(event.value.strip(), self.origin, self.line(event))
            if not isinstance(key, Text):
                self.refuse(event, "a key must be plain text, not a list or a map.")
            value = self.value(event, depth, flow)
            if key == "<<":
                merged = self.merge_key(event, value) | merged
            elif key in items:
                first = next(k for k in items if k == key) if len(self.faults) < 100 else key
                since = f" (first on line {first.line})" if isinstance(first, Text) and first.line else ""
                self.faults.add(self.place(event), f"the key {quote(key)} is given twice{since}. Keep one.")
            elif value is not ...:
                items[key] = value
        return merged | items if merged else items

    def value(self, key: Any, depth: int, flow: bool) -> Any:
        """Read the value of a key; `...` if it is the tail of a value that a comma split, as in `{ead: 1,000}`."""
        event = next(self.events)
        value = self.node(event, depth, flow)
        if self.split_law:
            self.split_law = False
            if getattr(next(self.events), "value", None) != "":
                self.refuse(event, f"{quote(value)} is cut short. {_COMMA}")
        elif flow and value is None and getattr(event, "value", None) == "" and self.lacks_colon(key):
            remedy = 'Put a space after the ":".' if ":" in key.value else _COMMA
            self.faults.add(self.place(key), f"{quote(key.value)} is a key with no value. {remedy}")
            return ...
        return value

    @cached_property
    def lines(self) -> list[str]:
        return re.split("\r\n|[\n\r\x85\u2028\u2029]", self.text + "\n")

    def lacks_colon(self, key: Any) -> bool:
        end = key.end_mark
        return isinstance(key, yaml.ScalarEvent) and not _COLON.match(self.lines[end.line], end.column)

    def merge_key(self, event: Any, value: Any) -> dict[str, Any]:
        maps = value if isinstance(value, list) else [value]
        if not all(isinstance(item, dict) for item in maps):
            self.refuse(event, '"<<" takes a map, or a list of maps.')
        return {key: item for source in reversed(maps) for key, item in source.items()}


def _is_split_number(before: Any, after: Any) -> bool:
    both = isinstance(before, str) and isinstance(after, str)
    return both and after[:1] == "0" and bool(re.fullmatch(r"[1-9]\d{0,2},0\d\d(\.\d*)?", f"{before},{after}"))
