"""Each obligor in two runs: its capital, its terms, and which of them changed."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.analysis.rows import labelled
from ccportfolio.inputs.dependence.factors import one_year_pds
from ccportfolio.model import CapitalRule, Portfolio
from ccportfolio.model.balances import ead_today, mean_lgd
from ccportfolio.model.columns import sums
from ccportfolio.model.explanation.books import BooksBetween
from ccportfolio.model.explanation.matching import unmatched
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import capital_of_parts

STATUSES = ("continuing", "renamed", "new", "departed")


def _one_side(book: Portfolio, data: RunData, rule: CapitalRule, rows: np.ndarray) -> dict[str, Any]:
    """Return the columns of these obligors. For a row of -1 the amounts are 0, and the rest is null."""
    obligors = book.obligors
    owner = book.exposures.obligor
    ead = ead_today(book) * obligors.count[owner]
    by_obligor = sums(owner, ead, len(obligors))
    loss = sums(owner, ead * mean_lgd(book, 0), len(obligors))
    lgd = np.divide(loss, by_obligor, out=np.full(len(loss), np.nan), where=by_obligor > 0)
    contributions = data.table("contributions", horizon=rule.horizon, level=rule.level)
    capital, stderr = capital_of_parts(data, contributions, rule)
    # Obligors in default have no contribution, where they are set apart.
    place = np.asarray(pc.index_in(obligors.id, contributions["obligor"].combine_chunks()).fill_null(-1))
    place = np.append(place, -1)[rows]
    present = pa.array(rows, mask=rows < 0)
    return {
        "id": obligors.id.take(present),
        "name": pa.nulls(len(rows), pa.string()) if obligors.name is None else obligors.name.take(present),
        "sector": labelled(np.append(obligors.sector, -1)[rows], book.sectors),
        "rating": labelled(np.append(obligors.rating, -1)[rows], book.ratings),
        "pd": pa.array(one_year_pds(book)).take(present),
        "lgd": pa.array(lgd, from_pandas=True).take(present),
        "ead": np.append(by_obligor, 0)[rows],
        "capital": np.append(capital, 0)[place],
        "stderr": np.append(stderr, 0)[place],
    }


def _changes(books: BooksBetween, departed: int) -> pa.Array:
    """List for each obligor the steps that change its own rows."""
    steps = list(books.touched)
    bits = sum(marked.astype(np.int32) << bit for bit, marked in enumerate(books.touched.values()))
    bits = np.append(bits, np.full(departed, 1 << steps.index("exits")))
    used, codes = np.unique(bits, return_inverse=True)
    return labelled(codes, (" ".join(step for bit, step in enumerate(steps) if each >> bit & 1) for each in used))


def obligor_columns(
    books: BooksBetween, a: tuple[RunData, CapitalRule], b: tuple[RunData, CapitalRule]
) -> dict[str, Any]:
    """Return the columns of `explanation_obligors`: B's obligors, and then those that only A has."""
    match = books.match
    departed = np.flatnonzero(unmatched(match.obligor, len(books.a.obligors)))
    before = _one_side(books.a, *a, rows=np.r_[match.obligor, departed])
    after = _one_side(books.b, *b, rows=np.r_[np.arange(len(match.obligor)), np.full(len(departed), -1)])
    status = np.where(books.continues, match.renamed, STATUSES.index("new"))
    columns = {
        "obligor": pc.coalesce(after["id"], before["id"]),
        "name": pc.coalesce(after["name"], before["name"]),
        "obligor_a": before["id"],
        "status": labelled(np.append(status, np.full(len(departed), STATUSES.index("departed"))), STATUSES),
        "changes": _changes(books, len(departed)),
        "capital_change": after["capital"] - before["capital"],
        "capital_change_stderr": np.hypot(before["stderr"], after["stderr"]),
    }
    for column in ("capital", "ead", "sector", "rating", "pd", "lgd"):
        columns[f"{column}_a"] = before[column]
        columns[f"{column}_b"] = after[column]
    return columns
