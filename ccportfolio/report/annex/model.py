"""The model's assumptions, and the dependence that they imply."""

import math
from collections.abc import Iterator

import numpy as np

from ccportfolio.charts.numbers import fixed, significant
from ccportfolio.report.blocks import Block, Definitions, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import LONGEST, PERCENT, Column, Table, names, numbers, shown_of
from ccportfolio.report.view import RunView, counted
from ccportfolio.report.wording import named, sentences
from ccportfolio.results.record import Factors, Groups, Model

_GROUPS_NAMED = 3
_SAME_CORRELATION = 1e-9


def _copula(view: RunView) -> str:
    nu = view.run["model"]["nu"]
    if view.run["book"]["obligors"] == 1:
        return "With one obligor only its PD curve matters. The copula and the correlations play no part."
    if nu is None:
        return (
            "Default times are joined by a Gaussian copula. It has no tail dependence: "
            "the rarer the defaults, the less they come together."
        )
    return (
        f"Default times are joined by a t copula with nu = {significant(nu, 4)} degrees of freedom. The lower nu is, "
        "the more defaults come together in bad times, even between uncorrelated sectors."
    )


def _factors(factors: Factors) -> str:
    least, low, median, high, most = (fixed(r2, 3) for r2 in factors["r2"])
    spread = f"runs from {least} to {most}. Its median is {median}, and its quartiles are {low} and {high}."
    if least == most:
        spread = f"is {least} for every obligor."
    count = len(factors["names"])
    verb = "explains" if count == 1 else "explain"
    return f"R², the share of an obligor’s variance that {counted(count, 'factor')} {verb}, {spread}"


def _groups(view: RunView, groups: Groups) -> str:
    text = (
        f"{counted(groups['obligors'], 'obligor')} in {counted(groups['count'], 'group')}. Within a group, "
        f"the parts that no factor explains have a correlation of {significant(groups['correlation'])}."
    )
    largest = [f"{named(each['name'])}, {view.money(each['ead'], 0)}" for each in groups["largest"][:_GROUPS_NAMED]]
    if largest:
        text += f" The largest by exposure: {'; '.join(largest)}."
    return text


def assumptions(view: RunView) -> list[tuple[str, str]]:
    model = view.run["model"]
    found = []
    if factors := model.get("factors"):
        found.append(("Factors", _factors(factors)))
    if correlations := sentences(*_correlations(model)):
        found.append(("Correlation", correlations))
    if groups := model.get("groups"):
        found.append(("Groups", _groups(view, groups)))
    if model.get("lgd_model") == "frye-jacobs":
        text = "It rises with the default rate, by Frye and Jacobs’s function. That leaves the expected loss unchanged."
        found.append(("LGD", text))
    else:
        found.append(("LGD", "It is independent of the number of defaults."))
    if ratings := model.get("migration"):
        text = f"The variable that sets an obligor’s default also sets its end rating, one of {len(ratings)}."
        found.append(("Migration", f"{text} Its exposures are revalued there; valuations.parquet has each price."))
    return found


def _range(values: np.ndarray) -> str:
    low = fixed(values.min(), 2)
    high = fixed(values.max(), 2)
    return low if low == high else f"{low} to {high}"


def _pairs(matrix: list[list[float]]) -> np.ndarray:
    return np.array(matrix, float)[np.triu_indices(len(matrix), 1)]


def _within_sectors(model: Model) -> np.ndarray:
    return np.array(model["correlation"], float).diagonal()[np.array(model["sector_sizes"]) > 1]


def _varies(values: np.ndarray) -> bool:
    """A matrix is worth a chart only if a sentence cannot give it."""
    return bool(values.size and np.ptp(values) > _SAME_CORRELATION)


def _correlations(model: Model) -> Iterator[str]:
    factors = model.get("factors")
    if factors and len(factors["names"]) > 1:
        pairs = _pairs(factors["correlation"])
        yield f"That of two factors is {_range(pairs)}." if pairs.any() else "The factors are independent."
    parts = []
    if (within := _within_sectors(model)).size:
        parts.append(f"{_range(within)} within a sector")
    if (between := _pairs(model["correlation"])).size:
        parts.append(f"{_range(between)} between sectors")
    if parts:
        yield f"{'Mean asset' if factors else 'Asset'} correlation is {', and '.join(parts)}."


def _implied(view: RunView, first: np.ndarray, second: np.ndarray, rho: np.ndarray, unit: str) -> list[Column]:
    """Return the asset correlation, default correlation and tail dependence of pairs of sectors."""
    from ccportfolio.copula import joint_default_probability, tail_dependence

    model = view.run["model"]
    nu = model["nu"] or math.inf
    pds = np.clip(np.array(model["sector_pd"], float), 0, 1)
    p = pds[first]
    q = pds[second]
    known = np.nan_to_num(rho)
    covariance = joint_default_probability(p, q, known, nu) - p * q
    spread = np.sqrt(p * (1 - p)) * np.sqrt(q * (1 - q))
    figures = {"Asset correlation": rho, "Default correlation": covariance / np.where(spread > 0, spread, np.nan)}
    if model["nu"]:
        figures["Tail dependence"] = tail_dependence(known, nu)
    return [
        numbers(head, np.where(np.isnan(rho), np.nan, values), lambda value: fixed(value, 3), unit)
        for head, values in figures.items()
    ]


def dependence_table(view: RunView) -> Table:
    """Describe two obligors of each sector, and one of it with one of the sector that it is closest to."""
    model = view.run["model"]
    sectors = model["sectors"]
    sizes = np.array(model["sector_sizes"])
    rows = np.sort(np.argsort(-sizes, kind="stable")[:LONGEST])
    matrix = np.array([model["correlation"][row] for row in rows], float)
    diagonal = (np.arange(len(rows)), rows)
    within = np.where(sizes[rows] > 1, matrix[diagonal], np.nan)
    columns = [
        names("Sector", [sectors[row] for row in rows]),
        PERCENT.column("Mean PD", np.array(model["sector_pd"])[rows]),
        *_implied(view, rows, rows, within, "within"),
    ]
    if len(sectors) > 1:
        matrix[diagonal] = -np.inf
        highest = matrix.max(axis=1)
        closest = np.where(matrix == highest[:, None], sizes, -1).argmax(axis=1)
        columns.append(names("Closest sector", [sectors[column] for column in closest], "tag"))
        columns += _implied(view, rows, closest, highest, "with it")
    note = f"This table has the {LONGEST} largest of {len(sectors):,} sectors." if len(sectors) > LONGEST else ""
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _dependence_lead(view: RunView) -> str:
    model = view.run["model"]
    text = "Each has its sector’s mean one-year PD"
    if model.get("factors"):
        text += " and mean correlation"
    if model.get("groups"):
        text += ", and they share no group"
    if len(model["sectors"]) > 1:
        text += ". The closest sector is the most correlated one, or the largest of several"
    return f"{text}."


def _figures(view: RunView) -> Iterator[Figure]:
    model = view.run["model"]
    factors = model.get("factors")
    if factors and _varies(_pairs(factors["correlation"])):
        yield Figure("factor_correlation", "model_charts.factor_correlation")
    if _varies(_within_sectors(model)) or _varies(_pairs(model["correlation"])):
        yield Figure("correlation", "model_charts.correlation")
    if view.has("pd_curves"):
        yield Figure("pd_curves", "model_charts.pd_curves")


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(_copula(view))
    yield Definitions(assumptions(view), style="assumptions")
    if figures := list(_figures(view)):
        yield Row(figures)
    if view.run["book"]["obligors"] > 1:
        title = "What the model implies for two obligors"
        yield TableBlock(dependence_table(view), title, _dependence_lead(view), id="dependence")


SECTION = Section("model", "The model", _blocks)
