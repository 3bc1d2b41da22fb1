"""Walks, against the exact figures of each step's book."""

import numpy as np
import pytest

import ccportfolio
from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.analysis.walk import Step, Walk
from ccportfolio.analysis.walk_table import headline, walk_rows
from ccportfolio.engine.case import Case
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.model.changes import ScaleAmounts, ScalePds, apply_changes
from ccportfolio.model.deals import AddDeal
from ccportfolio.model.losses import LossModel
from tests.oracles import laws
from tests.validation.book_checks import assert_estimate
from tests.validation.test_deals import BOOK, DEALS, with_deal

LEVEL = 0.999


def scaled(book, key, multiplier, ids):
    rows = [row | {key: row[key] * multiplier} if row["id"] in ids else row for row in book.config()["obligors"]]
    return book.changed(obligors=rows)


def exact(book):
    el = laws.expected_loss(book.law)
    return {"el": el, "es": book.es(LEVEL), "capital": book.es(LEVEL) - el}


def test_steps_in_turn_build_on_each_other_and_add_up():
    portfolio = ccportfolio.load(BOOK.config(risk={"levels": [LEVEL]}, capital={"measure": "es"}))
    ids = np.array(portfolio.obligors.id.to_pylist())
    steps = [
        Step("riskier", [ScalePds(2, obligors=ids == "shops")]),
        Step("larger", [ScaleAmounts(ead_multiplier=2, exposures=ids == "major")]),
    ]
    riskier = scaled(BOOK, "pd", 2, ["shops"])
    books = {"start": BOOK, "riskier": riskier, "larger": scaled(riskier, "ead", 2, ["major"])}

    context = RunContext(ThreadRunner(1), threads=1)
    start = simulate_case(Case.of(portfolio, seed=1), 8192, context, stage="start")
    walk = Walk(start, context, label="Step")
    rows = {(row.step, row.measure): row for row in walk_rows("start", headline(start), walk.in_turn(steps))}

    assert rows["start", "es"].change is None
    assert (rows["riskier", "ead"].change, rows["larger", "ead"].change) == (0, 50)
    for before, after in ("start", "riskier"), ("riskier", "larger"):
        change = {measure: value - exact(books[before])[measure] for measure, value in exact(books[after]).items()}
        assert rows[after, "el"].change == pytest.approx(change["el"], rel=1e-4)
        for measure in "es", "capital":
            row = rows[after, measure]
            assert_estimate(row.change, row.change_stderr, change[measure], 0.1 * change["es"], f"{after} {measure}")
            assert row.value == pytest.approx(rows[before, measure].value + row.change)


@pytest.mark.parametrize("number", range(4))
def test_a_deal_in_the_book_is_the_book_written_with_it(number):
    portfolio = ccportfolio.load(BOOK.config(deals=DEALS))
    name = portfolio.deals.names[number]
    added = apply_changes(portfolio, [AddDeal(portfolio.deals, number)]).portfolio
    written = ccportfolio.load(with_deal(BOOK, [row for row in DEALS if row["deal"] == name]).config())
    assert added.obligors.id.to_pylist() == written.obligors.id.to_pylist()
    assert added.exposures.obligor.tolist() == written.exposures.obligor.tolist()
    # A borrower's loans may come in another order.
    found, wanted = (sorted(zip(p.exposures.obligor, LossModel(p).expected[0], strict=True)) for p in (added, written))
    assert np.array(found) == pytest.approx(np.array(wanted))
