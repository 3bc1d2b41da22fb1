"""The XML as one list of records for each tag, with defines put in and included files read."""

import re
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TypeVar
from xml.parsers import expat

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError, printable, quote, suggest
from ccportfolio.inputs import files
from ccportfolio.inputs.xml_parser import new_parser

T = TypeVar("T")

# Each tag's parents and attributes; a question mark makes one optional.
_TAGS = {
    "ccruncher": ("", ""),
    "title": ("ccruncher", ""),
    "description": ("ccruncher", ""),
    "defines": ("ccruncher", ""),
    "define": ("defines", "name value"),
    "parameters": ("ccruncher", ""),
    "parameter": ("parameters", "name value"),
    "interest": ("ccruncher", "type? spline?"),
    "rate": ("interest", "t r"),
    "ratings": ("ccruncher", ""),
    "rating": ("ratings", "name description?"),
    "transitions": ("ccruncher", "period"),
    "transition": ("transitions", "from to value"),
    "dprobs": ("ccruncher", ""),
    "dprob": ("dprobs", "rating t value"),
    "factors": ("ccruncher", ""),
    "factor": ("factors", "name loading description?"),
    "correlations": ("ccruncher", ""),
    "correlation": ("correlations", "factor1 factor2 value"),
    "segmentations": ("ccruncher", ""),
    "segmentation": ("segmentations", "name enabled?"),
    "segment": ("segmentation", "name"),
    "portfolio": ("ccruncher", "include?"),
    "obligor": ("portfolio", "id rating factor lgd?"),
    "asset": ("obligor", "id date lgd?"),
    "belongs-to": ("obligor asset", "segmentation segment"),
    "data": ("asset", ""),
    "values": ("data", "t ead lgd?"),
}
_CHILDREN = {parent: {tag for tag in _TAGS if parent in _TAGS[tag][0].split(" ")} for parent in ["", *_TAGS]}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding *= *["'](?!utf)([-\w]+)""", re.IGNORECASE)
_NAME = "[A-Za-z0-9_]+"


class Records:
    """The elements with one tag, column by column."""

    def __init__(self, tag: str, attributes: str, faults: Faults) -> None:
        self.tag = tag
        self.required = {name for name in attributes.split() if not name.endswith("?")}
        self.columns: dict[str, list[str | None]] = {name.rstrip("?"): [] for name in attributes.split()}
        self.parents = array("q")  # the row of each one's parent, among the parent's records
        self.files: list[str] = []
        self.lines = array("q")
        self._faults = faults

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, attribute: str) -> list[str]:
        return [value or "" for value in self.columns[attribute]]

    def place(self, row: int, attribute: str = "") -> str:
        return f"{self.files[row]}, line {self.lines[row]}, <{self.tag}> {attribute}".rstrip()

    def refuse(self, rows: Collection[int], attribute: str, problem: str) -> None:
        """Add a fault that starts with the attribute's value, for each of ``rows``."""
        cells = self.columns[attribute]
        self._faults.add_each(list(rows), lambda row: (self.place(row, attribute), f"{quote(cells[row])} {problem}"))

    def parsed(self, attribute: str, parse: Callable[[str], T], default: T) -> list[T]:
        """Parse each distinct value once. A value that is absent or faulty gives ``default``."""
        cells = self.columns[attribute]
        found: dict[str | None, T] = {}
        problems: dict[str | None, str] = {}
        for cell in set(cells):
            try:
                found[cell] = default if cell is None else parse(cell)
            except InputError as error:
                found[cell], problems[cell] = default, str(error)
        faulty = [row for row, cell in enumerate(cells) if cell in problems] if problems else []
        self._faults.add_each(faulty, lambda row: (self.place(row, attribute), problems[cells[row]]))
        return [found[cell] for cell in cells]

    def codes(self, attribute: str, names: list[str], what: str) -> list[int]:
        """Return the position of each value among ``names``."""
        positions = {name: index for index, name in enumerate(names)}

        def find(name: str) -> int:
            if name not in positions:
                raise InputError(f"{quote(name)} is not {what}. {suggest(name, names)}")
            return positions[name]

        return self.parsed(attribute, find, 0)

    def distinct(self, attribute: str) -> list[str]:
        """Return names or ids, and refuse empty and repeated ones."""
        names = self[attribute]
        self.refuse([row for row, name in enumerate(names) if not name], attribute, "is empty. Give a name.")
        self.refuse(list(repeats(names)), attribute, "is used twice. Rename or remove one.")
        return names


def repeats(keys: Collection[object]) -> Iterator[int]:
    """Yield the position of each key that came before."""
    seen = set()
    for row, key in enumerate(keys):
        if key in seen:
            yield row
        seen.add(key)


class Document:
    """A CCruncher input file. ``defines`` outrank the file's own, as -D does there."""

    def __init__(self, path: Path, defines: Mapping[str, str]) -> None:
        self.path = path
        self.faults = Faults()
        self.notes: list[str] = []
        self.texts = {"title": "", "description": ""}
        self.sections: list[str] = []  # in the order of the file
        self.sources: list[Path] = []
        self._records = {tag: Records(tag, attributes, self.faults) for tag, (_, attributes) in _TAGS.items()}
        self._records["asset belongs-to"] = Records("belongs-to", _TAGS["belongs-to"][1], self.faults)
        self._defines = dict(defines)
        self._used: set[str] = set()
        self._ignored: set[tuple[str, str]] = set()
        self._room = limits.DEFINE_GROWTH
        self._open = [("", 0)]
        for name in defines:
            if not re.fullmatch(_NAME, name):
                self.faults.add("-D", f"{quote(name)} is not the name of a define. Use letters, digits and _.")
        self._read(path, "ccruncher")
        for name in sorted(defines.keys() - self._used):
            self.notes.append(f"-D {name} has no effect: the file never uses it. {suggest(name, sorted(self._used))}")
        self.faults.check()

    def __getitem__(self, tag: str) -> Records:
        return self._records[tag]

    def _read(self, path: Path, root: str) -> None:
        name = printable(path.name)
        data = files.read_bytes(path)
        self.sources.append(path.resolve())
        self._room += 20 * len(data)
        declared = _DECLARED.match(data[:200])
        data = files.to_utf8(data, name, declared[1].decode() if declared else None, self.notes)
        parser, depth = new_parser(name, "utf-8"), len(self._open)

        def start(tag: str, attributes: dict[str, str]) -> None:
            line, parent = parser.CurrentLineNumber, self._open[-1][0]
            if len(self._open) == depth and tag != root:
                hint = " Import the main file, which includes this one." if tag == "portfolio" else ""
                raise InputError(f"{name}, line {line}: starts with <{tag}>, not with <{root}>.{hint}")
            if len(self._open) > depth and tag not in _CHILDREN[parent]:
                remedy = suggest(tag, sorted(_CHILDREN[parent])) if _CHILDREN[parent] else "Remove it."
                raise InputError(f"{name}, line {line}: <{tag}> does not belong in <{parent}>. {remedy}")
            self._start(tag, attributes, name, line)

        def text(content: str) -> None:
            tag = self._open[-1][0]
            if tag in self.texts:
                self.texts[tag] += content
            elif not content.isspace():
                place = f"{name}, line {parser.CurrentLineNumber}"
                raise InputError(f"{place}: the text {quote(content.strip())} does not belong in <{tag}>. Remove it.")

        parser.StartElementHandler, parser.CharacterDataHandler = start, text
        parser.EndElementHandler = lambda tag: self._open.pop()
        try:
            parser.Parse(data, True)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code)
            raise InputError(f"{name}, line {error.lineno}: this is not valid XML ({problem}). Mend it.") from None

    def _start(self, tag: str, attributes: dict[str, str], name: str, line: int) -> None:
        parent, parent_row = self._open[-1]
        records = self._records["asset belongs-to" if tag == "belongs-to" and parent == "asset" else tag]
        row = len(records)
        self._open.append((tag, row))
        records.parents.append(parent_row)
        records.files.append(name)
        records.lines.append(line)
        for attribute, cells in records.columns.items():
            value = attributes.pop(attribute, None)
            if value is None and attribute in records.required:
                self.faults.add(records.place(row), f"has no {attribute}. Add that attribute.")
            elif value and "$" in value and attribute != "description":
                value = self._substitute(value, records.place(row, attribute))
            cells.append(value and value.strip())
        for attribute in attributes:
            if not attribute.startswith(("xmlns", "xsi:")) and (tag, attribute) not in self._ignored:
                self._ignored.add((tag, attribute))
                self.notes.append(f"{records.place(row)}: {quote(attribute)} is not an attribute, and was ignored.")
        if parent == "ccruncher":
            if tag in self.sections:
                raise InputError(f"{records.place(row)}: this section is given twice. Merge the two.")
            self.sections.append(tag)
        if tag == "define":
            self._defines.setdefault(records.columns["name"][row] or "", records.columns["value"][row] or "")
        elif tag == "portfolio" and (included := records.columns["include"][row]):
            self._include(self.path.parent / included.replace("\\", "/"), records.place(row, "include"))

    def _include(self, path: Path, place: str) -> None:
        if path.resolve() in self.sources or len(self.sources) > limits.INCLUDE_DEPTH:
            raise InputError(f"{place}: the files include one another, or nest more than {limits.INCLUDE_DEPTH} deep.")
        self._read(path, "portfolio")

    def _substitute(self, text: str, place: str) -> str:
        def value(match: re.Match[str]) -> str:
            self._used.add(name := match[1] or "")
            if name not in self._defines:
                self.faults.add(place, f"{quote(match[0])} is not defined. Add a <define>, or give -D {name}=VALUE.")
            found = self._defines.get(name, "")
            self._room -= len(found)
            if self._room < 0:
                raise InputError(f"{place}: the defines expand beyond the limit. Look for defines made of defines.")
            return found

        return re.sub(rf"\$({_NAME})?", value, text)
