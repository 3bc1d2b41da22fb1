"""Small cases on which credit risk tools are known to go wrong."""

import numpy as np
import pytest
from scipy import stats

import ccportfolio
from tests.oracles import books, facilities, laws, reference
from tests.oracles.exact import ExactBook, Group, Sector
from tests.validation import checks
from tests.validation.checks import METHODS, assert_risk_is_exact, assert_within_errors, figure, run

each_method = pytest.mark.parametrize("method", METHODS)


def one_sector(*groups, rho=0.2, nu=None, **settings):
    return ExactBook([Sector(list(groups), (np.sqrt(rho),))], nu).config(**settings)


@each_method
def test_shortfall_when_var_is_an_atom_at_zero(method):
    result = run(one_sector(Group(1, 100, 0.005), risk={"levels": [0.99]}), 100_000, method)
    es = figure(result.risk, "es")
    assert figure(result.risk, "var").value == 0
    assert_within_errors(es.value, es.stderr, 50)
    assert es.stderr < 3
    assert result.contributions[["var", "es"]].to_numpy()[0] == pytest.approx([0, es.value])


@each_method
def test_a_thin_tail_gives_finite_figures_and_a_warning(method):
    result = run(books.SMALL.config(risk={"levels": [0.99]}), 50, method)
    simulated = result.risk[result.risk["measure"] != "el_analytic"]
    assert np.isfinite(simulated[["value", "stderr", "ci_low", "ci_high"]]).all(axis=None)
    assert np.isfinite(result.contributions[["el", "var", "es", "es_stderr"]]).all(axis=None)
    assert any("99%" in warning and "scenarios" in warning for warning in result.run["warnings"])


@each_method
@pytest.mark.parametrize("pd", [0, 1e-300])
def test_a_vanishing_pd_never_defaults_under_a_t_copula(pd, method):
    result = run(one_sector(Group(1000, 1, pd), nu=5), 5000, method)
    assert not result.scenarios[["loss", "defaults"]].any(axis=None)
    assert np.abs(result.risk["value"]).max() < 1e-290
    assert np.abs(result.contributions[["var", "es"]]).max(axis=None) < 1e-290


@each_method
def test_pd_one_always_defaults_beside_pd_zero(method):
    result = run(one_sector(Group(3, 7, 1), Group(5, 100, 0), nu=5, horizons=["1d", "2y"]), 2000, method)
    assert (result.scenarios[["loss", "defaults"]] == [21, 3]).all(axis=None)
    assert result.risk.query("measure in ['el', 'var', 'es']")["value"].to_numpy() == pytest.approx(21)


@each_method
def test_uncorrelated_t_obligors_keep_their_pd_but_are_not_independent(method):
    scenarios = 200_000
    result = run(
        one_sector(Group(2, 1, 0.05), rho=0, nu=3, risk={"levels": [0.99], "thresholds": [1]}), scenarios, method
    )
    c = stats.t.ppf(0.05, 3)
    together = stats.chi2(3).expect(lambda s: stats.norm.cdf(c * np.sqrt(s / 3)) ** 2)
    el, both = figure(result.risk, "el"), figure(result.risk, "exceedance")
    assert_within_errors(el.value, el.stderr, 0.1)
    assert_within_errors(both.value, both.stderr, together)
    assert both.ci_low > 2 * 0.05**2


def test_sixty_months_are_five_years():
    config = one_sector(
        ratings={"B": {"hazard": 0.01}},
        horizons=["60m"],
        obligors=[{"id": "a", "sector": "s0", "rating": "B", "ead": 1, "lgd": 1}],
    )
    risk = run(config, 100_000).risk
    el = figure(risk, "el", horizon=5)
    assert figure(risk, "el_analytic", horizon=5).value == pytest.approx(0.04877, abs=5e-6)
    assert_within_errors(el.value, el.stderr, -np.expm1(-0.05))


def test_a_transition_matrix_with_no_real_root():
    config = one_sector(
        ratings={"transitions": {"A": {"A": 0.1, "B": 0.8, "D": 0.1}, "B": {"A": 0.8, "B": 0.1, "D": 0.1}}},
        horizons=["6m", "2y"],
        obligors=[{"id": "a", "sector": "s0", "rating": "A", "ead": 1, "lgd": 1}],
    )
    risk = run(config, 50_000).risk
    for horizon in 0.5, 2:
        el = figure(risk, "el", horizon=horizon)
        assert_within_errors(el.value, el.stderr, 1 - 0.9**horizon)


def two_sectors_of(obligors):
    rows = [{"id": name, "sector": name, "pd": 0.05, "ead": 1, "lgd": 1, "count": obligors} for name in ("ore", "oil")]
    return {"copula": {"family": "gaussian"}, "correlation": {"within": 0.2, "between": 0.3}, "obligors": rows}


def test_more_correlation_between_sectors_than_within_is_valid_only_for_few_obligors():
    assert run(two_sectors_of(7), 1000).run["model"]["route"] == "cholesky"
    with pytest.raises(ccportfolio.InputError, match="singular"):
        ccportfolio.load(two_sectors_of(8))
    with pytest.raises(ccportfolio.InputError, match=r"(?s)(?=.*ore)(?=.*oil)(?=.*repair)"):
        ccportfolio.load(two_sectors_of(9))


_GROUPS = [Group(8, 1, 0.05), Group(2, 3, 0.02)]
DEGENERATE = {
    "identical sectors": [Sector(_GROUPS, (0.5,))] * 2,
    "a sector of one": [Sector(_GROUPS, (0.5,)), Sector([Group(1, 6, 0.03)], (0.3,), own=0.2)],
    "an empty sector": [Sector([], (0.6,)), Sector(_GROUPS, (0.4,))],
    "no correlation within one sector": [Sector(_GROUPS), Sector(_GROUPS, (0.5,))],
    "nearly comonotone": [Sector(_GROUPS, (0.98,))],
}


@pytest.mark.parametrize("method", ["none", "auto"])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_sectors(name, method):
    book = ExactBook(DEGENERATE[name], nu=6, step=0.04 if name == "nearly comonotone" else 0.2)
    exact = ExactBook([sector for sector in book.sectors if sector.groups], book.nu, book.step).law
    assert_risk_is_exact(run(book.config(risk={"levels": [0.99]}), 50_000, method).risk, exact, 50_000)


@pytest.mark.parametrize("method", ["none", "auto"])
def test_a_full_correlation_matrix_with_one_obligor_a_sector(method):
    matrix = [[1, 0.7, -0.3, 0.1], [0.7, 1, 0.1, 0.4], [-0.3, 0.1, 1, 0.6], [0.1, 0.4, 0.6, 1]]
    config = facilities.book({"ead": 10, "lgd": "beta(2,2)"}, sectors=list("abcd"), correlation={"matrix": matrix})
    config["obligors"] = [row | {"sector": row["id"]} for row in config["obligors"]]
    checks.assert_agrees_with_sample(run(config, 100_000, method), reference.simulate(config, 200_000, 2)["all"][1], 3)


@pytest.mark.parametrize("nu", [1, 2.5, 300])
def test_extreme_degrees_of_freedom(nu):
    book = ExactBook([Sector(_GROUPS, (0.4,))], nu)
    assert laws.expected_loss(book.law) == pytest.approx(0.52)
    for method in "none", "auto":
        assert_risk_is_exact(run(book.config(risk={"levels": [0.99]}), 50_000, method).risk, book.law, 50_000)
