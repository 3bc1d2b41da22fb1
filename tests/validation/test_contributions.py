"""Euler contributions, standalone figures and the tables that describe the tail."""

import numpy as np
import pandas as pd
import pytest

from ccportfolio.risk.contributions import pd_grid, small_names
from tests.oracles import books, facilities, laws, reference
from tests.oracles.exact import ExactBook, Sector
from tests.validation.checks import METHODS, assert_is_quantile, assert_within_errors, figure, run, spread_ratio

SCENARIOS = 100_000
LEVELS = [0.95, 0.995]
BOOKS = {"factor": books.SMALL, "cholesky": books.CHOLESKY["t"]}


def rows_of(table, config, level, horizon=1):
    """One level and horizon of the contributions, in the order of the config's obligors."""
    rows = table[(table["level"] == level) & (table["horizon"] == horizon)]
    return rows.set_index("obligor").loc[[row["id"] for row in config["obligors"]]]


def is_safe(book):
    return np.array([group.pd < 0.001 for group in book.groups])


def by_sector(book, values):
    return np.bincount([r for r, sector in enumerate(book.sectors) for _ in sector.groups], values)


def segments_of(result, segmentation, level, horizon=1):
    table = result.segments
    chosen = (table["segmentation"] == segmentation) & (table["level"] == level) & (table["horizon"] == horizon)
    return table[chosen].set_index("segment").sort_index()


@pytest.fixture(scope="module", params=[(name, method) for name in BOOKS for method in METHODS], ids="-".join)
def case(request):
    name, method = request.param
    config = BOOKS[name].config(risk={"levels": LEVELS, "segments": ["sector"], "standalone": ["sector"]})
    return BOOKS[name], config, run(config, SCENARIOS, method)


@pytest.mark.parametrize("level", LEVELS)
def test_es_contributions_are_exact(case, level):
    book, config, result = case
    rows, sectors = rows_of(result.contributions, config, level), segments_of(result, "sector", level)
    exact = book.es_contributions(level)
    assert rows["el"].to_numpy() == pytest.approx([group.count * group.loss * group.pd for group in book.groups])
    assert_within_errors(rows["es"][~is_safe(book)], rows["es_stderr"][~is_safe(book)], exact[~is_safe(book)])
    assert_within_errors(sectors["es"], sectors["es_stderr"], by_sector(book, exact))
    assert (sectors["es_stderr"] < 0.05 * sectors["es"]).all()


def test_es_contributions_of_safe_names_are_within_their_errors(case):
    """Under a t copula these come from a few extreme scenarios, which a run may lack altogether."""
    book, config, result = case
    for level in LEVELS:
        rows = rows_of(result.contributions, config, level)[is_safe(book)]
        assert_within_errors(rows["es"], rows["es_stderr"], book.es_contributions(level)[is_safe(book)])


@pytest.mark.parametrize("level", LEVELS)
def test_var_contributions_are_the_mean_loss_given_var(case, level):
    book, config, result = case
    rows, sectors = rows_of(result.contributions, config, level), segments_of(result, "sector", level)
    exact = book.var_contributions(book.var(level))
    assert_within_errors(rows["var"], rows["var_stderr"], exact)
    assert_within_errors(sectors["var"], sectors["var_stderr"], by_sector(book, exact))
    if result.run["variance_reduction"] == "auto" and figure(result.risk, "var", level=level).stderr == 0:
        assert (rows["var_stderr"] / exact)[exact > 0.01].median() < 0.05


@pytest.mark.parametrize("level", LEVELS)
def test_contributions_add_up(case, level):
    _, config, result = case
    totals = [figure(result.risk, "el_analytic"), *(figure(result.risk, m, level=level) for m in ("var", "es"))]
    for parts in rows_of(result.contributions, config, level), segments_of(result, "sector", level):
        assert parts[["el", "var", "es"]].sum().to_numpy() == pytest.approx([row.value for row in totals], rel=1e-9)
        el, var, es = (row.value for row in totals)
        assert parts["capital"].to_numpy() == pytest.approx((parts["es"] - parts["el"]) * (var - el) / (es - el))


def test_standalone_figures_are_those_of_each_sector_alone(case):
    book, _, result = case
    for level in LEVELS:
        for sector, row in zip(book.sectors, segments_of(result, "sector", level).itertuples(), strict=True):
            alone = Sector(sector.groups, (np.sqrt(sector.within),))
            law = ExactBook([alone], book.nu).law
            assert_within_errors(row.standalone_es, row.standalone_es_stderr, laws.expected_shortfall(law, level))
            assert row.standalone_es_stderr < 3 * laws.shortfall_deviation(law, level) / np.sqrt(SCENARIOS)
            assert_is_quantile(row.standalone_var, law, level, SCENARIOS / 2)
    total = result.standalone.groupby("scenario")["loss"].sum()
    assert total.to_numpy() == pytest.approx(result.scenarios["loss"].to_numpy())


def test_default_rates_in_the_tail(case):
    book, _, result = case
    table, counts = result.tail_sectors.sort_values("sector"), np.array([group.count for group in book.groups])
    sizes = by_sector(book, counts)
    assert table["obligors"].tolist() == sizes.tolist()
    assert table["default_rate"].to_numpy() == pytest.approx(
        by_sector(book, counts * [g.pd for g in book.groups]) / sizes
    )
    exact = by_sector(book, counts * book.tail_pd(LEVELS[-1])) / sizes
    assert_within_errors(table["tail_default_rate"], table["tail_default_rate_stderr"], exact)
    assert (table["tail_default_rate_stderr"] < 0.05 * exact).all()


def test_a_safe_name_gets_a_useful_figure():
    """With a PD of one in a million, it would seldom default even once in this run."""
    config = books.SMALL.config(risk={"levels": [0.999]})
    (safe,) = [i for i, group in enumerate(books.SMALL.groups) if group.pd < 1e-5]
    row = rows_of(run(config, 50_000).contributions, config, 0.999).iloc[safe]
    assert row["var"] > 0
    assert 0 < row["es_stderr"] < 0.25 * row["es"]
    assert_within_errors(row["es"], row["es_stderr"], books.SMALL.es_contributions(0.999)[safe])


@pytest.mark.parametrize("nu", [None, 4])
def test_contributions_of_obligors_with_their_own_pds(nu):
    book = books.own_pds(nu)
    config = book.config(risk={"levels": [0.99]})
    rows = rows_of(run(config, 30_000).contributions, config, 0.99)
    assert_within_errors(rows["es"], rows["es_stderr"], book.es_contributions(0.99))
    assert (rows["es_stderr"] / rows["es"]).median() < 0.03


@pytest.mark.parametrize("name", BOOKS)
def test_contributions_at_an_earlier_horizon(name):
    config = BOOKS[name].config(horizons=[1, 3], risk={"levels": [0.99]})
    rows = rows_of(run(config, 100_000).contributions, config, 0.99)
    assert_within_errors(rows["es"], rows["es_stderr"], BOOKS[name].es_contributions(0.99))


@pytest.mark.parametrize(("name", "method"), [("factor", "none"), ("factor", "auto"), ("cholesky", "auto")])
def test_stated_errors_are_the_spread_between_seeds(name, method):
    config = BOOKS[name].config(risk={"levels": [0.99], "segments": ["sector"]})
    results = [run(config, 5000, method, seed) for seed in range(40)]
    common = np.array([group.pd > 1e-4 for group in BOOKS[name].groups])  # 40 seeds cannot settle a skewed estimate
    obligors = [rows_of(result.contributions, config, 0.99)[common] for result in results]
    for tables in obligors, [segments_of(result, "sector", 0.99) for result in results]:
        ratio = spread_ratio([table["es"] for table in tables], [table["es_stderr"] for table in tables])
        assert np.all((ratio > 1 / 1.5) & (ratio < 1.5)), ratio


@pytest.mark.parametrize("name", ["everything", "everything, Cholesky route"])
def test_segments_of_exposures_against_the_reference_simulator(name):
    level, scenarios = 0.98, 300_000
    config = facilities.FEATURES[name] | {
        "risk": {"levels": [level], "segments": ["product"], "standalone": ["product"]}
    }
    result = run(config, 16_000)
    by_product = reference.simulate(config, scenarios, 3, by=lambda _, exposure: exposure["product"])
    for h, horizon in enumerate(config["horizons"]):
        total = sum(by_product.values())[h]
        var = np.quantile(total, level)
        near_var = np.argsort(np.abs(total - var))[: scenarios // 200]
        rows = segments_of(result, "product", level, horizon)
        assert list(rows.index) == sorted(by_product)
        for row in rows.itertuples():
            losses = by_product[row.Index][h]
            at_var = losses[near_var].mean()
            influence = (losses - at_var) * (total > var) / (1 - level)
            error = np.hypot(row.es_stderr, influence.std() / np.sqrt(scenarios))
            assert_within_errors(row.es, error, losses[total > var].mean(), f"es of {row.Index} at {horizon}")
            error = np.hypot(row.var_stderr, losses[near_var].std() / np.sqrt(len(near_var)))
            assert_within_errors(row.var, error, at_var, f"var of {row.Index} at {horizon}")
            assert_within_errors(row.el, losses.std() / np.sqrt(scenarios), losses.mean())
            alone = laws.Atoms.of(losses)
            error = np.hypot(row.standalone_es_stderr, laws.shortfall_deviation(alone, level) / np.sqrt(scenarios))
            assert_within_errors(row.standalone_es, error, laws.expected_shortfall(alone, level))


@pytest.mark.parametrize("method", ["none", "auto"])
@pytest.mark.parametrize("nu", [None, 5])
def test_name_concentration_against_the_infinitely_granular_book(nu, method):
    book = ExactBook(books.ONE_FACTOR, nu)
    result, granular = run(book.config(risk={"levels": LEVELS}), 130_000, method), book.granular_law()
    assert result.concentration["level"].tolist() == LEVELS
    for row in result.concentration.itertuples():
        exact = laws.expected_shortfall(book.law, row.level) - laws.expected_shortfall(granular, row.level)
        assert row.es == pytest.approx(figure(result.risk, "es", level=row.level).value)
        assert row.difference == pytest.approx(row.es - row.granular_es)
        assert_within_errors(row.difference, row.difference_stderr, exact)
        assert row.difference_stderr < 0.15 * exact


def test_the_cholesky_route_has_no_granular_book():
    assert run(books.CHOLESKY["gaussian"].config(), 1000).concentration.empty


def test_a_pooled_row_contributes_as_its_obligors_do_on_the_cholesky_route():
    terms = {"pd": 0.03, "ead": 1, "lgd": 1}
    singles = [{"id": str(j), "sector": "b", **terms} for j in range(7)]
    config = {
        "copula": {"family": "gaussian"},
        "correlation": {"within": 0.2, "between": 0.3},
        "obligors": [{"id": "pool", "sector": "a", "count": 7, **terms}, *singles],
        "risk": {"levels": [0.99]},
    }
    result = run(config, 200_000)
    pool = result.segments.set_index("segment").loc["a"]
    assert result.run["model"]["route"] == "cholesky"
    assert pool.es_stderr < 0.01
    assert_within_errors(pool.es, pool.es_stderr, figure(result.risk, "es").value / 2)


@pytest.mark.parametrize("keys", [{}, {"lgd_model": "frye-jacobs"}, {"discount": {"rate": -0.01}}], ids=str)
def test_an_obligor_in_default_contributes_just_its_loss(keys):
    obligors = [
        {"id": "lost", "pd": 1, "ead": 200, "lgd": 0.45},
        {"id": "pool", "count": 50, "pd": 0.02, "ead": 3, "lgd": 0.4},
    ]
    config = {"copula": {"family": "t", "nu": 5}, "correlation": {"within": 0.2}, "obligors": obligors, **keys}
    rows = run(config, 2048).contributions.query("obligor == 'lost'")
    assert rows[["var", "es"]].to_numpy() == pytest.approx(90)
    assert (rows[["var_stderr", "es_stderr"]] == 0).all(axis=None)


def amortising_loans(count):
    """Small loans, each with a PD, an R² and a maturity of its own."""
    rng = np.random.default_rng(2)
    columns = {
        "id": [f"loan{k}" for k in range(count)],
        "sector": rng.choice(["a", "b"], count),
        "pd": rng.lognormal(np.log(0.02), 0.7, count),
        "fit": rng.uniform(0.1, 0.3, count),
        "ead": rng.uniform(1, 2, count),
        "lgd": rng.uniform(0.2, 0.6, count),
        "maturity": rng.uniform(0.5, 6, count),
        "amortisation": "linear",
    }
    factors = {"names": ["a", "b"], "correlation": [[1, 0.5], [0.5, 1]], "by": {"sector": 1}, "r2": {"column": "fit"}}
    obligors = pd.DataFrame(columns).to_dict("records")
    return {"copula": {"family": "t", "nu": 8}, "factors": factors, "obligors": obligors, "horizons": [1, 3]}


@pytest.mark.parametrize("lgd_model", ["independent", "frye-jacobs"])
def test_a_book_in_blocks_with_borrowed_batches_has_the_same_figures_and_like_errors(lgd_model, monkeypatch):
    config = amortising_loans(1500) | {"lgd_model": lgd_model, "risk": {"levels": [0.99]}}
    whole = run(config, 2048)
    monkeypatch.setattr(pd_grid, "_EXPOSURES_A_BLOCK", 400)
    monkeypatch.setattr(small_names, "_MOST_READ_BY_BATCH", 0)
    in_blocks = run(config, 2048)
    for table in "contributions", "segments":
        first, second = getattr(whole, table), getattr(in_blocks, table)
        assert second[["var", "es"]].to_numpy() == pytest.approx(first[["var", "es"]].to_numpy(), rel=1e-6)
        errors = ["var_stderr", "es_stderr"]
        ratios = (second[errors] / first[errors]).to_numpy()
        assert (ratios != 1).any()
        assert np.quantile(ratios, [0.01, 0.99]) == pytest.approx(1, abs=0.15)
