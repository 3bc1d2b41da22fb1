"""The study in benchmarks/study: its solver, its generator and its verdicts. test_coverage.py judges the package."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccportfolio
from benchmarks.study import command, generator, report, summary
from benchmarks.study.book import Book, loss_span, solver
from benchmarks.study.exact import Exact, solve
from benchmarks.study.named import KNOWN, NAMED
from benchmarks.study.trial import compared, resolved
from tests.oracles.axes import AxesBook
from tests.oracles.models import table


@pytest.mark.parametrize("name", NAMED)
def test_the_solver_finds_the_known_values(name):
    figures = solve(NAMED[name])
    for key, digits in KNOWN[name].items():
        decimals = len(digits.partition(".")[2])
        assert figures[key] == pytest.approx(float(digits), abs=10.0**-decimals if decimals else 1e-9), key


@pytest.mark.parametrize(
    ("copula", "given"),
    [({"family": "gaussian"}, {}), ({"family": "gaussian"}, {"a": 0.0001}), ({"family": "t", "nu": 30}, {})],
)
def test_a_ladder_loses_nothing_on_its_shorter_lattice(copula, given):
    rows = table("id sector count pd ead lgd", ("small", "a", 800, 0.002, 1, 1), ("larger", "a", 200, 0.001, 2, 1))
    model = {"copula": copula, "sectors": ["a"], "correlation": {"matrix": [[0.05]]}, "obligors": rows}
    short = solver(model, 1, 1, given)
    whole = AxesBook(model, span=loss_span(model), given=given)
    assert len(short.law.loss) < 0.6 * len(whole.law.loss)
    assert short.es_by_row(0.9999) == pytest.approx(whole.es_by_row(0.9999), rel=1e-6)


def test_random_books_load_and_have_every_feature():
    books = [generator.draw(1, number) for number in range(40)]
    assert {feature for book in books for feature in book.features} == set(generator.FEATURES)
    for book in books:
        names = ccportfolio.load(book.config()).obligors.count.sum()
        assert (names >= 1000) == ("ladder" in book.features)


def test_a_new_feature_leaves_the_other_books_as_they_were(monkeypatch):
    before = generator.draw(1, 3)
    monkeypatch.setattr(generator, "FEATURES", {"new": 0} | generator.FEATURES)
    assert generator.draw(1, 3) == before


def test_a_tail_on_the_last_point_of_the_lattice_is_not_judged():
    values = {
        ("var", "1y 0.99"): 90,
        ("es", "1y 0.99"): 100,
        ("stressed var", "1y 0.99 given"): 108,
        ("stressed es", "1y 0.99 given"): 108,
        ("change of es", "1y 0.99 given"): 8,
        ("stressed el", "1y given"): 70,
    }
    exact = {key: Exact(value, 0) for key, value in values.items()}
    assert resolved(Book("whole losses", {}, {}), exact) == exact
    kept = resolved(Book("continuous", {"lgd_model": "frye-jacobs"}, {}), exact)
    assert [kind for kind, _ in kept] == ["var", "es", "stressed el"]


def made_up(stderr, bias=0, books=200, seeds=10):
    """Runs whose figure has a true error of 1."""
    values = bias + stats.norm.ppf((np.random.default_rng(1).permutation(books * seeds) + 0.5) / (books * seeds))
    figures = pd.DataFrame({"book": np.arange(books).repeat(seeds), "seed": range(books * seeds), "value": values})
    figures = figures.assign(kind="es", label="", exact=0, solver_error=0, stderr=stderr)
    figures = figures.assign(low=values - 1.96 * stderr, high=values + 1.96 * stderr)
    return compared(figures.assign(counted=True, smoothed=False, warned=False))


def misses_of(figures):
    misses = []
    report.print_kinds("", figures, misses)
    report.print_far_off(figures, misses)
    return misses


def test_right_errors_keep_the_bounds():
    (row,) = summary.summarise(made_up(stderr=1), ["kind"]).itertuples()
    assert (row.covered, row.far_off) == (0.95, 0)
    assert [row.by_seeds, row.by_spread] == pytest.approx([1, 1], abs=0.05)
    assert misses_of(made_up(stderr=1)) == []


def test_each_bound_catches_its_fault():
    assert misses_of(made_up(stderr=0.9)) == ["92.2%"]
    assert misses_of(made_up(stderr=1, bias=0.5)) == ["92.1%"]
    (ratio,) = misses_of(made_up(stderr=2.2))
    assert float(ratio) == pytest.approx(2.2, rel=0.05)
    wild = made_up(stderr=1)
    wild.loc[:2, ["value", "stderr", "low", "high"]] = [1, 0, 1, 1]
    assert misses_of(compared(wild)) == ["0.150%"]
    assert misses_of(compared(wild).assign(warned=True)) == []


def test_the_summary_is_written_between_its_marks(tmp_path, monkeypatch, capsys):
    page = tmp_path / "page.md"
    words = ["--named", "high-pds", "--seeds", "1", "--cache", str(tmp_path), "--write", str(page)]
    monkeypatch.setattr(sys, "argv", ["study", *words])
    with pytest.raises(SystemExit, match="must have the lines <!-- named books: begin -->"):
        command.main()
    page.write_text("Before\n<!-- named books: begin -->\nstale\n<!-- named books: end -->\nAfter\n")
    monkeypatch.setattr(summary, "LEAST_COVERAGE_OF_A_BOOK", 0)  # one run shows nothing
    monkeypatch.setattr(summary, "MOST_OVERSTATEMENT", np.inf)
    monkeypatch.setattr(summary, "MOST_FAR_OFF", 1)
    command.main()
    row = "| high-pds | name es | 1y 0.999 pool | 1 |"
    written = page.read_text()
    assert row in written and row in capsys.readouterr().out and "stale" not in written
    assert written.startswith("Before\n<!-- named books: begin -->\n") and written.endswith("end -->\nAfter\n")
