"""Losses from downgrades as well as defaults."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.oracles import migration, models, published, reference
from tests.oracles.models import BONDS, LUMPY_BONDS, RATINGS, SPREADS, T5, bond_book, table
from tests.validation import book_checks as checks
from tests.validation.book_checks import assert_estimate, at, run_book
from tests.validation.checks import figure, run

GRADES = RATINGS["names"][:-1]


def assert_valuations_are_exact(result, config, horizon):
    """Check each live bond's value in each rating, and the chance of that rating. Return the book's mean value."""
    mean = 0
    for issuer in (reference.Obligor(row, config) for row in config["obligors"]):
        chances = np.diff(issuer.migration.cumulative(issuer.row["rating"], horizon), prepend=0, append=1)[::-1]
        for bond, _, _, ead, _ in issuer.pieces:
            if bond["maturity"] >= horizon:
                rows = at(result.valuations, horizon=horizon, obligor=issuer.row["id"])
                rows = (at(rows, exposure=bond["id"]) if len(issuer.pieces) > 1 else rows).set_index("rating")
                rows = rows.loc[config["ratings"]["names"]]
                in_default = ead.mean * (1 - issuer.lgd.mean) - issuer.migration.interest_to_come(bond, horizon)
                exact = [*issuer.migration.values(bond, horizon), in_default]
                assert rows["value"].to_numpy() == pytest.approx(exact, abs=1e-3)
                assert rows["probability"].to_numpy() == pytest.approx(chances, abs=1e-9)
                mean += rows["probability"] @ rows["value"]
    return mean


@pytest.mark.parametrize(("bonds", "known"), published.CREDITMETRICS.items())
def test_the_creditmetrics_bonds(public_data, bonds, known):
    book = models.creditmetrics(public_data, bonds)
    files = {
        "ratings": {"transitions": str(public_data / "creditmetrics_transitions.csv"), "unit": "percent"},
        "migration": {"curves": {"file": str(public_data / "creditmetrics_forward_curves.csv"), "unit": "percent"}},
    }
    result = run_book(book, 100_000, **files)
    assert figure(result.risk, "el_analytic").value == pytest.approx(known["el"], abs=1e-5)
    assert figure(result.risk, "var", level=0.99).value == pytest.approx(known["var"], abs=1e-3)
    for level, exact in known["es"].items():
        es = figure(result.risk, "es", level=level)
        assert_estimate(es.value, es.stderr, exact, 0.025 * exact)
    sd = figure(result.risk, "sd")
    assert_estimate(sd.value, sd.stderr, known["sd"], 0.03 * known["sd"])
    assert assert_valuations_are_exact(result, book.config(), 1) == pytest.approx(known["mean value"], abs=1e-3)


BOOKS = {
    "spreads": BONDS,
    "own values": LUMPY_BONDS,
    "t copula": replace(LUMPY_BONDS.changed(copula=T5), step=0.25),
    "a group": LUMPY_BONDS.with_rows(lambda row: {} if row["id"] == "small" else {"parent": "state"}).changed(
        groups={"column": "parent", "correlation": 1}
    ),
}


@pytest.mark.parametrize("book", BOOKS.values(), ids=BOOKS)
def test_against_quadrature(book):
    checks.assert_run_is_exact(run_book(book), book)


def test_without_importance_sampling():
    checks.assert_run_is_exact(run_book(BONDS, 100_000, "none", risk={"levels": [0.98]}), BONDS)


def test_a_run_to_a_precision():
    result = run_book(LUMPY_BONDS, None, simulation={"precision": "0.3%"})
    es, exact = figure(result.risk, "es", level=0.999), LUMPY_BONDS.es(0.999)
    assert_estimate(es.value, es.stderr, exact, 0.003 * es.value)


def test_upgrades_are_negative_losses():
    result = run_book(LUMPY_BONDS, risk={"levels": [0.05, 0.999]})
    scenarios, bins, law = result.scenarios, result.loss_distribution, LUMPY_BONDS.law
    assert law.var(0.04) <= figure(result.risk, "var", level=0.05).value <= law.var(0.06) < 0
    assert bins["probability"].sum() == pytest.approx(1)
    assert bins["cdf"].to_numpy() == pytest.approx([1 - law.exceedance(x + 1e-9) for x in bins["loss_to"]], abs=0.025)
    assert bins["loss_from"].min() <= law.var(0.01)
    assert (scenarios["default_loss"] + scenarios["migration_loss"]).to_numpy() == pytest.approx(scenarios["loss"])
    assert ((scenarios["default_loss"] > 0) == (scenarios["defaults"] > 0)).all()


def test_the_chance_of_a_loss_above_a_gain():
    risk = run_book(LUMPY_BONDS, risk={"thresholds": [-10.5, -0.5]}).risk
    for row in (rows := list(risk[risk["threshold"].notna()].itertuples())):
        assert abs(row.value - LUMPY_BONDS.law.exceedance(row.threshold)) < 4 * row.stderr < 0.03
    assert len(rows) == 2


def test_valuations_from_spreads():
    result = run_book(BONDS, 1000, horizons=[1, 3])
    for horizon in 1, 3:
        assert assert_valuations_are_exact(result, BONDS.config(), horizon) > 0


def test_the_valuation_of_an_amortising_loan():
    """A quarter of the 100 is repaid each year, with 5% on the balance over that year."""
    loan = {"id": "a", "rating": "BB", "lgd": 0.5, "ead": 100, "maturity": 4, "rate": 0.05, "amortisation": "linear"}
    config = bond_book([loan], None, discount={"rate": 0.03}, migration={"spreads": SPREADS})
    values = run(config, 1000).valuations.set_index("rating")["value"]
    for rating, spread in SPREADS.items():
        exact = np.array([30, 28.75, 27.5, 26.25]) @ (1.03 + spread) ** -np.arange(4.0)
        assert values[rating] == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize(
    ("years", "method", "copula"), [(1, "none", T5), (3, "none", models.GAUSSIAN), (3, "auto", T5)]
)
def test_transition_frequencies_match_the_matrix(years, method, copula):
    """Issuer r is worth 4, 3, 2, 1 or 0 times 5^r, so the book's value spells out every end rating in base 5."""
    scenarios, places, worth = 60_000, 5 ** np.arange(4), np.array([4, 3, 2, 1])
    issuers = [{"id": rating, "rating": rating, "lgd": 1} for rating in GRADES]
    bonds = [{"id": f"{r} bond", "obligor": r, "ead": 4 * 5**i, "maturity": 9} for i, r in enumerate(GRADES)]
    values = pd.DataFrame(np.outer(places, worth), pd.Index([bond["id"] for bond in bonds], name="exposure"), GRADES)
    config = bond_book(issuers, bonds, copula=copula, horizons=[years], migration={"values": values.reset_index()})
    drawn = run(config, scenarios, method).scenarios
    end = 4 - np.round(places @ worth - drawn["loss"].to_numpy()).astype(int) // places[:, None] % 5
    weight, exact = drawn["weight"].to_numpy(), migration.transition_power(RATINGS, years)[:-1]
    hits = end[:, None, :] == np.arange(5)[:, None]
    plain = np.sqrt(exact * (1 - exact) / scenarios)
    error = np.maximum(plain, np.sqrt((hits - exact[..., None]) ** 2 @ weight**2))
    assert_estimate(hits @ weight, error, exact, 4 * plain)


def test_with_equal_spreads_only_defaults_lose():
    result = run_book(BONDS, copula=T5, horizons=[1, 2], migration={"spreads": dict.fromkeys(GRADES, 0.02)})
    assert np.abs(result.scenarios["migration_loss"]).max() < 1e-9
    assert result.scenarios["default_loss"].to_numpy() == pytest.approx(result.scenarios["loss"].to_numpy())
    assert result.scenarios["loss"].max() > 0


def test_stresses():
    lower = dict(zip(GRADES, [*GRADES[1:], "B"], strict=True))
    wider = {"spreads": {rating: 1.5 * spread for rating, spread in SPREADS.items()}}
    stresses = {
        "one notch": ({"downgrade": 1}, BONDS.with_rows(lambda row: {"rating": lower[row["rating"]]})),
        "wider": ({"set": {"migration.spreads": wider["spreads"]}}, BONDS.changed(migration=wider)),
    }
    result = run_book(BONDS, stresses=[{"name": name, **words} for name, (words, _) in stresses.items()])
    for name, (_, book) in stresses.items():
        checks.assert_stress_is_exact(result, name, BONDS, book, most=0.025)


# Bonds that mature before, at and after each horizon, and a borrower with a PD of its own, who only defaults.
_MIXED = bond_book(
    table(
        "id sector rating pd count lgd parent",
        ("safe", "x", "A", None, 2, 0.6, "p"),
        ("middling", "x", "BBB", None, 4, "beta(2,2)", None),
        ("weak", "y", "BB", None, 1, 0.7, "p"),
        ("junk", "y", "B", None, 3, 0.5, None),
        ("private", "y", None, 0.03, 2, 0.5, None),
    ),
    table(
        "id obligor ead maturity rate frequency",
        ("s1", "safe", 150, 14.3, 0.04, 2),
        ("m1", "middling", 40, 3, 0.05, 1),
        ("m2", "middling", 30, 7.6, 0.03, 4),
        ("w1", "weak", 60, 1.7, 0.06, 1),
        ("w2", "weak", 50, 6, 0.07, 2),
        ("j1", "junk", 20, 0.6, 0.09, 1),
        ("j2", "junk", 25, 5.25, 0.1, 1),
        ("p1", "private", 30, 8, 0.08, 1),
    ),
    copula=T5,
    horizons=[1, 3],
    sectors=["x", "y"],
    correlation={"matrix": [[0.3, 0.12], [0.12, 0.2]]},
    discount={"rate": 0.05},
    migration={"spreads": SPREADS},
)
_WITH_FACTORS = {key: value for key, value in _MIXED.items() if key not in ("sectors", "correlation")} | {
    "factors": {
        "names": ["x", "y"],
        "correlation": [[1, 0.3], [0.3, 1]],
        "by": {"sector": 1},
        "weights": table("obligor factor weight", ("middling", "x", 1), ("middling", "y", -0.5)),
        "r2": 0.35,
    },
    "groups": {"column": "parent", "correlation": 0.7},
}


@pytest.mark.parametrize("config", [_MIXED, _WITH_FACTORS], ids=["sectors", "factors and groups"])
def test_the_t_copula_against_dense_simulation(config):
    checks.assert_agrees_with_dense(config)


def test_the_same_digits_on_two_threads():
    checks.assert_same_on_two_threads(_WITH_FACTORS | {"stresses": [{"name": "down", "downgrade": 1}]}, "stress")


@pytest.mark.parametrize("terms", [{"amortisation": "linear"}, {"amortisation": "annuity"}, {"start": 0.5}])
def test_the_values_tie_to_el(terms):
    loan = {"id": "b", "sector": "a", "rating": "A", "ead": 100, "lgd": 0.5, "maturity": 2, "rate": 0.04, **terms}
    config = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2, "between": 0.1},
        "ratings": {"transitions": [[0.9, 0.05, 0.05], [0.1, 0.8, 0.1]], "names": ["A", "B", "D"]},
        "migration": {"spreads": {"A": 0.01, "B": 0.05}},
        "discount": {"rate": 0.03},
        "obligors": [loan],
    }
    result = run(config, 200_000, "none")
    rows, el = result.valuations.set_index("rating"), figure(result.risk, "el")
    fall = rows["probability"] @ (rows["value"]["A"] - rows["value"]) / 1.03
    assert_estimate(el.value, el.stderr, fall, 0.02 * fall)
