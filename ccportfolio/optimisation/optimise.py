"""The order of an optimisation's parts. Whatever can be refused is refused before anything is simulated."""

import json
import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ccportfolio.analysis.context import RunContext
from ccportfolio.batch.reload import BASE_CASE_ONLY, portfolio_of
from ccportfolio.charts.numbers import amount, percent
from ccportfolio.errors import InputError, counted, quote
from ccportfolio.model.warning_codes import code_of
from ccportfolio.optimisation.book import Book
from ccportfolio.optimisation.fresh import measure_frontier
from ccportfolio.optimisation.request import Request
from ccportfolio.optimisation.result import Optimisation
from ccportfolio.optimisation.search import Effort, Search
from ccportfolio.optimisation.step import ROUNDING, Allowed
from ccportfolio.optimisation.tangents import Tangents
from ccportfolio.results.data import RunData
from ccportfolio.version import FORMAT_VERSION, VERSION

_SEEDS = 2**64
_SEARCH_SCENARIOS = (2**13, 2**16)  # a plane has as many as the run, within this range
_FRONTIER_DOWN_TO = 0.8  # of today's income, unless less is asked for

# With few rows f has sharp edges, which take many planes, but each is quick. With many it is smooth, and a few serve.
_FEW_ROWS = 64
# For the proposal, and for each other point of the frontier:
_EFFORT_WITH_FEW = (Effort(most_steps=60, least_promise=5e-4), Effort(most_steps=15, least_promise=1e-3))
_EFFORT_WITH_MANY = (Effort(most_steps=8, least_promise=1e-4), Effort(most_steps=2, least_promise=1e-3))


def optimise_run(data: RunData, folder: str | None, request: Request, context: RunContext) -> Optimisation:
    _refuse_unfit_run(data)
    request = replace(request, by=_column_of(data, request.by))
    seed = data.run["seed"]
    search_scenarios = int(np.clip(data.run["scenarios"], *_SEARCH_SCENARIOS))
    fresh_scenarios = max(data.run["scenarios"], search_scenarios)
    fresh_seed = (seed + 2) % _SEEDS
    with threadpool_limits(1, "blas"):
        book = book_of(data, request.by)
        allowed = _allowed(book, request)
        quiet = replace(context, progress=lambda stage, done, total: None)
        context.progress("Searching", 0, 1)
        search = Search(Tangents(book=book, seed=(seed + 1) % _SEEDS, scenarios=search_scenarios, context=quiet))
        scales = _search_frontier(book, search, allowed, request.points, context)
        frontier, warnings = measure_frontier(
            book, scales, asked=request.keep_income, seed=fresh_seed, scenarios=fresh_scenarios, context=context
        )
    rule = book.portfolio.capital
    record = {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "run": {"folder": folder, "created": data.run["created"], "input_hashes": data.run["input_hashes"]},
        "capital": {"measure": rule.measure, "level": rule.level, "horizon": rule.horizon},
        "keep_income": request.keep_income,
        "bounds": [request.low, request.high],
        "by": request.by,
        "top": request.top,
        "search": {"seed": (seed + 1) % _SEEDS, "scenarios": search_scenarios, "runs": len(search.points)},
        "fresh": {"seed": fresh_seed, "scenarios": fresh_scenarios},
        "warnings": [str(warning) for warning in warnings],
        "warning_codes": [code_of(warning) for warning in warnings],
    }
    return Optimisation(data, record, _positions(book, scales[request.keep_income]), frontier)


def _refuse_unfit_run(data: RunData) -> None:
    config = data.run["config"]
    if not config.get("returns"):
        raise InputError(
            "The run has no `returns`, so its income is not known. Add a key such as "
            "returns: {margin: {column: Margin}}, and run the book again."
        )
    if config.get("positions"):
        raise InputError("The run's book is scaled already, by `positions`. Optimise a run without that key.")
    if not data.inputs:
        raise InputError("The run did not keep its inputs, which the proposal needs. Run it without --no-inputs.")


def _column_of(data: RunData, by: str | None) -> str | None:
    """`group` stands for the column of the run's groups."""
    groups = data.run["config"].get("groups")
    return groups["column"] if groups and by and by.casefold() == "group" else by


def book_of(data: RunData, by: str | None) -> Book:
    if by is None:
        return Book.of(portfolio_of(data, BASE_CASE_ONLY), None)
    segments = f"risk.segments={json.dumps([by], ensure_ascii=False)}"
    try:
        portfolio = portfolio_of(data, [*BASE_CASE_ONLY, segments])
    except InputError:
        known = ", ".join(map(quote, ["obligor", *portfolio_of(data, BASE_CASE_ONLY).segmentations]))
        raise InputError(
            f"The run kept no column {quote(by)} to scale by. Use one such as {known}, "
            "or add the column to risk.segments and run the book again."
        ) from None
    return Book.of(portfolio, next(iter(portfolio.segmentations.values())))


def _allowed(book: Book, request: Request) -> Allowed:
    today = float(book.net_income.sum())
    if today <= 0:
        raise InputError(
            f"The book's income, {amount(book.income.sum())}, is no more than its EL, {amount(book.el.sum())}, so "
            "there is nothing to keep a share of. Check the margins and their unit."
        )
    allowed = Allowed(
        net_income=book.net_income / today,
        target=request.keep_income,
        low=np.full(len(book), request.low),
        high=np.full(len(book), request.high),
        top=request.top,
    )
    if allowed.target > allowed.most_income + ROUNDING:
        limit = f", and at most {counted(request.top, 'change')}" if request.top else ""
        most = math.floor(1000 * (allowed.most_income + ROUNDING)) / 1000
        raise InputError(
            f"{percent(allowed.target, 5)} of the income less EL cannot be kept. With scales from {request.low:g} to "
            f"{request.high:g}{limit}, the most is {percent(most, 5)}. Ask for less, or widen the bounds."
        )
    return allowed


def _frontier_shares(allowed: Allowed, points: int) -> list[float]:
    """Return the shares of income to solve for: the one asked for, and then the others, the nearest first."""
    asked = allowed.target
    grid = np.linspace(max(1.0, asked), min(_FRONTIER_DOWN_TO, asked), points).round(6).tolist()
    others = [share for share in grid if share != round(asked, 6) and share <= allowed.most_income + ROUNDING]
    return [asked, *sorted(others, key=lambda share: abs(share - asked))]


def _search_frontier(
    book: Book, search: Search, allowed: Allowed, points: int, context: RunContext
) -> dict[float, np.ndarray]:
    """Return the best scales for each share of income, the highest share first."""
    for_proposal, for_others = _EFFORT_WITH_FEW if len(book.portfolio.obligors) <= _FEW_ROWS else _EFFORT_WITH_MANY
    shares = _frontier_shares(allowed, points)
    found = {shares[0]: search.improve(allowed, search.points[0], for_proposal)}
    for share in shares[1:]:
        context.progress("Searching", len(found), len(shares))
        nearest = min(found, key=lambda solved: abs(solved - share))
        found[share] = search.improve(replace(allowed, target=share), found[nearest], for_others)
    # The later planes may show that another point is better.
    return {share: (search.best(replace(allowed, target=share)) or found[share]).scale for share in sorted(found)[::-1]}


def _positions(book: Book, scale: np.ndarray) -> pd.DataFrame:
    names = {} if book.names is None else {"name": book.names.to_pandas()}
    change = scale - 1
    return pd.DataFrame(
        {
            "segment": book.labels.to_pandas(),
            **names,
            "scale": scale,
            "ead": book.ead[:-1],
            "ead_change": change * book.ead[:-1],
            "income_change": change * book.income[:-1],
            "el_change": change * book.el[:-1],
        }
    )
