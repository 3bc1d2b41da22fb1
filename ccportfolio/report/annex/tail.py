"""What the worst outcomes look like: their default rates and their factors. Both are at the highest level."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ccportfolio.charts.numbers import fixed, percent
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import LONGEST, PERCENT, Scale, Table, counts, cut_note, names, shown_of
from ccportfolio.report.view import RunView, ratio, share
from ccportfolio.report.wording import named, sentences, worst_outcomes

_DEVIATIONS = Scale(1, "s.d.", digits=3)
_MULTIPLES = Scale(1, "", digits=2)


def _default_rates(view: RunView) -> str:
    table = view.tail_sectors
    weights = table["obligors"] / table["obligors"].sum()
    in_tail = weights @ table["tail_default_rate"]
    if not in_tail > 0:
        return ""
    rate = share(in_tail, weights @ table["tail_default_rate_stderr"])
    usual = percent(weights @ table["default_rate"])
    outcomes = f"the worst {worst_outcomes(view.run['levels'][-1])} outcomes"
    if view.run["book"]["obligors"] == 1:
        return f"The obligor defaults in {rate} of {outcomes}, against {usual} of all outcomes."
    text = f"In {outcomes}, {rate} of obligors default {view.within}, against {usual} on average."
    if len(table) > 1:
        worst = table.iloc[0]
        highest = share(worst["tail_default_rate"], worst["tail_default_rate_stderr"])
        text += f" The highest rate is in {named(worst['sector'])}: {highest}."
    return text


def _lowest_factor(view: RunView) -> str:
    worst = view.tail_factors.iloc[0]
    side = "below" if worst["mean"] < 0 else "above"
    found = [
        f"{named(worst['factor'])} is the lowest factor: on average it lies about "
        f"{fixed(abs(worst['mean']), 1)} standard deviations {side} its mean."
    ]
    if len(view.tail_factors) > 1:
        found.append("A factor also falls when those that it is correlated with do, whatever the exposure to it.")
    if view.run["model"]["nu"]:
        found.append("Under the t copula the common scale makes part of the tail as well.")
    return sentences(*found)


def sectors_table(view: RunView) -> Table:
    rows = view.tail_sectors.head(LONGEST)
    usual = rows["default_rate"]
    in_tail = rows["tail_default_rate"]
    columns = [
        names("Sector", rows["sector"]),
        PERCENT.column("Average rate", usual),
        *PERCENT.with_error("Rate in the tail", in_tail, rows["tail_default_rate_stderr"]),
        _MULTIPLES.column("Times the average", in_tail / usual.where(usual > 0)),
    ]
    note = cut_note(len(view.tail_sectors), "rates", "tail_sectors.parquet")
    if len(view.tail_factors) and not view.run["model"].get("factors"):  # each sector then has its own factor
        factor = view.tail_factors.set_index("factor").reindex(rows["sector"])
        falls = -factor["mean"]
        bars = (falls / falls.abs().max()).clip(0).fillna(0).tolist()
        columns.append(replace(_DEVIATIONS.column("Factor in the tail", factor["mean"], factor["stderr"]), bars=bars))
        note = sentences("A sector’s factor is in standard deviations from its mean; bad is negative.", note)
    columns.append(counts("Obligors", rows["obligors"]))
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def factors_table(view: RunView) -> Table:
    factors = view.run["model"]["factors"]
    assert factors
    table = pd.DataFrame({"factor": factors["names"], "ead": factors["ead"]}).merge(view.tail_factors, "left", "factor")
    rows = table.sort_values("mean", kind="stable").head(LONGEST)
    columns = [
        names("Factor", rows["factor"]),
        *_DEVIATIONS.with_error("Mean in the tail", rows["mean"], rows["stderr"]),
        Scale.of(view.currency, rows["ead"]).column("Exposure", rows["ead"]),
        PERCENT.column("Share of exposure", ratio(rows["ead"], view.exposure)),
    ]
    note = sentences(
        "An obligor’s whole exposure counts for each factor that it has a weight on.",
        cut_note(len(table), "falls", "tail_factors.parquet"),
    )
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _blocks(view: RunView) -> Iterator[Block]:
    if not (view.es.value > 0 and len(view.tail_sectors)):
        return
    yield Text(_default_rates(view))
    sectors = TableBlock(sectors_table(view), "Default rates by sector", id="tail_sectors")
    if len(view.tail_sectors) > 1:
        yield Row([Figure("tail_sectors", "risk_charts.tail_sectors"), sectors], "beside")
    else:
        yield sectors
    if view.run["model"].get("factors") and len(view.tail_factors):
        factors = TableBlock(factors_table(view), "Every factor", id="factors")
        if len(view.tail_factors) > 1:
            figure = Figure("tail_factors", "risk_charts.tail_factors", caption=_lowest_factor(view))
            yield Row([figure, factors], "beside")
        else:
            yield factors


SECTION = Section("tail", "The tail", _blocks)
