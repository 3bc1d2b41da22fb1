import pandas as pd
import pytest

from ccportfolio.errors import InputError
from ccportfolio.inputs.tables import read_table

HEADER = "id,sector,ead,lgd\n"
BOOK = HEADER + "a,energy,100,0.4\nb,energy,200,0.5\nc,banking,450.5,0.4\n"


def ids(table):
    return "".join(cell or "?" for cell in table.text(0).to_pylist())


@pytest.mark.parametrize(
    "row",
    [
        *(
            f"{label},,750.5,"
            for label in ["Total", "TOTAL:", "Grand Total", "Summe", "Total général", "Итого", "合計"]
        ),
        ",,750.5,",
        ",,751,0.43",
        ",Total,750.5,1.3",
        "Total,All,750.5,0.43",
        "Total,-,750.5,0.43",
        "Total (3 loans),,750.5,",
        "Total,,999,",
        "Total,,750.5,\nAverage,,250.17,0.43",
    ],
)
def test_a_totals_row_is_skipped_with_a_note(read, row):
    table = read(BOOK + row)
    assert ids(table) == "abc"
    assert "5" in table.notes[0] and "as totals" in table.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + "Total,,750.5,\n" + BOOK.removeprefix(HEADER),
        BOOK.replace("c,", "energy Total,,300,\nc,") + "banking Total,,450.5,\nGrand Total,,750.5,\n",
        BOOK.replace("c,", "Subtotal,energy,300,\nc,") + "Subtotal,banking,450.5,\n",
        BOOK.replace("c,", ",,300,\nc,") + ",,450.5,\n,,750.5,\n",
        "id;ead\na;1.000,50\nb;2.000\nc;3\nGesamt;3.003,50\n",
    ],
)
def test_totals_may_stand_anywhere(read, content):
    assert ids(read(content)) == "abc"


def test_numeric_ids_and_frames(read):
    assert ids(read("id,pd,ead\n1,0.01,10\n2,0.02,25\n,,35\n")) == "12"
    assert ids(read("id,pd,ead\n1,0.01,10\nTotal,,10\n")) == "1"
    frame = pd.DataFrame({"ead": [1.0, 2.5]}, index=["a", "b"])
    frame.loc["Total"] = frame.sum()
    assert ids(read_table(frame)) == "ab"


@pytest.mark.parametrize(
    "content",
    [
        BOOK + "Total,energy,900,0.4",
        BOOK + "Total,energy,750.5,0.4",
        BOOK + "Total,energy,900,",
        BOOK + "Total SA,,900,0.4",
        BOOK + "d,,750.5,",
        BOOK + ",,33,0.4",
        "id,ead\na,1\nb,2\nc,4\nTotal,5\n",
        "facility,until,ead,lgd\n1,1,100,0.4\n1,2,100,0.4\n1,3,100,0.4\n2,1,300,\n",
    ],
)
def test_an_ordinary_row_is_kept(read, content):
    assert len(read(content)) == 4


@pytest.mark.parametrize("row", ["Portfolio,,757.5,", "Total,energy,757.5,0.4"])
def test_a_row_that_may_be_either_is_refused(read, row):
    with pytest.raises(InputError, match="row 6: looks like a totals row"):
        read(BOOK + "d,energy,7,0.4\n" + row)


def test_a_company_called_total_is_noted_only_in_doubt(read):
    assert read(BOOK + "Total,energy,900,0.4").notes == []
    assert "read row 5 as ordinary" in read(BOOK + "Total,energy,750.5,0.4").notes[0]
