"""What each chart shows for this book, in a sentence or two."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import about, fixed, percent, significant
from ccportfolio.report.facts import Z95, Facts, counted, ratio, share
from ccportfolio.report.summary import worst_outcomes


class Figure(NamedTuple):
    """A number set in large type, with what it is and what it means."""

    label: str
    number: str
    meaning: str


def named(name: str) -> str:
    """Quote a user's name, isolated so that right-to-left text cannot reorder the sentence."""
    short = name if len(name) <= 90 else f"{name[:60]}…{name[-25:]}"
    return f"“{short}”" if short.isascii() else f"“\N{FIRST STRONG ISOLATE}{short}\N{POP DIRECTIONAL ISOLATE}”"


def _median(distribution: pd.DataFrame) -> float:
    row = distribution[distribution["cdf"] >= 0.5].iloc[0]
    return float(row["loss_to"] - (row["cdf"] - 0.5) / row["probability"] * (row["loss_to"] - row["loss_from"]))


def loss_distribution(facts: Facts) -> str:
    table = facts.now(facts.data.loss_distribution)
    nothing = table["probability"][table["loss_to"] == 0].sum()
    if facts.es.value == 0:
        return "Every scenario ended without a loss."
    text = f"There is no loss at all in about {percent(nothing, 2)} of outcomes. " if nothing >= 0.01 else ""
    if not text:
        text = f"Half of all outcomes lose no more than about {facts.money(about(_median(table)))}. "
    if facts.el.value > 0:
        text += f"ES is {significant(facts.es.value / facts.el.value, 2)} times the expected loss."
    return text


def exceedance(facts: Facts) -> str:
    curve, twice = facts.now(facts.data.exceedance_curve), 2 * facts.el.value
    if facts.es.value == 0:
        return ""
    band = "The band can be narrower than the line."
    if not curve["loss"].min() <= twice < curve["loss"].max():
        return band
    chance = percent(np.interp(twice, curve["loss"], curve["probability"]), 2)
    return f"The chance of losing more than twice the expected loss is about {chance}. {band}"


def horizons(facts: Facts) -> str:
    first = Facts(facts.data, facts.run["horizons"][0])
    start, end = (f"{run.money(run.es.value, run.es.stderr)} {run.within}" for run in (first, facts))
    return f"ES is {start}, and {end}. Every horizon is read from the same simulated default times."


def default_timing(facts: Facts) -> str:
    table = facts.data.default_timing
    if not table["expected_defaults"].any():
        return ""
    defaults, el = table["expected_defaults"].to_numpy(), table["el"].to_numpy()
    obligors = facts.run["book"]["obligors"]
    text = f"On average {significant(defaults[-1])} of the {obligors:,} obligors default {facts.within}."
    if obligors == 1:
        text = f"The obligor has a {percent(defaults[-1])} chance of default {facts.within}."
    if defaults[0] > 0:
        text += f" The first period includes {significant(defaults[0])} that had already happened."
    if el[-1] > 0:
        early = np.interp(facts.horizon / 2, table["time"], el) / el[-1]
        text += f" Of the expected loss, {percent(early, 2)} falls in the first half of that time."
    return text


def segments(facts: Facts, segmentation: str) -> str:
    table = facts.segments[segmentation]
    if not (facts.es.value > 0 and facts.exposure > 0):
        return ""
    es, ead = table["es"].to_numpy() / facts.es.value, table["ead"].to_numpy() / facts.exposure
    errors = table["es_stderr"].to_numpy() / facts.es.value

    def shares(row: int) -> str:
        return f"{share(es[row], errors[row])} of ES on {share(ead[row])} of exposure"

    text = f"The most risk is in {named(table['segment'].iloc[0])}: {shares(0)}."
    heaviest = int(np.argmax(es - ead))
    if heaviest and es[heaviest] - ead[heaviest] > max(0.005, Z95 * errors[heaviest]):
        text += f" The widest gap is in {named(table['segment'].iloc[heaviest])}, with {shares(heaviest)}."
    return text


def diversification(facts: Facts, segmentation: str) -> str:
    table = facts.segments[segmentation]
    alone, stderr = table["standalone_es"].sum(), table["standalone_es_stderr"].sum()  # the errors at their worst
    if not alone > 0:
        return ""
    saved = alone - facts.es.value
    return (
        f"Each held alone, these segments would have an ES of {facts.money(alone, stderr)} in all. Holding them "
        f"together saves {facts.money(saved, stderr)}, or {share(saved / alone, stderr / alone)}: "
        "the diversification benefit."
    )


def sector_rating(facts: Facts) -> str:
    grid = facts.obligors.grid
    row, column = np.unravel_index(np.nanargmax(grid.to_numpy()), grid.shape)
    where = f"rated {named(grid.columns[column])}" if facts.maps_ratings else f"with a PD of {grid.columns[column]}"
    part = percent(grid.iat[row, column] / facts.es.value, 2)
    text = f"The largest cell is {named(grid.index[row])} {where}: {part} of ES."
    return text if facts.maps_ratings else f"{text} PDs are to the horizon."


def concentration(facts: Facts) -> list[Figure]:
    book = facts.run["book"]
    effective = book["effective_names"] or 0
    meaning = (
        f"This many equal exposures would be as concentrated as the book’s {counted(book['obligors'], 'obligor')}."
    )
    meaning = meaning if book["obligors"] > 1 else "The whole book is one name."
    figures = [Figure("Effective number of names", significant(effective), meaning)]
    if not facts.es.value > 0:
        return figures
    return [*figures, *([_top_ten(facts)] if book["obligors"] > 10 else []), _name_concentration(facts)]


def _top_ten(facts: Facts) -> Figure:
    """Sum over the ten obligors of greatest ES. A row with a count may give several of them."""
    rows = facts.obligors.largest
    rows = rows.iloc[np.argsort(-(rows["es"] / rows["count"]).to_numpy(), kind="stable")]
    taken = np.diff(np.minimum(rows["count"].cumsum(), 10), prepend=0) / rows["count"]
    es, stderr, ead = (taken @ rows[column] for column in ("es", "es_stderr", "ead"))
    meaning = f"The ten obligors that add most to ES hold {share(ratio(ead, facts.exposure))} of exposure."
    return Figure("Top ten’s share of ES", share(es / facts.es.value, stderr / facts.es.value), meaning)


def _name_concentration(facts: Facts) -> Figure:
    label, table = "ES due to name concentration", facts.now(facts.data.concentration)
    if table.empty:
        return Figure(label, "Not defined", "With these correlations there is no infinitely granular book to compare.")
    row = table[table["level"] == facts.level].iloc[0]
    part, stderr = row["difference"] / facts.es.value, row["difference_stderr"] / facts.es.value
    granular = "If the book were split into infinitely many small names, its ES would be"
    if abs(part) <= Z95 * stderr:
        bound = abs(part) + Z95 * stderr
        return Figure(label, f"Under {percent(bound, 2)}" if bound else "0%", f"{granular} the same, within the error.")
    difference = facts.money(abs(row["difference"]), row["difference_stderr"])
    return Figure(label, share(part, stderr), f"{granular} {difference} {'lower' if part > 0 else 'higher'}.")


def tail_sectors(facts: Facts) -> str:
    table = facts.tail_sectors
    weights = table["obligors"] / table["obligors"].sum()
    usual, tail, stderr = (
        weights @ table[c] for c in ("default_rate", "tail_default_rate", "tail_default_rate_stderr")
    )
    if facts.es.value == 0 or not tail > 0:
        return ""
    outcomes = f"the worst {worst_outcomes(facts.level)} outcomes"
    if facts.run["book"]["obligors"] == 1:
        return f"The obligor defaults in {share(tail, stderr)} of {outcomes}, against {percent(usual)} of all outcomes."
    text = (
        f"In {outcomes}, {share(tail, stderr)} of obligors default {facts.within}, against {percent(usual)} on average."
    )
    if len(table) > 1:
        worst = table.iloc[0]
        rate = share(worst["tail_default_rate"], worst["tail_default_rate_stderr"])
        text += f" The highest rate is in {named(worst['sector'])}: {rate}."
    return text


def stresses(facts: Facts) -> str:
    worst = facts.stresses().iloc[0]
    shared = "Stresses use the base case’s random numbers, and each error is that of the change itself."
    if not worst["change"] > Z95 * worst["change_stderr"]:
        return f"No stress raises ES by a clear margin. {shared}"
    rise, es = facts.money(worst["change"], worst["change_stderr"]), facts.money(worst["value"], worst["stderr"])
    return f"The worst stress is {named(worst['stress'])}: it raises ES by {rise}, to {es}. {shared}"


def copula(facts: Facts) -> str:
    nu = facts.run["model"]["nu"]
    if facts.run["book"]["obligors"] == 1:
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


def correlation(facts: Facts) -> str:
    model = facts.run["model"]
    matrix = np.array(model["correlation"], float)
    within, between = matrix.diagonal()[np.array(model["sector_sizes"]) > 1], matrix[~np.eye(len(matrix), dtype=bool)]
    parts = [
        " to ".join(dict.fromkeys(fixed(end, 2) for end in (values.min(), values.max()))) + where
        for values, where in ((within, " within a sector"), (between, " between sectors"))
        if values.size
    ]
    return f"Asset correlation is {', and '.join(parts)}." if parts else ""
