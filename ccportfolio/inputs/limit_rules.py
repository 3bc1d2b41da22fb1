"""The list `limits`: what each holds for, checked against the book."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ccportfolio.errors import InputError, quote, suggest
from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.decisions import LimitSettings
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.tables.grid import fold
from ccportfolio.model import Portfolio, Segmentation
from ccportfolio.model.parts import GROUP, OBLIGOR, free_name
from ccportfolio.model.portfolio import Limit

_LIKE_A_SHARE = (
    1e-6  # of the book's amounts: an amount up to 1 that is also below this was more likely meant as a share
)


def with_limits(context: Context, portfolio: Portfolio, tags: Tags) -> Portfolio:
    """A limit's column becomes one of the portfolio's segmentations, if it is not one yet. Faults go to the context."""
    segmentations = dict(portfolio.segmentations)
    limits = []
    for index, spec in enumerate(context.config.limits):
        with context.faults.collecting(context.place("limits", index)):
            by, labels = _parts_of(context, spec, portfolio, tags, segmentations)
            _refuse_unknown_parts(spec, labels)
            limits.append(Limit(by, spec.measure, amount=spec.max, share=spec.max_share, only=tuple(spec.only)))
        if spec.max is not None and spec.max < min(1, _LIKE_A_SHARE * portfolio.steps.ead.mean().sum()):
            context.warnings.append(
                f"{context.place('limits', index, 'max')}: {spec.max:g} is an amount. For a share, write max_share."
            )
    return replace(portfolio, segmentations=segmentations, risk=replace(portfolio.risk, limits=tuple(limits)))


def _parts_of(
    context: Context, spec: LimitSettings, portfolio: Portfolio, tags: Tags, segmentations: dict[str, Segmentation]
) -> tuple[str | None, list[pa.Array]]:
    """Return the name of a limit's parts, and the labels that they may have. A new column joins ``segmentations``."""
    if spec.by is None:
        return None, []
    ids = portfolio.obligors.id
    column = fold(spec.by)
    groups = context.config.groups
    if column in (OBLIGOR, "id"):
        return OBLIGOR, [ids]
    if groups and column in (GROUP, fold(groups.column)):
        return GROUP, [ids, pa.array(portfolio.groups.labels if portfolio.groups else (), pa.string())]
    name = next((name for name in segmentations if fold(name) == column), spec.by)
    if name not in segmentations:
        try:
            segmentations[name] = tags.segmentation(name)
        except InputError as error:
            remedy = " For connected borrowers, add groups: {column: NAME}." if column == GROUP else ""
            raise InputError(*(fault.strip() + remedy for fault in error.faults)) from None
    labels = [*segmentations[name].labels, *(tags.defined(name) or ())]
    return free_name(name, has_groups=bool(groups)), [pa.array(labels, pa.string())]


def _refuse_unknown_parts(spec: LimitSettings, labels: list[pa.Array]) -> None:
    if not spec.only:
        return
    wanted = pa.array(spec.only, pa.string())
    is_known = np.any([positions(wanted, each) >= 0 for each in labels], axis=0)
    if not is_known.all():
        name = spec.only[int(is_known.argmin())]
        raise InputError(f"no {spec.by} is {quote(name)}. {suggest(name, labels[-1][:10_000].to_pylist())}")
