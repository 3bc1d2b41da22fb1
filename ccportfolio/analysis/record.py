"""A run's record, which becomes run.json."""

from datetime import UTC, datetime

from ccportfolio.analysis import description
from ccportfolio.analysis.base import BaseRun
from ccportfolio.analysis.capital import describe_capital
from ccportfolio.analysis.pooling import describe_pooling
from ccportfolio.engine.case import Case
from ccportfolio.model.defaulted import totals_of
from ccportfolio.model.warning_codes import code_of
from ccportfolio.results.record import Basel, Precision, RunRecord, Sampling
from ccportfolio.risk.measures import Tail, effective_size
from ccportfolio.version import FORMAT_VERSION


def run_record(run: BaseRun, precision: Precision | None, basel: Basel | None) -> RunRecord:
    portfolio = run.portfolio
    provenance = portfolio.provenance
    case = run.case
    last = run.measures[-1]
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
        gain_over_plain=_gain_over_plain(last.tails[-1], run.size),
        precision=precision,
        sampling=_describe_sampling(case),
        pooling=describe_pooling(case),
        book=description.describe_book(case.model, case.losses),
        model=description.describe_model(case.model, case.losses),
        basel=basel,
        capital=describe_capital(run),
        stresses=[{"name": stress.name, "description": stress.description} for stress in portfolio.stresses],
        config=provenance.config,
        source=provenance.source,
        input_hashes=provenance.input_hashes,
        warnings=[str(warning) for warning in run.warnings],
        warning_codes=[code_of(warning) for warning in run.warnings],
        adjustments=list(provenance.adjustments),
        reconciliation=list(provenance.reconciliation),
        ead_reconciliation=list(provenance.ead_reconciliation),
        defaulted=totals_of(portfolio.defaulted)._asdict() if portfolio.defaulted else None,
        versions=dict(description.versions()),
        timings=run.context.timings,
    )


def _gain_over_plain(tail: Tail, size: int) -> float | None:
    """Return the variance of ES that plain sampling would have, over this run's."""
    if not (tail.plain_variance and tail.es.stderr):
        return None
    return tail.plain_variance / size / tail.es.stderr**2


def _describe_sampling(case: Case) -> Sampling | None:
    mixture = case.plan.mixture
    tilt = case.plan.tilt
    if mixture is None:
        return None
    return Sampling(
        replicates=case.replicates.number,
        plain_share=mixture.plain_share,
        shifts=len(mixture.shifts) - 1,
        tilted_obligors=len(tilt.members.position) if tilt else 0,
    )
