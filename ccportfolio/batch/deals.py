"""Pricing deals against a finished run: its inputs are read again, and its scenarios are not simulated again."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ccportfolio.analysis.deals import deal_columns
from ccportfolio.batch.machine import cpu_count
from ccportfolio.batch.settings import with_simulation
from ccportfolio.engine.case import Case
from ccportfolio.errors import InputError, quote
from ccportfolio.inputs import load
from ccportfolio.model import Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.risk.bounds import bounds_of
from ccportfolio.risk.measures import tails
from ccportfolio.risk.sample import Sample

_CHECKED = 256  # scenarios that are simulated again, to see that the book and the engine are the run's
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


def price_deals(data: RunData, file: Path, overrides: list[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the columns of the table `deals`, and what the reader said of the file."""
    portfolio = _reload(data, file, overrides)
    assert portfolio.deals
    losses, weights = data.scenario_losses(portfolio.horizons[-1])
    with threadpool_limits(1, "blas"):
        case = Case.of(portfolio, data.run["seed"])
        again = case.simulator.simulate(np.arange(min(_CHECKED, len(losses))))
        same_weights = np.allclose(again.weight * weights[0], weights[:_CHECKED] * again.weight[0], 1e-6, 0)
        if not (same_weights and np.allclose(again.loss[-1, 0], losses[:_CHECKED], 1e-6, 0)):
            raise InputError(f"The run's scenarios cannot be made again: another version made them. {_RUN_AGAIN}")
        sample = Sample.from_arrays(losses, weights * (again.weight[0] / weights[0]), case.replicates)
        found = tails(sample, portfolio.risk.levels, bounds_of(case, len(portfolio.horizons) - 1))
        columns = deal_columns(case, portfolio.deals, sample, found, cpu_count(), lambda *_: None)
    said = portfolio.provenance
    remarks = [*said.adjustments, *(f"warning: {text}" for text in said.warnings)]
    return columns, [text for text in remarks if "Deals: " in text]
