"""The coverage study of benchmarks/coverage.py, with few seeds, and so with limits that allow for their noise."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from benchmarks import coverage
from tests.oracles.books import HARD
from tests.validation.checks import assert_risk_is_exact, run

SEEDS = 10
SCENARIOS = 10_000
RISK = 1e-4  # of failing a check when the errors are honest
NAMES = [name for name in HARD if name not in ("ordinary", "300 sectors")]  # which take seconds a run


@cache
def study(name):
    return coverage.study(HARD[name], SCENARIOS, SEEDS)


def assert_honest(studies, seeds):
    runs = seeds * len(studies)
    for measure in coverage.MEASURES:
        covered = round(seeds * sum(found.coverage(measure) for found in studies))
        assert covered >= stats.binom.ppf(RISK, runs, 0.93), measure
    low, high = np.sqrt(stats.chi2.ppf([RISK, 1 - RISK], runs) / runs)
    for measure in "el", "es":
        true_over_stated = np.sqrt(np.mean([found.stated_over_true(measure) ** -2 for found in studies]))
        assert low / 1.1 < true_over_stated < high * 1.1, measure


@pytest.mark.parametrize("name", NAMES)
def test_each_hard_book(name):
    assert_honest([study(name)], SEEDS)


def test_the_hard_books_together():
    assert_honest([study(name) for name in NAMES], SEEDS)


def test_one_run_with_hundreds_of_sectors():
    book = HARD["300 sectors"]
    assert_risk_is_exact(run(book.config(risk={"levels": [0.999]}), SCENARIOS).risk, book.law, SCENARIOS)


@pytest.mark.parametrize("method", ["none", "antithetic"])
def test_without_importance_sampling(method):
    assert_honest([coverage.study(HARD["a few huge names"], 50_000, SEEDS, method)], SEEDS)
