"""The `basel` section: each exposure's asset class, sales and maturity."""

import re
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.errors import counted, quote, suggest
from ccportfolio.inputs.book.arrays import constant, positions, slim
from ccportfolio.inputs.book.tags import NO_LABEL, Tags
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.config.valuation import BaselSettings, Column
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.side_tables import refuse_exposures
from ccportfolio.model import AssetClass, Basel, Portfolio
from ccportfolio.model.basel import SMALL_FIRM_SALES

_CLASSES = {each.name.lower(): each for each in AssetClass}


def read_basel(context: Context, spec: BaselSettings, portfolio: Portfolio, tags: Tags) -> Basel:
    sales = _numbers(context, "sales", spec.sales, tags)
    maturity = _numbers(context, "maturity", spec.maturity, tags)
    classes = _asset_classes(context, spec.asset_class, tags)
    if (sales > 0).any() and (typical := np.median(sales[sales > 0])) > 1e5:
        context.warnings.append(
            f"The sales are typically {typical:,.0f}, which makes every firm large. Give them in millions of euros."
        )
    if portfolio.groups and isinstance(spec.sales, Column):
        sales = _consolidated(context, portfolio, sales)
    if (none := (sales == 0) & (classes == AssetClass.CORPORATE)).any():
        context.warnings.append(
            f"The sales are 0 for {counted(int(none.sum()), 'exposure')}, such as "
            f"{quote(portfolio.exposure_ids[int(none.argmax())])}, which gives the smallest firms' lower capital. "
            "If 0 means unknown, leave the cell empty."
        )
    return Basel(classes, sales, maturity, spec.pd_floor)


def _consolidated(context: Context, portfolio: Portfolio, sales: np.ndarray) -> np.ndarray:
    """Give each member of a group the sum of its members' sales (CRE31.8). Sales that are unknown stay so."""
    groups = portfolio.groups
    assert groups
    owner = portfolio.exposures.obligor
    own = np.zeros(len(portfolio.obligors))
    np.fmax.at(own, owner, sales)
    # A parent belongs with the group that bears its id, even if its own cell is empty.
    named = positions(portfolio.obligors.id, pa.array(groups.labels, pa.string()))
    group = np.where(groups.group >= 0, groups.group, named)
    totals = np.bincount(group + 1, own * portfolio.obligors.count)
    consolidated = np.where((group[owner] >= 0) & ~np.isnan(sales), totals[group[owner] + 1], sales)
    if (raised := (sales < SMALL_FIRM_SALES) & (consolidated > sales)).any():
        context.adjustments.append(
            f"For Basel, {counted(int(raised.sum()), 'exposure')} of small firms took the sum of their group's sales. "
            "If the column has the group's sales already, share them among its members."
        )
    return consolidated


def _asset_classes(context: Context, given: str | Column, tags: Tags) -> np.ndarray:
    path = ("basel", "asset_class")
    if not isinstance(given, Column):
        if _class_of(given) < 0:
            raise context.error(path, f"{quote(given)} is not an asset class. {suggest(given, _CLASSES)}")
        return constant(_class_of(given), len(tags.book.exposures), np.int8)
    with located(context.place(*path, "column")):
        column = tags.segmentation(given.column)

    def problem(row: int) -> str:
        if (name := column.labels[column.segment[row]]) == NO_LABEL:
            return f"has no {given.column}. Fill it, or give that column a default."
        return f"has the {given.column} {quote(name)}, which is not an asset class. {suggest(name, _CLASSES)}"

    classes = np.array([_class_of(name) for name in column.labels], np.int8)[column.segment]
    refuse_exposures(context.place(*path), tags, classes < 0, problem)
    return slim(classes)


def _class_of(name: str) -> int:
    return _CLASSES.get(re.sub("[- ]", "_", name.casefold()), -1)


def _numbers(context: Context, key: str, given: Any, tags: Tags) -> np.ndarray:
    """Return a number for each exposure, NaN where there is none."""
    if not isinstance(given, Column):
        return constant(np.nan if given is None else given, len(tags.book.exposures))
    with located(context.place("basel", key, "column")):
        values = tags.numbers(given.column, by="exposure")
    refuse_exposures(
        context.place("basel", key), tags, values < 0, lambda row: f"has a negative {given.column}, {values[row]:g}."
    )
    return values
