"""A quick sample of the studies of `make study`. test_lumpy_books.py has the lumpy books' turn."""

from dataclasses import replace
from functools import cache

import pytest

from benchmarks import coverage
from tests.oracles.books import HARD
from tests.oracles.models import MODELS
from tests.validation.book_checks import assert_honest
from tests.validation.checks import assert_risk_is_exact, run

SEEDS = 10
SCENARIOS = 10_000
FAMILIES = {
    "hard": [name for name in HARD if name not in ("ordinary", "300 sectors")],  # which take seconds a run
    "models": list(MODELS),
}


@cache
def study(name):
    return coverage.study(name, SEEDS, scenarios=SCENARIOS)


@pytest.mark.parametrize("name", [name for names in FAMILIES.values() for name in names])
def test_each_book(name):
    assert_honest([study(name)], SEEDS)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_books_together(family):
    assert_honest([study(name) for name in FAMILIES[family]], SEEDS)


def test_all_the_books_together():
    assert_honest([study(name) for names in FAMILIES.values() for name in names], SEEDS)


def spoilt(found, error_factor, bias):
    """The study of a package whose errors are scaled, and whose values are off by a share of their errors."""
    runs = found.runs
    value = runs["value"] + bias * runs["stderr"]
    low = value - error_factor * (runs["value"] - runs["low"])
    high = value + error_factor * (runs["high"] - runs["value"])
    return replace(found, runs=runs.assign(value=value, stderr=error_factor * runs["stderr"], low=low, high=high))


@pytest.mark.parametrize(("error_factor", "bias"), [(0.7, 0), (1.6, 0), (1, 0.55), (1, -0.55)])
def test_these_checks_find_a_planted_fault(error_factor, bias):
    studies = [spoilt(study(name), error_factor, bias) for names in FAMILIES.values() for name in names]
    with pytest.raises(AssertionError, match=r"intervals cover in|true error over stated|biased by"):
        assert_honest(studies, SEEDS)


def test_contributions_that_rest_on_a_few_scenarios_cover():
    assert study("100 unrelated sectors").coverage("name").mean() >= 0.88


def test_a_contribution_counts_the_noise_of_var_where_other_names_make_each_side_of_it():
    """A large loan defaults in just 0.1% of years. Small loans make the losses below that, and little above."""
    found = coverage.study("very low PDs", 30, scenarios=SCENARIOS)
    assert (found.runs.loc["name", "stderr"][::2] ** 2).mean() > (found.misses("name")[:, 0] ** 2).mean()


def test_one_run_with_hundreds_of_sectors():
    book = HARD["300 sectors"]
    assert_risk_is_exact(run(book.config(risk={"levels": [0.999]}), SCENARIOS).risk, book.law, SCENARIOS)


@pytest.mark.parametrize("method", ["none", "antithetic"])
def test_without_importance_sampling(method):
    assert_honest([coverage.study("a few huge names", SEEDS, scenarios=50_000, variance_reduction=method)], SEEDS)
