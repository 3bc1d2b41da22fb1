"""Scales, curves and agencies' ratings in the layouts and spellings that people have them in."""

import pytest

from ccportfolio.inputs import load
from tests.inputs.loading import config, pd_at, refusal, row, said, write

MATRIX = {"A": {"A": 0.9, "B": 0.09, "D": 0.01}, "B": {"A": 0.1, "B": 0.85, "D": 0.05}}


def migrating(migration=None, **cells):
    bond = row(**{"maturity": 5, "rate": "5%"} | cells)
    migration = migration or {"curves": {"A": "4%", "B": "7%"}}
    return config(ratings={"transitions": MATRIX}, migration=migration, obligors=[bond])


@pytest.mark.parametrize(
    ("text", "rating"),
    [
        ("Tenor,A,B\n1,1%,4%\n5,6%,20%\n", "B"),
        (";A;B\n12m;0,01;0,04\n5y;0,06;0,2\n", "B"),
        ("Horizon,1,2\n1y,1%,4%\n5y,6%,20%\n", "2"),
        ("Year,B\n1,4%\n5,20%\n", "B"),
        ("Rating,1,5\n1,1%,6%\n2,4%,20%\n", "2"),
        ("Tenor,Grade A,Grade B\n1,1%,4%\n5,6%,20%\n", "Grade B"),
        ("A,B,Tenor\n1%,4%,1\n6%,20%,5\n", "B"),
        ("Tenor (months),A,B\n12,1%,4%\n60,6%,20%\n", "B"),
        ("rating,year,pd\nA,1,1%\nA,5,6%\nB,1,4%\nB,5,20%\n", "B"),
        ("Term_months;Grade;PD (%)\n60;2;20\n12;1;1\n12;2;4\n", "2"),
        ("rating,horizon,source,pd\nB,1y,own,0.04\nB,5y,own,0.2\n", "B"),
        ("1y,5y\nA,1%,6%\nB,4%,20%\n", "B"),
        ("Grade,Meaning,1y,5y\nA,strong,1%,6%\nB,weak,4%,20%\n", "B"),
    ],
)
def test_default_curves_either_way_round(tmp_path, text, rating):
    ratings = {"curves": write(tmp_path, text, "curves.csv")}
    curve = load(config(ratings=ratings, obligors=[row(rating=rating)])).ratings[rating]
    assert [pd_at(curve, 1), pd_at(curve, 5)] == pytest.approx([0.04, 0.2])


@pytest.mark.parametrize("key", ["curves", "spreads"])
def test_rates_with_a_row_a_tenor(tmp_path, key):
    file = write(tmp_path, "Tenor,A,B\n1,1%,3%\n5,2%,5%\n", "rates.csv")
    rates = load(migrating({key: file})).migration.rates
    assert [(curve.times, curve.rates) for curve in rates] == [((1, 5), (0.01, 0.02)), ((1, 5), (0.03, 0.05))]


@pytest.mark.parametrize(
    "text",
    [
        "rating,pd,vol\nA,0.01,0.005\nB,0.04,0.02\n",
        "vol,pd,rating\n0.005,0.01,A\n0.02,0.04,B\n",
        "rating,pd,maturity\nA,0.01,2.5\nB,0.04,2.5\n",
        "rating,PD 1y,term\nA,0.01,3\nB,0.04,3\n",
        "No,Rating,PD\n1,A,0.01\n2,B,0.04\n",
        "Code,S&P rating,PD\nA,BB,0.01\nB,B-,0.04\n",
        "Grade,Description,PD,S&P\nA,Strong,1%,BB\nB,Weak,4%,B\n",
        "rating,pd_low,pd,obligors 2026\nA,0,0.01,250\nB,0.02,0.04,80\n",
    ],
)
def test_a_master_scale_with_further_columns(tmp_path, text):
    book = load(config(ratings={"curves": write(tmp_path, text, "scale.csv")}))
    assert pd_at(book.ratings["B"], 1) == pytest.approx(0.04)
    assert "skipped the column" in said(book)


@pytest.mark.parametrize(("state", "curve"), [("CCC/C", "CCC"), ("CCC", "CCC/C"), ("Caa-C", "Caa")])
def test_the_lowest_grade_under_two_names(state, curve):
    matrix = {"A": {"A": 0.9, state: 0.09, "D": 0.01}, state: {"A": 0.1, state: 0.6, "D": 0.3}}
    book = load(migrating({"curves": {"A": "4%", curve: "15%"}}) | {"ratings": {"transitions": matrix}})
    assert book.migration.rates[1].rates == (0.15,)
    assert f'The curve of "{curve}" was taken as that of "{state}"' in said(book)


def test_a_pd_beside_its_horizon_is_not_that_of_one_year(tmp_path):
    text = "rating,horizon,pd\nA,5,6%\nB,5,20%\n"
    curves = load(config(ratings={"curves": write(tmp_path, text, "scale.csv")})).ratings
    assert pd_at(curves["B"], 5) == pytest.approx(0.2)
    twice = write(tmp_path, text + "B,5,21%\n", "twice.csv")
    assert 'row 4: "B" at "5" is given twice' in refusal(config(ratings={"curves": twice}))


def test_counts_that_leave_out_those_who_stayed(tmp_path):
    file = write(tmp_path, ",A,B,D\nA,,18,2\nB,6,51,3\n", "moves.csv")
    notes = said(load(config(ratings={"transitions": file})))
    assert 'nobody stays in "A"' in notes and "1 empty cell counted as 0" in notes


def test_a_misspelt_time_is_not_skipped(tmp_path):
    file = write(tmp_path, "rating,1y,3yy\nA,1%,3%\nB,4%,9%\n", "scale.csv")
    assert '"3yy" is not a time' in refusal(config(ratings={"curves": file}))


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("from,to,n\nA,A,180\nA,B,18\nA,D,2\nB,A,6\nB,B,51\nB,D,3\n", {}),
        ("from,to,n\nA,A,90\nA,B,9\nA,D,1\nB,A,6\nB,B,51\nB,D,3\n", {}),
        ("from,to,n\n2,3,3\n1,1,180\n1,2,18\n1,3,2\n2,1,6\n2,2,51\n", {}),
        ("Year;Rating To;Rating From;Count\n1;A;A;80\n2;A;A;100\n1;B;A;18\n1;D;A;2\n1;A;B;6\n1;B;B;51\n2;D;B;3\n", {}),
        ("r0,r1,p\nB,A,10%\nB,B,85%\nB,D,5%\nA,A,90%\nA,B,9%\nA,D,1%\n", {"names": ["A", "B"]}),
        ("A,A,180\nA,B,18\nA,D,2\nB,A,6\nB,B,51\nB,D,3\n", {"header_row": "none"}),
        (",A,B,D\nA,180,18,2\nB,6,51,3\n", {}),
        (",1,2,3\n1,180,18,2\n2,6,51,3\n3,0,0,0\n", {}),
        ("From,A,B,D,Total\nA,180,18,2,200\nB,6,51,3,60\nTotal,186,69,5,260\n", {}),
        (",A,B,D\nA,90,9,1\nB,6,51,3\n", {"unit": "count"}),
        ('"A","B","D"\n"A",0.9,0.09,0.01\n"B",0.1,0.85,0.05\n"D",0,0,1\n', {}),
        ('"A" "B" "D"\n"A" 0.9 0.09 0.01\n"B" 0.1 0.85 0.05\n', {}),
        ("1\t2\t3\n1\t90\t9\t1\n2\t10\t85\t5\n3\t0\t0\t100\n", {}),
    ],
)
def test_transitions_as_pairs_as_counts_and_with_no_corner(tmp_path, text, settings):
    ratings = {"transitions": write(tmp_path, text, "moves.csv")} | settings
    curves = load(config(ratings=ratings, horizons=[2], obligors=[row(rating=None, pd=0.01)])).ratings
    best, worst, _ = curves.values()
    assert pd_at(best, 2) == pytest.approx(0.01 + 0.9 * 0.01 + 0.09 * 0.05)
    assert pd_at(worst, 2) == pytest.approx(0.05 + 0.1 * 0.01 + 0.85 * 0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",A,B,D\nA,90,9,1\nB,10,58,5\n", "sums to 73, not 100"),
        ("from,to,p\nA,A,0.5\nA,A,0.4\nA,D,0.1\n", 'row 3: "A" to "A" is given twice'),
        ("A,A,180\nA,B,18\nA,D,2\nB,A,6\nB,B,51\nB,D,3\n", "moves.csv"),
        ("Ratings,,Count\nfrom,to,n\nA,A,9\nA,D,1\n", "Give the `header_row` of from, to and n"),
        (",A,B,D\nA,180,18,2\nB,0,0,0\n", 'nobody starts in "B"'),
    ],
)
def test_doubtful_transitions_are_refused(tmp_path, text, words):
    assert words in refusal(config(ratings={"transitions": write(tmp_path, text, "moves.csv")}))


def test_a_decimal_comma_does_not_pass_for_a_missing_corner(tmp_path):
    file = write(tmp_path, "rating,pd\nA,0,5\nB,1,5\n", "scale.csv")
    assert "has 3 fields" in refusal(config(ratings={"curves": file, "unit": "percent"}))


@pytest.mark.parametrize(
    ("scale", "folds"),
    [
        ("AAA AA A BBB BB", {"AA-": "AA", "Aaa *-": "AAA", "Baa3u": "BBB", "A (high)": "A", "BB+/Negative": "BB"}),
        ("Aaa Aa Baa Caa-C", {"Aa2": "Aa", "(P)Baa1": "Baa", "BBB-": "Baa", "Ca": "Caa-C"}),
        ("A+ A A- CCC/C", {"A- *+": "A-", "A1": "A+", "A+ (sf)": "A+", "CCC-": "CCC/C", "A": "A"}),
        ("3 4", {"3+": "3", "4-": "4"}),
    ],
)
def test_one_setting_folds_notches_and_watch_marks(scale, folds):
    ratings = {name: {"pd": 0.01} for name in scale.split()}
    rows = [row(cell, rating=cell) for cell in folds]
    book = load(config(ratings=ratings | {"notches": "fold"}, obligors=rows))
    assert [list(book.ratings)[code] for code in book.obligors.rating] == list(folds.values())
    assert "notches: fold" in refusal(config(ratings=ratings, obligors=rows))


def test_a_borrowers_notches_agree_once_folded_and_a_strange_word_is_refused():
    ratings = {"transitions": MATRIX, "notches": "fold"}
    loans = [row("1", obligor="x", rating="B+"), row("2", obligor="x", rating="B2")]
    assert list(load(config(ratings=ratings, obligors=None, exposures=loans)).obligors.rating) == [1]
    assert '"Average" is not a rating' in refusal(config(ratings=ratings, obligors=[row(rating="Average")]))


@pytest.mark.parametrize(("word", "payments"), [("quarterly", 4), ("Semi-Annual", 2), ("MONTHLY", 12)])
def test_a_frequency_in_words(word, payments):
    assert load(migrating(frequency=word)).exposures.frequency[0] == payments
    by_default = migrating()
    by_default["obligors"] = {"rows": by_default["obligors"], "defaults": {"frequency": word}}
    assert load(by_default).exposures.frequency[0] == payments


@pytest.mark.parametrize("word", ["Perpetual", "PERP", "undated"])
def test_a_perpetual_bond(word):
    book = load(migrating(maturity=word))
    assert book.exposures.maturity[0] == 100
    assert "perpetual exposure was read as maturing in 100 years" in said(book)


@pytest.mark.parametrize("word", ["FLOATING", "FRN", "Variable rate"])
def test_a_floating_coupon_is_its_ratings_yield_or_the_default(word):
    book = load(migrating(rate=word, rating="B"))
    assert book.exposures.rate[0] == pytest.approx(0.07)
    assert "1 floating coupon took the yield" in said(book)
    over_discount = migrating({"spreads": {"A": "1%", "B": "3%"}}, rate=word) | {"discount": "2%"}
    assert load(over_discount).exposures.rate[0] == pytest.approx(0.03)
    by_default = migrating(rate=word)
    by_default["obligors"] = {"rows": by_default["obligors"], "defaults": {"rate": "6%"}}
    assert load(by_default).exposures.rate[0] == 0.06
    assert "defaults: {rate: ...}" in refusal(migrating(rate=word, amortisation="annuity"))


@pytest.mark.parametrize(
    "changes",
    [
        {"obligors": [row("a", pd=0), row("b", pd=0)]},
        {"ratings": {"A": {"pd": 0}, "B": {"hazard": 0}, "C": {"pd": 0.1}}},
        {"obligors": {"rows": [{"id": "a", "sector": "x", "ead": 1, "lgd": 1}], "defaults": {"pd": 0}}},
    ],
)
def test_a_book_whose_pds_are_all_zero_draws_a_warning(changes):
    assert "Every PD is 0" in "".join(load(config(**changes)).provenance.warnings)
    assert "Every PD is 0" not in said(load(config(obligors=[row("a", pd=0), row("b")])))
