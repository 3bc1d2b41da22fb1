"""Explaining the change from one finished run to another."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.explanation import End, as_measured, walk_between
from ccportfolio.analysis.movers import obligor_columns
from ccportfolio.analysis.renames import find_renames
from ccportfolio.analysis.rows import Rows
from ccportfolio.batch.reload import BASE_CASE_ONLY, portfolio_of
from ccportfolio.errors import InputError, printable
from ccportfolio.model import CapitalRule, Portfolio
from ccportfolio.model.explanation.books import BooksBetween
from ccportfolio.model.explanation.matching import are_row_numbers, unmatched
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import headline, horizon_for, rule_of
from ccportfolio.results.record import Explanation, RunRecord, Turnover

_ROUNDING = 1e-3  # relative: a change of EAD or EL that no step accounts for is worth a warning beyond this


def _in_terms_of(run: RunRecord, rule: CapitalRule, source: RunRecord) -> CapitalRule | None:
    """Return the ``source`` run's rule with another run's own horizon and level, if that has them."""
    horizon = horizon_for(run, rule.horizon, date.fromisoformat(source["as_of"]) if source["as_of"] else None)
    level = next((each for each in run["levels"] if math.isclose(each, rule.level, rel_tol=1e-12)), None)
    return None if horizon is None or level is None else replace(rule, horizon=horizon, level=level)


def _shared_rules(a: RunRecord, b: RunRecord) -> tuple[CapitalRule, CapitalRule]:
    """Measure both runs as B defines capital or, if A lacks those figures, as A does."""
    if a["currency"] and b["currency"] and a["currency"] != b["currency"]:
        raise InputError(
            f"Run A is in {printable(a['currency'])} and run B in {printable(b['currency'])}, so no walk leads from "
            "one to the other. Run both in one currency."
        )
    if for_a := _in_terms_of(a, rule_of(b), source=b):
        return for_a, rule_of(b)
    if for_b := _in_terms_of(b, rule_of(a), source=a):
        return rule_of(a), for_b
    rule = rule_of(b)
    raise InputError(
        f"Run A has no figures at {100 * rule.level:.10g}% and {rule.horizon:.4g}y, where run B's capital is, nor has "
        "B any where A's is. Run A again with that level and horizon: its inputs/portfolio.yaml takes --set."
    )


def _end(data: RunData, side: str, rule: CapitalRule, portfolio: Portfolio | None) -> End:
    if portfolio is None:
        try:
            portfolio = portfolio_of(data, BASE_CASE_ONLY)
        except InputError as error:
            first, *others = error.faults
            raise InputError(f"Run {side} cannot be explained. {first}", *others) from None
    portfolio = replace(portfolio, simulation=replace(portfolio.simulation, scenarios=data.run["scenarios"]))
    return End(portfolio, rule, headline(data, rule.measure, rule.level, rule.horizon))


def _turnover(in_a: np.ndarray, size_of_a: int) -> Turnover:
    kept = int((in_a >= 0).sum())
    return Turnover(kept=kept, new=len(in_a) - kept, gone=int(unmatched(in_a, size_of_a).sum()))


def _doubts(books: BooksBetween, a: RunRecord, b: RunRecord, noise: dict[str, tuple[float, float]]) -> Iterator[str]:
    old_ids = books.a.obligors.id
    new_ids = books.b.obligors.id
    if len(old_ids) != len(new_ids) and are_row_numbers(old_ids) and are_row_numbers(new_ids):
        yield "The obligors' ids are the numbers of their rows. If rows have moved, give the tables a column of ids."
    if a["as_of"] and b["as_of"] and b["as_of"] < a["as_of"]:
        yield "Run B's date is before run A's, so the walk goes back in time."
    for measure in ("ead", "el"):
        change, value = noise[measure]
        if abs(change) > _ROUNDING * abs(value):
            yield (
                f"The steps leave {change:,.6g} of the change in {measure.upper()} to `noise`, though that figure is "
                "exact. If another version made one of the runs, run it again."
            )


def explain(a: RunData, b: RunData, context: RunContext, later: Portfolio | None = None) -> RunData:
    """Return B with the tables and the record that explain its change from A. ``later`` is B's portfolio."""
    rule_a, rule_b = _shared_rules(a.run, b.run)
    start = _end(a, "A", rule_a, None)
    end = _end(b, "B", rule_b, later)
    books = BooksBetween(as_measured(start.portfolio, rule_a), as_measured(end.portfolio, rule_b))
    with threadpool_limits(1, "blas"):
        walked = walk_between(books, start, end, context)
    rows = Rows()
    for row in walked.rows:
        rows.add("explanation", **row._asdict())
    rows.add_columns("explanation_obligors", **obligor_columns(books, (a, rule_a), (b, rule_b)))
    explained = RunData(b.run.copy(), {**b.tables, **rows.tables()}, b.inputs)
    noise = {row.measure: (row.change or 0.0, row.value) for row in walked.rows if row.step == "noise"}
    explained.run["explanation"] = Explanation(
        measure=rule_b.measure,
        level=rule_b.level,
        horizons=[rule_a.horizon, rule_b.horizon],
        as_of=[a.run["as_of"], b.run["as_of"]],
        scenarios=walked.scenarios,
        matched_by="id" if books.match.by_id else "obligor",
        exposures=_turnover(books.match.exposure, len(books.a.exposures)),
        obligors=_turnover(books.match.obligor, len(books.a.obligors)),
        renamed=find_renames(explained.table("explanation_obligors")),
        model_changes=books.model_changes,
        warnings=[*_doubts(books, a.run, b.run, noise), *walked.warnings],
    )
    return explained


def with_explanation(
    earlier: RunData, data: RunData, portfolio: Portfolio, context: RunContext, warn: Callable[[str], None]
) -> RunData:
    """Return a run that has just ended, explained against an earlier one if it can be. The run is good either way."""
    if portfolio.simulation.max_seconds:
        warn("The change is not explained, as max_seconds leaves no time for that. `compare --explain` does it.")
        return data
    try:
        explained = explain(earlier, data, context, later=portfolio)
    except InputError as error:
        warn(f"The change from the earlier run is not explained. {error}")
        return data
    for warning in explained.run["explanation"]["warnings"]:
        warn(warning)
    return explained
