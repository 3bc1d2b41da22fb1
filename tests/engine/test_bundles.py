"""A borrower's many loans are summed before they are simulated."""

import numpy as np
import pytest

import ccportfolio
from ccportfolio.analysis.capital_split import loan_by_loan
from ccportfolio.engine.case import Case
from ccportfolio.model import bundles

LOANS = 90  # of each borrower


def book(**keys):
    rng = np.random.default_rng(1)
    obligors = [
        {"id": "shared", "sector": "a", "pd": 0.1, "lgd": "beta(2,3)"},
        {"id": "known", "sector": "b", "pd": 0.2, "lgd": 0.5, "count": 3},
        {"id": "small", "sector": "b", "pd": 0.05, "lgd": 0.3},
        {"id": "failed", "sector": "a", "pd": 1, "lgd": 0.4},
    ]
    kinds = [
        {},
        {"amortisation": "linear"},
        {"amortisation": "annuity", "rate": 0.04},
        {"amortisation": "annuity", "rate": 0.3, "start": 0.2},
        {"amortisation": "linear", "frequency": 4},
        {"lgd": 0.7},
        {"lgd": "uniform(0,1)"},
    ]
    exposures = [
        {
            "id": f"{obligor['id']}{j}",
            "obligor": obligor["id"],
            "ead": (1e-6 if obligor["id"] == "small" else 1) * rng.exponential(),
            "maturity": round(rng.uniform(0.3, 8), 2),
            "desk": "xy"[j % 2],
            **kinds[j % len(kinds)],
        }
        for obligor in obligors
        for j in range(LOANS)
    ]
    return {
        "horizons": ["1y", "4y"],
        "copula": {"family": "t", "nu": 6},
        "correlation": {"within": 0.3, "between": 0.1},
        "discount": {"rate": 0.03},
        "obligors": obligors,
        "exposures": exposures,
        "risk": {"segments": ["desk"], "levels": [0.95], "standalone": ["desk"]},
    } | keys


@pytest.fixture
def apart(monkeypatch):
    """Call it to have every loan priced by itself from then on."""
    return lambda: monkeypatch.setattr(bundles, "FEWEST_LOANS", 10**9)


@pytest.mark.parametrize("keys", [{}, {"horizons": ["2y"], "discount": None}])
def test_each_scenario_loses_what_its_loans_do_one_by_one(apart, keys):
    portfolio = ccportfolio.load(book(simulation={"variance_reduction": "none"}, **keys))
    summed = Case.of(portfolio, seed=1)
    assert len(summed.losses.bundles.loans) > 2 * LOANS
    apart()
    each = Case.of(portfolio, seed=1)
    scenarios = np.arange(2000)
    found = summed.simulator.simulate(scenarios).loss
    assert found == pytest.approx(each.simulator.simulate(scenarios).loss, rel=1e-9)

    def of_small_borrower(case):
        return case.replay(case.layout.only(np.arange(4) == 2), case.columns).simulate(scenarios).loss

    assert of_small_borrower(summed) == pytest.approx(of_small_borrower(each), rel=1e-8, abs=1e-20)


def test_a_borrower_with_many_loans_costs_about_what_one_loan_does():
    def work(loans):
        terms = {"obligor": "a", "ead": 1, "amortisation": "linear"}
        exposures = [{"id": f"l{j}", "maturity": 1 + j / 100, **terms} for j in range(loans)]
        obligors = [{"id": "a", "sector": "a", "pd": 0.1, "lgd": "beta(2,3)"}]
        config = {"correlation": {"within": 0.2}, "copula": {"family": "gaussian"}, "horizons": ["5y"]}
        return Case.of(ccportfolio.load(config | {"obligors": obligors, "exposures": exposures}), seed=1).simulator.work

    assert work(500) < 1.5 * work(1)


def test_contributions_and_segments_are_those_of_the_loans_one_by_one(apart):
    summed = ccportfolio.simulate(book(), scenarios=2**13, seed=1)
    apart()
    each = ccportfolio.simulate(book(), scenarios=2**13, seed=1)
    for table in "contributions", "segments":
        found = getattr(summed, table)
        expected = getattr(each, table)
        assert found.el.to_numpy() == pytest.approx(expected.el.to_numpy(), rel=1e-12)
        for measure in "es", "var":
            errors = np.hypot(found[f"{measure}_stderr"], expected[f"{measure}_stderr"])
            assert (abs(found[measure] - expected[measure]) <= 3 * errors + 1e-9).all()
    assert summed.segments.standalone_es.to_numpy() == pytest.approx(each.segments.standalone_es.to_numpy(), rel=1e-6)
    # A bundle's conditional mean loss is taken in twelve steps of time, as an amortising loan's is.
    assert summed.concentration.granular_es.to_numpy() == pytest.approx(each.concentration.granular_es, rel=0.01)


def test_a_bundles_contribution_is_shared_among_its_loans_by_their_el():
    bundle = bundles.Bundles(loans=np.array([1, 3]), lead=np.array([1, 1]))
    shared = loan_by_loan(bundle, contributions=np.array([5.0, 40, 7, 0]), expected=np.array([1.0, 1, 2, 3]))
    assert list(shared) == [5, 10, 7, 30]
    assert list(loan_by_loan(bundles.Bundles.none(), shared, np.ones(4))) == list(shared)
