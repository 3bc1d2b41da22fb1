"""The parameters, the factors and the interest curve."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccportfolio import limits
from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.inputs.ccruncher import attributes
from ccportfolio.inputs.ccruncher.document import Document, repeats
from ccportfolio.inputs.ccruncher.expressions import evaluate

_DEFAULT_SCENARIOS = 1_000_000
_MOST_LOADING = 0.999999  # at 1, a sector's obligors are one and the same variable
_INTEREST_YEAR = 365.25


@dataclass(frozen=True)
class Parameters:
    start: int  # day numbers
    end: int
    copula: dict[str, Any]
    simulation: dict[str, int]


def _copula(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"t\((.*)\)", text)
    if text == "gaussian" or (match and match[1].strip().lower() in ("inf", "infinity")):
        return {"family": "gaussian"}
    if not match or (nu := evaluate(match[1])) < 1:
        raise InputError(f"{quote(text)} is not a copula. Use gaussian, or t(n) with n of 2 or more.")
    return {"family": "t", "nu": nu}


_PARAMETERS: dict[str, Callable[[str], Any]] = {
    "time.0": attributes.day,
    "time.T": attributes.day,
    "maxiterations": attributes.whole,
    "maxseconds": attributes.whole,
    "copula": _copula,
    "rng.seed": attributes.whole,
    "antithetic": attributes.choice("true", "false"),
    "blocksize": attributes.whole,
}


def read_parameters(document: Document) -> Parameters:
    records, faults = document["parameter"], document.faults
    given: dict[str, Any] = {}
    for row, (name, text) in enumerate(zip(records["name"], records["value"], strict=True)):
        with faults.collecting(records.place(row, name)):
            if name not in _PARAMETERS:
                raise InputError(f"{quote(name)} is not a parameter. {suggest(name, _PARAMETERS)}")
            given[name] = _PARAMETERS[name](text)
    place = document["parameters"].place(0)
    for name in sorted({"time.0", "time.T"} - set(records["name"])):
        faults.add(place, f"{name} is missing. Add it, as DD/MM/YYYY.")
    faults.check()
    if not 0 < given["time.T"] - given["time.0"] <= 365 * limits.HORIZON_YEARS:
        raise InputError(f"{place}: time.T must be after time.0, by at most {limits.HORIZON_YEARS} years.")
    copula = given.get("copula", {"family": "gaussian"})
    return Parameters(given["time.0"], given["time.T"], copula, _simulation(given, document.notes))


def _simulation(given: dict[str, Any], notes: list[str]) -> dict[str, int]:
    scenarios = given.get("maxiterations", _DEFAULT_SCENARIOS)
    if not 0 < scenarios <= limits.SCENARIOS:
        notes.append(f"maxiterations of {scenarios} is not carried over: set simulation.scenarios or precision.")
        scenarios = 0
    if given.get("maxseconds"):
        notes.append("maxseconds is not carried over: simulation.max_seconds goes with a precision, not a count.")
    if given.keys() & {"antithetic", "blocksize"}:
        notes.append(
            "antithetic and blocksize are not carried over: the default sampling is more precise. It weights the "
            "scenarios; for equal weights, set simulation.variance_reduction to antithetic or none."
        )
    if seed := given.get("rng.seed", 0) % 2**64:
        notes.append("rng.seed is kept, but the random numbers differ from CCruncher's: results agree within error.")
    return {key: value for key, value in (("scenarios", scenarios), ("seed", seed)) if value}


def read_factors(document: Document) -> tuple[list[str], list[float], np.ndarray]:
    """Return the names, the loadings and the correlation matrix of the factors."""
    factors, pairs = document["factor"], document["correlation"]
    if not 0 < len(factors) <= limits.SECTORS:
        raise InputError(f"{document['factors'].place(0)}: give from 1 to {limits.SECTORS:,} factors.")
    names = factors.distinct("name")
    loadings = factors.parsed("loading", attributes.between(0, 1), 0.0)
    if max(loadings) > _MOST_LOADING:
        document.notes.append(f"A loading of 100% was written as {_MOST_LOADING}, so that obligors stay distinct.")
    first, second = (pairs.codes(attribute, names, "a factor") for attribute in ("factor1", "factor2"))
    values = pairs.parsed("value", attributes.between(-1, 1), 0.0)
    matrix = np.eye(len(names))
    for r, s, value in zip(first, second, values, strict=True):
        matrix[r, s] = matrix[s, r] = value
    if not document.faults:
        own = [row for row, value in enumerate(values) if first[row] == second[row] and value != 1]
        pairs.refuse(own, "value", "is a factor's correlation with itself, which is 1. Remove it.")
    if not document.faults and np.linalg.eigvalsh(matrix)[0] < -1e-10:
        problem = "these correlations cannot hold together: the matrix is not positive semi-definite. Mend them."
        document.faults.add(document["correlations"].place(0), problem)
    return names, [min(loading, _MOST_LOADING) for loading in loadings], matrix


def read_interest(document: Document, start: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return CCruncher's discount factor as a function of the days since ``start``."""
    section, rates = document["interest"], document["rate"]
    if not len(rates):
        return lambda days: np.ones(len(days))
    if document.sections.index("interest") > document.sections.index("portfolio"):
        document.notes.append("<interest> comes after <portfolio>, so CCruncher ignores it. So does the import.")
        return lambda days: np.ones(len(days))
    kind = section.parsed("type", attributes.choice("simple", "compound", "continuous"), "compound")[0]
    spline = section.parsed("spline", attributes.choice("linear", "cubic"), "linear")[0]
    times = [when(start) - start for when in rates.parsed("t", attributes.moment, lambda start: start)]
    values = rates.parsed("r", attributes.between(-0.5, 1), 0.0)
    if not document.faults:
        rates.refuse([row for row, time in enumerate(times) if time < 0], "t", "is before time.0. Remove the rate.")
        rates.refuse(list(repeats(times)), "t", "already has a rate. Remove one.")
    if any(values):
        document.notes.append(
            "Each EAD in schedules.csv is already discounted from its own date, as CCruncher does it, so the config "
            "has no `discount`. To change the rates, import again."
        )

    def factor(days: np.ndarray) -> np.ndarray:
        order = np.argsort(times)
        rate, years = _zero_rates(np.take(times, order), np.take(values, order), spline, days), days / _INTEREST_YEAR
        with np.errstate(all="ignore"):  # a curve carried on far enough can pass -100%
            if kind == "simple":
                return 1 / (1 + rate * years)
            return np.exp(-years * (rate if kind == "continuous" else np.log1p(rate)))

    return factor


def _zero_rates(times: np.ndarray, rates: np.ndarray, spline: str, days: np.ndarray) -> np.ndarray:
    """Interpolate the curve, and carry it on along its tangent at either end."""
    from scipy.interpolate import make_interp_spline

    if len(times) == 1:
        return np.full(len(days), rates[0])
    cubic = spline == "cubic" and len(times) > 2
    curve = make_interp_spline(times, rates, k=3 if cubic else 1, bc_type="natural" if cubic else None)
    inside = np.clip(days, times[0], times[-1])
    return np.asarray(curve(inside) + curve(inside, 1) * (days - inside))
