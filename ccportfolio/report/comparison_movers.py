"""The borrowers whose capital moved most, with what changed for each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import amount, percent
from ccportfolio.report.obligors import largest_rows
from ccportfolio.report.tables import LONGEST, Scale, Table, cut_note, names, shown_of
from ccportfolio.report.wording import named
from ccportfolio.results.data import RunData

_CAUSES_OF_EXPOSURE = {"exits": "loans gone", "new": "new loans", "balances": "balances", "fx": "exchange rates"}


def _from_to(label: str, before: float, after: float, write: Any) -> Iterator[str]:
    """Yield the change, if it shows in three digits."""
    if not (np.isnan(before) or np.isnan(after)) and write(before) != write(after):
        yield f"{label} {write(before)} → {write(after)}"


def _grade(rating: Any, pd: float) -> str:
    return f"rated {rating}" if isinstance(rating, str) else f"PD {percent(pd)}"


def _own_changes(row: Any) -> Iterator[str]:
    steps = row.changes.split()
    if row.status == "renamed":
        yield f"was {named(row.obligor_a)}"
    if "defaults" in steps:
        yield f"defaulted (was {_grade(row.rating_a, row.pd_a)})"
    elif isinstance(row.rating_a, str) and isinstance(row.rating_b, str) and row.rating_a != row.rating_b:
        yield f"rating {row.rating_a} → {row.rating_b}"
    else:
        yield from _from_to("PD" if "ratings" in steps else "its rating’s PD", row.pd_a, row.pd_b, percent)
    causes = ", ".join(cause for step, cause in _CAUSES_OF_EXPOSURE.items() if step in steps)
    exposure = next(_from_to("exposure", row.ead_a, row.ead_b, amount), "")
    if exposure or causes:
        yield f"{exposure} ({causes})" if exposure and causes else exposure or causes
    lgd = next(_from_to("LGD", row.lgd_a, row.lgd_b, percent), "")
    if lgd or "security" in steps:
        yield lgd or "its security"
    if row.sector_a != row.sector_b:
        yield f"sector {row.sector_a} → {row.sector_b}"
    elif "model" in steps:
        yield "its group or its factors"


def what_changed(row: Any) -> str:
    """Describe a row of `explanation_obligors`."""
    if row.status == "new":
        return f"New: exposure {amount(row.ead_b)}, {_grade(row.rating_b, row.pd_b)}"
    if row.status == "departed":
        return f"Gone: exposure was {amount(row.ead_a)}, {_grade(row.rating_a, row.pd_a)}"
    text = "; ".join(_own_changes(row))
    if not text:
        return "Only its loans’ dates" if "time" in row.changes else "Nothing of its own"
    return text[0].upper() + text[1:]


def movers(explained: RunData, count: int = LONGEST) -> pd.DataFrame:
    table = explained.table("explanation_obligors")
    rows = largest_rows(table, np.abs(table["capital_change"].to_numpy()), count).to_pandas()
    return rows[rows["capital_change"] != 0]


def movers_table(explained: RunData, count: int = LONGEST) -> Table | None:
    rows = movers(explained, count)
    if rows.empty:
        return None
    scale = Scale.of(explained.run["currency"], [*rows["capital_a"], *rows["capital_b"]])
    errors = rows["capital_change_stderr"]
    labels = [f"{row.name} ({row.obligor})" if isinstance(row.name, str) else row.obligor for row in rows.itertuples()]
    columns = [
        names("Borrower", labels),
        *scale.with_error("Change in capital", rows["capital_change"], errors, sign=True),
        scale.column("Before", rows["capital_a"], errors),
        scale.column("After", rows["capital_b"], errors),
        names("What changed", map(what_changed, rows.itertuples()), "prose"),
    ]
    obligors = explained.run["explanation"]["obligors"]
    total = obligors["kept"] + obligors["new"] + obligors["gone"]
    note = cut_note(total, "borrowers", "explanation_obligors.parquet") if len(rows) == LONGEST else ""
    return Table(columns, note, shown_of(len(rows)), sortable=True)
