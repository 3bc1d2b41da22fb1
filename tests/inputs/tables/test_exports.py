"""Tapes as other systems export them: dates of digits, no header, spaces, formulas, and folders of Parquet."""

import zipfile
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from ccportfolio.errors import InputError
from ccportfolio.inputs import load
from ccportfolio.inputs.tables import read_table
from tests.inputs.loading import config, el, refusal, said, write


def tape(file, **settings):
    table = {"file": file, "defaults": {"pd": "2%", "lgd": "50%"}} | settings
    return config(as_of="2026-12-31", correlation={"within": 0.2}, ratings=None, obligors=table)


def test_months_and_years_without_a_separator(tmp_path):
    file = write(tmp_path, "id,ead,maturity\na,1000,062027\nb,1000,092027\n", "tape.csv")
    assert el(load(tape(file))) == 12.4826


@pytest.mark.parametrize(
    ("cells", "date_format", "days"),
    [
        ("62027 92027", None, ["2027-06-30", "2027-09-30"]),
        ("62027.0 92027.0", None, ["2027-06-30", "2027-09-30"]),
        ("12028 32028", None, ["2028-01-31", "2028-03-31"]),
        ("102027", None, ["2027-10-31"]),
        ("JUN2027", None, ["2027-06-30"]),
        ("42027", "MMYYYY", ["2027-04-30"]),
        ("010627 100627", "DDMMYY", ["2027-06-01", "2027-06-10"]),
        ("270601", "%y%m%d", ["2027-06-01"]),
        ("42027 42028", None, ["2015-01-23", "2015-01-24"]),
        ("46470 52027 109574", None, ["2027-03-24", "2042-06-10", "2199-12-31"]),
    ],
)
def test_dates_of_digits_alone(read, checked, cells, date_format, days):
    table = read("id,day\n" + "".join(f"a,{cell}\n" for cell in cells.split()), date_format=date_format)
    assert checked(table.dates, "day").tolist() == [date.fromisoformat(day) for day in days]


def test_a_number_with_a_leading_zero_is_no_day_of_excels(read, checked):
    with pytest.raises(InputError, match='"010627" is not a date'):
        checked(read("id,day\na,010627\n").dates, "day")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("5001|1000|70|70|0.02\n5002|2000|80|85|0.03\n", {"id": 1, "ead": 2, "pd": 5}),
        ("|5001|R|1000||0.02\n|5002|C|2000|1|0.03\n", {"id": 2, "ead": 4, "pd": 6}),
        ("Acme,1000,2%\nBolt,2000,3%\n", {"id": 1, "ead": 2, "pd": 3}),
    ],
)
def test_a_file_with_no_header(tmp_path, text, columns):
    file = write(tmp_path, text, "tape.txt")
    assert "there seems to be no header" in refusal(tape(file))
    assert el(load(tape(file, columns=columns, header_row="none"))) == 40
    book = load(tape(file, columns=columns))
    assert el(book) == 40 and "named by position" in said(book)


def test_years_as_headers_are_still_headers(tmp_path):
    file = write(tmp_path, "Name,2025,2026\nAcme,1,1000\nBolt,2,2000\n", "tape.csv")
    assert el(load(tape(file, columns={"ead": 2026}))) == 30


@pytest.mark.parametrize(
    "text",
    [
        "id balance pd lgd\na 1000 0.02 0.5\nb 2000 0.03 0.5\n",
        "id   balance    pd  lgd \n a      1000  0,02  0,5 \n b      2000  0,03  0,5 \n",
        '"id" "balance" "pd"\n"Acme, Inc" 1000 0.02\n"Bolt Ltd" 2000 0.03\n',
    ],
)
def test_spaces_as_the_delimiter(tmp_path, text):
    assert el(load(tape(write(tmp_path, text, "tape.txt"), columns={"ead": "balance"}))) == 40


def workbook(path, rows, manual=False):
    """A cell is a value, a formula, or a formula and its result."""
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode("manual" if manual else "auto")
        sheet = book.add_worksheet()
        for number, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if isinstance(cell, tuple):
                    sheet.write_formula(number, column, cell[0], None, cell[1])
                else:
                    sheet.write(number, column, cell)
    return path


@pytest.mark.parametrize(("column", "manual"), [("lgd", False), ("pd", True), ("maturity", False), ("sector", False)])
def test_formulas_that_a_library_left_at_zero(tmp_path, column, manual):
    file = workbook(tmp_path / "tape.xlsx", [["id", "ead", column], ["a", 1, "=1/4"], ["b", 2, "=1/5"]], manual)
    assert f'row 2, column {column}: "#UNCALCULATED"' in refusal(tape(file))


def test_a_zero_among_calculated_formulas_is_a_result(tmp_path):
    file = workbook(tmp_path / "tape.xlsx", [["id", "ead"], ["a", ("=50*2", 100)], ["b", ("=1-1", 0)]])
    assert el(load(tape(file))) == 1


def ods(path, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(cells)}</table:table-row>" for cells in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="S">{body}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


def cell(value, rows=1):
    kind = (
        'office:value-type="string"' if isinstance(value, str) else f'office:value-type="float" office:value="{value}"'
    )
    return f'<table:table-cell {kind} table:number-rows-spanned="{rows}"><text:p>{value}</text:p></table:table-cell>'


def test_merged_cells_and_bare_formulas_of_an_ods(tmp_path):
    covered = "<table:covered-table-cell/>"
    rows = [
        [cell("id"), cell("rating"), cell("sector"), cell("ead"), cell("lgd")],
        [cell("a"), cell("BB", 3), cell("x"), cell(5, 2), '<table:table-cell table:formula="of:=1/2"/>'],
        [
            cell("b"),
            covered,
            cell("y", 2),
            covered,
            '<table:table-cell table:formula="of:=T(1)"><text:p/></table:table-cell>',
        ],
        [cell("c"), covered, covered, cell(7), cell(1)],
    ]
    table = read_table(ods(tmp_path / "tape.ods", rows))
    assert [table.text(name).to_pylist() for name in ("rating", "sector", "ead", "lgd")] == [
        ["BB", "BB", "BB"],
        ["x", "y", "y"],
        ["5", None, "7"],
        ["#UNCALCULATED", None, "1"],
    ]


def part(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table({"id": [path.parent.name], "ead": [1]}), path)


@pytest.mark.parametrize(
    ("record", "data", "folder", "kind"),
    [
        ("t/_delta_log/0.json", "t/day=1", "t/day=1", "Delta"),
        ("t/_delta_log/0.json", "t/day=1", ".", "Delta"),
        ("t/.hoodie/hoodie.properties", "t/2026/12", "t/2026/12", "Hudi"),
        ("t/metadata/v2.metadata.json", "t/data", "t/data", "Iceberg"),
        ("t/metadata/00001-a.metadata.json", "t/data/day=1", "t", "Iceberg"),
    ],
)
def test_no_part_of_a_table_that_keeps_old_rows_is_read(tmp_path, record, data, folder, kind):
    write(tmp_path, "{}", record)
    part(tmp_path / data / "old.parquet")
    part(tmp_path / data / "new.parquet")
    with pytest.raises(InputError, match=f'the {kind} table "t" keeps its old versions.*new Parquet file outside it'):
        read_table(tmp_path / folder)


def test_linked_partitions(tmp_path):
    book = tmp_path / "book"
    part(book / "region=EU" / "0.parquet")
    part(tmp_path / "elsewhere" / "0.parquet")
    try:
        (book / "region=US").symlink_to(tmp_path / "elsewhere", target_is_directory=True)
    except OSError:
        pytest.skip("links cannot be made here")
    assert read_table(book).text("region").to_pylist() == ["EU", "US"]
    for target, words in ((book, "would count twice"), (tmp_path / "gone", "leads nowhere")):
        (book / "region=X").symlink_to(target, target_is_directory=True)
        with pytest.raises(InputError, match=words):
            read_table(book)
        (book / "region=X").unlink()


@pytest.mark.parametrize("record", ["_temporary/0/x", ".spark-staging-1f/x", ".part-1.inprogress.7c"])
def test_a_folder_that_is_still_being_written(tmp_path, record):
    part(tmp_path / "0.parquet")
    write(tmp_path, "", record)
    with pytest.raises(InputError, match="has not finished"):
        read_table(tmp_path)
    write(tmp_path, "", "_SUCCESS")
    assert len(read_table(tmp_path)) == 1
