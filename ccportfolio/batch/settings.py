"""The settings that a caller may give beside the config, checked as the config's are."""

import secrets
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from ccportfolio import limits
from ccportfolio.batch.machine import cpu_count
from ccportfolio.errors import Faults
from ccportfolio.inputs.config.fields import whole
from ccportfolio.inputs.config.schema import SimulationSettings
from ccportfolio.model import Portfolio

_BY_PRECISION = ("precision", "max_scenarios", "max_seconds")


def check_arguments(arguments: dict[str, Any], threads: Any, prefix: str = "") -> tuple[dict[str, Any], int]:
    """Return the keys of `simulation` that were given, and the number of threads. ``prefix`` precedes their names."""
    faults, changes = Faults(), {}
    given = {key: _plain(value) for key, value in arguments.items() if value is not None}
    for key, value in given.items():
        try:
            changes[key] = getattr(SimulationSettings.model_validate({key: value}), key)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            faults.add(prefix + key, str(error.get("ctx", {}).get("error", error["msg"])))
    if "scenarios" in given and (rivals := [key for key in _BY_PRECISION if key in given]):
        faults.add(f"{prefix}scenarios and {prefix}{rivals[0]}", "give one of them, not both.")
    with faults.collecting(f"{prefix}threads"):
        threads = cpu_count() if threads is None else whole(1, limits.THREADS)(_plain(threads))
    faults.check()
    return changes, threads


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def with_simulation(portfolio: Portfolio, **changes: Any) -> Portfolio:
    """Change the simulation's settings, in the recorded config too. One way to end a run replaces the other."""
    if "scenarios" in changes:
        changes = dict.fromkeys(_BY_PRECISION) | changes
    elif not changes.keys().isdisjoint(_BY_PRECISION):
        changes["scenarios"] = None
    simulation = replace(portfolio.simulation, **changes)
    used = {key: value for key, value in asdict(simulation).items() if value is not None}
    if simulation.pooling == "auto":  # so that a run's settings equal those of one made before the key existed
        del used["pooling"]
    provenance = replace(portfolio.provenance, config=portfolio.provenance.config | {"simulation": used})
    return replace(portfolio, simulation=simulation, provenance=provenance)


def seed_of(portfolio: Portfolio) -> int:
    """Return the portfolio's seed, or draw one that is short enough to copy by hand."""
    return secrets.randbits(32) if portfolio.simulation.seed is None else portfolio.simulation.seed
