"""Pooled names: their moments against quadrature and against drawing them, and the bias against convolution."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ccportfolio
from ccportfolio.analysis import pooling as pooling_record
from ccportfolio.engine import streams
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import PartlyChangedCase, changed_case
from ccportfolio.engine.pooling import moments as pooled_moments
from ccportfolio.engine.pooling.bias import Allowances
from ccportfolio.engine.pooling.cumulants import draw_totals, is_thick
from ccportfolio.engine.pooling.moments import Moments
from ccportfolio.engine.stages import Scenarios
from ccportfolio.model.changes import Replace
from ccportfolio.model.factors import FactorDraws

GAUSSIAN = {"family": "gaussian"}


def loans(rows=60, count=500, **columns):
    rng = np.random.default_rng(3)
    table = {
        "id": [f"o{i}" for i in range(rows)],
        "sector": np.resize(["a", "b"], rows),
        "count": count,
        "pd": rng.lognormal(np.log(0.01), 0.8, rows),
        "ead": rng.lognormal(5, 0.4, rows),
        "lgd": rng.uniform(0.1, 0.6, rows),
    }
    return pd.DataFrame(table | columns)


def config(obligors, **changes):
    return {
        "horizons": ["1y", "2y", "4y"],
        "copula": {"family": "t", "nu": 8},
        "correlation": {"within": 0.15, "between": 0.08},
        "obligors": obligors,
        "risk": {"levels": [0.99, 0.999]},
    } | changes


LINEAR = config(loans(maturity=np.linspace(0.3, 12, 60), amortisation="linear"), discount={"rate": 0.04})
R2_EACH = {
    "correlation": None,
    "factors": {"names": ["a", "b"], "correlation": [[1, 0.5], [0.5, 1]], "by": {"sector": 1}, "r2": "basel"},
}
TWO_LOANS = [
    {"obligor": f"o{i}", "ead": ead, "start": start, "maturity": maturity}
    for i in range(60)
    for ead, start, maturity in (("lognormal(4,0.5)", 0, 1 + i / 10), (80, i / 30, 3))
]
BONDS = config(
    loans(count=20_000, rating=np.resize(["A", "B", "B"], 60), maturity=np.linspace(1.5, 9, 60), rate=0.05).drop(
        columns="pd"
    ),
    ratings={"transitions": [[0.88, 0.11, 0.01], [0.1, 0.85, 0.05]], "names": ["A", "B", "D"]},
    migration={"spreads": {"A": 0.01, "B": 0.05}},
    horizons=["1y", "2y"],
)
BOOKS = {
    "bullets": config(loans()),
    "linear": LINEAR,
    "shared LGD": config(loans(lgd="beta(2,3)").drop(columns="ead"), exposures=TWO_LOANS),
    "Frye-Jacobs": LINEAR | R2_EACH | {"lgd_model": "frye-jacobs", "obligors": LINEAR["obligors"].assign(count=5000)},
    "Frye-Jacobs, random LGD": config(loans(count=5000, lgd="beta(2,3)"), lgd_model="frye-jacobs"),
    "migration": BONDS,
    "migration, Frye-Jacobs": BONDS | {"lgd_model": "frye-jacobs"},
}


def case_of(book):
    return Case.of(ccportfolio.load({key: value for key, value in book.items() if value is not None}), 1)


def typical_of_the_tail(case):
    """Return the pilot's scenario at the 99.9% point of the pool's mean loss."""
    pilot = case.pooling.pilot
    worst_first = np.argsort(-Moments(*case.pooling.pools[0].weights.at(pilot.draws)).mean[-1])
    s = worst_first[np.searchsorted(np.cumsum(pilot.weight[worst_first]), 1e-3)]
    return pilot.draws.scale[s], pilot.draws.factors[:, s]


def repeated(scale, factors, size):
    draws = FactorDraws(np.full(size, scale), np.repeat(factors[:, None], size, axis=1))
    return Scenarios(streams.forks(np.uint64(5), np.arange(size)), draws, draws)


def test_the_moments_of_amortising_loans_are_within_their_allowances():
    case = case_of(LINEAR)
    (pool,) = case.pooling.pools
    book = LINEAR["obligors"]
    assert case.pooled.all()
    allowed = Allowances.of(case.losses)
    scale, factors = typical_of_the_tail(case)
    found = Moments(*pool.weights.at(repeated(scale, factors, 1).draws)[..., 0])
    for index, horizon in enumerate([1, 2, 4]):
        # The midpoint rule, in the cube root of time.
        ends = np.minimum(book["maturity"].to_numpy(), horizon)[:, None] * np.linspace(0, 1, 1501) ** 3
        time = (ends[:, 1:] + ends[:, :-1]) / 2
        threshold = special.stdtrit(8, np.maximum(1 - (1 - book["pd"].to_numpy()[:, None]) ** ends, 1e-100))
        chance = np.diff(special.ndtr((threshold * scale - np.resize(factors, 60)[:, None]) / np.sqrt(0.85)))
        loss = (book["ead"] * book["lgd"]).to_numpy()[:, None] / pool.unit
        loss = loss * (1 - time / book["maturity"].to_numpy()[:, None]) * 1.04**-time
        mean, second, third = ((chance * loss**n).sum(axis=1) for n in (1, 2, 3))
        assert found.mean[index] == pytest.approx(500 * mean.sum(), rel=allowed.mean)
        assert found.second[index] == pytest.approx(500 * second.sum(), rel=allowed.second)
        assert found.squared_means[index] == pytest.approx(500 * mean @ mean, rel=allowed.squared_means)
        cumulant = 500 * (third - 3 * second * mean + 2 * mean**3).sum()
        assert found.third_cumulant[index] == pytest.approx(cumulant, abs=allowed.third * found.third[index])


@pytest.mark.parametrize("name", BOOKS)
def test_given_the_factors_a_pool_has_the_law_of_its_names(name):
    """One obligor of each row is drawn in many scenarios. The pool has `count` times their cumulants."""
    case = case_of(BOOKS[name])
    assert case.pooled.all()
    size = 20_000
    count = BOOKS[name]["obligors"]["count"][0]
    scenarios = repeated(*typical_of_the_tail(case), size)
    one_of_each = case_of(BOOKS[name] | {"obligors": BOOKS[name]["obligors"].assign(count=1)})
    drawn = one_of_each.subportfolio(one_of_each.layout, one_of_each.columns, None).losses(scenarios)
    pooled = case.simulator.book.losses(scenarios)
    drawn, pooled = (np.concatenate(each, axis=1).reshape(-1, size) for each in (drawn, pooled))

    stderr = drawn.std(axis=1) / np.sqrt(size)
    assert (np.abs(pooled.mean(axis=1) / count - drawn.mean(axis=1)) < 4 * stderr).all()
    outputs = case.simulator.width + 1  # the loss, any part of it from migration, and the defaults
    ratio = (pooled.var(axis=1) / count / drawn.var(axis=1)).reshape(-1, outputs)
    allowed = Allowances.of(case.losses)
    # A variance has a standard error of 1% here. The allowances are shares of sums that are up to 1.5 and 0.5 times it.
    assert ratio[:, 0] == pytest.approx(1, abs=0.04 + 1.5 * allowed.second + 0.5 * allowed.squared_means)
    assert np.sqrt(ratio[:, 1:]) == pytest.approx(1, abs=0.25)  # their SDs are only roughly right, by design
    if not case.losses.depends_on_horizon:
        assert np.corrcoef(pooled[::outputs]) == pytest.approx(np.corrcoef(drawn[::outputs]), abs=0.025)
        assert (np.diff(pooled[::outputs], axis=0) >= 0).all()


@pytest.mark.parametrize("p", [0.01, 0.95])
def test_the_total_of_equal_names_has_the_binomial_law(p):
    """A normal total would be up to 0.01 off."""
    n = 4000
    size = 400_000
    moments = Moments(*np.full((5, 1, 1), n * p) * np.array([p, 1, 1, 1, 1])[:, None, None])
    assert is_thick(moments).all()
    totals = draw_totals(moments, streams.forks(np.uint64(5), np.arange(size)), 0, lattice=1.0, only_rises=True)
    found = np.bincount(totals.loss[0].astype(int), minlength=n + 1).cumsum() / size
    # Kolmogorov's statistic passes 1.95 / √size once in 1,000 samples.
    assert np.abs(found - stats.binom.cdf(np.arange(n + 1), n, p)).max() < 1.95 / np.sqrt(size)


def test_a_period_with_hardly_any_defaults_loses_its_share_and_no_more():
    case = case_of(config(loans(), horizons=[1, 1.00001]))
    scenarios = repeated(*typical_of_the_tail(case), 4000)
    (pool,) = case.pooling.pools
    mean = Moments(*pool.weights.at(scenarios.draws)).mean[:, 0] * pool.unit
    rise = np.diff(case.simulator.book.losses(scenarios)[0][:, 0], axis=0)
    assert rise.min() >= 0
    assert rise.mean() == pytest.approx(mean[1] - mean[0], rel=0.02)


def ladder(names, pds, sizes, correlation):
    share = 1 / np.array(sizes) / np.sum(1 / np.array(sizes)) / len(pds)
    rows = [
        {"id": f"{p} {x}", "sector": "a", "pd": p, "ead": x, "lgd": 1, "count": max(1, round(names * part))}
        for p in pds
        for x, part in zip(sizes, share, strict=True)
    ]
    return config(pd.DataFrame(rows), horizons=["1y"], copula=GAUSSIAN, correlation={"within": correlation})


LENGTH = 2**14  # of the lattice of losses


def transforms(rows, correlation, factors):
    """Yield the Fourier transform of these rows' loss, given each value of the factor."""
    turns = np.exp(-2j * np.pi * np.outer(rows["ead"], np.arange(LENGTH // 2 + 1)) / LENGTH)
    threshold = special.ndtri(rows["pd"].to_numpy())[:, None]
    count = rows["count"].to_numpy()[:, None]
    for y in factors:
        p = special.ndtr((threshold - np.sqrt(correlation) * y) / np.sqrt(1 - correlation))
        each = 1 - p + p * turns
        log_size = (count * np.log(np.abs(each))).sum(axis=0)
        matters = log_size > -40  # the rest is below the rounding of a float
        found = np.zeros(turns.shape[1], complex)
        found[matters] = np.exp(log_size[matters] + 1j * (count * np.angle(each[:, matters])).sum(axis=0))
        yield found


@pytest.mark.parametrize(
    ("book", "pools"),
    [
        (ladder(20_000, [0.02], [1], 0.2), True),
        (ladder(20_000, [0.005, 0.05], [1, 3, 10], 0.03), True),
        (ladder(5000, [0.05], [1, 2, 5, 20, 100], 0.15), True),
        (ladder(3000, [0.1], [1, 2], 0.25), True),
        (ladder(20_000, [0.05], [1], 0.0005), False),
        (ladder(20_000, [0.0002], [1, 3, 10], 0.05), False),
        (ladder(1000, [0.01], [1, 2, 5, 20], 0.2), False),
    ],
)
def test_the_bias_is_within_its_bound_and_a_tenth_of_the_error(book, pools, monkeypatch):
    """Both distributions are integrated over the factor and over the pool's normal, so nothing here is random."""
    case = case_of(book)
    assert (case.pooling is not None) == pools
    if not pools:
        return
    (pool,) = case.pooling.pools
    risk = ccportfolio.simulate(case.portfolio, scenarios=2**14, seed=1).risk.set_index(["measure", "level"])
    correlation = book["correlation"]["within"]
    rows = book["obligors"]

    z = np.linspace(-7, 7, 2**14)
    density = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    monkeypatch.setattr(streams, "keyed_normals", lambda keys, labels: z[None].copy())
    exact = np.zeros(LENGTH // 2 + 1, complex)
    approximate = exact.copy()
    step = 0.04
    factors = np.arange(-6, -1, step)
    by_factor = (transforms(rows[marked], correlation, factors) for marked in (~case.pooled, case.pooled))
    for y, others, members in zip(factors, *by_factor, strict=True):
        others *= np.exp(-y * y / 2) / np.sqrt(2 * np.pi) * step
        exact += others * members
        moments = Moments(*pool.weights.at(FactorDraws(np.ones(1), np.array([[np.sqrt(correlation) * y]]))))
        if is_thick(moments).all():
            loss = draw_totals(moments, z, 0, pool.lattice, only_rises=True).loss[0] * pool.unit
            assert np.abs(loss - np.rint(loss)).max() < 1e-6
            members = np.fft.rfft(np.bincount(np.rint(loss).astype(int), density, LENGTH))
        approximate += others * members

    for level, (bound,) in zip((0.99, 0.999), case.pooling.bias_bound, strict=True):
        (var, es), (pooled_var, pooled_es) = (var_and_es(np.fft.irfft(each), level) for each in (exact, approximate))
        assert risk.loc[("es", level), "value"] == pytest.approx(es, abs=4 * risk.loc[("es", level), "stderr"])
        for measure, bias in ("var", pooled_var - var), ("es", pooled_es - es):
            assert abs(bias) < bound < risk.loc[(measure, level), "stderr"] / 10


def var_and_es(probabilities, level):
    """VaR is read between the points of the lattice, where a bias of part of a step shows."""
    beyond = np.cumsum(probabilities[::-1])[::-1] - probabilities
    var = np.argmax(beyond <= 1 - level)
    es = var + beyond[var:].sum() / (1 - level)
    return var - (1 - level - beyond[var]) / probabilities[var], es


def test_thin_scenarios_draw_the_pools_names():
    case = case_of(config(loans(), risk={"standalone": ["sector"]}))
    assert len(case.pooling.pools) == 2
    scenarios = np.arange(600)
    chunk = case.simulator.simulate(scenarios)
    drawn = case.replay(case.layout, case.columns).simulate(scenarios)
    assert chunk.loss[:, 0] == pytest.approx(chunk.loss[:, 1:].sum(axis=1), rel=1e-9)
    for part in case.simulator.book.parts:
        thick = is_thick(Moments(*part.pool.weights.at(case.sampler.draw(scenarios).draws))).all(axis=0)
        same = np.isclose(*(each.loss[:, part.columns[1]] for each in (chunk, drawn)), rtol=1e-9).all(axis=0)
        assert 20 < thick.sum() < 580
        assert np.array_equal(same, ~thick)


@pytest.mark.parametrize("name", ["linear", "migration"])
def test_chunking_and_pickling_change_no_digit(name):
    simulator = case_of(BOOKS[name]).simulator
    whole = simulator.simulate(np.arange(500))
    parts = [pickle.loads(pickle.dumps(simulator)).simulate(part) for part in np.split(np.arange(500), [1, 78])]
    for column, pieces in zip(whole, zip(*parts, strict=True), strict=True):
        assert np.array_equal(column, np.concatenate(pieces, axis=-1))


@pytest.mark.parametrize("simulation", [{"pooling": "none"}, {"variance_reduction": "none"}])
def test_it_can_be_turned_off(simulation):
    assert not case_of(config(loans(), simulation=simulation)).pooled.any()


def test_names_that_are_large_linked_or_in_default_are_drawn():
    book = loans(parent=["p"] * 2 + [None] * 58)
    book.loc[2, ["ead", "count"]] = 2e5, 1
    book.loc[3, "pd"] = 1
    book.loc[:1, "count"] = 1
    case = case_of(config(book, groups={"column": "parent", "correlation": 0.5}))
    assert np.flatnonzero(~case.pooled).tolist() == [0, 1, 2, 3]


STRESSES = [
    {"name": "part", "where": {"id": ["o1", "o2", "o3", "o4"]}, "pd_multiplier": 3},
    {"name": "giant", "where": {"id": "o5"}, "ead_multiplier": 300},
    {"name": "scaled", "ead_multiplier": 1.1},
    {"name": "correlated", "set": {"correlation.within": 0.2}},
    {"name": "given", "given": {"a": 0.01}},
]


def test_a_stress_keeps_the_pools_and_their_random_numbers():
    portfolio = ccportfolio.load(LINEAR | {"stresses": STRESSES})
    base = Case.of(portfolio, 1)
    part, giant, scaled = (
        changed_case(base, [Replace(each.portfolio, each.scope)], keep_plan=True) for each in portfolio.stresses[:3]
    )
    assert isinstance(part, PartlyChangedCase)
    assert part.pooled.all()
    assert np.flatnonzero(~giant.pooled).tolist() == [5]
    scenarios = np.arange(300)
    before = base.simulator.simulate(scenarios).loss
    assert scaled.simulator.simulate(scenarios).loss == pytest.approx(1.1 * before, rel=1e-7)
    assert part.simulator.simulate(scenarios).loss[-1].min() >= 0


def test_a_run_agrees_with_one_that_draws_every_default():
    book = LINEAR | {"obligors": LINEAR["obligors"].assign(count=150), "stresses": STRESSES, "horizons": ["1y", "3y"]}
    portfolio = ccportfolio.load(book)
    drawn = replace(portfolio, simulation=replace(portfolio.simulation, pooling="none"))
    pooled, drawn = (ccportfolio.simulate(each, scenarios=2048, seed=1) for each in (portfolio, drawn))
    for table, value, stderr in [
        ("risk", "value", "stderr"),
        ("stress", "change", "change_stderr"),
        ("tail_sectors", "tail_default_rate", "tail_default_rate_stderr"),
    ]:
        ours, theirs = (getattr(each, table) for each in (pooled, drawn))
        gap = (ours[value] - theirs[value]).abs()
        assert (gap <= 3 * np.hypot(ours[stderr], theirs[stderr]) + 1e-7 * theirs[value].abs()).all(), table
    assert drawn.run["pooling"] is None
    record = pooled.run["pooling"]
    assert record["obligors"] == 9000
    assert record["share_of_el"] == pytest.approx(1)
    es = pooled.risk.query("measure == 'es' and level == 0.999")
    assert (np.array(record["bias_bound"]) > 0).all()
    assert (record["bias_bound"] < es["stderr"] / 10).all()


def test_threads_change_no_digit(monkeypatch):
    monkeypatch.setattr(pooled_moments, "_BLOCKS_A_TASK", 1)
    book = loans(rows=9000, count=2, maturity=np.linspace(0.3, 12, 9000), amortisation="linear")
    portfolio = ccportfolio.load(config(book, horizons=["2y"], stresses=STRESSES[:1]))
    one, two = (ccportfolio.simulate(portfolio, scenarios=1000, seed=7, threads=threads) for threads in (1, 2))
    assert one.run["pooling"] == two.run["pooling"] is not None
    for name in one.tables:
        assert one.table(name).equals(two.table(name)), name


def test_an_error_as_small_as_the_bound_draws_a_warning(monkeypatch):
    portfolio = ccportfolio.load(ladder(20_000, [0.02], [1], 0.2))
    assert "pooling_bias" not in ccportfolio.simulate(portfolio, scenarios=1024, seed=1).run["warning_codes"]
    monkeypatch.setattr(pooling_record, "_HARMLESS_BIAS", 1e-4)
    warnings = ccportfolio.simulate(portfolio, scenarios=1024, seed=1).run["warnings"]
    assert any("set simulation.pooling to none" in warning for warning in warnings)
