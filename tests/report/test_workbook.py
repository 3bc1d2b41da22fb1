import io
import math
import zipfile
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from ccportfolio.report import obligors, workbook
from ccportfolio.report.excel import Sheet, excel_file
from ccportfolio.report.view import RunView


def sheet(content, name):
    """Return a sheet's note, and its columns by their heads."""
    _, note, _, heads, *rows = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name(name).to_python()
    return note[0], dict(zip(heads, map(list, zip(*rows, strict=True)), strict=True))


@pytest.fixture(scope="module")
def content(folder):
    return (folder / "report.xlsx").read_bytes()


def test_figures_are_real_unrounded_numbers(content, result):
    assert sheet(content, "Risk")[1]["Value"] == pytest.approx(list(result.risk.value), rel=1e-14)
    assert sheet(content, "Stresses")[1]["Change"] == pytest.approx(list(result.stress.change), rel=1e-14)
    summary, es = sheet(content, "Summary")[1], RunView(result).es.value
    assert (summary["Figure"][3], summary["Value"][3]) == ("ES 99%", pytest.approx(es, rel=1e-14))
    assert sum(sheet(content, "Obligors")[1]["ES"]) == pytest.approx(es)
    assert b'formatCode="0.000%"' in zipfile.ZipFile(io.BytesIO(content)).read("xl/styles.xml")


def test_users_text_stays_text(content, result):
    assert set(sheet(content, "Segments")[1]["Segment"]) == set(result.segments.segment) > {"=1+1", "0123", "<r>x</r>"}
    assert list(sheet(content, "Correlation")[1])[1:] == result.run["model"]["sectors"]
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        pages = b"".join(archive.read(name) for name in archive.namelist() if "worksheets" in name)
    assert b"<f>" not in pages and b"hyperlink" not in pages


def test_a_long_table_is_cut_to_its_largest_rows_with_a_note(result, monkeypatch):
    for module in (obligors, workbook):
        monkeypatch.setattr(module, "LARGEST", 20)
    content = workbook.workbook(RunView(result))
    note, columns = sheet(content, "Obligors")
    assert "The 20 rows of largest capital, out of 300. All are in contributions.parquet." in note
    rows = result.contributions.query("horizon == 2 and level == 0.99")
    assert columns["Obligor"] == list(rows.obligor[(rows.es - rows.el).nlargest(20).index])
    note, columns = sheet(content, "Segments")
    assert "out of 32. All are in segments.parquet." in note
    assert sorted(columns["Capital"]) == pytest.approx(sorted(result.segments.capital.nlargest(20)))


def test_any_text_and_any_number_of_columns_make_a_sound_file():
    texts = ["a & <b>", " two\nlines ", "bell\x07", "_x0041_", "😀 银行", "lone \ud800", None, "x" * 40_000]
    numbers = [0.1, -1e300, 5e-324, 1 / 3, 2.0**53, math.nan, math.inf, 0.0]
    table = pd.DataFrame({"name": pd.Series(texts, dtype=object)} | {f"c{i}": numbers for i in range(703)})
    content = excel_file([Sheet("Odd one", "Title", table, "Note", own_heads=True)], "")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            ElementTree.fromstring(archive.read(name))
    book = openpyxl.load_workbook(io.BytesIO(content))["Odd one"]
    assert (book["AAB4"].value, book["AAB4"].font.b, book["AAB5"].number_format) == ("c702", True, "#,##0")
    assert (book.freeze_panes, book.print_title_rows) == ("A5", "$4:$4")
    _, columns = sheet(content, "Odd one")
    assert columns["c702"] == [*numbers[:5], "", "", 0]
    assert [cell.value for cell in book["A"][4:6]] == texts[:2]
    assert [openpyxl.utils.escape.unescape(book["A7"].value), book["A8"].value] == texts[2:4]
    assert columns["name"][4:] == ["😀 银行", "lone ?", "", "x" * 32_000]
