from datetime import date
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pytest
import xlsxwriter

from ccportfolio import limits
from ccportfolio.errors import InputError
from ccportfolio.inputs.tables import TableOptions, read_table

NAMES = ["id", "sector", "ead", "lgd", "maturity", "limit"]


def xlsx(folder, **options):
    """The book of data/book.xls."""
    with xlsxwriter.Workbook(folder / "book.xlsx", {"default_date_format": "dd/mm/yyyy", **options}) as book:
        sheet = book.add_worksheet("Book")
        sheet.write(0, 0, "Loan book")
        sheet.write_row(2, 0, NAMES)
        sheet.write_row(3, 0, [123, "energy", 1000.5, None, date(2027, 3, 4), 7])
        sheet.write_row(4, 0, ["000124", "banking", 2000, None, date(2028, 12, 31)])
        sheet.write_column(3, 3, [0.45, 0.6], book.add_format({"num_format": "0.0%"}))
        sheet.write_formula(4, 5, "=NA()", None, "#N/A")
        sheet.write(5, 0, "Total")
        sheet.write_formula(5, 2, "=SUM(C4:C5)", None, 3000.5)
    return folder / "book.xlsx"


def ods(folder, more=""):
    def cell(value):
        if isinstance(value, str) and value.startswith("#"):
            kind = 'string" office:string-value="" calcext:value-type="error'
        elif isinstance(value, str):
            kind = "string"
        elif isinstance(value, date):
            kind = f'date" office:date-value="{value}'
        else:
            kind = f'{"percentage" if value < 1 else "float"}" office:value="{value}'
        return f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'

    rows = [
        ["Loan book"],
        [],
        NAMES,
        [123, "energy", 1000.5, 0.45, date(2027, 3, 4), 7],
        ["000124", "banking", 2000, 0.6, date(2028, 12, 31), "#N/A"],
    ]
    padding = '<table:table-cell table:number-columns-repeated="1000"/>'
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}{padding}</table:table-row>" for row in rows)
    with ZipFile(folder / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:spreadsheet><table:table table:name="Book">{body}{more}</table:table></office:spreadsheet>',
        )
    return folder / "book.ods"


def rewritten(path, old, new):
    with ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


@pytest.mark.parametrize(
    "make",
    [xlsx, lambda folder: xlsx(folder, date_1904=True), ods, lambda _: Path(__file__).parent / "data" / "book.xls"],
    ids=["xlsx", "1904", "ods", "xls"],
)
def test_each_format_keeps_ids_dates_percentages_and_errors(tmp_path, checked, make):
    table = read_table(make(tmp_path))
    assert table.text("id").to_pylist() == ["123", "000124"]
    assert checked(table.numbers, "ead").tolist() == [1000.5, 2000]
    assert checked(table.numbers, "lgd", percent=True).tolist() == [0.45, 0.6]
    assert checked(table.dates, "maturity").tolist() == [date(2027, 3, 4), date(2028, 12, 31)]
    with pytest.raises(InputError, match='row 5, column limit: "#N/A" is not a number'):
        checked(table.numbers, "limit")


def test_a_formula_without_a_result_is_no_empty_cell(tmp_path, checked):
    table = read_table(rewritten(xlsx(tmp_path), b"<v>7</v>", b"<f>3+4</f><v/>"))
    with pytest.raises(InputError, match=r"row 4, column limit: .* recalculate and save"):
        checked(table.numbers, "limit")


def test_sheets_merged_labels_and_numbers_stored_as_text(tmp_path, checked):
    path = tmp_path / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Cover").write(0, 0, "Confidential")
        sheet = book.add_worksheet("2026")
        sheet.write_row("B2", ["sector", "ead"])
        sheet.merge_range("B3:B4", "energy", None)
        sheet.write_column("C3", [1.234, "2,5"])
        sheet.write("F3", "check this")
    for options in (None, TableOptions(sheet=2), TableOptions(sheet=2026)):
        table = read_table(path, options, expected=["ead"])
        assert table.text("sector").to_pylist() == ["energy", "energy"]
        np.testing.assert_array_equal(checked(table.numbers, "ead"), [1.234, 2.5])
    assert table.place(0, "ead") == "book.xlsx, sheet 2026, row 3, column ead"
    assert "skipped column 6" in table.notes[-1]
    assert 'read sheet "2026" and not "Cover"' in read_table(path).notes[0]
    with pytest.raises(InputError, match=r'no sheet "Covre"\. Did you mean "Cover"'):
        read_table(path, TableOptions(sheet="Covre"))


def test_a_sheet_too_large_to_load_is_refused(tmp_path):
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    many = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="1000"/></table:table-row>'
    )
    for path in (rewritten(xlsx(tmp_path), b"</sheetData>", far), ods(tmp_path, many)):
        with pytest.raises(InputError, match="the limit is 50,000,000 cells"):
            read_table(path)


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="200 times its size"):
        read_table(rewritten(xlsx(tmp_path), b"</sheetData>", b" " * 2**26 + b"</sheetData>"))
    monkeypatch.setattr(limits, "EXCEL_BYTES", 2**20)
    with pytest.raises(InputError, match="more than the limit of 1 MiB"):
        read_table(tmp_path / "book.xlsx")


def test_a_damaged_workbook_is_refused(tmp_path, read):
    for content in (xlsx(tmp_path).read_bytes()[:2000], b"\xd0\xcf\x11\xe0" + bytes(600)):
        with pytest.raises(InputError, match="damaged or have a password"):
            read(content)
