import math
from datetime import date
from pathlib import Path

import jsonschema
import pytest
import yaml

import ccportfolio.cli
from ccportfolio.inputs import load
from ccportfolio.inputs.config.schema import json_schema
from tests.inputs.loading import config, pd_at, refusal, row, write

VALID = [
    {"version": 1, "name": 2027, "as_of": "2026-12-31", "horizons": ["2027-12-31", 2, "30m"]},
    {"horizons": "1y", "copula": "Gaussian", "discount": "3%", "stresses": None, "exposures": None},
    {"copula": {"family": "Student-T", "nu": "inf"}, "simulation": {"scenarios": "1e5", "variance_reduction": "None"}},
    {"sectors": ["x", "y"], "correlation": {"kind": "Kendall", "matrix": [[0.2], ["5%", 0.2]], "repair": False}},
    {"correlation": {"matrix": {"x": {"x": 0.2, "y": 0.1}, "y": {"y": 0.2}}, "repair": "nearest"}},
    {"sectors": ["x", "y"], "correlation": {"loadings": [0.5, 0.4], "factor_matrix": [[1, 0.5], [None, 1]]}},
    {"correlation": {"within": {"x": 0.2, "y": "10%"}, "between": 0}},
    {"ratings": {"A": {"weibull": {"shape": 0.8, "scale": 6}}, "B": {"curve": {"1y": 0.04}}, "default": {"pd": 1}}},
    {"ratings": {"transitions": [[90, 9, 1], [5, 90, 5]], "names": ["A", "B", "D"], "unit": "Percent"}},
    {"ratings": {"curves": {"A": {"1y": 0.01}}, "B": {"hazard": "1e-2"}}},
    {"obligors": {"rows": [row(flag=True, pd=None)], "defaults": {"count": 2}, "columns": {"start": None}}},
    {"risk": {"levels": "99%", "thresholds": ["5e7"], "segments": [], "standalone": "sector"}},
    {"stresses": [{"name": 1, "where": {"sector": ["x"], "rating": "A"}, "downgrade": 1, "set": {"copula.nu": 3}}]},
]
MISSHAPEN = [
    ({"horizon": [1]}, 'config, horizon: unknown key. Did you mean "horizons"?'),
    ({"seed": 1}, 'Did you mean "simulation"?'),
    ({"zzz": 1}, "The keys here are version, name,"),
    ({"copula": {"family": "t", "df": 4}}, 'copula.df: unknown key. Did you mean "nu"?'),
    ({"copula": {"family": "clayton"}}, '"clayton" is not one of t, gaussian'),
    ({"copula": {"nu": True}}, "is not a number"),
    ({"ratings": {"A": 0.01}}, "write {pd: 0.01}"),
    ({"ratings": {"A": {"pd": "high"}}}, "ratings.A.pd"),
    ({"ratings": {"curves": "x.csv", "units": "percent"}}, 'Did you mean "unit"?'),
    ({"ratings": {"A": {"weibull": {"shape": 1}}}}, "ratings.A.weibull.scale: this key is missing"),
    ({"correlation": {"matrix": {"file": "x.csv", "shet": 1}}}, 'matrix.shet: unknown key. Did you mean "sheet"?'),
    ({"correlation": 0.2}, "is not a map"),
    ({"horizons": []}, "it is empty"),
    ({"horizons": list(range(1, 122))}, "the limit of 120"),
    ({"sectors": [f"s{i}" for i in range(2001)]}, "the limit of 2,000"),
    ({"risk": {"levels": [0.5] * 51}}, "the limit of 50"),
    ({"risk": {"thresholds": [1] * 201}}, "the limit of 200"),
    ({"stresses": [{"name": "s", "downgrade": 1}] * 101}, "the limit of 100"),
    ({"stresses": [{"pd_multiplier": 2}]}, "stresses[0].name: this key is missing"),
    ({"stresses": {"name": "s"}}, "is not a list"),
]


@pytest.fixture(scope="module")
def validator():
    jsonschema.Draft202012Validator.check_schema(json_schema())
    return jsonschema.Draft202012Validator(json_schema())


@pytest.mark.parametrize("changes", VALID)
def test_what_loads_fits_the_json_schema(validator, changes):
    assert len(load(config(**changes)).obligors) > 0
    validator.validate(config(**changes))


def test_the_shipped_configs_fit_the_json_schema(validator):
    shipped = [*(Path(__file__).parents[3] / "configs").rglob("*.yaml")]
    assert len(shipped) >= 4
    for path in [*shipped, Path(ccportfolio.cli.__file__).with_name("starter.yaml")]:
        validator.validate(yaml.load(path.read_text(encoding="utf-8"), yaml.BaseLoader))


@pytest.mark.parametrize(("changes", "expected"), MISSHAPEN)
def test_what_is_misshapen_is_refused_by_both(validator, changes, expected):
    assert expected in refusal(config(**changes))
    assert not validator.is_valid(config(**changes))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {"risk": {"levels": [99.9]}},
            'risk.levels[0]: "99.9" must be strictly between 0 and 1. If it is a percentage, write 99.9%.',
        ),
        ({"risk": {"levels": [1]}}, "strictly between 0 and 1"),
        ({"ratings": {"A": {"pd": 2}}}, "write 2%"),
        ({"ratings": {"A": {"pd": math.nan}}}, "ratings.A.pd"),
        ({"ratings": {"A": {"pd": 0.1, "hazard": 0.1}}}, "it has both pd and hazard"),
        ({"ratings": {"A": {"pd": 0.1}, "unit": "percent"}}, "unit goes with curves or transitions"),
        ({"discount": {"rate": 3}}, "write 3%"),
        ({"discount": {"rate": -0.5, "compounding": "simple"}, "horizons": [2]}, "gives no discount factor"),
        ({"copula": None}, "copula is missing. Write copula: {family: t, nu: 5}"),
        ({"correlation": None}, "correlation is missing. Write correlation: {within"),
        ({"obligors": None}, "obligors is missing"),
        ({"copula": "t"}, "nu is missing"),
        ({"copula": {"family": "gaussian", "nu": 4}}, "a Gaussian copula has no nu"),
        ({"simulation": {"scenarios": 10, "precision": 0.01}}, "both scenarios and precision"),
        ({"simulation": {"scenarios": 1e10}}, "the limit of 2,000,000,000"),
        ({"simulation": {"scenarios": 1.5}}, "not a whole number"),
        ({"simulation": {"seed": -1}}, "at least 0"),
        ({"horizons": [0]}, "is not after today"),
        ({"horizons": [365]}, "the limit of 200 years"),
        ({"horizons": ["2027-12-31"]}, "needs `as_of`"),
        ({"as_of": "03/04/2027"}, "as_of"),
        ({"obligors": {"file": "x.csv", "decimal": "x"}}, 'decimal "x" is not known'),
    ],
)
def test_bad_values(changes, expected):
    assert expected in refusal(config(**changes))


def test_a_later_version_is_refused_before_its_keys_are_looked_at(tmp_path):
    message = refusal(write(tmp_path, "version: 2\nnew_thing: 1\ninclude: {other: form}\n"))
    assert "format version 2" in message and "Upgrade" in message and "new_thing" not in message


def test_settings_reach_the_portfolio():
    portfolio = load(
        config(
            as_of="2026-12-31",
            horizons=["60m", "2027-12-31", "73d", "12m"],
            copula={"family": "T", "nu": ".inf"},
            ratings={"A": {"hazard": "1%"}, "B": {"pd": 1}},
            discount={"curve": {"5y": "3%", "6m": "-0.1%"}, "compounding": "Continuous"},
            simulation={"scenarios": "200_000", "seed": str(2**64 - 1), "variance_reduction": "ANTITHETIC"},
            risk={"levels": ["99.9%", 0.99, "99%"], "thresholds": ["1,000,000.5", 5]},
        )
    )
    assert (portfolio.as_of, portfolio.horizons, portfolio.nu) == (date(2026, 12, 31), (0.2, 1, 5), math.inf)
    assert 1 - (1 - pd_at(portfolio.ratings["A"], 1)) ** portfolio.horizons[-1] == pytest.approx(0.04877, abs=5e-6)
    assert vars(portfolio.discount) == {"times": (0.5, 5), "rates": (-0.001, 0.03), "compounding": "continuous"}
    simulation = portfolio.simulation
    assert (simulation.scenarios, simulation.seed, simulation.variance_reduction) == (200_000, 2**64 - 1, "antithetic")
    assert (portfolio.risk.levels, portfolio.risk.thresholds) == ((0.99, 0.999), (5, 1_000_000.5))
