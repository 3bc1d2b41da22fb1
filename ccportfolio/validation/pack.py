"""The order of a validation's parts. Whatever can be refused is refused before anything is simulated."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ccportfolio.analysis.context import RunContext
from ccportfolio.batch.reload import portfolio_of
from ccportfolio.calibration.counts import read_history
from ccportfolio.calibration.fitted import FittedCopula
from ccportfolio.calibration.saved import open_fit
from ccportfolio.errors import Faults
from ccportfolio.inputs.config.fields import number, whole
from ccportfolio.inputs.tables import TableOptions
from ccportfolio.model.warning_codes import CodedWarning, code_of
from ccportfolio.results.data import RunData
from ccportfolio.validation.backtest import backtest
from ccportfolio.validation.benchmarks import DENSE_SECONDS, benchmarks
from ccportfolio.validation.concentration import concentration
from ccportfolio.validation.fitted_parts import FittedParts
from ccportfolio.validation.history import History
from ccportfolio.validation.reproduction import reproduce
from ccportfolio.validation.result import Validation
from ccportfolio.validation.sensitivities import sensitivities
from ccportfolio.validation.subject import Subject
from ccportfolio.validation.uncertainty import DRAWS, uncertainty
from ccportfolio.version import FORMAT_VERSION, VERSION

_DRAWS_ALLOWED = (20, 1000)  # fewer have no 90% range
_LONGEST_DENSE = 86_400  # seconds
_OF_THE_RUN = ("name", "as_of", "created", "currency", "seed", "scenarios", "input_hashes", "versions", "warnings")


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    fit: Path | FittedCopula | None = None
    history: Any = None  # a file or a DataFrame
    sector_column: str | None = None
    options: TableOptions | None = None
    draws: int | None = None
    dense_seconds: float | None = None


def _sizes(request: Request) -> tuple[int, float]:
    faults = Faults()
    draws = DRAWS
    dense_seconds = DENSE_SECONDS
    if request.draws is not None:
        with faults.collecting("draws"):
            draws = whole(*_DRAWS_ALLOWED)(request.draws)
    if request.dense_seconds is not None:
        with faults.collecting("dense seconds"):
            dense_seconds = number(0, _LONGEST_DENSE)(request.dense_seconds)
    faults.check()
    return draws, dense_seconds


def validate_run(data: RunData, folder: str | None, request: Request, context: RunContext) -> Validation:
    draws, dense_seconds = _sizes(request)
    subject = Subject(data, portfolio_of(data), context)
    parts = None
    history = None
    faults = Faults()
    if request.fit is not None:
        with faults.collecting():
            parts = FittedParts(open_fit(request.fit), subject.unlevelled, subject.level)
            parts.check()
    if request.history is not None:
        with faults.collecting():
            counts = read_history(request.history, request.sector_column, request.options, name="history")
            history = History.of(counts, subject.portfolio)
    faults.check()

    record = _heading(subject, folder)
    tables = {}
    with threadpool_limits(1, "blas"):
        record["reproduction"] = reproduce(subject)
        tables["sensitivities"], record["sensitivities"], warnings = sensitivities(subject)
        tables["benchmarks"], record["benchmarks"] = benchmarks(subject, dense_seconds)
        record["uncertainty"] = None
        if parts:
            tables["uncertainty"], record["uncertainty"], doubts = uncertainty(subject, parts, draws)
            warnings += [CodedWarning(doubt, "draws") for doubt in doubts]
        record["backtest"] = None
        if history:
            fitted_to = parts.fit.input_hashes if parts else {}
            tables["backtest"], record["backtest"] = backtest(history, subject.seed, fitted_to)
            warnings += [CodedWarning(doubt, "history") for doubt in [*history.counts.warnings, *history.warnings]]
    tables["concentration"] = concentration(subject.case.losses)
    record["hhi"] = dict(zip(tables["concentration"]["segmentation"], tables["concentration"]["hhi"], strict=True))
    record["warnings"] = [str(warning) for warning in warnings]
    record["warning_codes"] = [code_of(warning) for warning in warnings]
    return Validation(data, record, tables)


def _heading(subject: Subject, folder: str | None) -> dict[str, Any]:
    rule = subject.rule
    run: dict[str, Any] = dict(subject.data.run)
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "run": {"folder": folder, **{key: run.get(key) for key in _OF_THE_RUN}},
        "capital": {
            "measure": rule.measure,
            "level": rule.level,
            "horizon": rule.horizon,
            **subject.figures["capital"],
        },
    }
