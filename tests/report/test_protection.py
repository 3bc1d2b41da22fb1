"""The sections on protection and on loans in default, against figures worked by hand."""

import pytest

import ccportfolio
from ccportfolio.report import annex
from ccportfolio.report.annex import defaulted, protection
from ccportfolio.report.view import RunView
from tests.report.test_features import assert_shows, cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def view():
    """The parent guarantees its own subsidiary, the agency an outsider, and a hedge has no seller."""
    rows = [
        ("sub", "a", 0.05, 100, "parent", "P", 0),
        ("parent", "a", 0.01, 10, None, "P", 0),
        ("outsider", "b", 0.05, 400, "agency", None, 0),
        ("agency", "a", 0.001, 1, None, None, 0),
        ("hedged", "b", 0.05, 60, None, None, 0),
        ("bust", "b", 1, 80, None, None, 25),
    ]
    keys = ("id", "sector", "pd", "ead", "backer", "family", "reserve")
    config = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2, "between": 0.1},
        "obligors": [dict(zip(keys, row, strict=True)) | {"lgd": 0.5, "title": row[0].upper()} for row in rows],
        "names": {"column": "title"},
        "groups": {"column": "family", "correlation": 0.5},
        "guarantees": {"guarantor": "backer", "share": 0.8},
        "hedges": [{"id": "cds", "obligor": "hedged", "notional": 30, "lgd": 0.5}],
        "defaulted": {"provision": "reserve"},
        "simulation": {"scenarios": 4096, "seed": 1},
        "risk": {"levels": [0.99]},
    }
    return RunView(ccportfolio.simulate(config))


def test_each_provider_has_its_cover_and_its_tie(view):
    table = protection.providers_table(view)
    order = [table.columns[0].cells.index(name) for name in ("agency", "parent", "No seller: always pays")]

    def column(head):
        return [cells(table, head).cells[row] for row in order]

    assert column("Name") == ["AGENCY", "PARENT", "–"]
    assert column("Cover") == ["320", "80", "30"]
    assert column("Tie") == ["0.10", "0.60", "–"]  # in a group, 0.2 + 0.5 × (1 - 0.2)
    assert column("In its group") == ["0", "1", "0"]
    assert "“AGENCY (agency)”, which covers 320" in dict(annex.highlights(view))["protection"]


def test_the_walk_ends_at_the_headline(view):
    _, walk, providers = protection.SECTION.blocks(view)
    assert walk.table.columns[0].cells == ["Gross", "Guarantees", "Hedges", "Net"]
    gross, *changes, net = cells(walk.table, "Capital").keys
    assert net == pytest.approx(view.capital.value) and gross + sum(changes) == pytest.approx(net)
    assert cells(walk.table, "EL").keys[0] == pytest.approx(0.5 * (0.05 * 560 + 0.01 * 10 + 0.001))
    assert "1 provider is in a covered borrower’s own group" in providers.lead


def test_loans_in_default_stand_against_their_provisions(view):
    text, block = defaulted.SECTION.blocks(view)
    assert_shows(block.table, "Amount", [80, 40, 25, 15])
    assert "Provisions fall 15 short" in text.text
