"""Values in each rating, against CreditMetrics's bonds and bonds worked by hand."""

import numpy as np
import pytest

from ccportfolio.inputs import load
from ccportfolio.model import Discount
from ccportfolio.model.valuation import immediate_loss, revalue
from tests.inputs.loading import pd_at
from tests.inputs.test_migration import VALUES, bond, bonds

FLAT = {"curves": {"A": 0.05, "B": 0.1}}


def worth(flows, rate):
    return sum(amount / (1 + rate) ** wait for wait, amount in flows)


def test_the_bonds_of_creditmetrics(public_data):
    book = [bond("bbb", rating="BBB", maturity=5, rate=0.06), bond("a", rating="A", maturity=3, rate=0.05)]
    config = bonds(book, {"curves": {"file": str(public_data / "creditmetrics_forward_curves.csv"), "unit": "percent"}})
    found = revalue(load(config | {"ratings": {"transitions": str(public_data / "creditmetrics_transitions.csv")}}))
    values, chances = np.c_[found.values[0], found.owed[0] * 0.5113], found.probabilities[0, found.state]
    means, unchanged = (values * chances).sum(axis=1), values[[0, 1], found.state]
    assert (means[0], means.sum()) == pytest.approx((107.069, 213.271), abs=6e-4)
    assert (unchanged - means).cumsum() == pytest.approx([0.46157, 0.56453], abs=6e-6)
    assert np.sqrt(chances[0] @ (values[0] - means[0]) ** 2) == pytest.approx(2.991, abs=6e-4)
    assert unchanged[0] - values[0, [5, 7]] == pytest.approx([9.445, 56.401], abs=6e-4)


@pytest.mark.parametrize(
    ("terms", "flows", "owed"),
    [
        ({"maturity": 3}, [(0, 6), (1, 6), (2, 106)], 100),
        ({"maturity": 1}, [(0, 106)], 100),
        ({"maturity": 2.25, "frequency": 2}, [(0.25, 3), (0.75, 3), (1.25, 103)], 100),
        ({"maturity": "14m", "frequency": 12}, [(0, 0.5), (1 / 12, 0.5), (2 / 12, 100.5)], 100),
        ({"maturity": 2, "rate": None, "frequency": 0}, [(1, 100)], 100),
        ({"maturity": 2.5, "start": 0.75}, [(0.5, 4.5), (1.5, 106)], 100),
        ({"maturity": 2, "ead": "uniform(50,150)"}, [(0, 6), (1, 106)], 100),
        ({"maturity": 4, "amortisation": "linear"}, [(0, 31), (1, 29.5), (2, 28), (3, 26.5)], 100),
        ({"maturity": 2.5, "amortisation": "linear"}, [(0.5, 44.8), (1.5, 42.4)], 80),
        ({"maturity": 2, "amortisation": "linear", "frequency": 2}, [(0, 27.25), (0.5, 26.5), (1, 25.75)], 75),
        ({"maturity": 3, "amortisation": "annuity"}, [(wait, 37.41098128) for wait in range(3)], 100),
        ({"maturity": 0.9}, [], 0),
        ({"maturity": 3, "start": 1.5}, [], 0),
        ({"maturity": None, "pd": 0.01}, [], 0),
        ({"maturity": None, "rating": "D"}, [], 0),
    ],
)
def test_bonds_worked_by_hand(terms, flows, owed):
    found = revalue(load(bonds([bond("other"), bond("it", **terms)], FLAT)))
    assert found.values[0, 1] == pytest.approx([worth(flows, 0.05), worth(flows, 0.1)])
    assert (found.owed[0, 1], found.live[0, 1]) == (pytest.approx(owed), bool(flows))


def test_a_schedule_repays_on_its_own_dates():
    rows = {"s": [(0.5, 100), (1.5, 80), (3, 30)], "t": [(1, 50), (2, 70), (9, 10)]}
    schedules = [{"exposure": name, "until": until, "ead": ead} for name in rows for until, ead in rows[name]]
    book = [bond("s", maturity=None), bond("plain"), bond("t", maturity=2)]
    found = revalue(load(bonds(book, FLAT, schedules=schedules)))
    first = [(0, 0.06 * 90), (0.5, 50), (1, 0.06 * 55), (2, 30 * 1.06)]
    second = [(0, 0.06 * 50 - 20), (1, 70 * 1.06)]
    assert found.values[0, [0, 2], 1] == pytest.approx([worth(first, 0.1), worth(second, 0.1)])
    assert found.owed[0].tolist() == [80, 100, 50]


def test_spreads_lie_over_the_forward_rates_at_each_horizon():
    spreads = {"spreads": {"A": {"1y": 0.01, "3y": 0.02}, "B": {"1y": 0.05}}}
    portfolio = load(bonds([bond()], spreads, discount={"curve": {1: 0.02, 3: 0.04}}, horizons=[1, 3, 4]))
    found, forward = revalue(portfolio), (1.03**2 / 1.02, (1.04**3 / 1.02) ** 0.5)
    assert found.values[0, 0, 0] == pytest.approx(6 + 6 / (forward[0] + 0.01) + 106 / (forward[1] + 0.015) ** 2)
    assert found.values[1:, 0].ravel() == pytest.approx([106, 106, 0, 0])
    assert found.discount == pytest.approx([1 / 1.02, 1.04**-3, 1.04**-4])
    assert found.probabilities[1, 0] == pytest.approx(
        np.array([0.819, 0.1575, 0.0235]) @ [[0.9, 0.09, 0.01], [0.1, 0.85, 0.05], [0, 0, 1]]
    )
    for horizon, chances in zip(portfolio.horizons, found.probabilities, strict=True):
        assert chances[:, -1] == pytest.approx([pd_at(portfolio.ratings[name], horizon) for name in "AB"], rel=1e-12)


def test_batches_of_flows_join_up(monkeypatch):
    portfolio = load(bonds([bond(f"b{index}", maturity=0.5 + index, frequency=4) for index in range(9)]))
    whole = revalue(portfolio).values
    monkeypatch.setattr("ccportfolio.model.balances._PAYMENTS_AT_ONCE", 7)
    assert revalue(portfolio).values == pytest.approx(whole)


def test_a_stress_moves_the_start_and_scales_the_amounts():
    stress = {"name": "s", "downgrade": 1, "ead_multiplier": 2}
    portfolio = load(bonds(migration={"values": VALUES}, stresses=[stress]))
    found = revalue(portfolio.stresses[0].portfolio)
    assert (found.state.tolist(), found.values.tolist(), found.owed.tolist()) == ([1], [[[210, 180]]], [[200]])


TODAY = [(1, 6), (2, 6), (3, 106)]
NEXT_YEAR = [(0, 6), (1, 6), (2, 106)]


@pytest.mark.parametrize(
    ("migration", "stress", "fall"),
    [
        (None, {"downgrade": 1}, worth(TODAY, 0.03) - worth(TODAY, 0.06)),
        (None, {"downgrade": 1, "ead_multiplier": 2}, worth(TODAY, 0.03) - worth(TODAY, 0.06)),
        (None, {"set": {"migration.spreads.A": 0.02}}, worth(TODAY, 0.03) - worth(TODAY, 0.04)),
        (None, {"set": {"obligors.a.rating": "B", "obligors.a.ead": 5}}, worth(TODAY, 0.03) - worth(TODAY, 0.06)),
        (None, {"set": {"obligors.a.rating": "D"}}, 0),
        (None, {"set": {"migration": None}}, 0),
        (None, {"ead_multiplier": 2, "pd_multiplier": 3}, 0),
        (FLAT, {"downgrade": 1}, (worth(NEXT_YEAR, 0.05) - worth(NEXT_YEAR, 0.1)) / 1.02),
        ({"values": VALUES}, {"downgrade": 1}, 15 / 1.02),
    ],
)
def test_the_immediate_loss(migration, stress, fall):
    portfolio = load(bonds([bond(count=3)], migration, discount=0.02, stresses=[{"name": "s"} | stress]))
    assert immediate_loss(portfolio, portfolio.stresses[0].portfolio) == pytest.approx(3 * fall)


@pytest.mark.parametrize(
    ("compounding", "factor"), [("annual", 1.03**-2), ("continuous", np.exp(-0.06)), ("simple", 1 / 1.06)]
)
def test_discount_factors(compounding, factor):
    assert Discount((1, 3), (0.02, 0.04), compounding).factors(np.array([0, 2])) == pytest.approx([1, factor])
