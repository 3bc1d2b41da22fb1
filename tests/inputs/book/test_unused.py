"""The warning of a column that looks as if it mattered, and that nothing reads."""

import pytest

from ccportfolio.errors import InputError
from ccportfolio.model.warning_codes import code_of

DAYS = "a,2026-11-30,10 / b,2026-11-30,25 / a,2026-12-31,9 / b,2026-12-31,23"


def warnings(book, lines, **keys):
    return book(lines, "exposures", **keys).provenance.warnings


@pytest.mark.parametrize(
    ("column", "cells", "role", "words"),
    [
        ("balance_currency", ("EUR", "JPY"), "currency", 'its loans are in "EUR" and "JPY"'),
        ("LoanCCY", ("978", "392"), "currency", 'its loans are in "978" and "392"'),
        ("Unit", ("GBP", "USD"), "currency", 'its loans are in "GBP" and "USD"'),
        ("Ultimate parent", ("p", "p"), "parent", "add groups: Ultimate parent"),
        ("Loan status", ("Current", "Charged Off"), "status", "count as performing"),
        ("Default flag", ("N", "Y"), "status", "count as performing"),
        ("Credit limit", (50, 90), "undrawn", "nothing more is drawn"),
        ("Collateral value", (50, 90), "collateral", "add collateral: {value: Collateral value"),
        ("Provision", (0, 9), "provision", "add defaulted: {provision: Provision}"),
        ("Margin (bp)", (120, 90), "margin", "add returns: {margin: {column: Margin (bp)}}"),
        ("Customer name", ("Acme", "Brau"), "borrower_name", "add names: {column: Customer name}"),
        ("Number of loans", (200, 35), "count", "add columns: {count: Number of loans}"),
        ("Remaining term", (2, 3), "maturity", "add columns: {maturity: Remaining term}"),
    ],
)
def test_it_is_named_until_the_config_says_that_there_is_none(book, column, cells, role, words):
    lines = f"obligor,ead,{column} / a,10,{cells[0]} / b,25,{cells[1]} / c,47,{cells[1]}"
    (warning,) = warnings(book, lines)
    assert f'"{column}" is only a tag' in warning and words in warning and code_of(warning) == "unused_column"
    assert not warnings(book, lines, columns={role: None})


@pytest.mark.parametrize("name", ["undrawn", "limit", "collateral", "guarantor", "currency", "provision", "margin"])
def test_to_map_it_is_not_to_use_it(book, name):
    (warning,) = warnings(book, "obligor,ead,F7 / a,10,4 / b,25,3 / c,47,3", columns={name: "F7"})
    assert '"F7" is only a tag' in warning


def test_a_column_that_changes_nothing_is_not_named(book):
    lines = "obligor,ead,Ccy,Parent,Status,Undrawn,County / a,10,EUR,p,Current,0,Kent / b,25,EUR,q,Late,0,Fife"
    assert not warnings(book, lines)
    assert not warnings(book, "obligor,ead,Ccy / a,10,EUR / b,25,JPY", where={"Ccy": "EUR"})


@pytest.mark.parametrize("day", ["report_date", "Snapshot", "Date"])
def test_several_days_are_named_with_the_ids_and_without(book, day):
    remedy = f'add where: {{{day}: "2026-12-31"}}'
    with pytest.raises(InputError) as refusal:
        book(f"id,{day},ead / {DAYS}", "exposures", columns={"obligor": None})
    assert remedy in str(refusal.value) and "id: null" not in str(refusal.value)
    assert remedy in warnings(book, f"id,{day},ead / {DAYS}", columns={"obligor": None, "id": None})[0]


def test_a_former_balance_and_a_pools_total_are_named(book):
    lines = "obligor,Original Balance,Current Balance / a,10,7"
    assert '"Current Balance" looks like today' in warnings(book, lines, columns={"ead": "Original Balance"})[0]
    lines = "obligor,Count,Total Balance / low,200,1000000"
    assert 'is multiplied by "Count"' in warnings(book, lines, columns={"ead": "Total Balance"})[0]


def test_a_tape_with_members_still_runs(book):
    assert "add columns: {obligor: Member}" in "".join(warnings(book, "id,Member,ead / 1,x,10 / 2,x,25 / 3,y,47"))
