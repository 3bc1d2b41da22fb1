"""The memory and disk that a run will need, so that one which cannot fit is refused before it starts.

The estimates lean low, so that a run which would fit is not refused.
"""

import shutil
from pathlib import Path

from ccportfolio.analysis import spill
from ccportfolio.analysis.length import SMALLEST_BATCH
from ccportfolio.batch.machine import free_memory
from ccportfolio.engine.case import standalone_segments, stored_columns
from ccportfolio.engine.store import bytes_per_scenario
from ccportfolio.errors import InputError
from ccportfolio.model import Portfolio

_LEAST_BYTES = 2**26
_ROW_BYTES = 110  # of the obligor table
_POSITION_BYTES = 9  # of each obligor that a row stands for
_EXPOSURE_BYTES = 100
_STEP_BYTES = 24
_ROW_HORIZON_BYTES = 8
_EXPOSURE_HORIZON_BYTES = 24
_CONTRIBUTION_BYTES = 48  # of a row at one horizon and level
# Under migration, for each horizon and end rating:
_ROW_RATING_BYTES = 16  # its probability, and its threshold
_EXPOSURE_RATING_BYTES = 24  # its value, its loss, and its term in the contributions


def _size(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def _tails(portfolio: Portfolio) -> int:
    return len(portfolio.horizons) * len(portfolio.risk.levels)


def _scenarios(portfolio: Portfolio) -> int:
    """A run to a precision has no known length, so its first batch stands for it."""
    simulation = portfolio.simulation
    return simulation.scenarios or min(SMALLEST_BATCH, simulation.max_scenarios or SMALLEST_BATCH)


def _ratings(portfolio: Portfolio) -> int:
    return len(portfolio.migration.states) if portfolio.migration else 0


def memory_bytes(portfolio: Portfolio) -> int:
    """Return the memory needed beyond the loaded portfolio. It does not grow with the scenarios."""
    rows = len(portfolio.obligors)
    exposures = len(portfolio.exposures)
    horizons = len(portfolio.horizons)
    book = _ROW_BYTES * rows + _EXPOSURE_BYTES * exposures + _STEP_BYTES * len(portfolio.steps)
    positions = _POSITION_BYTES * int(portfolio.obligors.count.sum())
    by_horizon = horizons * (_ROW_HORIZON_BYTES * rows + _EXPOSURE_HORIZON_BYTES * exposures)
    migration = horizons * _ratings(portfolio) * (_ROW_RATING_BYTES * rows + _EXPOSURE_RATING_BYTES * exposures)
    contributions = min(_CONTRIBUTION_BYTES * rows * _tails(portfolio), spill.MEMORY_BYTES)
    return _LEAST_BYTES + book + positions + by_horizon + migration + contributions


def store_bytes(portfolio: Portfolio, stresses: int) -> int:
    """Return the size of the stored scenarios of the base case and of so many stresses."""
    horizons, width = len(portfolio.horizons), stored_columns(portfolio)
    return _scenarios(portfolio) * (bytes_per_scenario(horizons, width) + stresses * bytes_per_scenario(horizons, 1))


def output_bytes(portfolio: Portfolio) -> int:
    """Return the size of the run folder. Equal weights compress to almost nothing, and losses may."""
    row = 9 if portfolio.simulation.variance_reduction == "auto" else 1
    scenario_rows = _scenarios(portfolio) * len(portfolio.horizons) * (1 + len(standalone_segments(portfolio)))
    inputs = sum(map(len, portfolio.inputs.tables.values())) if portfolio.inputs else 0
    return 2**19 + inputs + row * scenario_rows + 16 * len(portfolio.obligors) * _tails(portfolio)


def check_memory(portfolio: Portfolio) -> None:
    needed = memory_bytes(portfolio)
    free = free_memory()
    if needed > free:
        ratings = f" times ratings ({_ratings(portfolio)})" if portfolio.migration else ""
        raise InputError(
            f"The run needs at least {_size(needed)} more memory, and {_size(free)} is free. It grows with exposures "
            f"({len(portfolio.exposures):,}) times horizons ({len(portfolio.horizons)}){ratings}. "
            "Ask for fewer horizons or levels, or give the run more memory."
        )


def check_disk(folder: Path, needed: int, elsewhere: str) -> None:
    """``elsewhere`` says how the caller would choose another disk."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise InputError(
            f"{folder}: the run needs at least {_size(needed)} of disk space, and {_size(free)} is free. Ask for "
            f"fewer scenarios, horizons or standalone segments, free some space, or {elsewhere}."
        )
