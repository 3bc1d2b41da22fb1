"""Running each stress on the base case's scenarios, and measuring the changes."""

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.engine.case import Case
from ccportfolio.engine.simulator import rounded
from ccportfolio.engine.store import ScenarioStore
from ccportfolio.model import Stress
from ccportfolio.model.valuation import immediate_loss
from ccportfolio.model.warning_codes import CodedWarning, concerning
from ccportfolio.risk.anatomy import conditional_el
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.changes import change_stderr
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.sample import Sample


def _sample(run: BaseRun, case: Case, store: ScenarioStore, size: int, index: int) -> Sample:
    if case.touched is None:
        return Sample.from_store(store, size, case.replicates, index)

    def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        base, change = (each.losses(index, 0, start, stop) for each in (run.store, store))
        total = base + change  # of which only the digits that the base case kept mean anything
        return rounded(total, np.maximum(np.abs(base), np.abs(total))), run.store.weights(start, stop)

    return Sample(read, size, case.replicates)


def _add_changes(
    run: BaseRun, stress: Stress, before: HorizonMeasures, after: HorizonMeasures, at_once: float | None
) -> None:
    for (keys, new), (_, old) in zip(after.rows(), before.rows(), strict=True):
        stderr = change_stderr(old, new, after.sample.t)
        if stderr == 0 and after.bounds.mean != before.bounds.mean:  # the book differs, though no scenario showed it
            stderr = max(new.stderr, old.stderr)
        change = {"change": new.value - old.value, "change_stderr": stderr, "immediate_loss": at_once}
        run.rows.add("stress", stress=stress.name, **keys, **new.columns(), **change)


def add_stress(run: BaseRun, number: int, stress: Stress, share_of_time: float) -> None:
    """Add a stress's rows, and the warnings that the base case does not give already."""
    context, portfolio, until = run.context, run.portfolio, run.context.share_of_time(share_of_time)
    with context.timing("prepare"):
        case = run.case.stressed(stress.portfolio, stress.given)
        simulator, grids = case.simulator, PdGrids(case)
    store = context.open_store(number, simulator.horizons, simulator.width)
    size = context.extend(store, simulator, run.size, f"Stress {number} of {len(portfolio.stresses)}", until)
    said = []
    if size < run.size:
        said.append(CodedWarning(f"max_seconds ended it after {size:,} of the {run.size:,} scenarios.", "max_seconds"))
    with context.timing("measures"):
        at_once = immediate_loss(portfolio, stress.portfolio) if portfolio.migration else None
        for index, before in enumerate(run.measures):
            bounds = bounds_of(case, index)
            el = conditional_el(grids.grid(index), index, bounds, context.threads) if stress.given else None
            bounds = bounds._replace(mean=el.value) if el else bounds
            after = HorizonMeasures.of(
                portfolio.risk, before.horizon, _sample(run, case, store, size, index), bounds, el
            )
            _add_changes(run, stress, before, after, at_once)
            known = dict(before.warnings())
            said += [text for about, text in after.warnings() if about not in known]
    store.close()
    run.warnings.extend(concerning("stress", f'Stress "{stress.name}"', text) for text in said)
