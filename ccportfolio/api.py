"""The Python interface."""

import math
import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ccportfolio.errors import InputError, counted, quote
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.report import Plots
from ccportfolio.report.view import level_of
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import read_run

if TYPE_CHECKING:
    from ccportfolio.calibration.fitted import FittedCopula
    from ccportfolio.inputs.tables import TableOptions
    from ccportfolio.optimisation.result import Optimisation
    from ccportfolio.validation.result import Validation

__all__ = ["Portfolio", "Result", "explain", "load", "optimise", "price_deals", "read_result", "simulate", "validate"]


class Result(Plots):
    """A run's tables as DataFrames, named as its files are, its record as ``run``, and its plots as methods."""

    def quantile(self, level: Any, horizon: float | str | None = None) -> Any:
        """Return the smallest loss x with P(L <= x) >= level, using the scenarios' weights.

        ``level`` is as 0.99 or "99%", or an array. ``horizon`` is one of the run's, by default the last.
        """
        from ccportfolio.engine.sampling import REPLICATES
        from ccportfolio.risk.sample import Sample

        levels, years = _levels(level), self._horizon(horizon)
        found = Sample.from_arrays(*self.scenario_losses(years), REPLICATES["none"]).quantiles(levels.ravel())
        return found.reshape(levels.shape) if levels.ndim else float(found[0])

    def _horizon(self, horizon: float | str | None) -> float:
        from ccportfolio.inputs.values import parse_time

        horizons, as_of = self.run["horizons"], self.run["as_of"]
        years = horizons[-1] if horizon is None else parse_time(horizon, date.fromisoformat(as_of) if as_of else None)
        nearest = min(horizons, key=lambda each: abs(each - years))
        if not math.isclose(nearest, years, rel_tol=1e-5):
            listed = ", ".join(f"{each:g}" for each in horizons)
            raise InputError(f"horizon: {quote(horizon)} is not a horizon of this run. Use one of {listed}.")
        return float(nearest)

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False, *, keep_inputs: bool = True) -> None:
        """Write the tables, the report, the inputs and run.json, as ``ccportfolio run`` does.

        An earlier run is replaced only with ``overwrite``, and a folder that holds anything else never. A run
        that failed a gate replaces none, and raises ``GateFailed``.
        """
        from ccportfolio.batch.destination import Destination
        from ccportfolio.batch.gates import refuse_failures

        destination = Destination(_folder(folder))
        with destination.claimed():
            if not overwrite:
                destination.refuse_replacing("overwrite=True")
            if destination.holds_run():
                refuse_failures(self.run.get("gates", []), f"{folder} is as it was. Write this run to a new folder.")
            for warning in destination.write(self if keep_inputs else RunData(self.run, self.tables)):
                warnings.warn(warning, stacklevel=2)

    def __repr__(self) -> str:
        run, level = self.run, self.run["levels"][-1]
        risk = self.risk[self.risk["horizon"] == run["horizons"][-1]]
        rows = risk[risk["level"].isna() | (risk["level"] == level)].set_index("measure")
        el, var, es = (rows.loc[measure] for measure in ("el_analytic", "var", "es"))
        name = f" {run['name']!r}" if run["name"] else ""
        return (
            f"<Result{name}: {counted(run['scenarios'], 'scenario')}, seed {run['seed']}\n"
            f" at {run['horizons'][-1]:.4g}y and {100 * level:.10g}%: EL {el['value']:.6g}, "
            f"VaR {var['value']:.6g} (s.e. {var['stderr']:.2g}), ES {es['value']:.6g} (s.e. {es['stderr']:.2g})\n"
            + "".join(f" warning: {warning}\n" for warning in run["warnings"])
            + f" tables: {', '.join(sorted(self.tables))}>"
        )


def _levels(level: Any) -> np.ndarray:
    try:
        levels = np.asarray([*map(level_of, level)] if isinstance(level, list | tuple) else level_of(level), float)
    except (TypeError, ValueError):
        raise InputError(f"level: {quote(level)} is not a number, or a list of numbers, such as 0.999.") from None
    for wrong in levels[~((levels > 0) & (levels < 1))][:1]:
        hint = f" If it is a percentage, write {wrong / 100:.10g}." if 1 < wrong < 100 else ""
        raise InputError(f"level: {wrong:g} must be strictly between 0 and 1.{hint}")
    return levels


def _folder(folder: Any) -> Path:
    if not isinstance(folder, str | os.PathLike) or not str(folder) or "\0" in str(folder):
        raise InputError(f"folder: {quote(folder)} is not the name of a folder.")
    return Path(os.path.expanduser(folder))


def simulate(
    portfolio: Portfolio | str | os.PathLike[str] | Mapping[str, Any],
    *,
    scenarios: int | None = None,
    precision: float | str | None = None,
    max_scenarios: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    variance_reduction: str | None = None,
    threads: int | None = None,
    client: Any = None,
    against: Result | str | os.PathLike[str] | None = None,
) -> Result:
    """Simulate a portfolio, or a config as ``load`` takes it, and measure its risk.

    The arguments up to ``variance_reduction`` replace the keys of the config's `simulation`: ``scenarios`` replaces a
    precision and its bounds, and the reverse. With no seed, one is drawn and recorded as ``result.run["seed"]``.
    ``threads`` is by default every processor allowed; with a Dask ``client``, its workers simulate. Neither changes
    a digit. ``against`` is an earlier run, or its folder, for the gates and the report to compare with; the gates'
    results are in ``result.run["gates"]``. Bad arguments raise ``InputError``.
    """
    from ccportfolio.analysis import RunContext, analyse
    from ccportfolio.batch import estimate
    from ccportfolio.batch.gates import Gatekeeper
    from ccportfolio.batch.settings import check_arguments, seed_of, with_simulation
    from ccportfolio.engine.store import IN_MEMORY_BYTES
    from ccportfolio.engine.threads import ThreadRunner

    length = {
        "scenarios": scenarios,
        "precision": precision,
        "max_scenarios": max_scenarios,
        "max_seconds": max_seconds,
    }
    changes, threads = check_arguments(length | {"seed": seed, "variance_reduction": variance_reduction}, threads)
    context = RunContext(ThreadRunner(threads), threads)
    if not isinstance(portfolio, Portfolio):
        with context.timing("load"):
            portfolio = load(portfolio)
    portfolio = with_simulation(portfolio, **changes)
    if against is None or isinstance(against, Result):
        gatekeeper = Gatekeeper.of(portfolio, against)
    else:
        gatekeeper = Gatekeeper.of(portfolio, read_result(against), str(against))
    estimate.check_memory(portfolio)
    if (stored := estimate.store_bytes(portfolio, min(len(portfolio.stresses), 1))) > IN_MEMORY_BYTES:
        estimate.check_disk(Path(tempfile.gettempdir()), stored, "point TMPDIR at a larger disk")
    with ExitStack() as stack:
        if client is not None:
            from ccportfolio.batch.cluster import ClusterRunner

            context.runner = stack.enter_context(ClusterRunner(client, warnings.warn))
        seed = seed_of(portfolio)
        data = analyse(with_simulation(portfolio, seed=seed), seed, context)
    gatekeeper.judge(data)
    return Result(data.run, data.tables, data.inputs)


def price_deals(
    run: Result | str | os.PathLike[str], deals: Any, overrides: Iterable[str] = (), *, threads: int | None = None
) -> pd.DataFrame:
    """Price proposed deals, each alone, against a finished run or its folder, and return them as ``Result.deals``.

    ``deals`` is a file, a DataFrame or a list of rows. ``overrides`` may change keys under `deals`, and `risk.hurdle`.
    """
    from ccportfolio.batch import deals as pricing
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.inputs.tables import read_table

    _, threads = check_arguments({}, threads)
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "deals.parquet")
        if isinstance(deals, str | os.PathLike):
            file = Path(os.path.expanduser(deals))
        else:
            file.write_bytes(read_table(deals, name="deals").kept(whole=True))
        prices = pricing.price_deals(_result(run), file, overrides, threads)
    for warning in prices.warnings:
        warnings.warn(warning, stacklevel=2)
    return prices.table.to_pandas()


def explain(
    earlier: Result | str | os.PathLike[str], later: Result | str | os.PathLike[str], *, threads: int | None = None
) -> Result:
    """Return the later run, with the walk to it from the earlier one, as ``compare --explain`` makes it.

    That is in the tables ``explanation`` and ``explanation_obligors``, and in ``run["explanation"]``. Each run is a
    result or its folder. If the books cannot be had again, it raises ``InputError``.
    """
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch import explain as explaining
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.engine.threads import ThreadRunner

    _, threads = check_arguments({}, threads)
    data = explaining.explain(_result(earlier), _result(later), RunContext(ThreadRunner(threads), threads))
    return Result(data.run, data.tables, data.inputs)


def validate(
    run: Result | str | os.PathLike[str],
    *,
    fit: "FittedCopula | str | os.PathLike[str] | None" = None,
    history: Any = None,
    sector_column: str | None = None,
    options: "TableOptions | None" = None,
    draws: int | None = None,
    dense_seconds: float | None = None,
    threads: int | None = None,
) -> "Validation":
    """Validate a finished run or its folder, as ``ccportfolio validate`` does. The result's ``write`` makes the page.

    ``fit`` is the fit that the run includes, or its folder. ``history`` is a file or a DataFrame of default counts,
    which ``sector_column`` and ``options`` say how to read. Bad input raises ``InputError``.
    """
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.calibration.fitted import FittedCopula
    from ccportfolio.engine.threads import ThreadRunner
    from ccportfolio.validation.pack import Request, validate_run

    _, threads = check_arguments({}, threads)
    request = Request(
        fit=fit if fit is None or isinstance(fit, FittedCopula) else _folder(fit),
        history=history,
        sector_column=sector_column,
        options=options,
        draws=draws,
        dense_seconds=dense_seconds,
    )
    folder = None if isinstance(run, Result) else str(run)
    return validate_run(_result(run), folder, request, RunContext(ThreadRunner(threads), threads))


def optimise(
    run: Result | str | os.PathLike[str],
    *,
    keep_income: float | str = 0.95,
    bounds: tuple[float, float] = (0, 1),
    by: str | None = None,
    top: int | None = None,
    points: int = 5,
    threads: int | None = None,
) -> "Optimisation":
    """Find the positions with the least ES less EL that keep a share of a finished run's income less EL.

    Each obligor, or each segment of the column ``by``, gets a scale within ``bounds``, and at most ``top`` change.
    The frontier has so many ``points``. The result's ``write`` makes the page and the proposed book's config.
    """
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.engine.threads import ThreadRunner
    from ccportfolio.optimisation.optimise import optimise_run
    from ccportfolio.optimisation.request import checked_request

    _, threads = check_arguments({}, threads)
    request = checked_request(keep_income=keep_income, bounds=bounds, by=by, top=top, points=points, as_flags=False)
    folder = None if isinstance(run, Result) else str(run)
    return optimise_run(_result(run), folder, request, RunContext(ThreadRunner(threads), threads))


def _result(run: Result | str | os.PathLike[str]) -> Result:
    return run if isinstance(run, Result) else read_result(run)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Open a run folder. One that is unfinished, damaged or of a later format raises ``InputError``."""
    data = read_run(_folder(folder))
    return Result(data.run, data.tables, data.inputs)
