"""Taking some rows of a portfolio, and putting the rows of two together.

Every column that goes by obligor, by exposure or by step is handled here, and nowhere else.
"""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ccportfolio.model.ledger import ledger_of
from ccportfolio.model.portfolio import (
    NOBODY,
    Exposures,
    Factors,
    Guarantees,
    Hedges,
    Ledger,
    Obligors,
    Portfolio,
    Segmentation,
)
from ccportfolio.model.runs import offsets, spans


def _take(table: Any, rows: np.ndarray) -> Any:
    """Take rows of a column, or of a dataclass of columns. A column of one value stays one, and None stays None."""
    if table is None:
        return None
    if isinstance(table, np.ndarray) and len(table) and table.strides == (0,):
        return np.broadcast_to(table[0], len(rows))
    if is_dataclass(table) and not isinstance(table, type):
        return replace(table, **{field.name: _take(getattr(table, field.name), rows) for field in fields(table)})
    return table.take(rows)


def _stack(first: Any, second: Any) -> Any:
    """Put the rows of a column, or of a dataclass of columns, after those of another."""
    if first is None and second is None:
        return None
    if is_dataclass(first) and not isinstance(first, type):
        names = [field.name for field in fields(first)]
        return replace(first, **{name: _stack(getattr(first, name), getattr(second, name)) for name in names})
    if isinstance(first, np.ndarray):
        return np.concatenate([first, second])
    return pa.concat_arrays([first, second.cast(first.type)])


def _selected_protection(
    portfolio: Portfolio, exposures: np.ndarray, new_row: np.ndarray
) -> tuple[Guarantees | None, Hedges | None]:
    new_row = np.append(new_row, NOBODY).astype(np.int32)  # NOBODY reads the last element
    guarantees = portfolio.guarantees
    if guarantees:
        guarantees = Guarantees(new_row[guarantees.guarantor[exposures]], share=_take(guarantees.share, exposures))
    hedges = portfolio.hedges
    if hedges:
        kept = (new_row[hedges.obligor] >= 0) & ((hedges.seller == NOBODY) | (new_row[hedges.seller] >= 0))
        renumbered = replace(hedges, obligor=new_row[hedges.obligor], seller=new_row[hedges.seller])
        hedges = with_only_hedges(replace(portfolio, hedges=renumbered), kept).hedges
    return guarantees, hedges


def with_only_hedges(portfolio: Portfolio, kept: np.ndarray) -> Portfolio:
    return replace(portfolio, hedges=_take(portfolio.hedges, np.flatnonzero(kept)) if kept.any() else None)


def selected(
    portfolio: Portfolio,
    obligors: np.ndarray,
    exposures: np.ndarray,
    owner: np.ndarray,
    new_row: np.ndarray | None = None,
) -> Portfolio:
    """Return these rows of obligors and exposures. ``owner`` gives each of the exposures its index in ``obligors``.

    A guarantee or a hedge goes if an obligor that it names does. Where another row stands in for that obligor, give
    ``new_row``: by obligor of the portfolio, the index in ``obligors`` that it is to have, or -1.
    """
    if new_row is None:
        new_row = np.full(len(portfolio.obligors), -1)
        new_row[obligors] = np.arange(len(obligors))
    order = np.argsort(owner, kind="stable")
    exposures = exposures[order]
    first_step = offsets(portfolio.steps.exposure, len(portfolio.exposures))
    exposure_of_step, steps = spans(first_step[exposures], np.diff(first_step)[exposures])

    factors = portfolio.factors
    if factors:
        factors = replace(factors, mix=factors.mix[obligors], r2=factors.r2[obligors])
    groups = portfolio.groups
    if groups:
        groups = replace(groups, group=groups.group[obligors])
    migration = portfolio.migration
    if migration and migration.values is not None:
        migration = replace(migration, values=migration.values[:, exposures])
    ledger = portfolio.ledger
    if ledger:
        ledger = Ledger(drawn=_take(ledger.drawn, steps), columns=_take(ledger.columns, exposures))
    guarantees, hedges = _selected_protection(portfolio, exposures, new_row)

    return replace(
        _without_reporting(portfolio),
        guarantees=guarantees,
        hedges=hedges,
        obligors=_take(portfolio.obligors, obligors),
        exposures=replace(_take(portfolio.exposures, exposures), obligor=owner[order].astype(np.int32)),
        steps=replace(_take(portfolio.steps, steps), exposure=exposure_of_step.astype(np.int32)),
        exposure_ids=portfolio.exposure_ids.take(exposures),
        factors=factors,
        groups=groups,
        migration=migration,
        ledger=ledger,
    )


def of_obligors(portfolio: Portfolio, kept: np.ndarray) -> Portfolio:
    """Return the marked obligors with all their exposures. Unlike ``selected``, it keeps the segments and Basel."""
    exposures = np.flatnonzero(kept[portfolio.exposures.obligor])
    new_row = np.cumsum(kept) - 1
    part = selected(portfolio, np.flatnonzero(kept), exposures, owner=new_row[portfolio.exposures.obligor[exposures]])
    basel = portfolio.basel
    if basel:
        basel = replace(
            basel,
            asset_class=_take(basel.asset_class, exposures),
            sales=_take(basel.sales, exposures),
            maturity=_take(basel.maturity, exposures),
        )
    segmentations = {name: _segments_of(each, exposures) for name, each in portfolio.segmentations.items()}
    return replace(part, segmentations=segmentations, risk=portfolio.risk, basel=basel)


def _segments_of(segmentation: Segmentation, exposures: np.ndarray) -> Segmentation:
    """Leave out the segments that have none of these exposures."""
    used, segment = np.unique(segmentation.segment[exposures], return_inverse=True)
    return Segmentation(tuple(segmentation.labels[code] for code in used), segment.astype(np.int32))


def _without_reporting(portfolio: Portfolio) -> Portfolio:
    """Drop what a changed case does not measure, and so need not follow the rows."""
    risk = replace(portfolio.risk, standalone=())
    return replace(portfolio, segmentations={}, risk=risk, basel=None, stresses=(), deals=None)


def _stacked_factors(first: Factors, second: Factors) -> Factors:
    terms = max(first.weight.shape[1], second.weight.shape[1])

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, [(0, 0), (0, terms - table.shape[1])])

    return replace(
        first,
        factor=_stack(padded(first.factor), padded(second.factor)),
        weight=_stack(padded(first.weight), padded(second.weight)),
        mix=_stack(first.mix, second.mix + len(first.weight)),
        r2=_stack(first.r2, second.r2),
    )


def _with_names(portfolio: Portfolio) -> Obligors:
    obligors = portfolio.obligors
    return replace(obligors, name=pa.nulls(len(obligors), pa.string())) if obligors.name is None else obligors


def _with_margins(exposures: Exposures) -> Exposures:
    return replace(exposures, net_margin=np.zeros(len(exposures))) if exposures.net_margin is None else exposures


def _stacked_exposures(first: Portfolio, second: Portfolio) -> Exposures:
    earlier = first.exposures
    later = replace(second.exposures, obligor=second.exposures.obligor + len(first.obligors))
    if earlier.net_margin is not None or later.net_margin is not None:
        earlier = _with_margins(earlier)
        later = _with_margins(later)
    both: Exposures = _stack(earlier, later)
    return both


def _stacked_guarantees(first: Portfolio, second: Portfolio) -> Guarantees | None:
    if not (first.guarantees or second.guarantees):
        return None
    earlier, later = (
        each.guarantees or Guarantees(np.full(len(each.exposures), NOBODY, np.int32), np.zeros(len(each.exposures)))
        for each in (first, second)
    )
    both: Guarantees = _stack(earlier, replace(later, guarantor=_after(first, later.guarantor)))
    return both


def _stacked_hedges(first: Portfolio, second: Portfolio) -> Hedges | None:
    later = second.hedges
    if not later:
        return first.hedges
    later = replace(later, obligor=_after(first, later.obligor), seller=_after(first, later.seller))
    return _stack(first.hedges, later) if first.hedges else later


def _after(first: Portfolio, obligors: np.ndarray) -> np.ndarray:
    """Renumber obligors whose rows are put after the first portfolio's."""
    return np.where(obligors == NOBODY, NOBODY, obligors + len(first.obligors)).astype(np.int32)


def stacked(first: Portfolio, second: Portfolio) -> Portfolio:
    """Return the rows of both, under the first's model.

    The second must have the same sectors, ratings and factors, and its groups' labels must start with the first's.
    """
    factors = first.factors
    if factors and second.factors:
        factors = _stacked_factors(factors, second.factors)
    groups = first.groups
    if groups and second.groups:
        groups = replace(groups, labels=second.groups.labels, group=_stack(groups.group, second.groups.group))
    migration = first.migration
    if migration and second.migration and migration.values is not None and second.migration.values is not None:
        migration = replace(migration, values=np.concatenate([migration.values, second.migration.values], axis=1))
    ledger = None
    if first.ledger or second.ledger:
        ledger = _stack(ledger_of(first), ledger_of(second))
    if first.obligors.name is None and second.obligors.name is None:
        obligors = _stack(first.obligors, second.obligors)
    else:
        obligors = _stack(_with_names(first), _with_names(second))

    later_steps = replace(second.steps, exposure=second.steps.exposure + len(first.exposures))
    return replace(
        _without_reporting(first),
        obligors=obligors,
        exposures=_stacked_exposures(first, second),
        steps=_stack(first.steps, later_steps),
        exposure_ids=_stack(first.exposure_ids, second.exposure_ids),
        guarantees=_stacked_guarantees(first, second),
        hedges=_stacked_hedges(first, second),
        ledger=ledger,
        factors=factors,
        groups=groups,
        migration=migration,
    )


def with_horizons(portfolio: Portfolio, horizons: slice) -> Portfolio:
    """Keep some of the horizons."""
    migration = portfolio.migration
    if migration and migration.values is not None:
        migration = replace(migration, values=migration.values[horizons])
    return replace(portfolio, horizons=portfolio.horizons[horizons], migration=migration)
