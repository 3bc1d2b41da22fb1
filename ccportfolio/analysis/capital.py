"""Basel IRB capital, and the bridge from it to economic capital, which changes one assumption at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.length import scenarios_for
from ccportfolio.engine.case import Case
from ccportfolio.model import Distributions, Portfolio, Risk, basel
from ccportfolio.model.columns import sums
from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.results.record import Capital
from ccportfolio.risk.anatomy import granular_sample
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.changes import change_stderr
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.measures import Bounds, Figure, tails
from ccportfolio.risk.sample import Sample


def _capital(sample: Sample, bounds: Bounds) -> Figure:
    return tails(sample, [basel.LEVEL], bounds, changes=True)[0].var.less(Figure.exact(bounds.mean))


def _at_one_year(portfolio: Portfolio) -> Portfolio:
    """Keep the migration only if it says what happens in a year."""
    migration = portfolio.migration
    if migration and migration.values is not None:
        index = _year_index(portfolio)
        migration = None if index is None else replace(migration, values=migration.values[[index]])
    if migration and abs(1 / migration.period - round(1 / migration.period)) > 1e-6:
        migration = None
    simulation = replace(portfolio.simulation, variance_reduction="auto")
    return replace(portfolio, horizons=(1.0,), risk=Risk((basel.LEVEL,)), migration=migration, simulation=simulation)


def _year_index(portfolio: Portfolio) -> int | None:
    """A year between two dates may be a day more or less."""
    return next((index for index, horizon in enumerate(portfolio.horizons) if abs(horizon - 1) < 0.003), None)


def _simpler_models(full: Portfolio) -> list[tuple[str, Portfolio]]:
    """Take away one assumption after another. Return the models from the simplest on, each named by what it adds."""
    stages, steps = [], full.steps
    if full.migration:
        stages.append(("Rating migration", full))
        full = replace(full, migration=None)
    if steps.lgd.family.any() or steps.ead.family.any() or full.lgd_model != "independent":
        stages.append(("LGD and EAD risk" if steps.ead.family.any() else "LGD risk", full))
        fixed = replace(steps, ead=Distributions.fixed(steps.ead.mean()), lgd=Distributions.fixed(steps.lgd.mean()))
        full = replace(full, steps=fixed, lgd_model="independent")
    if np.isfinite(full.nu):
        stages.append(("t copula", full))
        full = replace(full, nu=np.inf)
    return [("Name concentration", full), *stages[::-1]]


def _granular_stages(run: BaseRun, case: Case, stated: float, size: int) -> Iterator[tuple[str, Figure]]:
    """Yield the stages in which the simplest case is infinitely granular. ``stated`` is the one before."""
    model, losses, book = case.model, case.losses, PdGrids(case)
    events = book.events(0)
    r2 = model.r2[losses.owner[events.exposure]]
    high, low = (basel.stressed_pd(pds, r2) - pds for pds in (events.pd_until, events.pd_since))
    profiled = float((high - low) * events.mean @ losses.holders[events.exposure])
    if abs(profiled - stated) > 1e-7 * stated:
        yield "Run-off and discounting", Figure.exact(profiled)
    directions = model.loadings.dense(len(model.root))[np.unique(model.risk_class)] @ model.root.T
    lengths = np.linalg.norm(directions, axis=1)
    if np.linalg.norm(directions.sum(axis=0)) < lengths.sum() * (1 - 1e-9):
        grid = book.grid(0)
        size = int(np.clip(size * case.simulator.work / (case.sampler.work + 3 * len(grid.period)), 2**12, 2**16))
        sample = granular_sample(grid, 0, 2 ** int(np.log2(size)), run.context.threads)
        yield "Sector diversification", _capital(sample, bounds_of(case, 0).without_names())


def _model_stages(run: BaseRun, stated: float) -> Iterator[tuple[str, Figure]]:
    context, year, full = run.context, _year_index(run.portfolio), _at_one_year(run.portfolio)
    if run.portfolio.migration and not full.migration:
        text = "The capital bridge ends before migration, which gives no values at one year in this run."
        run.warnings.append(CodedWarning(text, "bridge.incomplete"))
    stages = _simpler_models(full)
    for number, (name, portfolio) in enumerate(stages):
        last = portfolio is full and year is not None and bool(full.migration) == bool(run.portfolio.migration)
        last = last and basel.LEVEL in run.portfolio.risk.levels  # or else the run may have too little of that tail
        until = context.share_of_time(0.7 / (len(stages) - number))
        if number == 0 or not last:
            case = Case.of(portfolio, run.case.seed)
            size = scenarios_for(max(run.size * run.case.simulator.work / 2, 2e8), case, 2048, max(run.size, 2**15))
        if number == 0 and case.route.independent:
            yield from _granular_stages(run, case, stated, size)
        elif number == 0:  # without factors there is no infinitely granular book
            name = "Our correlations and name concentration"
        if last and year is not None:
            yield name, _capital(run.measures[year].sample, run.measures[year].bounds)
            return
        store = context.open_store(1 + len(run.portfolio.stresses) + number, 1, case.simulator.width)
        done = context.extend(store, case.simulator, size, f"Capital bridge: {name}", until)
        if done < size:
            text = f'max_seconds ended the bridge\'s step "{name}" after {done:,} of {size:,} scenarios.'
            run.warnings.append(CodedWarning(text, "bridge.max_seconds"))
        yield name, _capital(Sample.from_store(store, done, case.replicates, 0), bounds_of(case, 0))
        store.close()


def add_capital(run: BaseRun) -> Capital:
    portfolio, model, losses, rows = run.portfolio, run.case.model, run.case.losses, run.rows
    ead = basel.within_a_year(portfolio, losses.ead)
    pd, lgd = losses.curves.pds_at(1.0)[losses.owner], losses.lgd_at(0.0)
    irb = basel.irb(portfolio, ead, pd, lgd)
    names = {"obligor": portfolio.obligors.id.take(losses.owner), "exposure": portfolio.exposure_ids}
    shown = {key: value for key, value in vars(irb).items() if key != "plain_capital"}
    rows.add_columns("basel", **names, ead=ead, lgd=lgd, **shown)
    for name, part in portfolio.segmentations.items():
        totals = {
            key: sums(part.segment, column, len(part.labels))
            for key, column in (("ead", ead), ("rwa", irb.rwa), ("capital", irb.capital))
        }
        rows.add_columns("basel_segments", segmentation=name, segment=list(part.labels), **totals)

    r2 = model.r2[losses.owner]
    total, plain, ours = (
        float(x.sum()) for x in (irb.capital, irb.plain_capital, ead * basel.capital_requirement(pd, lgd, r2))
    )
    stages = [("Basel IRB", Figure.exact(total))]
    stages += [("Maturity adjustment and floors", Figure.exact(plain))] * (abs(plain - total) > 1e-9 * total)
    stages += [("Our correlations", Figure.exact(ours))] * (
        abs(ours - plain) > 1e-9 * total and run.case.route.independent
    )
    stages += _model_stages(run, ours)
    rows.add("capital_bridge", step=stages[0][0], capital=total, change=0.0, stderr=0.0)
    for (_, before), (name, after) in pairwise(stages):
        stderr = change_stderr(before, after, run.measures[0].sample.t) or max(before.stderr, after.stderr)
        rows.add("capital_bridge", step=name, capital=after.value, change=after.value - before.value, stderr=stderr)
    adjustment = basel.granularity_adjustment(portfolio, ead, irb.pd, lgd, irb.capital)
    return Capital(rwa=float(irb.rwa.sum()), irb=total, granularity_adjustment=adjustment)
