"""Returns and limits, against hand calculations."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ccportfolio as cc

HURDLE = 0.12
HAZARD = -math.log(1 - 0.02)


def loan(id, ead=100, **more):
    return {"id": id, "obligor": id, "sector": "x", "pd": 0.02, "ead": ead, "lgd": 0.5, "bp": 250, "desk": "a"} | more


BOOK = {
    "copula": {"family": "gaussian"},
    "correlation": {"within": 0.2, "between": 0.1},
    "exposures": [
        loan("bullet", maturity=5, parent="g"),
        loan("amortising", maturity=4, amortisation="linear", parent="g"),
        loan("short", maturity="3m", desk="b"),
        loan("long part", obligor="mixed", maturity=5),
        loan("short part", obligor="mixed", maturity="6m", desk="b"),
        loan("riskless", lgd=0),
        loan("pool", ead=10, count=400, sector="y"),
    ],
    "groups": {"column": "parent", "correlation": 0.5},
    "returns": {"margin": {"column": "bp", "unit": "bp"}, "cost": "0.5%"},
    "risk": {"levels": [0.99], "hurdle": HURDLE, "segments": ["sector", "desk"]},
    "simulation": {"scenarios": 16384, "seed": 1},
    "limits": [
        {"by": "obligor", "measure": "ead", "max": 100},
        {"by": "group", "measure": "ead", "max": 150},
        {"by": "sector", "measure": "capital", "max_share": "50%"},
        {"by": "desk", "only": "b", "measure": "el", "max": 1},
        {"measure": "es", "max": 1e6},
    ],
}


@cache
def run():
    return cc.simulate(cc.load(BOOK))


def rows(segmentation, result=None):
    table = (result or run()).returns
    return table[table["segmentation"] == segmentation].set_index("segment")


@pytest.mark.parametrize(
    ("name", "balance_years", "life", "el"),
    [
        ("bullet", 100, 1, 50 * 0.02),
        # The balance is 100 (1 - t / 4), and ∫ t dF = (1 - (1 + λ) exp(-λ)) / λ.
        ("amortising", 87.5, 1, 50 * (0.02 - (1 - (1 + HAZARD) * 0.98) / HAZARD / 4)),
        ("short", 25, 0.25, 50 * (1 - 0.98**0.25)),
    ],
)
def test_raroc_agrees_with_a_hand_calculation(name, balance_years, life, el):
    row = rows("obligor").loc[name]
    part = run().contributions.set_index("obligor").loc[name]
    income = 0.02 * balance_years
    assert row["income"] == pytest.approx(income)
    assert row["el"] == pytest.approx(el)
    assert row["capital"] == part["capital"]
    assert row["raroc"] == pytest.approx((income - el) / (life * part["capital"]))
    assert row["raroc_stderr"] == pytest.approx(row["raroc"] * part["capital_stderr"] / part["capital"])
    assert row["economic_profit"] == pytest.approx(income - el - HURDLE * life * part["capital"])


@pytest.mark.parametrize("column", ["ead", "income", "el", "capital", "economic_profit"])
@pytest.mark.parametrize("segmentation", ["obligor", "sector", "desk"])
def test_every_split_adds_up_to_the_book(segmentation, column):
    assert rows(segmentation)[column].sum() == pytest.approx(rows("book")[column].item())


def test_a_group_is_the_sum_of_its_members_and_mixed_loans_have_a_life_between_theirs():
    members = rows("obligor").loc[["bullet", "amortising"]]
    assert rows("group").loc["g", "economic_profit"] == pytest.approx(members["economic_profit"].sum())
    assert 0.75 < rows("obligor").loc["mixed", "years"] < 1
    assert rows("obligor").loc["pool", "income"] == pytest.approx(400 * 10 * 0.02)


def test_no_capital_gives_a_note_and_no_ratio():
    row = rows("obligor").loc["riskless"]
    assert np.isnan(row["raroc"])
    assert row["note"] == "capital near zero"
    assert row["economic_profit"] == pytest.approx(2)


def test_an_overhedged_borrower_has_negative_capital():
    hedge = {"id": "h", "obligor": "hedged", "notional": 10, "lgd": 0.5}
    book = BOOK | {"exposures": [*BOOK["exposures"], loan("hedged", ead=4)], "hedges": [hedge]}
    row = rows("obligor", cc.simulate(cc.load(book))).loc["hedged"]
    assert row["note"] == "negative capital"
    assert np.isnan(row["raroc"])


@pytest.mark.parametrize("terms", [{"maturity": "3m"}, {"maturity": 2, "amortisation": "linear", "undrawn": 4}])
def test_a_deal_booked_at_its_required_spread_earns_the_hurdle(terms):
    new = loan("new", ead=4, **terms)
    book = BOOK | {"capital": {"measure": "es"}, "limits": [], "commitments": {"undrawn": "undrawn", "ccf": 0.5}}
    book["exposures"] = [{"undrawn": 0} | each for each in BOOK["exposures"]]
    deal = cc.simulate(cc.load(book | {"deals": [new | {"deal": "d"}]})).deals.iloc[0]
    booked = [*book["exposures"], new | {"bp": 1e4 * deal["required_spread"] + 50}]
    row = rows("obligor", cc.simulate(cc.load(book | {"exposures": booked}))).loc["new"]
    error = math.hypot(row["raroc_stderr"], HURDLE * deal["capital_stderr"] / deal["capital"])
    assert error < 0.05 * HURDLE
    assert row["raroc"] == pytest.approx(HURDLE, abs=4 * error)


def test_income_is_on_the_drawn_balance_in_the_books_currency_and_a_defaulter_pays_none():
    from ccportfolio.model.income import income

    loans = [loan("a", ccy="USD", undrawn=50), loan("b", ccy="EUR", undrawn=0, pd=1, bp=None)]
    ledger = {"currency": "EUR", "fx": {"column": "ccy", "rates": {"USD": 0.9}}}
    ledger["commitments"] = {"undrawn": "undrawn", "ccf": 1}
    keys = {key: BOOK[key] for key in ("copula", "correlation", "returns")}
    assert income(cc.load(keys | ledger | {"exposures": loans})) == pytest.approx([0.02 * 90, 0])


def limit(number, result=None):
    table = (result or run()).limits
    return table[table["number"] == number].set_index("segment")


def test_limits_hold_for_each_borrower_of_a_pool_and_for_a_borrower_in_no_group():
    assert limit(1).index[limit(1)["breached"]].tolist() == ["mixed"]  # 100 keeps a limit of 100
    assert limit(1).loc["pool", "use"] == pytest.approx(0.1)
    assert limit(2).index[limit(2)["breached"]].tolist() == ["g", "mixed"]
    assert "bullet" not in limit(2).index
    assert not limit(2)["in_doubt"].any()


def test_a_share_is_of_the_books_figure():
    capital = rows("sector")["capital"]
    assert limit(3)["use"].to_numpy() == pytest.approx((capital / capital.sum() / 0.5).to_numpy())
    assert limit(4)["value"].to_dict() == {"b": pytest.approx(50 * (2 - 0.98**0.25 - 0.98**0.5))}
    assert limit(5)["value"].item() == run().risk.query("measure == 'es'")["value"].item()
    assert pd.isna(limit(5)["by"].item())


def test_a_breach_within_the_error_is_in_doubt_and_fails_the_gate():
    es = limit(5).iloc[0]
    close = [{"measure": "es", "max": es["value"] + errors * es["stderr"]} for errors in (-3, -1, 1, 3)]
    result = cc.simulate(cc.load(BOOK | {"limits": close, "gates": {"limits": "fail"}}))
    table = result.limits
    assert table["breached"].tolist() == [True, True, False, False]
    assert table["in_doubt"].tolist() == [False, True, True, False]
    (gate,) = result.run["gates"]
    assert not gate["passed"]
    assert "2 breached limits" in gate["text"]
    assert gate["text"].count("within its error") == 1


def test_a_limits_column_need_not_be_a_segment():
    book = BOOK | {"risk": {"levels": [0.99], "segments": []}, "returns": None}
    result = cc.simulate(cc.load(book))
    assert result.returns.empty
    assert limit(4, result)["value"].item() == limit(4)["value"].item()


def with_margins(*cells, **settings):
    loans = [loan(f"L{number}", m=cell) for number, cell in enumerate(cells)]
    keys = {key: BOOK[key] for key in ("copula", "correlation")}
    return keys | {"exposures": loans, "returns": {"margin": {"column": "m"} | settings}}


@pytest.mark.parametrize(
    ("book", "margins"),
    [
        (with_margins(0.025, -0.001), [0.025, -0.001]),
        (with_margins("2.5%", "30%"), [0.025, 0.3]),
        (with_margins(2.5, "3%", unit="percent"), [0.025, 0.03]),
        (with_margins(0.01, 0.02, 0.3), [0.01, 0.02, 0.3]),
        (with_margins(0.3, unit="fraction"), [0.3]),
    ],
)
def test_margins_are_read_in_their_unit(book, margins):
    assert cc.load(book).exposures.net_margin == pytest.approx(margins)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"returns": {"margin": 2.5}}, r"would be 250% a year.*such as 2.5%"),
        ({"returns": {"margin": 250}}, r"such as 2.5%"),
        ({"returns": {"margin": "2%", "cost": 0.3}}, r"returns.cost.*30% a year.*0.3%"),
        ({"returns": {"margin": "bp"}}, r"\{column: bp\}"),
        ({"returns": {"margin": {"column": "nothing"}}}, r"returns.margin.column.*is not a column"),
        ({"returns": {"margin": {"column": "bp", "unit": "percent"}}}, r"more than 100% a year, when read in percent"),
        (with_margins(0.9, 0.4) | {"groups": None, "limits": None}, r"a margin of 90% a year.*unit: percent"),
        (with_margins(0.4, 0.3) | {"groups": None, "limits": None}, r"a margin of 40% a year"),
        (with_margins(0.02, None) | {"groups": None, "limits": None}, r"row 2.*is empty, though there is a balance"),
        ({"limits": [{"by": "dsk", "measure": "ead", "max": 5}]}, r'limits\[0\].*"dsk" is not a column.*"desk"'),
        ({"limits": [{"by": "desk", "only": "c", "measure": "ead", "max": 5}]}, r'no desk is "c"'),
        ({"limits": [{"by": "group", "measure": "ead", "max": 5}], "groups": None}, r"add groups: \{column"),
        ({"limits": [{"by": "desk", "measure": "ead", "max": "20%"}]}, r"write max_share: 20%"),
        ({"limits": [{"by": "desk", "measure": "ead", "max_share": 20}]}, r"write 20%"),
        ({"limits": [{"by": "desk", "measure": "ead"}]}, r"exactly one of max, max_share"),
        ({"limits": [{"measure": "ead", "max_share": 0.2}]}, r"whole book is always 100%"),
        ({"stresses": [{"name": "s", "set": {"returns.cost": "1%"}}]}, r"a stress cannot set returns"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(change, message):
    with pytest.raises(cc.InputError, match=message):
        cc.load(BOOK | change)
