"""The order of a run's stages, and its record."""

import math
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ccportfolio.analysis import anatomy, description, migration
from ccportfolio.analysis.allocation import Contributions
from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital import add_capital
from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.deals import deal_columns
from ccportfolio.analysis.length import simulate_base
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.rows import Rows
from ccportfolio.analysis.scenario_tables import scenario_tables
from ccportfolio.analysis.stresses import add_stress
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.warning_codes import CodedWarning, code_of
from ccportfolio.results.data import RunData
from ccportfolio.results.record import Capital, Precision, RunRecord, Sampling
from ccportfolio.risk import distribution
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.measures import effective_size, exceedance, layer_loss
from ccportfolio.risk.sample import Sample
from ccportfolio.version import FORMAT_VERSION

_BRIDGE_COST = 1.5  # in simulations of the base case


def analyse(portfolio: Portfolio, seed: int, context: RunContext) -> RunData:
    """Simulate the portfolio as its own settings say, and make every table."""
    # One BLAS thread: its rounding then cannot depend on the machine's cores, and it leaves them to the kernels.
    with threadpool_limits(1, "blas"):
        return _analyse(portfolio, seed, context)


def _base_deadline(case: Case, context: RunContext) -> float:
    """Leave of `max_seconds` what the later stages need: a fixed part, and one that grows with the scenarios."""
    portfolio, simulator = case.portfolio, case.simulator
    cases = 1 + len(portfolio.stresses) + _BRIDGE_COST * bool(portfolio.basel) + bool(portfolio.deals)
    measuring = 600 * simulator.horizons * (simulator.width + cases) * context.threads / simulator.work
    share = 1 / (1.5 * cases + 0.2 + measuring)
    return context.share_of_time(share) - share * (cases + 1) * min(
        context.timings["prepare"], 0.3 + len(case.losses.owner) / 2e5
    )


def _simulate(portfolio: Portfolio, seed: int, context: RunContext) -> tuple[BaseRun, Precision | None]:
    context.deadline = (
        time.monotonic() - context.timings.get("load", 0) + (portfolio.simulation.max_seconds or math.inf)
    )
    context.progress("Preparing", 0, 1)
    with context.timing("prepare"):
        case = Case.of(portfolio, seed)
        simulator, bounds = case.simulator, [bounds_of(case, index) for index in range(len(portfolio.horizons))]
    store = context.open_store(0, simulator.horizons, simulator.width)
    size, precision = simulate_base(case, store, bounds[-1], context, _base_deadline(case, context))
    run = BaseRun(
        case,
        store,
        [],
        context,
        Rows(),
        [*portfolio.provenance.warnings, *_precision_warning(portfolio, precision, size)],
    )
    with context.timing("measures"):
        for index, horizon in enumerate(portfolio.horizons):
            sample = Sample.from_store(store, size, case.replicates, index)
            run.measures.append(HorizonMeasures.of(portfolio.risk, horizon, sample, bounds[index]))
            _add_distribution(run, run.measures[-1])
        description.add_term_structures(run.rows, case.losses)
    return run, precision


def _analyse(portfolio: Portfolio, seed: int, context: RunContext) -> RunData:
    run, precision = _simulate(portfolio, seed, context)
    case, last, tables = run.case, run.measures[-1], dict[str, Any]()
    with context.timing("contributions"):
        Contributions(run).add()
        anatomy.add_tail_sectors(run)
        if case.model.conditionally_independent:
            anatomy.add_tail_factors(run)
            anatomy.add_concentration(run)
        if case.losses.migration:
            migration.add_loss_split(run)
            migration.add_rating_mix(run, case.losses.migration)
            tables["valuations"] = partial(migration.valuations, case.losses, case.losses.migration)
    if portfolio.deals:
        with context.timing("deals"):
            columns = deal_columns(case, portfolio.deals, last.sample, last.tails, context.threads, context.progress)
            run.rows.add_columns("deals", **columns)
    for number, stress in enumerate(portfolio.stresses, 1):
        later = len(portfolio.stresses) - number + _BRIDGE_COST * bool(portfolio.basel)
        add_stress(run, number, stress, min(1.5 / (1 + later), 0.8))
    capital = add_capital(run) if portfolio.basel else None
    tables |= scenario_tables(portfolio, run.store, run.size, last.sample.total_weight)
    return RunData(_record(run, precision, capital), run.rows.tables() | tables)


def _record(run: BaseRun, precision: Precision | None, capital: Capital | None) -> RunRecord:
    portfolio, case, last = run.portfolio, run.case, run.measures[-1]
    top, provenance = last.tails[-1], portfolio.provenance
    return RunRecord(
        format_version=FORMAT_VERSION,
        status="complete",
        name=portfolio.name,
        description=portfolio.description,
        currency=portfolio.currency,
        as_of=portfolio.as_of.isoformat() if portfolio.as_of else None,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        scenarios=run.size,
        seed=case.seed,
        variance_reduction=portfolio.simulation.variance_reduction,
        horizons=list(portfolio.horizons),
        levels=list(portfolio.risk.levels),
        thresholds=list(portfolio.risk.thresholds),
        effective_sample_size=effective_size(last.sample),
        gain_over_plain=top.plain_variance / run.size / top.es.stderr**2
        if top.plain_variance * top.es.stderr
        else None,
        precision=precision,
        sampling=_describe_sampling(case),
        book=description.describe_book(case.model, case.losses),
        model=description.describe_model(case.model, case.losses),
        basel=capital,
        stresses=[{"name": stress.name, "description": stress.description} for stress in portfolio.stresses],
        config=provenance.config,
        source=provenance.source,
        input_hashes=provenance.input_hashes,
        warnings=[str(warning) for warning in run.warnings],
        warning_codes=[code_of(warning) for warning in run.warnings],
        adjustments=list(provenance.adjustments),
        reconciliation=list(provenance.reconciliation),
        versions=dict(description.versions()),
        timings=run.context.timings,
    )


def _add_distribution(run: BaseRun, measures: HorizonMeasures) -> None:
    rows, horizon, sample, bounds = run.rows, measures.horizon, measures.sample, measures.bounds
    level, ead = measures.tails[-1].level, float(run.case.losses.ead.sum())
    run.warnings.extend(text for _, text in measures.warnings())
    for keys, figure in measures.rows():
        rows.add("risk", **keys, **figure.columns())
    rows.add_columns("loss_distribution", horizon=horizon, **distribution.bins_and_atoms(sample, level))
    for loss, beyond in distribution.exceedance_curve(sample, level, bounds):
        rows.add("exceedance_curve", horizon=horizon, loss=loss, probability=beyond.value, **beyond.columns())
    for size, measure, figure in distribution.convergence(sample, level, bounds):
        key = {"horizon": horizon, "scenarios": size, "measure": measure, "level": None if measure == "el" else level}
        rows.add("convergence", **key, **figure.columns())
    for tranche in run.portfolio.risk.tranches if ead else ():
        attach = tranche.attach * ead * (1 + 1e-12)  # a loss that only equals it does not touch the tranche
        el, pd = layer_loss(sample, attach, tranche.detach * ead, bounds), exceedance(sample, attach, bounds)
        figures = {"el": el.value, "el_stderr": el.stderr, "pd": pd.value, "pd_stderr": pd.stderr}
        rows.add(
            "tranches", horizon=horizon, tranche=tranche.name, attach=tranche.attach, detach=tranche.detach, **figures
        )


def _precision_warning(portfolio: Portfolio, precision: Precision | None, size: int) -> Iterator[str]:
    if precision is None or precision["met"]:
        return
    reached = f"the standard error of ES is {100 * precision['achieved']:.2g}% of it after {size:,} scenarios"
    if portfolio.simulation.precision is not None:
        limit = precision["stopped_by"]
        thin = "" if precision["achieved"] > precision["target"] else ", too few in the tail to trust that"
        target = f"{100 * precision['target']:.3g}%"
        text = f"The precision of {target} was not met: {reached}{thin}. Raise simulation.{limit}."
        yield CodedWarning(text, "precision")
    elif precision["achieved"] > 0.02:
        text = f"The default run length was short for this book: {reached}. Set simulation.precision for more."
        yield CodedWarning(text, "precision")


def _describe_sampling(case: Case) -> Sampling | None:
    mixture, tilt = case.plan.mixture, case.plan.tilt
    if mixture is None:
        return None
    return Sampling(
        replicates=case.replicates.number,
        plain_share=float(mixture.shares[0]),
        shifts=len(mixture.shares) - 1,
        tilted_obligors=len(tilt.seats.position) if tilt else 0,
    )
