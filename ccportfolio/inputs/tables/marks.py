"""What calamine does not tell of a sheet: its size before it is loaded, its errors, percent formats and epoch.

calamine gives #N/A as an empty cell, which a default would then fill unseen.
"""

import io
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from zipfile import ZipFile

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.xml_parser import new_parser

Attributes = dict[str, str]
PERCENT_FORMATS = (9, 10)  # the built-in 0% and 0.00%
UNCALCULATED = "#UNCALCULATED"  # a formula saved without its result


@dataclass
class Marks:
    """Cells are (row, column), from 0."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    percent: dict[int, list[int]] = field(default_factory=dict)  # the rows of each column
    hidden_rows: int = 0
    merged: list[tuple[tuple[int, int], tuple[int, int]]] = field(default_factory=list)  # corners
    from_1904: bool = False


def check_extent(rows: int, columns: int, name: str) -> None:
    if rows * columns > limits.EXCEL_CELLS:
        raise InputError(
            f"{name}: a sheet spans {rows:,} rows and {columns:,} columns; the limit is {limits.EXCEL_CELLS:,} cells. "
            "Delete any stray cell far from the table, or use CSV or Parquet."
        )


def is_percent(number_format: str) -> bool:
    """A quoted or escaped sign is only shown; a bare one also multiplies by 100."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


@cache
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _scan(
    archive: ZipFile,
    member: str,
    name: str,
    start: Callable[[str, Attributes], None],
    text: Callable[[str], None] | None = None,
) -> None:
    parser = new_parser(name)
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    with archive.open(member) as stream:
        parser.ParseFile(stream)


def _elements(archive: ZipFile, member: str, name: str) -> list[tuple[str, Attributes]]:
    found: list[tuple[str, Attributes]] = []
    if member in archive.namelist():
        _scan(archive, member, name, lambda tag, at: found.append((_local(tag), {_local(k): at[k] for k in at})))
    return found


class Package:
    """The parts of an .xlsx or .xlsb workbook, which a writer may name as it likes. Other zips have none."""

    def __init__(self, archive: ZipFile, name: str) -> None:
        self.archive, self.name = archive, name
        self._members = {member.replace("\\", "/").casefold(): member for member in archive.namelist()}
        main = (part for _, kind, part in self._links("") if kind == "officeDocument")
        self.workbook = next(main, self._members.get("xl/workbook.xml", ""))
        links = self._links(self.workbook.replace("\\", "/"))
        self.parts = {link: part for link, _, part in links}
        self.styles = next(
            (part for _, kind, part in links if kind == "styles"), self._members.get("xl/styles.xml", "")
        )

    def _links(self, member: str) -> list[tuple[str, str, str]]:
        """Return the id, the kind and the member of each part that ``member`` refers to."""
        folder, file = posixpath.split(member)
        listing = self._members.get(posixpath.join(folder, "_rels", f"{file}.rels").casefold(), "")
        links = []
        for _, at in _elements(self.archive, listing, self.name):
            target = posixpath.normpath(posixpath.join("/", folder, at.get("Target", ""))).lstrip("/").casefold()
            if target in self._members:
                links.append((at.get("Id", ""), at.get("Type", "").rpartition("/")[2], self._members[target]))
        return links


def _percent_styles(package: Package) -> set[str]:
    formats, styles, inside = set(map(str, PERCENT_FORMATS)), list[bool](), False
    for tag, attributes in _elements(package.archive, package.styles, package.name):
        if tag == "numFmt" and is_percent(attributes.get("formatCode", "")):
            formats.add(attributes["numFmtId"])
        elif tag in ("cellXfs", "cellStyleXfs"):
            inside = tag == "cellXfs"
        elif tag == "xf" and inside:
            styles.append(attributes.get("numFmtId") in formats)
    return {str(index) for index, percent in enumerate(styles) if percent}


@cache
def _column_number(letters: str) -> int:
    return sum(26**place * (ord(letter) - 64) for place, letter in enumerate(reversed(letters[:4].upper()))) - 1


class _XlsxScan:
    def __init__(self, percent_styles: set[str]) -> None:
        self.marks, self.percent_styles = Marks(), percent_styles
        self.row = self.column = -1
        self.height = self.width = 0
        self.cell: Attributes = {}
        self.in_value = self.in_formula = False
        self.zeros: dict[int, list[int]] = {}  # by column, the rows of the formulas whose result is 0
        self.calculated: set[int] = set()  # the columns in which a formula has any other result

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = _local(tag)
        self.in_value = tag == "v"
        if tag == "c":
            self.cell = attributes
            self.in_formula = False
            place = attributes.get("r")
            self.column = _column_number(place.rstrip("0123456789")) if place else self.column + 1
        elif tag in ("v", "is"):
            self.height, self.width = max(self.height, self.row + 1), max(self.width, self.column + 1)
        elif tag == "f":
            self.in_formula = True
            if self.cell.get("t") != "str":
                self.marks.errors[self.row, self.column] = UNCALCULATED
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 2)) - 1, -1
            self.marks.hidden_rows += attributes.get("hidden") in ("1", "true")

    def text(self, text: str) -> None:
        if not self.in_value or text.isspace():
            return
        if self.cell.get("t") == "e":
            self.marks.errors[self.row, self.column] = text
        elif self.marks.errors:
            self.marks.errors.pop((self.row, self.column), None)
        if self.in_formula and text == "0":
            self.zeros.setdefault(self.column, []).append(self.row)
        elif self.in_formula:
            self.calculated.add(self.column)
        if self.cell.get("s") in self.percent_styles:
            self.marks.percent.setdefault(self.column, []).append(self.row)


def xlsx_marks(package: Package, sheet: str) -> Marks:
    elements, scan = _elements(package.archive, package.workbook, package.name), _XlsxScan(_percent_styles(package))
    sheets = {at.get("name"): at.get("id", "") for tag, at in elements if tag == "sheet"}
    _scan(package.archive, package.parts[sheets[sheet]], package.name, scan.start, scan.text)
    check_extent(scan.height, scan.width, package.name)
    scan.marks.from_1904 = any(at.get("date1904") in ("1", "true") for _, at in elements)
    if any(_awaits_calculation(at) for tag, at in elements if tag == "calcPr"):
        for column in scan.zeros.keys() - scan.calculated:
            scan.marks.errors.update({(row, column): UNCALCULATED for row in scan.zeros[column]})
    return scan.marks


def _awaits_calculation(settings: Attributes) -> bool:
    """A library that cannot calculate stores 0 for each formula, and leaves the work to whoever opens the file."""
    return settings.get("fullCalcOnLoad") in ("1", "true") or settings.get("calcOnSave") in ("0", "false")


class _OdsScan:
    def __init__(self, name: str) -> None:
        self.name = name
        self.sheets: dict[str, Marks] = {}
        self.marks = Marks()
        self.rows = self.columns = range(0)  # one element may stand for many equal rows or cells
        self.width = 0
        self.error: list[tuple[int, int]] = []
        self.formula: list[tuple[int, int]] = []  # the cells just begun, if they have a formula and no value

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "table:null-date":
            self.marks.from_1904 = attributes.get("table:date-value", "").startswith("1904")
        elif tag == "table:table":
            self.marks = self.sheets[attributes.get("table:name", "")] = Marks(from_1904=self.marks.from_1904)
            self.rows, self.width = range(0), 0
        elif tag == "table:table-row":
            self.rows = range(self.rows.stop, self.rows.stop + int(attributes.get("table:number-rows-repeated", 1)))
            self.columns = range(0)
            self.marks.hidden_rows += attributes.get("table:visibility", "visible") != "visible"
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            count = int(attributes.get("table:number-columns-repeated", 1))
            self.columns, self.error = range(self.columns.stop, self.columns.stop + count), []
            self._cell(attributes)
        elif tag == "text:p":  # a formula's result may be an empty text, which has no type
            for cell in self.formula:
                self.marks.errors.pop(cell, None)

    def _cell(self, attributes: Attributes) -> None:
        kind = attributes.get("office:value-type")
        self.formula = []
        if kind is None and "table:formula" not in attributes:
            return
        self.width = max(self.width, self.columns.stop)
        check_extent(self.rows.stop, self.width, self.name)
        if (height := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            top = self.rows.start
            self.marks.merged += [((top, column), (top + height - 1, column)) for column in self.columns]
        if attributes.get("calcext:value-type") == "error":
            self.error = [(row, column) for row in self.rows for column in self.columns]
            self.text("#ERROR")
        elif kind is None:
            self.formula = [(row, column) for row in self.rows for column in self.columns]
            self.marks.errors.update(dict.fromkeys(self.formula, UNCALCULATED))
        elif kind == "percentage":
            for column in self.columns:
                self.marks.percent.setdefault(column, []).extend(self.rows)

    def text(self, text: str) -> None:
        if self.error and text.startswith("#"):
            self.marks.errors.update(dict.fromkeys(self.error, text))


def ods_marks(archive: ZipFile, name: str) -> dict[str, Marks]:
    """Scan every sheet, as calamine loads them all."""
    scan = _OdsScan(name)
    _scan(archive, "content.xml", name, scan.start, scan.text)
    return scan.sheets


def xls_marks(data: bytes, sheet: str) -> Marks:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )
    formats = {key for key, style in book.format_map.items() if is_percent(style.format_str or "")}
    page, marks = book.sheet_by_name(sheet), Marks(from_1904=bool(book.datemode))
    marks.hidden_rows = sum(bool(row.hidden) for row in page.rowinfo_map.values())
    for row in range(page.nrows):
        for column, cell in enumerate(page.row(row)):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
            elif cell.ctype == xlrd.XL_CELL_NUMBER and book.xf_list[cell.xf_index].format_key in formats:
                marks.percent.setdefault(column, []).append(row)
    return marks
