"""The exact figures of a book. Nothing here, or in what it imports, uses the package.

A figure is known by its kind and a label. CONTRIBUTING.md says how to add a kind.
"""

import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.study.book import Book, has_whole_losses, solver, total_ead
from benchmarks.study.exact_protected import protected_figures
from tests.oracles import laws
from tests.oracles.axes import AxesBook

Key = tuple[str, str]  # a figure's kind and label
Figures = Iterator[tuple[str, str, float]]

RELATIVE_ERROR = 5e-7  # of the solver on a smooth book; `--check-solver` measures it
ABSOLUTE_ERROR = 1e-11  # from the probability that the quadrature leaves out
ABSOLUTE_ERROR_IN_TAIL = 1e-7  # the same, in a mean over a tail as thin as 1e-4
GRANULAR_ERROR = 2e-4  # of the infinitely granular book's ES, as a share of the book's
_NOT_IN_TAIL = ("exceedance", "tranche el", "tranche pd", "reverse probability")


class Exact(NamedTuple):
    value: float
    error: float  # a bound on the solver's own


def label(horizon: float | None, *parts: object) -> str:
    return " ".join(map(str, parts if horizon is None else (f"{horizon:g}y", *parts)))


def _measures(book: Book, solved: AxesBook) -> Iterator[tuple[str, tuple, float]]:
    yield "el", (), laws.expected_loss(solved.law)
    yield "sd", (), laws.standard_deviation(solved.law)
    for level in book.risk["levels"]:
        yield "var", (level,), solved.var(level)
        yield "es", (level,), solved.es(level)
    for threshold in book.risk.get("thresholds", []):
        yield "exceedance", (threshold,), solved.exceedance(threshold)


def _risk(book: Book, solved: AxesBook) -> Figures:
    for measure, parts, value in _measures(book, solved):
        yield measure, label(solved.horizon, *parts), value


def _tranches(book: Book, solved: AxesBook) -> Figures:
    for tranche in book.risk.get("tranches", []):
        attach = tranche["attach"] * total_ead(book.model)
        detach = tranche["detach"] * total_ead(book.model)
        where = label(solved.horizon, tranche["name"])
        yield "tranche el", where, (solved.law.excess(attach) - solved.law.excess(detach)) / (detach - attach)
        yield "tranche pd", where, solved.exceedance(attach)


def _contributions(book: Book, solved: AxesBook) -> Figures:
    rows = book.model["obligors"]
    for level in book.risk["levels"]:
        var = solved.var(level)
        sums: dict[Key, float] = defaultdict(float)
        for row, es, at_var in zip(rows, solved.es_by_row(level), solved.var_by_row(var), strict=True):
            yield "name es", label(solved.horizon, level, row["id"]), es
            yield "name var", label(solved.horizon, level, row["id"]), at_var
            if "parent" in row:
                sums["group es", row["parent"]] += es
            if len({each.get("sector") for each in rows}) > 1:
                sums["segment es", row["sector"]] += es
                sums["segment var", row["sector"]] += at_var
        for (kind, name), value in sums.items():
            yield kind, label(solved.horizon, level, name), value


def _tail_factors(book: Book, solved: AxesBook) -> Figures:
    level = book.risk["levels"][-1]
    occupied = {row.get("sector") for row in book.model["obligors"]}
    for name, mean in solved.tail_factors(level).items():
        if "factors" in book.model or name in occupied:
            yield "tail factor", label(solved.horizon, level, name), mean


def _tail_sectors(book: Book, solved: AxesBook) -> Figures:
    """Where a default loses a fixed amount, a row's ES contribution counts its defaults in the tail."""
    rows = book.model["obligors"]
    if "migration" in book.model or not has_whole_losses(book.model) or "sector" not in rows[0]:
        return
    level = book.risk["levels"][-1]
    defaults = solved.es_by_row(level) / [row["ead"] * row["lgd"] for row in rows]
    counts = np.array([row["count"] for row in rows])
    for sector in sorted({row["sector"] for row in rows}):
        own = [row["sector"] == sector for row in rows]
        yield "tail default rate", label(solved.horizon, level, sector), defaults[own].sum() / counts[own].sum()


def _loss_split(book: Book, solved: AxesBook) -> Figures:
    if "migration" not in book.model:
        return
    defaults = replace(solved, defaults_only=True)
    for level in book.risk["levels"]:
        from_defaults = defaults.es_by_row(level).sum()
        yield "default es", label(solved.horizon, level), from_defaults
        yield "migration es", label(solved.horizon, level), solved.es(level) - from_defaults


def _concentration(book: Book, solved: AxesBook) -> Figures:
    granular = solved.granular_law()
    for level in book.risk["levels"]:
        yield "concentration", label(solved.horizon, level), solved.es(level) - laws.expected_shortfall(granular, level)


def _reverse(book: Book, solved: AxesBook) -> Figures:
    """No atom lies at the loss, so the outcomes beyond it are those of ES at the level 1 - P(L > loss)."""
    occupied = {row.get("sector") for row in book.model["obligors"]}
    for loss in book.risk.get("reverse", []):
        probability = solved.exceedance(loss)
        yield "reverse probability", label(None, loss), probability
        for row, mean in zip(book.model["obligors"], solved.es_by_row(1 - probability), strict=True):
            yield "reverse obligor", label(None, loss, row["id"]), mean
        for name, mean in solved.tail_factors(1 - probability).items():
            if "factors" in book.model or name in occupied:
                yield "reverse factor", label(None, loss, name), mean


def _standalone(book: Book, base: AxesBook, coarseness: float) -> Figures:
    for column in book.risk.get("standalone", []):
        for segment in sorted({row[column] for row in book.model["obligors"]}):
            rows = [row for row in book.model["obligors"] if row[column] == segment]
            ids = {row["id"] for row in rows}
            exposures = [row for row in book.model.get("exposures", []) if row["obligor"] in ids]
            solved = solver(book.model | {"obligors": rows, "exposures": exposures}, base.horizon, coarseness)
            for level in book.risk["levels"]:
                yield "standalone var", label(base.horizon, level, segment), solved.var(level)
                yield "standalone es", label(base.horizon, level, segment), solved.es(level)


def _stresses(book: Book, base: AxesBook, coarseness: float) -> Figures:
    for stress in book.stresses:
        solved = solver(stress.model, base.horizon, coarseness, stress.given)
        for (measure, parts, after), (_, _, before) in zip(_measures(book, solved), _measures(book, base), strict=True):
            where = label(base.horizon, *parts, stress.name)
            yield f"stressed {measure}", where, after
            yield f"change of {measure}", where, after - before
        if stress.given:
            yield "conditional el", label(base.horizon, stress.name), laws.expected_loss(solved.law)


def _deals(book: Book, base: AxesBook, coarseness: float) -> Figures:
    for deal in book.deals:
        solved = solver(deal.model, base.horizon, coarseness)
        for level in book.risk["levels"]:
            yield "deal es", label(None, level, deal.name), solved.es(level) - base.es(level)
            yield "deal var", label(None, level, deal.name), solved.var(level) - base.var(level)


def _steps(book: Book, base: AxesBook, coarseness: float) -> Figures:
    level = book.risk["levels"][-1]
    before = base
    for step in book.steps:
        after = solver(step.model, base.horizon, coarseness)
        yield "step es", label(base.horizon, level, step.name), after.es(level) - before.es(level)
        yield "step var", label(base.horizon, level, step.name), after.var(level) - before.var(level)
        before = after
    for measure in ("es", "var") if book.steps else ():
        yield f"noise of {measure}", label(base.horizon, level), 0.0


def solve(book: Book, coarseness: float = 1) -> dict[Key, float]:
    """Every figure at one resolution of the solver. Those that need a further solution are at the last horizon."""
    if "protection" in book.features:
        found = protected_figures(book, coarseness)
        return {(kind, label(horizon, *parts)): float(value) for kind, horizon, parts, value in found}
    figures = []
    for horizon in book.horizons:
        solved = solver(book.model, horizon, coarseness)
        for family in _risk, _tranches, _contributions, _tail_factors, _tail_sectors, _loss_split:
            figures += family(book, solved)
    figures += _concentration(book, solved)
    figures += _reverse(book, solved)
    for family_of_other_books in _standalone, _stresses, _deals, _steps:
        figures += family_of_other_books(book, solved, coarseness)
    return {(kind, where): float(value) for kind, where, value in figures}


def _with_errors(book: Book) -> dict[Key, Exact]:
    values = solve(book)
    coarse = values if book.is_smooth else solve(book, coarseness=2)
    figures = {}
    for key, value in values.items():
        error = RELATIVE_ERROR * abs(value)
        error += ABSOLUTE_ERROR if key[0].endswith(_NOT_IN_TAIL) else ABSOLUTE_ERROR_IN_TAIL
        error += abs(value - coarse[key]) / 2  # a third of the gap is left where the error goes as the step squared
        if key[0] in ("reverse obligor", "reverse factor"):  # their tail may be a hundred times thinner
            error += 100 * ABSOLUTE_ERROR_IN_TAIL
        if key[0] == "concentration":
            error += GRANULAR_ERROR * abs(values["es", key[1]])
        figures[key] = Exact(value, error)
    return figures


@cache
def _solver_source() -> bytes:
    here = Path(__file__)
    oracles = here.parents[2] / "tests" / "oracles"
    modules = ["axes", "exact", "factor_model", "lattice", "laws", "migration", "protected", "reference"]
    files = [
        here,
        *map(here.with_name, ["book.py", "exact_protected.py"]),
        *(oracles / f"{name}.py" for name in modules),
    ]
    return b"".join(file.read_bytes() for file in files)


def exact_figures(book: Book, folder: Path | None = None) -> dict[Key, Exact]:
    """The figures with the solver's errors, kept in ``folder`` until the book or the solver's source changes."""
    if folder is None:
        return _with_errors(book)
    content = repr((book.model, book.risk, book.horizons, book.stresses, book.deals, book.steps)).encode()
    file = folder / f"{hashlib.sha256(_solver_source() + content).hexdigest()[:24]}.json"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")  # so that another study never reads half a file
        draft.write_text(json.dumps([[*key, *exact] for key, exact in _with_errors(book).items()]))
        draft.replace(file)
    return {(kind, where): Exact(value, error) for kind, where, value, error in json.loads(file.read_text())}
