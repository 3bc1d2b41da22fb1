"""The portfolio and the base case of a finished run, had again from its folder."""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.run import simulate_run
from ccportfolio.analysis.simulated import Simulated, measure_horizons
from ccportfolio.batch.settings import with_simulation
from ccportfolio.engine.case import Case
from ccportfolio.errors import InputError, printable
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.results.inputs import CONFIG, write_inputs
from ccportfolio.results.record import RunRecord
from ccportfolio.risk.sample import Sample

BASE_CASE_ONLY = ("stresses=null", "deals=null")  # overrides for a caller that needs neither
_NONE_KEPT = "The run did not keep its inputs"
_RUN_AGAIN = "Or run the book again, which keeps them."
_CHECKED = 256  # scenarios that are simulated again, to see that the engine is the run's
_SAME = 1e-6  # relative: another machine may round otherwise


def portfolio_of(data: RunData, overrides: Sequence[str] = (), new_file: Path | None = None) -> Portfolio:
    """Return a run's portfolio, with its seed and its number of scenarios, or raise ``InputError``.

    It comes from the kept inputs, or else from the files that the run read, if they are unchanged. ``overrides`` are as
    for ``load``, and may name one ``new_file``, by its full path, that the run did not read.
    """
    run = data.run
    if data.inputs:
        with tempfile.TemporaryDirectory() as folder:
            write_inputs(data.inputs, Path(folder))
            portfolio = load(Path(folder, CONFIG), overrides, keep_inputs=False)
    else:
        portfolio = _from_recorded_files(run, overrides, new_file)
    provenance = replace(portfolio.provenance, input_hashes=run["input_hashes"], source=run.get("source"))
    return with_simulation(
        replace(portfolio, provenance=provenance),
        seed=run["seed"],
        scenarios=run["scenarios"],
        variance_reduction=run["variance_reduction"],
    )


def base_case_of(data: RunData, portfolio: Portfolio, context: RunContext) -> tuple[Simulated, list[str]]:
    """Return the run's base case, with notes. Its own scenarios serve, if the first few come out the same again."""
    case = Case.of(portfolio, data.run["seed"])
    by_horizon = [data.scenario_losses(horizon) for horizon in data.run["horizons"]]
    losses = np.array([losses for losses, _ in by_horizon])
    weights = by_horizon[0][1]
    again = case.simulator.simulate(np.arange(min(_CHECKED, len(weights))))
    weights = weights * (again.weight[0] / weights[0])  # the table's are normalised
    same_weights = np.allclose(again.weight, weights[:_CHECKED], rtol=_SAME, atol=0)
    same_losses = np.allclose(again.loss[:, 0], losses[:, :_CHECKED], rtol=_SAME, atol=0)
    if not (same_weights and same_losses):
        note = "The run was made by another version, with other scenarios, so its book was simulated again."
        return simulate_run(portfolio, data.run["seed"], context)[0], [note]
    samples = [Sample.from_arrays(each, weights, case.replicates) for each in losses]
    return Simulated(case=case, store=None, measures=measure_horizons(case, samples, context.threads)), []


def _from_recorded_files(run: RunRecord, overrides: Sequence[str], new_file: Path | None) -> Portfolio:
    source = run.get("source")
    config: Any
    if source:
        config = source["file"]
        overrides = [*source["overrides"], *overrides]
        remedy = "Put back the files that it read."
    else:
        config = {key: value for key, value in run["config"].items() if f"{key}=null" not in overrides}
        remedy = "Put back the files that it read, and work in the folder of its config."
        if "<a table of" in json.dumps(config):
            raise InputError(f"{_NONE_KEPT}, and does not say which files its book came from. Run the book again.")
    try:
        portfolio = load(config, overrides, keep_inputs=False)
    except InputError as error:
        if new_file and _own_files_load(run):
            raise  # the fault is the new file's
        raise InputError(
            f"{_NONE_KEPT}, and the files that it read are no longer there, or have changed. {remedy} {_RUN_AGAIN}",
            *error.faults,
        ) from None
    _refuse_changed_files(run, portfolio, new_file, remedy)
    return portfolio


def _own_files_load(run: RunRecord) -> bool:
    try:
        _from_recorded_files(run, BASE_CASE_ONLY, None)
    except InputError:
        return False
    return True


def _refuse_changed_files(run: RunRecord, portfolio: Portfolio, new_file: Path | None, remedy: str) -> None:
    recorded = run["input_hashes"]
    # The new file may be the run's own file of deals, since changed, unless the book is read from it too.
    exempt = None
    if new_file and json.dumps(str(new_file)) not in json.dumps({**run["config"], "deals": None}):
        exempt = new_file.as_posix()
    for label, digest in portfolio.provenance.input_hashes.items():
        known = [recorded[label]] if label in recorded else recorded.values()  # a release may label a file otherwise
        if digest not in known and label != exempt:
            raise InputError(f"{printable(label)} has changed since the run. {_NONE_KEPT}. {remedy} {_RUN_AGAIN}")
