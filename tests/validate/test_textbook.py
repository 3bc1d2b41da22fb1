"""The benchmarks are themselves held to answers from elsewhere."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from ccportfolio import load
from ccportfolio.textbook import dense, formulas
from ccportfolio.textbook.loans import Loans
from ccportfolio.textbook.times import DefaultTimes
from tests.oracles import reference
from tests.oracles.exact import ExactBook, Group, Sector
from tests.oracles.lattice import LatticeBook

LOANS = {
    "copula": {"family": "t", "nu": 6},
    "correlation": {"within": 0.2},
    "horizons": [3],
    "discount": {"rate": 0.05},
    "ratings": {"B": {"curve": {1: 0.04, 2: 0.12}}, "W": {"weibull": {"shape": 1.5, "scale": 12}}},
    "obligors": [
        {"id": "a", "rating": "B", "lgd": "beta(2,3)", "count": 4},
        {"id": "b", "pd": 0.06, "lgd": 0.5, "count": 3},
        {"id": "c", "rating": "W", "lgd": "uniform(0.2,0.8)"},
    ],
    "exposures": [
        {"id": "a1", "obligor": "a", "ead": 100, "maturity": 2.5, "amortisation": "annuity", "rate": 0.08},
        {"id": "a2", "obligor": "a", "ead": "gamma(4,10)", "start": 1},
        {"id": "b1", "obligor": "b", "ead": "lognormal(4,0.3)", "maturity": 4, "amortisation": "linear", "start": 0.5},
        {"id": "c1", "obligor": "c"},
    ],
    "schedules": [{"exposure": "c1", "until": 1, "ead": 300}, {"exposure": "c1", "until": 2.2, "ead": 120}],
}


def dense_losses(config, scenarios, horizon=1.0):
    return dense.DenseSimulation(load(config), horizon).losses(scenarios, seed=1)


def assert_same_distribution(losses, law):
    for level in (0.5, 0.9, 0.99):
        p = law.exceedance(law.var(level))
        assert abs(np.mean(losses > law.var(level) + 1e-9) - p) < 4 * np.sqrt(p * (1 - p) / len(losses))


def test_vasicek_gives_the_published_rate_and_its_integral():
    config = ExactBook([Sector([Group(100, 1, 0.01)], own=0.2)]).config()
    found = formulas.vasicek(formulas.Names.of(load(config), 1.0), 0.999)
    tail, _ = integrate.quad(
        lambda q: special.ndtr((special.ndtri(0.01) - 0.2**0.5 * special.ndtri(q)) / 0.8**0.5), 0, 1e-3
    )
    assert (found.el.value, found.var.value) == pytest.approx((1, 14.553), abs=5e-4)
    assert found.es.value == pytest.approx(100 * tail / 1e-3, rel=1e-6)


def test_pykhtin_is_within_one_percent_of_quadrature_on_three_fine_sectors():
    """Sector r has the factor √0.5 (G + G_r). Given G and the first two G_r, the loss is monotone in the third."""
    pds = np.array([0.005, 0.02, 0.01])
    r2 = np.array([0.25, 0.12, 0.2])
    amounts = np.array([500.0, 200.0, 300.0])
    factors = (1 + np.eye(3)) / 2
    root = np.linalg.cholesky(factors)
    nodes = np.arange(-7, 6, 0.04)
    z1, z2 = np.meshgrid(nodes, nodes)
    weights = stats.norm.pdf(z1) * stats.norm.pdf(z2) * 0.04**2
    means = [root[r, 0] * z1 + root[r, 1] * z2 for r in range(3)]
    first_two = sum(
        amounts[r] * special.ndtr((special.ndtri(pds[r]) - r2[r] ** 0.5 * means[r]) / (1 - r2[r]) ** 0.5)
        for r in (0, 1)
    )

    def exceedance(x):
        rate = np.clip((x - first_two) / amounts[2], 0, 1)
        factor = (special.ndtri(pds[2]) - (1 - r2[2]) ** 0.5 * special.ndtri(rate)) / r2[2] ** 0.5
        return (weights * special.ndtr((factor - means[2]) / root[2, 2])).sum()

    var = optimize.brentq(lambda x: exceedance(x) - 1e-3, 20, 300, xtol=1e-3)
    grid = np.linspace(var, 5 * var, 61)
    es = var + integrate.simpson([exceedance(x) for x in grid], x=grid) / 1e-3
    rows = [{"id": r, "sector": r, "pd": pds[r], "ead": amounts[r] / 1e6, "lgd": 1, "count": 10**6} for r in range(3)]
    matrix = np.sqrt(np.outer(r2, r2)) * factors
    book = load({"copula": "gaussian", "sectors": [0, 1, 2], "correlation": {"matrix": matrix}, "obligors": rows})
    names = formulas.Names.of(book, 1.0)
    found = formulas.pykhtin(names, 0.999)
    assert (found.var.value, found.es.value) == pytest.approx((var, es), rel=0.01)
    assert formulas.vasicek(names, 0.999).var.value > 1.2 * var


def test_pykhtin_allows_for_single_names():
    book = ExactBook([Sector([Group(300, 1, 0.02), Group(40, 5, 0.01)], own=0.15)], step=0.1)
    names = formulas.Names.of(load(book.config()), 1.0)
    assert formulas.pykhtin(names, 0.999).es.value == pytest.approx(book.es(0.999), rel=0.005)
    assert formulas.vasicek(names, 0.999).es.value < 0.96 * book.es(0.999)  # so the adjustment matters


def test_the_expected_loss_of_every_kind_of_loan():
    portfolio = load(LOANS)
    expected = Loans(portfolio, DefaultTimes(portfolio)).expected_losses(3.0) @ portfolio.obligors.count
    assert expected == pytest.approx(reference.expected_losses(LOANS, 3).sum(), rel=1e-3)
    found = dense.measures_of(dense_losses(LOANS, 60_000, 3.0), 0.99).el
    assert abs(found.value - expected) < 4 * found.stderr < 0.025 * expected


@pytest.mark.parametrize(
    "book",
    [
        ExactBook([Sector([Group(20, 1, 0.05), Group(2, 9, 0.01)], (0.3,), 0.2, copies=2)], nu=4, step=0.4),
        ExactBook([Sector([Group(4, 1, 0.2)], (0.4, 0.25j)), Sector([Group(4, 2, 0.2)], (0.4, -0.25j))], step=0.4),
    ],
    ids=["t copula", "no factors"],
)
def test_the_dense_simulation_against_convolution(book):
    assert_same_distribution(dense_losses(book.config(), 100_000), book.law)


def test_the_dense_simulation_with_factors_and_groups():
    rows = [
        {"id": f"n{i}", "sector": "ab"[i % 2], "parent": "p" if i < 3 else "", "pd": 0.08, "ead": 1 + i, "lgd": 1}
        for i in range(6)
    ]
    factors = {"names": ["a", "b"], "correlation": [[1, 0.3], [0.3, 1]], "by": {"sector": 1}, "r2": 0.3}
    groups = {"column": "parent", "correlation": 0.7}
    book = LatticeBook({"copula": {"family": "gaussian"}, "factors": factors, "groups": groups, "obligors": rows})
    assert_same_distribution(dense_losses(book.config(), 100_000), book.law)


def test_the_dense_simulation_prices_double_default():
    """A guarantor pays 80% unless both default. A hedge with no seller pays 30 on a default in the first half year."""
    config = {
        "copula": "gaussian",
        "correlation": {"within": 0.4},
        "obligors": [{"id": "a", "pd": 0.2, "ead": 100, "lgd": 1, "by": "g"}],
        "counterparties": [{"id": "g", "pd": 0.1}],
        "guarantees": {"guarantor": "by", "share": 0.8},
        "hedges": [{"id": "h", "obligor": "a", "notional": 50, "lgd": 0.6, "maturity": 0.5}],
    }
    both = stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]]).cdf(special.ndtri([0.2, 0.1]))
    found = dense.measures_of(dense_losses(config, 200_000), 0.99).el
    assert abs(found.value - (20 * 0.2 + 80 * both - 30 * (1 - 0.8**0.5))) < 4 * found.stderr < 0.25
