"""The oracles are checked first: against closed forms, published values, SciPy and each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.oracles import books, laws, published, reference
from tests.oracles.exact import ExactBook, Group, Sector, exchangeable_exceedance


def test_shortfall_counts_only_part_of_the_atom_at_var():
    law = laws.Atoms(np.array([0.0, 100.0]), np.array([0.995, 0.005]))
    assert law.var(0.99) == 0
    assert laws.expected_shortfall(law, 0.99) == pytest.approx(50)
    assert law.tail_share(0.99) == pytest.approx([0.005 / 0.995, 1])


def test_gamma_sums_of_a_sure_number_of_defaults_are_gamma():
    law = laws.GammaSums(laws.Atoms(np.arange(4.0), np.array([0, 0, 0, 1.0])), shape=0.5, scale=2)
    gamma = stats.gamma(1.5, scale=2)
    assert law.var(0.99) == pytest.approx(gamma.ppf(0.99))
    assert laws.expected_shortfall(law, 0.99) == pytest.approx(gamma.expect(lb=gamma.ppf(0.99), conditional=True))
    assert laws.standard_deviation(law) == pytest.approx(gamma.std())


def test_independent_obligors_are_binomial():
    law = ExactBook([Sector([Group(30, 1, 0.1)])]).law
    assert law.probability == pytest.approx(stats.binom.pmf(law.loss, 30, 0.1), abs=1e-13)


@pytest.mark.parametrize("nu", [4, 20])
def test_both_quadratures_give_the_published_rare_events(nu):
    obligors, pd, rho, defaults = published.rare_event(nu)
    book = ExactBook([Sector([Group(obligors, 1, pd)], (np.sqrt(rho),))], nu, step=0.06)
    for probability in book.law.exceedance(defaults), exchangeable_exceedance(obligors, pd, rho, nu, defaults):
        assert probability == pytest.approx(published.RARE_EVENTS[nu], rel=5e-4)


def test_imaginary_loadings_give_scipys_orthant_probability():
    book = books.CHOLESKY["gaussian"]
    matrix = np.kron([[0.2, 0.3], [0.3, 0.2]], np.ones((7, 7))) + 0.8 * np.eye(14)
    survives = [stats.norm.isf(group.pd) for group in book.groups for _ in range(group.count)]
    orthant = stats.multivariate_normal(cov=matrix, allow_singular=True, seed=1).cdf(survives)
    assert book.config()["correlation"]["matrix"] == [[0.2, 0.3], [0.3, 0.2]]
    assert book.law.probability[0] == pytest.approx(orthant, abs=5e-5)


@pytest.mark.parametrize("book", [books.SMALL, books.CHOLESKY["t"]], ids=["factor", "cholesky"])
def test_quadrature_and_dense_simulation_agree(book):
    scenarios, level = 200_000, 0.99
    by_row = reference.simulate(book.config(), scenarios, 1, by=lambda obligor, _: obligor["id"])
    parts = np.concatenate(list(by_row.values()))
    total = parts.sum(axis=0).round().astype(int)
    drawn = np.bincount(total, minlength=len(book.law.loss)).cumsum() / scenarios
    assert np.abs(drawn - book.law.probability.cumsum()).max() < stats.kstwobign.isf(1e-4) / np.sqrt(scenarios)
    in_tail = parts * book.law.tail_share(level)[total] / (1 - level)
    error = in_tail.std(axis=1) / np.sqrt(scenarios)
    assert np.all(np.abs(in_tail.mean(axis=1) - book.es_contributions(level)) < 4 * error + 1e-3)
    assert book.es_contributions(level).sum() == pytest.approx(laws.expected_shortfall(book.law, level))
    assert book.var_contributions(book.law.var(level)).sum() == pytest.approx(book.law.var(level))


def test_copies_of_a_sector_are_that_sector_repeated():
    sector = Sector([Group(3, 2, 0.05), Group(1, 3, 0.01)], (0.4,), own=0.1)
    copied, repeated = ExactBook([replace(sector, copies=3)]), ExactBook([sector] * 3)
    assert copied.law.probability == pytest.approx(repeated.law.probability, abs=1e-14)
    assert copied.tail_pd(0.99) == pytest.approx(repeated.tail_pd(0.99)[:2])


def test_a_finer_quadrature_changes_nothing():
    finer = replace(books.SMALL, step=books.SMALL.step / 2)
    assert books.SMALL.es_contributions(0.999) == pytest.approx(finer.es_contributions(0.999), rel=1e-6)


def test_the_granular_book_is_vasiceks():
    law = ExactBook([Sector([Group(1, 1, 0.02)], (0.5,))]).granular_law()
    both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(stats.norm.ppf([0.02, 0.001]))
    assert laws.expected_shortfall(law, 0.999) == pytest.approx(both / 0.001, rel=1e-4)


def test_the_integral_over_the_default_time_has_its_closed_form():
    hazard, rate, maturity = 0.3, 0.05, 2
    config = {
        "ratings": {"B": {"hazard": hazard}},
        "discount": {"rate": rate, "compounding": "continuous"},
        "obligors": [{"rating": "B", "ead": 10, "lgd": "beta(1,3)", "maturity": maturity, "amortisation": "linear"}],
    }
    decay = hazard + rate
    exact = 2.5 * hazard / decay * (1 + np.expm1(-decay * maturity) / (decay * maturity))
    assert reference.expected_losses(config, 5) == pytest.approx([exact], rel=1e-9)
