"""Guarantees and hedges against closed forms, quadrature and a dense simulation."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

import ccportfolio
from ccportfolio.engine.case import Case
from ccportfolio.model.losses import LossModel
from tests.oracles.models import RATINGS
from tests.oracles.protected import ProtectedBook, dense_losses

GAUSSIAN = {"family": "gaussian"}
STUDENT = {"family": "t", "nu": 5}
GUARANTEES = {"guarantor": "guarantor", "share": {"column": "cover"}}
POOL = {"id": "pool", "pd": 0.02, "count": 40, "ead": 4, "lgd": 0.5}
LARGE = {"id": "large", "pd": 0.01, "ead": 40, "lgd": 0.5}
BANK = {"id": "bank", "pd": 0.004}
HEDGE = {"id": "cds", "obligor": "large", "notional": 40, "lgd": 0.5}
BY_THE_BANK = {"guarantor": "bank", "cover": 1}
LEVELS = [0.99, 0.999]
ERRORS = 4  # stated errors by which a figure may miss


def book(*obligors, **keys):
    model = {"copula": GAUSSIAN, "correlation": {"within": 0.3}, "obligors": list(obligors)} | keys
    return model | {"guarantees": GUARANTEES} if any("guarantor" in row for row in obligors) else model


def run(model, scenarios=2**14, threads=1, **keys):
    config = model | {"simulation": {"scenarios": scenarios}, "risk": {"levels": LEVELS}} | keys
    return ccportfolio.simulate(ccportfolio.load(config), seed=7, threads=threads)


def figure(table, measure, level=None, **where):
    rows = table[(table["measure"] == measure) & ((table["level"] == level) | (level is None))]
    for column, value in where.items():
        rows = rows[rows[column] == value]
    (row,) = rows.itertuples()
    return row


def expected_losses(model):
    return LossModel(ccportfolio.load(model)).expected.sum(axis=1)


def assert_near(value, stderr, exact):
    assert np.all(np.abs(value - exact) <= ERRORS * stderr + 1e-6), (value, stderr, exact)


def test_a_fully_guaranteed_loan_loses_only_by_double_default():
    loan = {"id": "firm", "pd": 0.01, "ead": 100, "lgd": 0.45} | BY_THE_BANK
    result = run(book(loan, correlation={"within": 0.5}, counterparties=[{"id": "bank", "pd": 0.001}]))
    both = stats.multivariate_normal.cdf(ndtri([0.01, 0.001]), cov=[[1, 0.5], [0.5, 1]], abseps=1e-10)
    assert both == pytest.approx(2.3130e-4, rel=1e-4)
    assert figure(result.risk, "el_analytic").value == pytest.approx(0.010409, abs=5e-7)
    es = figure(result.risk, "es", 0.999)
    assert_near(es.value, es.stderr, 45 * both / 0.001)
    assert es.stderr < 0.03 * es.value
    (row,) = result.protection.itertuples()
    assert (row.provider, row.kind, row.borrowers, row.covered, row.correlation) == ("bank", "guarantees", 1, 100, 0.5)
    assert (row.expected_payment, row.expected_unpaid) == pytest.approx((0.45 - 45 * both, 45 * both), rel=1e-4)


@pytest.mark.parametrize("keys", [{}, {"discount": 0.05, "horizons": [1, 3], "copula": STUDENT}])
def test_a_loan_with_an_equal_hedge_from_no_seller_never_loses(keys):
    loan = {"id": "large", "pd": 0.1, "ead": 123.4, "lgd": 0.45, "count": 7}
    result = run(book(loan, hedges=[HEDGE | {"notional": 123.4, "lgd": 0.45}], **keys), scenarios=2048)
    assert result.scenarios["defaults"].max() > 1
    assert not result.scenarios["loss"].any()
    assert not result.risk[["value", "stderr"]].to_numpy().any()


BOOKS = {
    "one guarantor of a pool": book(POOL | BY_THE_BANK, counterparties=[BANK]),
    "a guarantor who borrows": book(POOL | {"guarantor": "large", "cover": 0.5}, LARGE, copula=STUDENT),
    "a hedge above its loan": book(
        POOL, LARGE, hedges=[HEDGE | {"notional": 100, "seller": "bank"}], counterparties=[BANK]
    ),
    "a hedge that ends early": book(POOL, LARGE, hedges=[HEDGE | {"maturity": 0.5}]),
    "a hedge on no loan": book(POOL, hedges=[HEDGE | {"obligor": "bank", "notional": 10}], counterparties=[BANK]),
    "a parent's guarantee": book(
        POOL | {"count": 10},
        LARGE | BY_THE_BANK | {"parent": "bank"},
        BANK | {"parent": "bank", "ead": 6, "lgd": 0.5},
        groups={"column": "parent", "correlation": 0.5},
    ),
}


@pytest.mark.parametrize("model", BOOKS.values(), ids=BOOKS)
def test_measures_and_contributions_agree_with_quadrature(model):
    exact = ProtectedBook(model)
    result = run(model, scenarios=2**16)
    assert figure(result.risk, "el_analytic").value == pytest.approx(exact.mean(), rel=1e-6)
    for level in LEVELS:
        var = figure(result.risk, "var", level)
        es = figure(result.risk, "es", level)
        # VaR jumps between whole losses, so it is held to the probability beyond it, which is known to about 1%.
        assert exact.var(level - 0.04 * (1 - level)) <= var.value <= exact.var(level + 0.04 * (1 - level))
        assert_near(es.value, es.stderr, exact.es(level))
        assert es.stderr < 0.015 * es.value
        rows = result.contributions[result.contributions["level"] == level]
        assert rows["el"].to_numpy() == pytest.approx(exact.by_row.sum(axis=1), rel=1e-6, abs=1e-12)
        assert_near(rows["es"], rows["es_stderr"], exact.es_by_row(level))
        assert (rows["es_stderr"] < 0.03 * es.value).all()
        assert (rows["es"].sum(), rows["var"].sum()) == pytest.approx((es.value, var.value))
        if not rows["var_smoothed"].any():
            assert_near(rows["var"], rows["var_stderr"], exact.var_by_row(level))


def test_what_a_seller_pays_in_the_tail_is_the_hedged_names_contribution():
    model = BOOKS["a hedge on no loan"]
    (row,) = run(model).protection.itertuples()
    assert (row.kind, row.covered) == ("hedges", 10)
    assert row.expected_payment == pytest.approx(5 * 0.004)
    assert_near(row.tail_payment, row.tail_payment_stderr, -ProtectedBook(model).es_by_row(0.999)[-1])
    assert row.tail_payment_stderr < 0.1 * row.tail_payment


def test_a_protector_that_defaults_over_a_year_later_has_paid():
    model = book(
        {"id": "loans", "pd": 0.08, "count": 4, "ead": 50, "lgd": 0.6, "maturity": 4, "amortisation": "linear"}
        | {"guarantor": "large", "cover": 0.9},
        {"id": "large", "pd": 0.06, "ead": 40, "lgd": 0.5},
        hedges=[HEDGE | {"seller": "bank", "notional": 60, "start": 0.5, "maturity": 2.5}],
        counterparties=[{"id": "bank", "pd": 0.1}],
        copula=STUDENT,
        discount=0.04,
    )
    result = run(model, horizons=[1.5, 3], risk={"levels": [0.95]})
    for horizon in 1.5, 3:
        by_row = dense_losses(model, horizon, scenarios=400_000, seed=1)
        loss = by_row.sum(axis=0)
        exact_el = figure(result.risk, "el_analytic", horizon=horizon).value
        simulated_el = figure(result.risk, "el", horizon=horizon)
        assert_near(loss.mean(), loss.std() / np.sqrt(len(loss)), exact_el)
        assert_near(simulated_el.value, simulated_el.stderr, exact_el)
        in_tail = by_row[:, loss > np.quantile(loss, 0.95)]
        rows = result.contributions[result.contributions["horizon"] == horizon]
        dense_stderr = 1.5 * in_tail.std(axis=1) / np.sqrt(in_tail.shape[1])  # with the noise of where the tail begins
        assert_near(rows["es"], np.hypot(rows["es_stderr"], dense_stderr), in_tail.mean(axis=1))


def test_el_over_several_years_is_the_integral_over_the_borrowers_default_time():
    loan = {"id": "firm", "pd": 0.03, "ead": 100, "lgd": 0.5, "maturity": 4, "amortisation": "linear"} | BY_THE_BANK

    def unpaid(time):
        density = -np.log(0.97) * 0.97**time
        limit = ndtri(1 - 0.996 ** min(3, time + 1)) - 0.3 * ndtri(1 - 0.97**time)
        return 50 * (1 - time / 4) * 1.05**-time * ndtr(limit / np.sqrt(1 - 0.3**2)) * density

    exact = integrate.quad(unpaid, 0, 3, points=[2], epsabs=1e-13)[0]
    assert expected_losses(book(loan, counterparties=[BANK], horizons=[3], discount=0.05)) == pytest.approx(exact, 1e-6)


@pytest.mark.parametrize(("horizon", "in_group"), [(1, 0), (3, 0), (1, 0.6)])
def test_under_frye_jacobs_the_guarantor_fails_when_the_lgd_is_high(horizon, in_group):
    loan = {"id": "firm", "pd": 0.03, "ead": 100, "lgd": 0.4, "parent": "bank"} | BY_THE_BANK
    groups = {"column": "parent", "correlation": in_group}
    model = book(loan, counterparties=[BANK | {"parent": "bank"}], groups=groups, lgd_model="frye-jacobs")

    z = np.arange(-8, 6, 0.1)[:, None, None]
    shared = np.arange(-7, 7, 0.25)[:, None]
    edges = horizon * np.linspace(0, 1, 301) ** 2

    def conditional(pds, g=in_group):
        return ndtr((ndtri(pds) - np.sqrt(0.3) * z - np.sqrt(0.7 * g) * shared) / np.sqrt(0.7 * (1 - g)))

    pd = 1 - 0.97**horizon
    lgd = conditional(0.4 * pd, g=0) / conditional(pd, g=0)
    deadlines = np.minimum(horizon, (edges[1:] + edges[:-1]) / 2 + 1)
    both = np.diff(conditional(1 - 0.97**edges)) * conditional(1 - 0.996**deadlines)
    exact = 100 * (lgd * both * stats.norm.pdf(z) * stats.norm.pdf(shared)).sum() * 0.1 * 0.25

    result = run(model, horizons=[horizon])
    assert figure(result.risk, "el_analytic").value == pytest.approx(exact, rel=2e-4)
    el = figure(result.risk, "el")
    assert_near(el.value, el.stderr, exact)
    assert el.stderr < 0.05 * exact


def test_protection_covers_defaults_and_not_downgrades():
    bond = {
        "id": "bond",
        "rating": RATINGS["names"][-2],
        "count": 20,
        "ead": 100,
        "lgd": 0.5,
        "maturity": 5,
        "rate": 0.06,
    }
    spreads = dict(
        zip(RATINGS["names"][:-1], np.geomspace(0.005, 0.05, len(RATINGS["names"]) - 1).tolist(), strict=True)
    )
    keys = {"ratings": RATINGS, "migration": {"spreads": spreads}, "discount": 0.03, "horizons": [1, 2]}
    gross = run(book(bond, **keys), scenarios=1024).loss_split.groupby(["horizon", "part"])["el"].first()
    result = run(book(bond | {"guarantor": "bank", "cover": 0.75}, counterparties=[BANK | {"pd": 0}], **keys))
    net = result.loss_split.groupby(["horizon", "part"])["el"].first()
    assert (net / gross).to_numpy() == pytest.approx([0.25, 1, 0.25, 1])

    result = run(book(bond | BY_THE_BANK, counterparties=[BANK | {"pd": 0.2}], **keys))
    for horizon in 1, 2:
        el = figure(result.risk, "el", horizon=horizon)
        assert_near(el.value, el.stderr, figure(result.risk, "el_analytic", horizon=horizon).value)


MIXED = book(
    POOL | {"count": 20},
    POOL | {"id": "backed", "count": 10} | BY_THE_BANK,
    LARGE,
    hedges=[HEDGE | {"seller": "bank", "notional": 20}],
    counterparties=[BANK],
)


def without(*keys):
    model = {key: value for key, value in MIXED.items() if key not in keys}
    if "guarantees" in keys:
        model["obligors"] = [{k: v for k, v in row.items() if k not in BY_THE_BANK} for row in MIXED["obligors"]]
    return model


def test_the_mitigation_walk_goes_from_the_gross_book_to_the_runs_own_figures():
    secured = [row | {"lgd": 1, "security": row["ead"] / 2} for row in MIXED["obligors"]]
    collateral = {"value": "security", "types": {"cash": {"lgd": 0}}}
    result = run(MIXED, obligors=secured, collateral=collateral, basel={})
    bare = without("guarantees", "hedges")
    unsecured = bare | {"obligors": [row | {"lgd": 1} for row in bare["obligors"]]}
    exact = [ProtectedBook(model) for model in (unsecured, bare, without("hedges"), MIXED)]

    walk = dict(list(result.mitigation.groupby("measure")))
    assert walk["es"]["step"].tolist() == ["gross", "collateral", "guarantees", "hedges"]
    assert walk["el"]["value"].to_numpy() == pytest.approx([each.mean() for each in exact], rel=1e-6)
    assert_near(walk["es"]["change"][1:], walk["es"]["change_stderr"][1:], np.diff([each.es(0.999) for each in exact]))
    assert walk["es"]["value"].iloc[-1] == figure(result.risk, "es", 0.999).value
    for rows in walk.values():
        assert np.diff(rows["value"]) == pytest.approx(rows["change"][1:].to_numpy())

    last = result.capital_bridge.iloc[-1]
    assert last["step"] == "Guarantees and hedges"
    assert_near(last["change"], last["stderr"], np.diff([each.var(0.999) - each.mean() for each in exact[1::2]]))
    assert result.basel["lgd"].to_numpy() == pytest.approx(0.5)


def test_stresses_reach_the_borrowers_through_their_protector():
    stresses = [
        {"name": "bank", "where": {"id": "bank"}, "pd_multiplier": 5},
        {"name": "bad year", "given": {"all": 0.01}},
    ]
    result = run(MIXED, stresses=stresses)
    base = ProtectedBook(MIXED)
    stressed = {
        "bank": ProtectedBook(MIXED | {"counterparties": [BANK | {"stress": 5}]}),
        "bad year": ProtectedBook(MIXED, worst_share=0.01),
    }
    for name, exact in stressed.items():
        el = figure(result.stress, "el_analytic", stress=name)
        es = figure(result.stress, "es", 0.999, stress=name)
        assert_near(el.value, el.stderr, exact.mean())
        assert_near(es.change, es.change_stderr, exact.es(0.999) - base.es(0.999))
        assert es.change > 2 * ERRORS * es.change_stderr


def test_a_standalone_segment_is_net_of_its_protection():
    result = run(MIXED, risk={"levels": LEVELS, "standalone": ["obligor"], "thresholds": [-1]})
    for row in result.segments.dropna(subset="standalone_es").itertuples():
        own = [each for each in MIXED["obligors"] if each["id"] == row.segment]
        exact = ProtectedBook(MIXED | {"obligors": own, "hedges": MIXED["hedges"] * (row.segment == "large")})
        assert_near(row.standalone_es, row.standalone_es_stderr, exact.es(row.level))


def test_name_concentration_is_measured_from_the_net_granular_book():
    z = np.linspace(-8, ndtri(0.001), 4001)
    pool, large, bank = (ndtr((ndtri(pd) - np.sqrt(0.3) * z) / np.sqrt(0.7)) for pd in (0.02, 0.01, 0.004))
    granular = np.trapezoid((40 * pool + 20 * pool * bank + large * (10 + 10 * bank)) * stats.norm.pdf(z), z) / 0.001
    row = run(MIXED).concentration.iloc[-1]
    assert_near(row["difference"], row["difference_stderr"], ProtectedBook(MIXED).es(0.999) - granular)


def test_a_deal_may_be_guaranteed_or_be_a_hedge():
    new = {"id": "new", "pd": 0.03, "ead": 30, "lgd": 0.5} | BY_THE_BANK
    deals = [
        {"deal": "guaranteed", "obligor": "new", **new},
        {"deal": "hedge", "id": "more", "obligor": "large", "notional": 20, "lgd": 0.5, "seller": "bank"},
        {"deal": "to the bank", "id": "loan", "obligor": "bank", "ead": 20, "lgd": 0.5},
    ]
    larger = {
        "guaranteed": MIXED | {"obligors": [*MIXED["obligors"], new]},
        "hedge": MIXED | {"hedges": 2 * MIXED["hedges"]},
        "to the bank": MIXED | {"counterparties": [BANK | {"ead": 20, "lgd": 0.5}]},
    }
    base = ProtectedBook(MIXED)
    result = run(MIXED, deals=deals, risk={"levels": [0.999], "hurdle": 0.1})
    for row in result.deals.itertuples():
        exact = ProtectedBook(larger[row.deal])
        assert row.el == pytest.approx(exact.mean() - base.mean(), rel=1e-5)
        assert_near(row.es_change, row.es_change_stderr, exact.es(0.999) - base.es(0.999))
        assert row.es_change_stderr < 0.1 * abs(row.es_change)
    hedge = result.deals.iloc[1]
    assert hedge["ead"] == 0
    assert hedge["required_spread"] == pytest.approx((hedge["el"] + 0.1 * hedge["capital"]) / 20)


def test_the_digits_do_not_depend_on_the_threads():
    one, two = (run(MIXED, scenarios=4096, threads=threads) for threads in (1, 2))
    for table in "risk", "contributions", "mitigation", "protection":
        assert getattr(one, table).equals(getattr(two, table))


def test_a_worker_gets_all_that_it_needs_for_the_same_losses():
    simulator = Case.of(ccportfolio.load(MIXED), seed=1).simulator
    scenarios = np.arange(512)
    later_half = pickle.loads(pickle.dumps(simulator)).simulate(scenarios[256:])
    assert np.array_equal(later_half.loss, simulator.simulate(scenarios).loss[..., 256:])


def test_small_names_are_pooled_beside_those_that_are_covered():
    retail = {"id": "retail", "pd": 0.02, "count": 50_000, "ead": 0.02, "lgd": 0.5}
    model = book(retail, retail | {"id": "backed", "count": 2000} | BY_THE_BANK, counterparties=[BANK | {"pd": 0.1}])
    result = run(model, scenarios=2048)
    assert result.run["pooling"]["obligors"] == 50_000
    z = np.linspace(-8, ndtri(0.001), 4001)
    pool, bank = (ndtr((ndtri(pd) - np.sqrt(0.3) * z) / np.sqrt(0.7)) for pd in (0.02, 0.1))
    nearly_granular = np.trapezoid(500 * pool * stats.norm.pdf(z), z) / 0.001
    backed = np.trapezoid(20 * pool * bank * stats.norm.pdf(z), z) / 0.001
    rows = result.contributions[result.contributions["level"] == 0.999]
    # The bank's default itself adds to the loss, so the tail has it somewhat more often than the factor alone makes it.
    assert rows["es"].to_numpy()[:2] == pytest.approx([nearly_granular, backed], rel=0.1)
