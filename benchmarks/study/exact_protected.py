"""The exact figures of a book with guarantees and hedges, under the kinds and labels of exact.py."""

from collections.abc import Iterator

from benchmarks.study.book import Book, Config
from tests.oracles.protected import ProtectedBook

Figure = tuple[str, float | None, tuple, float]  # its kind, its horizon, the rest of its label, and its value


def _measures(book: Book, solved: ProtectedBook) -> Iterator[tuple[str, tuple, float]]:
    yield "el", (), solved.mean()
    yield "sd", (), solved.sd()
    for level in book.risk["levels"]:
        yield "var", (level,), solved.var(level)
        yield "es", (level,), solved.es(level)
    for threshold in book.risk["thresholds"]:
        yield "exceedance", (threshold,), solved.exceedance(threshold)


def _contributions(book: Book, solved: ProtectedBook) -> Iterator[Figure]:
    hedged = {hedge["obligor"] for hedge in book.model.get("hedges", [])}
    for level in book.risk["levels"]:
        for row, es, var in zip(solved.rows, solved.es_by_row(level), solved.var_by_row(level), strict=True):
            if row["ead"] or row["id"] in hedged:
                yield "name es", solved.horizon, (level, row["id"]), es
                yield "name var", solved.horizon, (level, row["id"]), var


def _without(model: Config, step: str) -> Config:
    if step == "hedges":
        return model | {"hedges": []}
    return model | {"obligors": [row | {"guarantor": None} for row in model["obligors"]]}


def _mitigation(book: Book, net: ProtectedBook, coarseness: float) -> Iterator[Figure]:
    level = book.risk["levels"][-1]
    after = net
    for step in ("hedges", "guarantees"):
        if step in book.model:
            before = ProtectedBook(_without(after.model, step), net.horizon, step=coarseness)
            yield "mitigation es", net.horizon, (level, step), after.es(level) - before.es(level)
            yield "mitigation var", net.horizon, (level, step), after.var(level) - before.var(level)
            after = before


def protected_figures(book: Book, coarseness: float) -> Iterator[Figure]:
    for horizon in book.horizons:
        base = ProtectedBook(book.model, horizon, step=coarseness)
        for measure, parts, value in _measures(book, base):
            yield measure, horizon, parts, value
        yield from _contributions(book, base)
    yield from _mitigation(book, base, coarseness)
    for stress in book.stresses:
        solved = ProtectedBook(stress.model, horizon, min(stress.given.values(), default=1), step=coarseness)
        for (measure, parts, after), (_, _, before) in zip(_measures(book, solved), _measures(book, base), strict=True):
            yield f"stressed {measure}", horizon, (*parts, stress.name), after
            yield f"change of {measure}", horizon, (*parts, stress.name), after - before
        if stress.given:
            yield "conditional el", horizon, (stress.name,), solved.mean()
    for deal in book.deals:
        solved = ProtectedBook(deal.model, horizon, step=coarseness)
        for level in book.risk["levels"]:
            yield "deal es", None, (level, deal.name), solved.es(level) - base.es(level)
            yield "deal var", None, (level, deal.name), solved.var(level) - base.var(level)
