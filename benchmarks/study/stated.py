"""The figures that a run states, under the kinds and labels of exact.py."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import ccportfolio
from benchmarks.study.exact import Key, label

Z_95 = 1.96


class Stated(NamedTuple):
    value: float
    stderr: float
    low: float  # the ends of its 95% interval
    high: float
    smoothed: bool = False  # marked as a mean over a window of levels, whose error is not claimed to hold at VaR


Figures = Iterator[tuple[str, str, Stated]]


def _normal(value: float, stderr: float, smoothed: bool = False) -> Stated:
    """A figure that comes with an error and no interval."""
    return Stated(value, stderr, value - Z_95 * stderr, value + Z_95 * stderr, bool(smoothed))


def _parts(row: Any) -> tuple:
    """What tells a row of `risk` from the others of its measure and horizon."""
    if row.measure == "exceedance":
        return (row.threshold,)
    return (row.level,) if row.measure in ("var", "es", "ec") else ()


def _risk(result: ccportfolio.Result) -> Figures:
    for row in result.risk.itertuples():
        yield row.measure, label(row.horizon, *_parts(row)), Stated(row.value, row.stderr, row.ci_low, row.ci_high)
    for row in result.tranches.itertuples():
        yield "tranche el", label(row.horizon, row.tranche), _normal(row.el, row.el_stderr)
        yield "tranche pd", label(row.horizon, row.tranche), _normal(row.pd, row.pd_stderr)


def _contributions(result: ccportfolio.Result) -> Figures:
    sectors = result.segments[result.segments["segmentation"] == "sector"]
    for kind, table, column in ("name", result.contributions, "obligor"), ("segment", sectors, "segment"):
        for row in table.itertuples():
            where = label(row.horizon, row.level, getattr(row, column))
            yield f"{kind} es", where, _normal(row.es, row.es_stderr)
            yield f"{kind} var", where, _normal(row.var, row.var_stderr, row.var_smoothed)
    for row in sectors.dropna(subset="standalone_es").itertuples():
        where = label(row.horizon, row.level, row.segment)
        yield "standalone var", where, _normal(row.standalone_var, row.standalone_var_stderr)
        yield "standalone es", where, _normal(row.standalone_es, row.standalone_es_stderr)
    for row in result.groups.itertuples():
        yield "group es", label(row.horizon, row.level, row.group), _normal(row.es, row.es_stderr)


def _tail(result: ccportfolio.Result) -> Figures:
    for row in result.tail_factors.itertuples():
        yield "tail factor", label(row.horizon, row.level, row.factor), _normal(row.mean, row.stderr)
    for row in result.tail_sectors.itertuples():
        rate = _normal(row.tail_default_rate, row.tail_default_rate_stderr)
        yield "tail default rate", label(row.horizon, row.level, row.sector), rate
    for row in result.concentration.itertuples():
        yield "concentration", label(row.horizon, row.level), _normal(row.difference, row.difference_stderr)
    for row in result.reverse.itertuples():
        yield "reverse probability", label(None, row.loss), _normal(row.probability, row.probability_stderr)
        yield f"reverse {row.kind}", label(None, row.loss, row.name), _normal(row.mean, row.stderr)
    for row in result.loss_split.itertuples():
        yield f"{row.part} es", label(row.horizon, row.level), _normal(row.es, row.es_stderr)


def _changes(result: ccportfolio.Result) -> Figures:
    for row in result.stress.itertuples():
        where = label(row.horizon, *_parts(row), row.stress)
        kind = "conditional el" if row.measure == "el_analytic" else f"stressed {row.measure}"
        yield kind, where, Stated(row.value, row.stderr, row.ci_low, row.ci_high)
        yield f"change of {row.measure}", where, _normal(row.change, row.change_stderr)
    for row in result.mitigation.dropna(subset="change").itertuples():
        where = label(result.run["horizons"][-1], result.run["levels"][-1], row.step)
        yield f"mitigation {row.measure}", where, _normal(row.change, row.change_stderr)
    for row in result.deals.itertuples():
        where = label(None, row.level, row.deal)
        yield "deal es", where, _normal(row.es_change, row.es_change_stderr)
        yield "deal var", where, _normal(row.var_change, row.var_change_stderr, row.var_smoothed)


def stated_steps(explained: ccportfolio.Result, steps: Iterable[str]) -> dict[Key, Stated]:
    """A step that the explanation leaves out is stated to change nothing."""
    where = (explained.run["horizons"][-1], explained.run["levels"][-1])
    figures = {}
    for measure in ("es", "var"):
        figures |= {(f"step {measure}", label(*where, step)): _normal(0, 0) for step in steps}
        for row in explained.explanation[explained.explanation["measure"] == measure].iloc[1:].itertuples():
            is_noise = row.step == "noise"
            key = (f"noise of {measure}", label(*where)) if is_noise else (f"step {measure}", label(*where, row.step))
            figures[key] = _normal(row.change, row.change_stderr)
    return figures


FAMILIES = {"risk": _risk, "contributions": _contributions, "tail": _tail, "changes": _changes}


def stated_figures(result: ccportfolio.Result, families: Iterable[str] = FAMILIES) -> dict[Key, Stated]:
    return {(kind, where): stated for family in families for kind, where, stated in FAMILIES[family](result)}
