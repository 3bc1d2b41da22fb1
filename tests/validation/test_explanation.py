"""The walk from one run to another, against closed forms and convolution of the books between, written by hand."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import ccportfolio as cc
from tests.oracles import laws
from tests.oracles.lattice import LatticeBook
from tests.validation.checks import Z, assert_within_errors

GAUSSIAN = {"family": "gaussian"}


def explained(a, b, scenarios=8192):
    runs = (cc.simulate(config, scenarios=scenarios, seed=seed, threads=1) for seed, config in enumerate((a, b), 1))
    earlier, later = runs
    return earlier, cc.explain(earlier, later, threads=1)


def steps(result, measure):
    return result.explanation[result.explanation["measure"] == measure].set_index("step")


def test_the_walk_of_a_large_pool():
    def pool(ead, pd, lgd, rho):
        rows = [{"id": "pool", "count": 200_000, "ead": ead / 200_000, "pd": pd, "lgd": lgd}]
        return {"copula": GAUSSIAN, "correlation": {"within": rho}, "obligors": rows, "risk": {"levels": [0.999]}}

    _, result = explained(pool(100, 0.01, 0.45, 0.2), pool(110, 0.015, 0.4, 0.24), scenarios=4096)
    granular = {"start": 8.1646, "balances": 8.9811, "ratings": 11.4153, "security": 10.1470, "model": 12.1923}
    both = stats.multivariate_normal(cov=[[1, 0.2**0.5], [0.2**0.5, 1]], abseps=1e-10, seed=0)
    assert 45 * both.cdf(stats.norm.ppf([0.01, 0.001])) / 0.001 == pytest.approx(granular["start"], abs=2e-3)
    es = steps(result, "es")
    assert list(es.index) == [*granular, "noise"]
    moves = es.iloc[1:-1]
    assert (moves["change_stderr"] < 0.02).all()
    granularity = 1e-3  # what 200,000 names add to a change
    assert (np.abs(moves["change"] - np.diff(list(granular.values()))) < Z * moves["change_stderr"] + granularity).all()


def test_each_step_of_a_lumpy_book_agrees_with_convolution():
    def row(id, sector, pd, ead, count=1):
        return {"id": id, "sector": sector, "pd": pd, "ead": ead, "lgd": 0.5, "count": count}

    def changed(rows, id, **columns):
        return [each | columns if each["id"] == id else each for each in rows]

    start = [row("pool", "a", 0.01, 2, 80), row("shops", "b", 0.03, 4, 20)]
    start += [
        row("oak", "a", 0.004, 40),
        row("elm", "b", 0.002, 60),
        row("ash", "b", 0.02, 10),
        row("yew", "a", 0.01, 24),
    ]
    books = {"start": start, "exits": start[:-1]}
    books["balances"] = changed(changed(books["exits"], "oak", ead=52), "pool", count=90)
    books["ratings"] = changed(books["balances"], "elm", pd=0.006)
    books["defaults"] = changed(books["ratings"], "ash", pd=1)
    books["security"] = changed(books["defaults"], "shops", lgd=0.25)
    books["new"] = [row("fir", "b", 0.005, 30), *books["security"]]
    model = {"copula": GAUSSIAN, "correlation": {"within": 0.2, "between": 0.2}, "risk": {"levels": [0.995]}}
    configs = {step: model | {"obligors": rows} for step, rows in books.items()}
    configs["model"] = configs["new"] | {"correlation": {"within": 0.3, "between": 0.3}}

    earlier, result = explained(configs["start"], configs["model"], scenarios=16384)
    # With one correlation throughout, the oracle needs one sector and one factor.
    exact = [
        LatticeBook(config | {"correlation": {"within": config["correlation"]["within"]}}).with_rows(
            lambda _: {"sector": "all"}
        )
        for config in configs.values()
    ]
    figures = {
        "el": [laws.expected_loss(book.law) for book in exact],
        "var": [book.var(0.995) for book in exact],
        "es": [book.es(0.995) for book in exact],
        "ead": [sum(each["ead"] * each["count"] for each in config["obligors"]) for config in configs.values()],
    }
    figures["capital"] = np.subtract(figures["var"], figures["el"])
    for measure, values in figures.items():
        table = steps(result, measure)
        assert list(table.index) == [*configs, "noise"]
        changes = np.append(np.diff(values), 0)
        assert_within_errors(table["change"].iloc[1:], table["change_stderr"].iloc[1:] + 1e-7, changes, measure)
        assert np.diff(table["value"]) == pytest.approx(table["change"].iloc[1:].to_numpy())
    assert (steps(result, "es")["change_stderr"].iloc[1:-1] < 0.3).all()
    ends = steps(result, "capital")["value"].iloc[[0, -1]].tolist()
    assert ends == [earlier.run["capital"]["value"], result.run["capital"]["value"]]


def test_ibrd_on_three_dates(public_data):
    def config(day):
        columns = {"id": "Loan Number", "obligor": "Country", "ead": "Due to IBRD", "maturity": "Last Repayment Date"}
        tape = {"file": public_data / "field" / f"ibrd_live_{day[:7]}.csv.gz", "columns": columns}
        tape["defaults"] = {"pd": "2%", "lgd": "10%"}
        return {"as_of": day, "copula": GAUSSIAN, "correlation": {"within": 0.3}, "exposures": tape}

    runs = [cc.simulate(config(day), scenarios=2048, seed=1) for day in ("2020-11-30", "2022-05-31", "2023-05-31")]
    first, second = (cc.explain(*pair) for pair in pairwise(runs))
    assert first.run["explanation"]["exposures"] == {"kept": 1730, "new": 192, "gone": 120}
    assert second.run["explanation"]["exposures"] == {"kept": 1840, "new": 114, "gone": 82}
    assert [(each["old"], each["new"]) for each in first.run["explanation"]["renamed"]] == [("Turkey", "Turkiye")]
    assert second.run["explanation"]["renamed"] == []
    for result in (first, second):
        assert list(steps(result, "ead").index) == ["start", "exits", "time", "balances", "new", "noise"]
        assert steps(result, "ead")["change"]["noise"] == steps(result, "el")["change"]["noise"] == 0
