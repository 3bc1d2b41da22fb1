import codecs
import gzip
import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccportfolio import limits
from ccportfolio.errors import Faults, InputError
from ccportfolio.inputs.tables import TableOptions, delimited, read_table

CLEAN = "id,sector,ead,lgd\n000123,Énergie,997051.295,0.45\nNA,None,1234567.5,0.6\nx,banking,10,1\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = ("id", "sector", "ead", "lgd")
FORMS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN[:-1],
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaces": CLEAN.replace(",", " ,\xa0 "),
    "quoted after a space": CLEAN.replace(",Énergie", ', "Énergie"'),
    "capitals": CLEAN.replace("id,sector,ead", " ID,Sector ,EAD"),
    "accents apart": CLEAN.replace("É", "E\u0301"),
    "guarded zeros": CLEAN.replace("000123", '="000123"'),
    "titles": "Book, fourth quarter\nMade by risk, in Madrid, monthly\n\nAs of;31.12.2026\n" + GERMAN,
    "padded titles": "Book,,,\nAs of,2026-12-31,,\n,,,\n" + CLEAN,
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,,\n \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "delimiter after data only": CLEAN.replace("\n", ",\n").replace("lgd,", "lgd"),
    "remark in the margin": CLEAN.replace("\n", ",,\n").replace("0.45,,", "0.45,,check this"),
    "footnotes": CLEAN + "Source: the ledger\n\nAll amounts are in euros\n",
    "joined files": CLEAN.replace("x,", "id,sector,ead,lgd\nx,"),
    "thousands": CLEAN.replace("997051.295", '"$997,051.295"').replace("1234567.5", '"1,234,567.50"'),
    "german thousands": GERMAN.replace("1234567,5", "1.234.567,50 €").replace("0,45", "45 %"),
}


@pytest.mark.parametrize("expected", [(), EXPECTED])
@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_a_clean_one(read, checked, form, expected):
    table = read(FORMS[form], expected)
    assert [name.lower() for name in table.names] == list(EXPECTED)
    assert table.text("id").to_pylist() == ["000123", "NA", "x"]
    assert table.text("sector").to_pylist() == ["Énergie", "None", "banking"]
    assert checked(table.numbers, "ead").tolist() == [997051.295, 1234567.5, 10]
    assert checked(table.numbers, "lgd").tolist() == [0.45, 0.6, 1]


@pytest.mark.parametrize(
    ("form", "note"), [("code page", "Windows-1252"), ("titles", "row 5"), ("footnotes", "skipped rows 5, 7")]
)
def test_what_is_skipped_or_assumed_is_noted(read, form, note):
    assert note in read(FORMS[form]).notes[0]
    assert read(CLEAN).notes == []


def test_places_are_an_editors_lines(read):
    table = read('sep=,\nTitle\n\nid,Name\na,"two\nlines"\n\nb,y\n')
    assert table.place(1, "name") == "book.csv, row 8, column Name"
    assert table.text("name")[0].as_py() == "two\nlines"


def test_names_are_found_in_any_spelling_and_the_digest_is_the_files(read):
    table = read("ID,LGD SD\n1,2\n")
    assert (table.find("lgd_sd"), table.find("pd")) == ("LGD SD", None)
    assert table.digest == hashlib.sha256(b"ID,LGD SD\n1,2\n").hexdigest()
    with pytest.raises(InputError, match=r'no column "lgd_s"\. Did you mean "LGD SD"'):
        table.text("lgd_s")


@pytest.mark.parametrize("title", ["", "Correlations\nestimated in 2026\n"])
@pytest.mark.parametrize("rows", ["A;0,5\nB;0,2;0,4\nC;0,1;0,15;0,3\n", "A;0,5;;\nB;0,2;0,4;\nC;0,1;0,15;0,3\n"])
def test_a_triangle_with_an_empty_corner(read, checked, title, rows):
    table = read(title + ";A;B;C\n" + rows)
    assert table.names == ("", "A", "B", "C")
    np.testing.assert_array_equal(checked(table.numbers, "B"), [np.nan, 0.4, 0.15])


def test_the_smallest_tables(read, checked):
    assert read(",A\nA,0.2\n").names == ("", "A")
    assert checked(read("ead\n1,5\n2,25\n", ["ead"]).numbers, "ead").tolist() == [1.5, 2.25]
    assert len(read("id,ead\n")) == 0


def test_settings_outrank_detection(read):
    assert read("a,b\nid,ead\n1,2\n", header_row=2).names == ("id", "ead")
    assert read("id  ead\nx   2\n", delimiter="space").names == ("id", "ead")
    assert read("id,n\n1,Москва\n".encode("cp1251"), encoding="cp1251").text("n")[0].as_py() == "Москва"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "there is no table in it"),
        ("id,ead,lgd\na,1,0.4\nb,1,234,0.4\nc,2,0.4\n", "row 3: has 4 fields, but the header has 3"),
        ("id,ead,note\na,1,\nb,1,234,\nc,2,\n", "row 3: has 4 fields, but the header has 3"),
        ("id,ead\nb,1,234\n", "row 2: has 3 fields, but the header has 2"),
        ('id,name\na,"Acme\nb,Beta\n', "row 2: a quotation mark"),
        ('id,name\na,"Acme\nb,"Beta\nc,d\n', "row 2: a quotation mark"),
        ("id,ead,EAD\na,1,2\n", 'columns 2 and 3 are both named "EAD"'),
        ("id,n\n1,Москва\n".encode("cp1251"), "line 2: .*`encoding`"),
        ("<html><table>", "web page"),
        (b"PAR1 and then nothing", "Parquet file is damaged"),
        ("a" + "," * limits.TABLE_COLUMNS, "the limit is 20,000"),
    ],
    ids=range(11),
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, EXPECTED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, 'Use "." or ","'),
        ({"delimiter": "ab"}, "Use one sign"),
        ({"date_format": "x"}, "Use DD/MM/YYYY"),
        ({"header_row": 0}, "The first row is 1"),
    ],
)
def test_a_bad_setting_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        TableOptions(**options)


@pytest.mark.parametrize(
    ("oddity", "lines", "fast"),
    [
        ("{}", 0, True),
        ("\n{}", 1, True),
        (" ,,\n{}", 1, True),
        ("Subtotal\n{}", 1, False),
        ('L15000,"s\nt",15000.5', 1, False),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_large_file_takes_the_fast_path_where_it_can(read, checked, monkeypatch, oddity, lines, fast, newline):
    parse, parsed = delimited._parse, []
    monkeypatch.setattr(delimited, "_parse", lambda data, *rest: parsed.append(len(data)) or parse(data, *rest))
    rows = [f"L{row},s,{row}.5" for row in range(30_000)]
    rows[15_000] = oddity.format(rows[15_000])
    table = read(
        "\n".join(["Title", "id,sector,ead", *rows, "Total,,450000000", "(30000 rows)"]).replace("\n", newline)
    )
    assert (sum(parsed) < 140_000) == fast
    np.testing.assert_array_equal(checked(table.numbers, "ead"), np.arange(30_000) + 0.5)
    for row, line in [(0, 3), (14_999, 15_002), (15_001, 15_004 + lines), (29_999, 30_002 + lines)]:
        assert table.place(row) == f"book.csv, row {line}"


PIECES = [*",,;;\t\n\n\n\r\"' .-%(0119éx\0", "id", "ead", "Total", "1,234", "03/04/27", "beta(", "1e999", "sep=", "6m"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary(), max_size=4))
def test_any_file_gives_a_table_or_an_input_error(tmp_path, contents):
    for content in contents:
        (tmp_path / "any.csv").write_bytes(content)
        try:
            table = read_table(tmp_path / "any.csv", expected=EXPECTED)
        except InputError as error:
            assert "any.csv" in str(error)
            continue
        for column in range(len(table.names)):
            faults = Faults()
            numbers = table.numbers(column, faults)
            assert np.count_nonzero(np.isnan(numbers) & table.filled(column)) <= len(faults)
            taken = [table.laws(column, faults), table.times(column, None, faults), table.dates(column, faults)]
            assert {len(values) for values in taken} == {len(table)}
