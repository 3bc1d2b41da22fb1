"""Every measure of one case beside that of another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.risk.changes import paired_stderr, resample_tail, resampled_stderr
from ccportfolio.risk.measures import Figure
from ccportfolio.risk.sample import Z_95


class Difference(NamedTuple):
    keys: dict[str, Any]  # of its row in risk.parquet: the horizon, the measure, and any level or threshold
    after: Figure
    change: float
    stderr: float  # of the change


class TailErrors(NamedTuple):
    var: float
    es: float


def _is_unseen(stderr: float, before: HorizonMeasures, after: HorizonMeasures) -> bool:
    """An error of 0 between books that differ only means that no scenario showed the difference."""
    return stderr == 0 and before.bounds.mean != after.bounds.mean


def tail_change_stderrs(before: HorizonMeasures, after: HorizonMeasures, level: float) -> TailErrors:
    """Return the errors of the changes in VaR and ES at a level that both have."""
    old = before.tail(level)
    new = after.tail(level)
    old_moves = resample_tail(before.sample, old)
    new_moves = resample_tail(after.sample, new)
    scale = max(abs(old.var.value), abs(new.var.value))
    var = resampled_stderr(new_moves.var - old_moves.var, scale)
    # Normal multipliers do not show a skew, nor paired deviations a jump of VaR.
    es = max(resampled_stderr(new_moves.es - old_moves.es, scale), paired_stderr(old.es, new.es, after.sample.t))
    if _is_unseen(es, before, after):
        return TailErrors(var=max(var, old.var.stderr, new.var.stderr), es=max(old.es.stderr, new.es.stderr))
    if es > 0:  # a change that nearly every scenario of the tail has may be missing from the next
        es = float(np.hypot(es, (new.es.value - old.es.value) / new.weights.effective_scenarios))
    return TailErrors(var=var, es=es)


def _at_one_horizon(before: HorizonMeasures, after: HorizonMeasures) -> list[Difference]:
    by_level = {tail.level: tail_change_stderrs(before, after, tail.level) for tail in after.tails}
    found = []
    for (keys, new), (_, old) in zip(after.rows(), before.rows(), strict=True):
        measure = keys["measure"]
        if measure == "capital" and after.stated_capital:
            measure = after.stated_capital.measure
        if measure in ("var", "ec"):
            stderr = by_level[keys["level"]].var
        elif measure == "es":
            stderr = by_level[keys["level"]].es
        else:
            stderr = paired_stderr(old, new, after.sample.t)
            if _is_unseen(stderr, before, after):
                stderr = max(old.stderr, new.stderr)
        found.append(Difference(keys=keys, after=new, change=new.value - old.value, stderr=stderr))
    return found


def differences(before: list[HorizonMeasures], after: list[HorizonMeasures]) -> list[Difference]:
    return [found for old, new in zip(before, after, strict=True) for found in _at_one_horizon(old, new)]


def added_to(before: list[HorizonMeasures], changes: list[Difference]) -> list[Difference]:
    """Make each figure after the change that of ``before`` plus the change, which other scenarios have measured."""
    figures = [figure for measures in before for _, figure in measures.rows()]
    found = []
    for old, difference in zip(figures, changes, strict=True):
        is_probability = difference.keys["measure"] == "exceedance"
        least = 0.0 if is_probability else -np.inf
        value = max(old.value + difference.change, least)
        reach = Z_95 * difference.stderr
        new = Figure(
            replace(old.estimate, value=value),
            stderr=float(np.hypot(old.stderr, difference.stderr)),
            low=max(value - float(np.hypot(old.value - old.low, reach)), least),
            high=value + float(np.hypot(old.high - old.value, reach)),
        )
        found.append(difference._replace(after=new, change=value - old.value))
    return found
