"""The steps from the ledger to the EAD, as the report shows them."""

import ccportfolio
from ccportfolio.report.annex.book_input import steps_table
from ccportfolio.report.view import RunView
from tests.inputs.loading import config, row


def test_the_changes_shown_add_up_to_the_cent():
    keys = {
        "currency": "EUR",
        "obligors": [row(ead=100.004, Ccy="USD", Free=0.004)],
        "fx": {"column": "Ccy", "rates": {"USD": 2}},
        "commitments": {"undrawn": "Free", "ccf": 1},
    }
    result = ccportfolio.simulate(ccportfolio.load(config(**keys)), scenarios=64, seed=1)
    *_, change, total = steps_table(RunView(result)).columns
    assert list(change.cells) == ["100.00", "100.01", "0.01", ""]
    assert total.cells[-1] == "200.02"
