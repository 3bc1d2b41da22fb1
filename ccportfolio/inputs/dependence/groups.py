"""The `groups` section: which obligors share an idiosyncratic variable."""

import numpy as np
import pyarrow as pa

from ccportfolio.errors import counted, quote
from ccportfolio.inputs.book.arrays import Labels, positions
from ccportfolio.inputs.book.doubts import warn_of_spellings
from ccportfolio.inputs.book.tags import Tags
from ccportfolio.inputs.config.dependence import GroupSettings
from ccportfolio.inputs.config.tree import located
from ccportfolio.inputs.context import Context, listed
from ccportfolio.inputs.values.words import is_null
from ccportfolio.model import Groups

# These may mean no group, but may also be a group's name or code, or a failed lookup.
_PLACEHOLDERS = {
    *("0", "-1", "na", "nat", "nil", "no", "no group", "no parent", "missing", "tbd", "unknown", "standalone"),
    *("#value!", "#ref!", "#name?", "#error"),
}


def read_groups(context: Context, spec: GroupSettings, tags: Tags) -> Groups:
    with located(context.place("groups", "column")):
        labels = tags.of_obligors(spec.column)
    if nulls := [name for name in labels.names if is_null(name)]:
        context.adjustments.append(f"{listed(nulls)} in the column {quote(spec.column)} was read as no group.")
        names = [name for name in labels.names if name not in nulls]
        labels = Labels(names, labels.recoded(names))
    group, column = labels.codes.astype(np.int32), quote(spec.column)
    sizes = np.bincount(group + 1, tags.book.count, len(labels.names) + 1)[1:]
    if not (sizes > 1).any():
        context.warnings.append(f"No two obligors have the same value in {column}, so `groups` changes nothing.")
    for name, size in zip(labels.names, sizes, strict=True):
        if size > 1 and name.casefold() in _PLACEHOLDERS:
            context.warnings.append(
                f"{counted(int(size), 'obligor')} form one group named {quote(name)}. If that means no group, "
                f"list it under the table's `missing`, or empty those cells of {column}."
            )
    warn_of_spellings(context, labels.names, "groups", spec.column)
    warn_of_parents_outside(context, spec.column, labels, tags.book.ids)
    return Groups(tuple(labels.names), group, spec.correlation)


def warn_of_parents_outside(context: Context, column: str, groups: Labels, ids: pa.Array) -> None:
    """A column of parents is often empty for the parent itself, which then stands outside its group."""
    parents = positions(pa.array(groups.names, pa.string()), ids)
    if len(outside := np.flatnonzero((parents >= 0) & (groups.codes[parents] != np.arange(len(parents))))):
        context.warnings.append(
            f"{counted(len(outside), 'obligor')}, such as {quote(groups.names[outside[0]])}, gave a group its name "
            f"without being in it. For a parent to default with its subsidiaries, give all the same {column}."
        )
