"""The study's named books, and a sample of its random ones, run through the package."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.study import generator, summary
from benchmarks.study.named import KNOWN, NAMED
from benchmarks.study.trial import trial
from tests.validation.book_checks import RISK, assert_covers
from tests.validation.checks import Z

SEEDS = 10
RANDOM_BOOKS = 16
FIGURES = [(name, *key) for name in KNOWN for key in KNOWN[name]]


@cache
def runs_of(name):
    return trial(NAMED[name], range(SEEDS))


def runs_of_figure(name, kind, label):
    runs = runs_of(name)
    return runs[(runs["kind"] == kind) & (runs["label"] == label)]


@pytest.mark.parametrize(("name", "kind", "label"), FIGURES)
def test_a_figure_that_once_missed(name, kind, label):
    """test_study.py holds the exact values to those that are known."""
    runs = runs_of_figure(name, kind, label)
    found = f"{runs[['value', 'stderr']]}\nbut exactly {runs['exact'].iloc[0]}"
    assert_covers([runs["covered"].mean()], SEEDS, found)
    if kind.endswith("var"):  # it jumps between whole losses, so that its misses are far from normal
        assert not summary.far_off(runs).any(), found
        return
    assert (runs["z"] ** 2).sum() < stats.chi2.isf(RISK, SEEDS), found
    bias = (runs["value"] - runs["exact"]).mean()
    assert abs(bias) <= Z * np.sqrt((runs["stderr"] ** 2).sum()) / SEEDS + runs["solver_error"].max(), found


def test_those_figures_together():
    assert_covers([runs_of_figure(*figure)["covered"].mean() for figure in FIGURES], SEEDS)


@pytest.mark.parametrize("kind", ["name es", "tail factor"])
def test_errors_are_not_overstated_where_nearly_all_default(kind):
    runs = runs_of("high-pds").query("kind == @kind and (kind == 'tail factor' or label == '1y 0.999 pool')")
    least_true_error = np.sqrt(stats.chi2.ppf(RISK, SEEDS) / SEEDS)  # that so few seeds may show, as a share of it
    stated = np.sqrt((runs["stderr"] ** 2).mean())
    true = np.sqrt(((runs["value"] - runs["exact"]) ** 2).mean())
    assert stated / true < summary.MOST_OVERSTATEMENT / least_true_error


def test_a_sample_of_random_books():
    """A book's figures tend to miss together, so the noise of the coverage is judged from the spread between books."""
    runs = pd.concat([trial(generator.draw(1, number), [number]) for number in range(RANDOM_BOOKS)])
    figures = summary.claimed(runs)
    shares = figures.groupby("book")["covered"].mean()
    assert shares.sem() < 0.025
    assert shares.mean() > 0.95 - 3 * shares.sem()
    assert summary.far_off(figures).sum() <= stats.poisson.isf(RISK, summary.MOST_FAR_OFF * len(figures))
    assert 1 / 1.5 < summary.overstatement_by_spread(figures) < summary.MOST_OVERSTATEMENT
