"""The order of a run's stages."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from ccportfolio.analysis import anatomy, description, migration, schedule
from ccportfolio.analysis.allocation import Contributions
from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.basel import add_basel
from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.deals import add_deals
from ccportfolio.analysis.distribution import add_distributions
from ccportfolio.analysis.length import simulate_base
from ccportfolio.analysis.limits import add_limits
from ccportfolio.analysis.measures import HorizonMeasures
from ccportfolio.analysis.mitigation import add_mitigation
from ccportfolio.analysis.pooling import pooling_warning
from ccportfolio.analysis.protection import add_protection
from ccportfolio.analysis.record import run_record
from ccportfolio.analysis.returns import add_returns
from ccportfolio.analysis.reverse import add_reverse
from ccportfolio.analysis.rows import Rows
from ccportfolio.analysis.scenario_tables import scenario_tables
from ccportfolio.analysis.stresses import add_stresses
from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.warning_codes import CodedWarning
from ccportfolio.results.data import Batches, RunData
from ccportfolio.results.inputs import input_files
from ccportfolio.results.record import Precision
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.sample import Sample

_BASE_STORE = "0"


def analyse(portfolio: Portfolio, seed: int, context: RunContext) -> RunData:
    """Simulate the portfolio as its own settings say, and make every table."""
    inputs = portfolio.inputs
    portfolio = replace(portfolio, inputs=None)  # a cluster's workers have no use for them
    # One BLAS thread: its rounding then cannot depend on the machine's cores, and it leaves them to the kernels.
    with threadpool_limits(1, "blas"):
        run, precision = simulate_run(portfolio, seed, context)
        with context.timing("measures"):
            add_distributions(run)
            description.add_term_structures(run.rows, run.case.losses)
        with context.timing("contributions"):
            _break_down_the_tail(run)
        add_reverse(run, later_work=schedule.later_cases(portfolio) - schedule.reverse_work(portfolio))
        later_work = len(portfolio.stresses) + schedule.bridge_work(portfolio)
        add_mitigation(run, later_work=later_work + bool(portfolio.deals))
        if portfolio.deals:
            add_deals(run, portfolio.deals, later_work=later_work)
        add_stresses(run, later_work=schedule.bridge_work(portfolio))
        basel = add_basel(run) if portfolio.basel else None
        run.warnings.extend(
            schedule.overrun_warning(portfolio.simulation.max_seconds, context.started, context.timings)
        )
        record = run_record(run, precision, basel)
        return RunData(record, run.rows.tables() | _streamed_tables(run), input_files(inputs, record))


def simulate_run(portfolio: Portfolio, seed: int, context: RunContext) -> tuple[BaseRun, Precision | None]:
    """Simulate and measure the base case."""
    context.deadline = schedule.deadline(portfolio, context)
    context.progress("Preparing", 0, 1)
    with context.timing("prepare"):
        case = Case.of(portfolio, seed, context.threads)
        simulator = case.simulator
        bounds = [bounds_of(case, index) for index in range(simulator.horizons)]
    store = context.open_store(_BASE_STORE, simulator.horizons, simulator.width)
    until = schedule.base_deadline(case, context)
    size, precision = simulate_base(case, store, bounds[portfolio.capital_index], context, until)
    measures = []
    with context.timing("measures"):
        for index, horizon in enumerate(portfolio.horizons):
            sample = Sample.from_store(store, size, case.replicates, index)
            measures.append(HorizonMeasures.of(portfolio.risk, horizon, sample, bounds[index]))
    warnings = [*portfolio.provenance.warnings, *_precision_warning(portfolio, precision, size)]
    warnings += [warning for each in measures for _, warning in each.warnings()]
    warnings += pooling_warning(case, measures)
    run = BaseRun(case=case, store=store, measures=measures, context=context, rows=Rows(), warnings=warnings)
    return run, precision


def _break_down_the_tail(run: BaseRun) -> None:
    if split := Contributions(run).add():
        add_returns(run, split)
        add_limits(run, split)
    add_protection(run)
    anatomy.add_tail_sectors(run)
    if run.case.model.conditionally_independent:
        anatomy.add_tail_factors(run)
        anatomy.add_concentration(run)
    if run.case.losses.migration:
        migration.add_loss_split(run)
        migration.add_rating_mix(run, run.case.losses.migration)


def _streamed_tables(run: BaseRun) -> dict[str, Batches]:
    """Return the tables that are too large to hold, as functions that yield their parts."""
    losses = run.case.losses
    tables = scenario_tables(run.portfolio, run.store, run.size, run.measures[-1].sample.total_weight)
    if losses.migration:
        tables = {"valuations": partial(migration.valuations, losses, losses.migration), **tables}
    return tables


def _precision_warning(portfolio: Portfolio, precision: Precision | None, size: int) -> Iterator[str]:
    if precision is None or precision["met"]:
        return
    figure = "capital" if portfolio.risk.capital else "ES"
    reached = f"the standard error of {figure} is {100 * precision['achieved']:.2g}% of it after {size:,} scenarios"
    if portfolio.simulation.precision is not None:
        limit = precision["stopped_by"]
        thin = "" if precision["achieved"] > precision["target"] else ", too few in the tail to trust that"
        target = f"{100 * precision['target']:.3g}%"
        text = f"The precision of {target} was not met: {reached}{thin}. Raise simulation.{limit}."
        yield CodedWarning(text, "precision")
    elif precision["achieved"] > 0.02:
        text = f"The default run length was short for this book: {reached}. Set simulation.precision for more."
        yield CodedWarning(text, "precision")
