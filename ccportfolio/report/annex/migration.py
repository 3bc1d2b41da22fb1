"""The loss from defaults, and that from changes of rating."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import percent
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import Scale, Table, names
from ccportfolio.report.view import RunView, ratio, share

_LEAD = (
    "A loss is the value at an unchanged rating less the value at the end rating, so an upgrade is a negative loss. "
    "EL, VaR, ES, capital and their contributions count both defaults and changes of rating."
)
_SHARES = Scale(0.01, "%")


def _split(view: RunView) -> pd.DataFrame:
    rows = view.now(view.data.loss_split)
    return rows[rows["level"] == view.level].set_index("part")


def _effect(view: RunView, amount: float, stderr: float) -> str:
    if amount < 0:
        return f"take {view.money(-amount, stderr)} off"
    return f"add {view.money(amount, stderr)} to"


def _highlight(view: RunView) -> str:
    part = _split(view).loc["migration"]
    if 0 < part["el"] < view.el.value and part["el"] < part["es"] < view.es.value - view.el.value + part["el"]:
        unexpected = view.es.value - view.el.value
        of_el = share(part["el"] / view.el.value)
        of_risk = share((part["es"] - part["el"]) / unexpected, part["es_stderr"] / unexpected)
        by_es = view.rule.allocate_by == "es" and view.capital.value > 0
        risk = "capital" if by_es else "ES less EL"
        return f"Changes of rating make {of_el} of the expected loss and {of_risk} of {risk}. Defaults make the rest."
    on_el = _effect(view, part["el"], 0)
    on_es = _effect(view, part["es"], part["es_stderr"])
    return f"Changes of rating {on_el} the expected loss from defaults, and {on_es} ES."


def split_table(view: RunView) -> Table:
    rows = _split(view).loc[["default", "migration"]]
    el = np.r_[rows["el"], view.el.value]
    es = np.r_[rows["es"], view.es.value]
    errors = np.r_[rows["es_stderr"], view.es.stderr]
    scale = Scale.of(view.currency, es)
    columns = [
        names("Loss from", ["Defaults", "Changes of rating", "Both"], "label"),
        scale.column("Expected loss", el),
        _SHARES.column("Share of EL", ratio(el, view.el.value)),
        *scale.with_error("ES", es, errors),
        _SHARES.column("Share of ES", ratio(es, view.es.value), ratio(errors, view.es.value)),
    ]
    return Table(columns, stressed_rows=[2])


def _share_in_default(view: RunView) -> str:
    default = view.now(view.data.rating_mix).iloc[-1]
    return (
        f"Of the exposure that can migrate, {percent(default['mean'], 2)} is in default {view.within} on average, "
        f"and {percent(default['tail'], 2)} beyond VaR."
    )


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(_LEAD)
    lead = f"Contributions to EL and {view.es_name}"
    table = TableBlock(split_table(view), "Where the loss comes from", lead, id="loss_split")
    if view.has("rating_mix"):
        yield Row([Figure("rating_mix", "risk_charts.rating_mix", caption=_share_in_default(view)), table], "beside")
    else:
        yield table


SECTION = Section("migration", "Migration", _blocks, needs="loss_split", highlight=_highlight)
