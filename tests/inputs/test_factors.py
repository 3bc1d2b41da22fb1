"""`factors`, `groups`, `lgd_model`, tranches, and the stresses that go with them."""

import numpy as np
import pytest
from scipy import integrate, stats

from ccportfolio.inputs import load
from ccportfolio.inputs.conditions import joint_probability
from tests.inputs.loading import config, refusal, row, said

BOOK = [
    row("a", sector="oil", country="US", R2=0.3, parent="P"),
    row("b", sector="oil", country="DE", R2=0.2, parent="P", rating="B"),
    row("c", sector="bank", country="US", R2=0.5),
    row("d", sector="oil", country="US", R2=0.1, parent="Q"),
]
NAMES = ["bank", "oil", "DE", "US"]
MATRIX = [[1, 0.5, 0.2, 0.3], [0.5, 1, 0.1, 0.4], [0.2, 0.1, 1, 0.6], [0.3, 0.4, 0.6, 1]]
FACTORS = {"names": NAMES, "correlation": MATRIX, "by": {"sector": 0.6, "country": 0.4}, "r2": {"column": "R2"}}
NO_FACTOR_FORM = {"within": 0.2, "between": 0.3}


def with_factors(book=BOOK, stresses=None, **changes):
    return config(correlation=None, obligors=book, factors=FACTORS | changes, stresses=stresses)


def weights(*rows):
    return [dict(zip(("obligor", "factor", "weight"), cells, strict=True)) for cells in rows]


def dense(factors):
    table = np.zeros((len(factors.weight), len(factors.names)))
    np.add.at(table, (np.arange(len(table))[:, None], factors.factor), factors.weight)
    return table[factors.mix].tolist()


def test_columns_name_the_factors():
    portfolio = load(with_factors() | {"groups": "parent"})
    factors = portfolio.factors
    assert factors.names == tuple(NAMES)
    assert factors.correlation.tolist() == MATRIX
    assert dense(factors) == [[0, 0.6, 0, 0.4], [0, 0.6, 0.4, 0], [0.6, 0, 0, 0.4], [0, 0.6, 0, 0.4]]
    assert len(factors.weight) == 3
    assert factors.variances()[factors.mix[0]] == pytest.approx(0.36 + 0.16 + 2 * 0.24 * 0.4)
    assert factors.r2.tolist() == [0.3, 0.2, 0.5, 0.1]
    assert portfolio.correlation.tolist() == [[0, 0], [0, 0]]
    assert "correlation" not in portfolio.provenance.config
    assert not said(portfolio)


def test_a_table_replaces_the_columns_for_those_it_lists(tmp_path):
    (tmp_path / "w.csv").write_text("Firm;Factor;Weight\nb;bank;-0,5\nb;US;1\nb;DE;0,25\nzed;US;1\n")
    book = [BOOK[0], BOOK[1] | {"country": "nowhere"}]
    portfolio = load(with_factors(book, weights={"file": str(tmp_path / "w.csv"), "columns": {"obligor": "Firm"}}))
    assert dense(portfolio.factors) == [[0, 0.6, 0, 0.4], [-0.5, 0, 0.25, 1]]
    assert 'the book lacks 1 obligor listed here, such as "zed"' in said(portfolio)


def test_a_table_of_weights_takes_filters_and_aliases():
    rows = [each | {"year": year} for year, each in enumerate(weights(("a", "DE", 1), ("a", "USA", 2)))]
    table = {"rows": rows, "where": {"year": 1}, "values": {"factor": {"USA": "US"}}}
    assert dense(load(with_factors(weights=table)).factors)[0] == [0, 0, 0, 2]


def test_factors_are_independent_and_named_by_the_book_unless_told():
    factors = load(with_factors(names=None, correlation=None)).factors
    assert factors.names == ("bank", "DE", "oil", "US")
    assert (factors.correlation == np.eye(4)).all()


def test_one_factor_needs_no_sector():
    portfolio = load(config(correlation=None, factors={"r2": "20%"}, obligors=[{"pd": 0.01, "ead": 1, "lgd": 1}]))
    assert (dense(portfolio.factors), portfolio.factors.r2.tolist(), portfolio.sectors) == ([[1]], [0.2], ("all",))
    portfolio = load(config(correlation=None, factors={"r2": 0.2}, obligors=[row("a", sector=None), row("b")]))
    assert [portfolio.sectors[code] for code in portfolio.obligors.sector] == ["(none)", "x"]


@pytest.mark.parametrize(
    ("r2", "expected"),
    [
        ({"oil": 0.1, "bank": "40%"}, [0.1, 0.1, 0.4, 0.1]),
        ("Basel", [0.192784, 0.136240, 0.192784, 0.192784]),
        ({"rows": [{"obligor": "c", "r2": 1}], "otherwise": 0}, [0, 0, 1, 0]),
    ],
)
def test_forms_of_r2(r2, expected):
    assert load(with_factors(r2=r2)).factors.r2 == pytest.approx(expected, abs=1e-6)


def test_basel_r2_follows_a_set_but_no_downgrade():
    stresses = [{"name": "down", "downgrade": 1}, {"name": "set", "set": {"ratings.A.pd": 0.2}}]
    portfolio = load(with_factors(r2="basel", stresses=stresses))
    down, changed = (stress.portfolio.factors.r2.tolist() for stress in portfolio.stresses)
    assert down == portfolio.factors.r2.tolist()
    assert changed == load(with_factors(r2="basel"), ["ratings.A.pd=0.2"]).factors.r2.tolist() != down


def test_a_singular_matrix_is_valid_and_an_invalid_one_can_be_repaired():
    assert not said(load(with_factors(correlation=np.ones((4, 4)).tolist()) | {"groups": "parent"}))
    higham = {"bank": [1], "oil": [1, 1], "US": [0, 1, 1]}
    broken = with_factors(names=None, correlation=higham, by={"sector": 1})
    assert "not positive semi-definite (its smallest eigenvalue is -0.414)" in refusal(broken)
    portfolio = load(broken, ["factors.repair=nearest"])
    assert portfolio.factors.correlation[0] == pytest.approx([1, 0.7607, 0.1573], abs=1e-4)  # Higham (2002)
    assert "replaced by the nearest valid one" in said(portfolio)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"book": [BOOK[0] | {"country": "USA"}]},
            '"a" has the country "USA", which is not a factor. Did you mean "US"',
        ),
        ({"by": {"contry": 1}}, 'factors.by.contry: "contry" is not a column'),
        ({"by": {"parent": 1}, "names": None, "correlation": None}, 'obligor "c" has no weight on any factor'),
        ({"by": None}, "there are 4 factors, but no obligor has a weight"),
        ({"by": None, "weights": weights(("a", "US", 1))}, 'obligor "b" has no weight'),
        ({"weights": weights(("a", "US", 0))}, 'obligor "a" has no weight'),
        ({"weights": weights(("a", "oill", 1))}, 'row 1, column factor: "oill" is not a factor. Did you mean "oil"?'),
        ({"weights": weights(("a", "US", 1), ("a", "US", 2))}, 'row 2, column factor: "US" repeats an earlier row'),
        ({"weights": weights(("a", "US", 1), ("b", "US", None))}, "row 2, column weight: the cell is empty"),
        ({"weights": weights(("a", "US", 1), ("A", "oil", 1))}, 'row 2, column obligor: "A" is spelt "a" in the book'),
        ({"weights": [{"obligor": "a", "weight": 1}]}, 'there is no column "factor"'),
        ({"correlation": np.ones((4, 4)).tolist(), "by": {"sector": 1, "country": -1}}, "weights that cancel"),
        ({"correlation": (0.5 * np.eye(4)).tolist()}, "ones on its diagonal, not 0.5"),
        ({"correlation": [[1, 0], [0, 1]]}, "it has 2 rows, for 4 factors"),
        ({"names": None}, "their order is not given. Add names"),
        ({"r2": 30}, "must be between 0 and 1. If it is a percentage, write 30%."),
        ({"r2": "R2"}, "Write a number, a map by sector, {column: NAME}"),
        ({"r2": None}, "factors.r2: this key is missing"),
        ({"r2": {"oil": 0.2}}, 'there is no value for the sector "bank"'),
        ({"r2": {"oil": 0.2, "bank": -0.1}}, 'factors.r2.bank: "-0.1" must be between 0 and 1'),
        ({"book": [BOOK[0] | {"R2": 1.2}]}, 'obligor "a" has an R² of 1.2, which is not between 0 and 1'),
        ({"book": [BOOK[0], BOOK[1] | {"R2": None}]}, 'obligor "b" has no R²'),
        ({"stresses": [{"name": "s", "correlation_multiplier": 2.5}]}, 'R² of "c" 1.25. Use a multiplier below 2.'),
        ({"stresses": [{"name": "s", "given": {"USA": 0.1}}]}, '"USA" is not a factor. Did you mean "US"?'),
    ],
)
def test_bad_factors_are_refused(changes, message):
    assert message in refusal(with_factors(**changes))


def test_a_fault_in_factors_does_not_ask_for_correlation():
    assert "correlation is missing" not in refusal(with_factors(r2=2))


def test_factors_and_correlation_exclude_each_other():
    assert "factors: it takes the place of correlation" in refusal(config(obligors=BOOK, factors=FACTORS))


def test_stresses_change_the_factor_model():
    stresses = [
        {"name": "tight", "correlation_multiplier": 2},
        {"name": "set", "set": {"factors.r2": 0.25, "groups": "parent", "lgd_model": "Frye-Jacobs"}},
        {"name": "slump", "given": {"oil": "10%", "US": 0.2}, "pd_multiplier": 2},
    ]
    portfolio = load(with_factors(stresses=stresses))
    tight, changed, slump = portfolio.stresses
    assert tight.portfolio.factors.r2.tolist() == [0.6, 0.4, 1, 0.2]
    assert changed.portfolio.factors.r2.tolist() == [0.25] * 4
    assert (changed.portfolio.groups.labels, changed.portfolio.lgd_model) == (("P", "Q"), "frye-jacobs")
    assert slump.given == (("oil", 0.1), ("US", 0.2))
    assert slump.description == "PD × 2; given oil in its worst 10% and US in its worst 20%"
    assert portfolio.provenance.config["stresses"][2] == stresses[2] | {"given": {"oil": 0.1, "US": 0.2}}


def test_groups():
    groups = load(config(obligors=BOOK, groups={"column": "parent", "correlation": 0.5})).groups
    assert (groups.labels, groups.group.tolist(), groups.correlation) == (("P", "Q"), [0, 0, -1, 1], 0.5)
    assert 'groups.column: "parnt" is not a column' in refusal(config(obligors=BOOK, groups={"column": "parnt"}))


@pytest.mark.parametrize(
    ("parents", "warning"),
    [
        ([None, "a", "a"], 'such as "a", gave a group its name without being in it'),
        (["NA", "NA", "P"], '2 obligors form one group named "NA"'),
        (["P", "Q", None], "`groups` changes nothing"),
    ],
)
def test_doubtful_groups_are_pointed_out(parents, warning):
    book = [row(name, parent=parent) for name, parent in zip("abc", parents, strict=True)]
    assert warning in said(load(config(obligors=book, groups="parent")))


@pytest.mark.parametrize(
    "changes",
    [
        {"groups": "parent"},
        {"lgd_model": "frye-jacobs"},
        {"stresses": [{"name": "s", "given": {"oil": 0.1}}]},
        {"stresses": [{"name": "s", "set": {"groups": "parent"}}]},
        {
            "correlation": {"within": 0.2, "between": 0.1},
            "groups": "parent",
            "stresses": [{"name": "s", "set": {"correlation.between": 0.3}}],
        },
        {"correlation": {"within": 1, "between": 0.3}, "obligors": BOOK[1:3], "groups": "parent"},
    ],
)
def test_what_needs_factors_is_refused_without_them(changes):
    assert "needs a factor for each sector" in refusal(config(obligors=BOOK, correlation=NO_FACTOR_FORM) | changes)


@pytest.mark.parametrize(
    ("correlation", "given", "message"),
    [
        ({"within": 0.2, "between": 0.1}, {"z": 0.1}, '"z" is not a sector'),
        ({"within": {"x": 0, "y": 0.2}, "between": 0}, {"x": 0.1}, "has no systematic variable"),
        ({"within": 0.2, "between": -0.2}, {"x": 0.1, "y": 0.1}, "can hardly hold together"),
        ({"within": 0.2, "between": -0.18}, {"x": 0.1, "y": 0.1}, "can hardly hold together"),
        ({"within": 0.2, "between": 0}, {"x": 1e-5, "y": 1e-5}, "about 1e-10, below the limit of 1e-09"),
        ({"within": 0.2, "between": 0}, {"x": 10}, "write 10%"),
    ],
)
def test_bad_conditions_are_refused(correlation, given, message):
    assert message in refusal(config(correlation=correlation, stresses=[{"name": "s", "given": given}]))


@pytest.mark.parametrize("rho", [-0.6, 0, 0.7, 0.9999])
def test_the_joint_probability_agrees_with_quadrature(rho):
    low, high = stats.norm.ppf([0.001, 0.05])

    def density(x):
        return stats.norm.pdf(x) * stats.norm.cdf((high - rho * x) / np.sqrt(1 - rho**2))

    exact = integrate.quad(density, -12, low, epsabs=0)[0]
    assert joint_probability(np.array([[1, rho], [rho, 1]]), np.array([0.05, 0.001])) == pytest.approx(exact, rel=0.03)


def test_tranches_and_hurdle():
    tranches = [{"name": "first loss", "attach": "0%", "detach": "3%"}, {"attach": 0.03, "detach": 1}]
    risk = load(config(risk={"tranches": tranches, "hurdle": "12%"})).risk
    assert [(each.name, each.attach, each.detach) for each in risk.tranches] == [
        ("first loss", 0, 0.03),
        ("3% to 100%", 0.03, 1),
    ]
    assert risk.hurdle == 0.12
    upside_down = [{"attach": "7%", "detach": "3%"}]
    assert "attach (7%) must be below detach (3%)" in refusal(config(risk={"tranches": upside_down}))
    assert 'two tranches are named "first loss"' in refusal(config(risk={"tranches": tranches[:1] * 2}))


def test_a_downgrade_says_how_much_it_passes_over():
    book = [row("a", ead=700), row("b", pd=0.02, count=3)]
    portfolio = load(config(obligors=book, stresses=[{"name": "s", "downgrade": 1}]))
    assert "passes over 3 obligors, with an EAD of 300 (30.0% of the book)" in said(portfolio)


def test_a_config_without_the_keys_records_none_of_them():
    recorded = load(config(stresses=[{"name": "s", "pd_multiplier": 2}])).provenance.config
    assert set(recorded) == {*config(), "version", "horizons", "simulation", "risk", "stresses"}
    assert (set(recorded["risk"]), set(recorded["stresses"][0])) == ({"levels"}, {"name", "pd_multiplier"})


def test_the_header_of_a_column_of_r2_gives_its_unit():
    def source(value):
        return with_factors([each | {"R2 (%)": value} for each in BOOK], r2={"column": "R2 (%)"})

    assert load(source(30)).factors.r2.tolist() == [0.3] * 4
    assert "says percent, but no cell is above 1" in refusal(source(0.8))


def test_a_label_that_two_columns_share_is_pointed_out():
    def warnings(*pairs):
        book = [row(str(i), sector=sector, country=country) for i, (sector, country) in enumerate(pairs)]
        return said(load(with_factors(book, names=None, correlation=None, r2=0.2)))

    assert 'both have "Other", and each such label is one factor' in warnings(("oil", "Other"), ("Other", "US"))
    assert 'both have "1"' in warnings(("1", "2"), ("2", "1"))
    assert "`shared_labels: join`" in warnings(("US", "DE"), ("DE", "US"))
