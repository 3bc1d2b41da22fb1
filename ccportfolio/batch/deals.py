"""Pricing deals against a finished run: its inputs are read again, and its scenarios are not simulated again."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.deals import price
from ccportfolio.analysis.simulated import Simulated, measure_horizons
from ccportfolio.batch.machine import cpu_count
from ccportfolio.batch.settings import with_simulation
from ccportfolio.engine.case import Case
from ccportfolio.engine.threads import ThreadRunner
from ccportfolio.errors import InputError, quote
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.risk.sample import Sample

_CHECKED = 256  # scenarios that are simulated again, to see that the book and the engine are the run's
_SAME = 1e-6  # relative: another machine may round otherwise
_RUN_AGAIN = "Run the book again, or price the deals in a new run with the config's key `deals`."


def _reload(data: RunData, file: Path, overrides: list[str]) -> Portfolio:
    run = data.run
    for text in overrides:
        if not text.startswith(("deals.", "risk.hurdle=")):
            raise InputError(f"--set {quote(text)}: only keys under deals, and risk.hurdle, can change after a run.")
    source = run["source"]
    if source is None and "<a table of" in json.dumps({**run["config"], "deals": None}):
        raise InputError(f"The run does not say which files its book came from. {_RUN_AGAIN}")
    if source and not Path(source["file"]).is_file():
        raise InputError(f"{source['file']}: the run's config is no longer there. Put it back. Or else: {_RUN_AGAIN}")
    # The file is read as the run's own deals were, if those came from a file.
    name, earlier = json.dumps(str(file.resolve())), run["config"].get("deals")
    tape = f"deals.file={name}" if isinstance(earlier, dict) and "file" in earlier else f"deals={{file: {name}}}"
    changes = [*(source["overrides"] if source else ()), "stresses=null", tape, *overrides]
    portfolio = load(source["file"] if source else {**run["config"], "deals": None}, changes)
    # The deals' own file may have changed since the run, unless the book is read from it too.
    only_deals = name not in json.dumps({**run["config"], "deals": None})
    for label, digest in portfolio.provenance.input_hashes.items():
        is_deals = only_deals and label == file.resolve().as_posix()
        if run["input_hashes"].get(label, digest) != digest and not is_deals:
            raise InputError(f"{label} has changed since the run. Put the earlier file back. Or else: {_RUN_AGAIN}")
    return with_simulation(portfolio, seed=run["seed"], variance_reduction=run["variance_reduction"])


def _base_case(data: RunData, portfolio: Portfolio, threads: int) -> Simulated:
    """Return the run's own scenarios, once the first few have come out the same again."""
    case = Case.of(portfolio, data.run["seed"])
    by_horizon = [data.scenario_losses(horizon) for horizon in portfolio.horizons]
    losses = np.array([losses for losses, _ in by_horizon])
    weights = by_horizon[0][1]
    again = case.simulator.simulate(np.arange(min(_CHECKED, len(weights))))
    weights = weights * (again.weight[0] / weights[0])  # the table's are normalised
    same_weights = np.allclose(again.weight, weights[:_CHECKED], rtol=_SAME, atol=0)
    same_losses = np.allclose(again.loss[:, 0], losses[:, :_CHECKED], rtol=_SAME, atol=0)
    if not (same_weights and same_losses):
        raise InputError(f"The run's scenarios cannot be made again: another version made them. {_RUN_AGAIN}")
    samples = [Sample.from_arrays(each, weights, case.replicates) for each in losses]
    return Simulated(case=case, store=None, measures=measure_horizons(case, samples, threads))


def price_deals(data: RunData, file: Path, overrides: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the columns of the table `deals`, and what there is to say of the file and of the pricing."""
    portfolio = _reload(data, file, overrides)
    assert portfolio.deals
    threads = cpu_count()
    with threadpool_limits(1, "blas"):
        base = _base_case(data, portfolio, threads)
        priced = price(base, portfolio.deals, RunContext(ThreadRunner(threads), threads))
    said = portfolio.provenance
    remarks = [*said.adjustments, *(f"warning: {text}" for text in said.warnings)]
    remarks = [text for text in remarks if "Deals: " in text]
    return priced.columns, remarks + [f"warning: {text}" for text in priced.warnings]
