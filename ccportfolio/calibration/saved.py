"""A fit's folder, opened again."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ccportfolio.calibration.counts import Counts
from ccportfolio.calibration.fitted import FittedCopula
from ccportfolio.calibration.output import FORMAT_VERSION, record_of
from ccportfolio.errors import InputError, printable

_FIT_AGAIN = "Fit the same data again, with --overwrite: the model stays the same."


@dataclass(frozen=True, eq=False)
class SavedFit:
    """The estimates, and either the counts or the deviations from which other parameters can be drawn."""

    source: str  # for messages
    method: str
    observations: int
    input_hashes: dict[str, str]
    nu: float
    nu_is_fitted: bool
    names: tuple[str, ...]
    matrix: np.ndarray
    # Of default counts:
    counts: Counts | None
    pds: dict[str, float]
    level: float | None
    # Of returns:
    deviations: dict[str, np.ndarray]
    r2: dict[str, float]  # by firm, in a fit on indices


def open_fit(fit: Path | FittedCopula) -> SavedFit:
    """Open a folder or its fit.json, or take a fit in memory. Refuse one that nothing can be drawn from."""
    if isinstance(fit, FittedCopula):
        return _saved(record_of(fit), "fit")
    path = fit.with_name("fit.json") if fit.is_file() else fit / "fit.json"
    source = printable(str(path.parent))
    try:
        return _saved(json.loads(path.read_bytes()), source)
    except OSError as error:
        raise InputError(
            f"{source}: its fit.json cannot be read ({error.strerror}). Give the folder that `ccportfolio fit` wrote."
        ) from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError(f"{source}: its fit.json is damaged, or is not a fit's. {_FIT_AGAIN}") from None


def _saved(record: dict[str, Any], source: str) -> SavedFit:
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(f"{source}: this fit was made by a later release. Upgrade ccportfolio.")
    if not record["converged"]:
        raise InputError(f"{source}: this fit did not converge, so no run can rest on it. Give another.")
    if "counts" not in record and "deviations" not in record:
        raise InputError(
            f"{source}: this fit is from an earlier release, which did not record how its errors go together. "
            f"{_FIT_AGAIN}"
        )
    if not (record.get("counts") or record.get("deviations")):
        raise InputError(
            f"{source}: this fit has no errors, so nothing says what else the data allow. "
            "Fit again without --no-intervals, and see to its warnings."
        )
    names = tuple(record["names"])
    firms = record.get("r2") or {"obligor": [], "r2": []}
    return SavedFit(
        source=source,
        method=record["method"],
        observations=record["observations"],
        input_hashes=record["input_hashes"],
        nu=record["nu"] or np.inf,
        nu_is_fitted=record["nu_interval"] is not None,
        names=names,
        matrix=np.array(record["matrix"], float).reshape(len(names), len(names)),
        counts=_counts(record) if record.get("counts") else None,
        pds=dict(zip(record.get("ratings", ()), record.get("pd", ()), strict=True)),
        level=record.get("correlation_level"),
        deviations={name: np.array(rows, float) for name, rows in (record.get("deviations") or {}).items()},
        r2=dict(zip(firms["obligor"], firms["r2"], strict=True)),
    )


def _counts(record: dict[str, Any]) -> Counts:
    counts = record["counts"]
    shape = (len(counts["years"]), len(counts["sector"]))
    return Counts(
        obligors=np.array(counts["obligors"], float).reshape(shape),
        defaults=np.array(counts["defaults"], float).reshape(shape),
        sector=np.array(counts["sector"], int),
        rating=np.array(counts["rating"], int),
        sectors=tuple(record["names"]),
        ratings=tuple(record["ratings"]),
        years=tuple(counts["years"]),
        input_hashes=record["input_hashes"],
    )
