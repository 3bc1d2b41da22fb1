"""Running a book, and setting each figure that it states beside the exact one."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ccportfolio
from benchmarks.study.book import Book
from benchmarks.study.exact import Exact, Key, exact_figures
from benchmarks.study.stated import stated_figures, stated_steps

LATER_SEED = 500  # added to the seed for the later book of an explanation


def resolved(book: Book, exact: dict[Key, Exact]) -> dict[Key, Exact]:
    """Leave out a tail that lies wholly on the lattice's last point, and all that is measured in it.

    Under Frye-Jacobs a loss comes ever closer to the book's greatest, but has no atom there. The lattice makes one of
    any fineness, so that solving twice does not show its error.
    """
    if "lgd_model" not in book.model:
        return exact
    unresolved = []  # the words of each such tail's label: its horizon, its level and any stress
    for (kind, label), (var, _) in exact.items():
        if kind in ("var", "stressed var") and np.isclose(
            var, exact[kind.replace("var", "es"), label].value, rtol=1e-9
        ):
            unresolved.append(set(label.split()))
    return {key: figure for key, figure in exact.items() if not any(t <= set(key[1].split()) for t in unresolved)}


def trial(book: Book, seeds: Iterable[int], cache: Path | None = None, **arguments: Any) -> pd.DataFrame:
    """Return a row for each seed and figure. ``arguments`` go to ``simulate``.

    | Column | Meaning |
    |---|---|
    | `repeat` | The seed's place among ``seeds`` |
    | `counted` | Whether it counts towards coverage; true until a caller says otherwise |
    | `miss` | The distance from the exact value, less the solver's error |
    | `z` | The miss in stated errors; infinite where a figure with no error misses |
    | `covered` | Whether the stated interval holds the exact value |
    | `warned` | Whether the run gave a warning beyond those about its input |
    """
    exact = resolved(book, exact_figures(book, cache))
    portfolio = ccportfolio.load(book.config())
    rows = []
    for repeat, seed in enumerate(seeds):
        result = ccportfolio.simulate(portfolio, seed=seed, threads=1, **arguments)
        stated = stated_figures(result)
        warnings = [text for text in result.run["warnings"] if text not in portfolio.provenance.warnings]
        if book.steps:
            later = ccportfolio.simulate(book.later_config(), seed=seed + LATER_SEED, threads=1, **arguments)
            explained = ccportfolio.explain(result, later, threads=1)
            stated |= stated_steps(explained, [step.name for step in book.steps])
            warnings += explained.run["explanation"]["warnings"]
        run = {"book": book.name, "seed": seed, "repeat": repeat, "scenarios": result.run["scenarios"]}
        run |= {"counted": True, "warned": bool(warnings), "warnings": " ".join(warnings)}
        for (kind, label), (value, error) in exact.items():
            figure = {"kind": kind, "label": label, "exact": value, "solver_error": error}
            rows.append(run | figure | stated[kind, label]._asdict())
    return compared(pd.DataFrame(rows))


def compared(table: pd.DataFrame) -> pd.DataFrame:
    """Add `miss`, `z` and `covered` to a table of stated and exact figures."""
    exact = table["exact"]
    slack = table["solver_error"]
    miss = ((table["value"] - exact).abs() - slack).clip(lower=0)
    z = (miss / table["stderr"]).mask(miss == 0, 0).fillna(np.inf)
    covered = (table["low"] <= exact + slack) & (exact - slack <= table["high"])
    return table.assign(miss=miss, z=z, covered=covered)
