"""The table `positions`: the scale at which each obligor or segment is held."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ccportfolio.errors import counted
from ccportfolio.inputs.book.arrays import positions
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context
from ccportfolio.inputs.resolver import Resolved
from ccportfolio.inputs.side_tables import SideTable
from ccportfolio.model.positions import LARGEST_SCALE, ScalePositions, can_be_scaled


def with_positions(context: Context, resolved: Resolved) -> Resolved:
    """What the table does not list keeps a scale of 1. It comes last, so `correlation_level` is of the whole book."""
    spec = context.config.positions
    if spec is None:
        return resolved
    portfolio = resolved.portfolio
    labels = portfolio.obligors.id
    part = portfolio.exposures.obligor
    if spec.by:
        with located(context.place("positions", "by")):
            segmentation = resolved.tags.segmentation(spec.by)
        labels = pa.array(segmentation.labels, pa.string())
        part = segmentation.segment

    table = SideTable(context, "positions", spec, ("segment", "scale"))
    rows = positions(table.text("segment"), labels)
    table.refuse(rows < 0, "segment", f"is no {spec.by or 'obligor'} of the book. Correct it, or remove the row.")
    table.refuse_repeats(rows, "segment")
    listed = table.numbers("scale")
    out_of_range = f"is not between 0 and {LARGEST_SCALE}. Write 1 for no change, and 0.5 or 50% for half."
    table.refuse(~((listed >= 0) & (listed <= LARGEST_SCALE)), "scale", out_of_range)

    scale = np.ones(len(labels))
    scale[rows] = listed
    if changed := np.count_nonzero((scale[part] != 1) & can_be_scaled(portfolio)):
        context.adjustments.append(f"`positions` scales {counted(int(changed), 'exposure')}.")
    return replace(resolved, portfolio=ScalePositions(scale[part]).apply(portfolio).portfolio)
