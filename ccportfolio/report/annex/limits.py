"""How much of each limit is used, and which are breached."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from ccportfolio.charts.numbers import percent
from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.long_tables import Largest, capital_terms, once_for_each_view
from ccportfolio.report.tables import LONGEST, Column, Scale, Table, counts, names, shown_of, with_bars
from ccportfolio.report.view import RunView, counted, share
from ccportfolio.report.wording import capitalised, name_and_id, named, sentences

_NEAR = 0.8  # of a limit. A part that uses less is not listed
_USE = Scale(0.01, "%")  # to a decimal, so that a slight breach does not read as 100
_MEASURE_WORDS = {"ead": "exposure", "el": "expected loss", "es": "ES", "capital": "capital"}
_IN_DOUBT = "In doubt: the limit is within 1.96 errors of the figure, so another seed may put it on the other side."


@dataclass(frozen=True)
class _Limits:
    fullest: pd.DataFrame  # the rows of greatest use, the greatest first
    highest: pd.DataFrame  # for each limit, its row of greatest use, with its numbers of `parts` and `breaches`
    breaches: int
    doubts: int  # rows that are kept, but within their error of a breach


@once_for_each_view
def _gathered(view: RunView) -> _Limits:
    fullest = Largest(LONGEST, lambda part: part["use"])
    by_number: dict[int, Largest] = defaultdict(lambda: Largest(1, lambda part: part["use"]))
    breaches: Counter[int] = Counter()
    doubts = 0
    for part in view.data.batches("limits"):
        fullest.add(part)
        doubts += pc.sum(pc.and_not(part["in_doubt"], part["breached"])).as_py()
        numbers = pc.unique(part["number"]).to_pylist()
        for number in numbers:
            rows = part if len(numbers) == 1 else part.filter(pc.equal(part["number"], number))
            by_number[number].add(rows)
            breaches[number] += pc.sum(rows["breached"]).as_py()
    highest = pd.DataFrame(
        [
            rows.rows().iloc[0].to_dict() | {"parts": rows.seen, "breaches": breaches[number]}
            for number, rows in by_number.items()
        ]
    )
    return _Limits(fullest.rows(), highest, breaches=breaches.total(), doubts=doubts)


def _label(row: Any) -> str:
    return name_and_id(row["name"], row["segment"]) if isinstance(row["by"], str) else "The book"


def _subject(row: Any) -> str:
    part = f"{row['by']} {named(_label(row))}" if isinstance(row["by"], str) else "the book"
    return f"{_MEASURE_WORDS[row['measure']]} of {part}"


def _bound(view: RunView, row: Any) -> str:
    return view.money(row["limit"], 0) if pd.isna(row["max_share"]) else f"{percent(row['max_share'])} of the book"


def _breaches(view: RunView) -> Iterator[str]:
    fullest = _gathered(view).fullest
    for row in fullest[fullest["breached"]].to_dict("records"):
        doubt = " The error leaves that in doubt." if row["in_doubt"] else ""
        yield (
            f"The {_subject(row)} is {view.money(row['value'], row['stderr'])}: "
            f"{share(row['use'], row['use_stderr'])} of its limit, {_bound(view, row)}.{doubt}"
        )


def _highlight(view: RunView) -> str:
    """The breaches have a box of their own."""
    limits = _gathered(view)
    kept = limits.fullest[~limits.fullest["breached"] & limits.fullest["use"].notna()]
    texts = []
    if limits.breaches > LONGEST:
        texts.append(f"There are {limits.breaches:,} breaches of limits in all.")
    if len(kept):
        row = kept.iloc[0]
        nearest = "Of the limits that are kept, the fullest" if limits.breaches else "The fullest limit"
        texts.append(f"{nearest} is on the {_subject(row)}, at {share(row['use'], row['use_stderr'])}.")
    if limits.doubts:
        texts.append(f"The error leaves a breach possible in {counted(limits.doubts, 'case')} that would seem to pass.")
    return sentences(*texts)


def _status(row: Any) -> str:
    if row["breached"]:
        return "Breached, in doubt" if row["in_doubt"] else "Breached"
    return "Kept, in doubt" if row["in_doubt"] else "Kept"


def _rule(row: Any) -> str:
    return capitalised(_MEASURE_WORDS[row["measure"]]) + (f" by {row['by']}" if isinstance(row["by"], str) else "")


def _use(head: str, rows: pd.DataFrame) -> list[Column]:
    use, error = _USE.with_error(head, rows["use"].astype(float), rows["use_stderr"].astype(float))
    return [with_bars(use), error]


def _overview(view: RunView) -> TableBlock:
    highest = _gathered(view).highest
    rows = highest.to_dict("records")
    columns = [
        names("Limit", map(_rule, rows)),
        names("At most", [_bound(view, row) for row in rows], "tag"),
        counts("Parts", highest["parts"]),
        counts("Breaches", highest["breaches"]),
        *_use("Highest use", highest),
        names("By", map(_label, rows), "prose"),
    ]
    return TableBlock(Table(columns), "Each limit", id="each_limit")


def _near_table(view: RunView, near: pd.DataFrame) -> Table:
    rows = near.to_dict("records")
    scale = Scale.of(view.currency, near["limit"], mixed=True)
    columns = [
        names("Part", map(_label, rows)),
        names("Measure", map(_rule, rows), "tag"),
        *scale.with_error("Figure", near["value"], near["stderr"]),
        scale.column("Limit", near["limit"], near["stderr"] * near["max_share"].notna()),
        *_use("Use", near),
        names("Status", map(_status, rows), "tag"),
    ]
    note = sentences(
        _IN_DOUBT if near["in_doubt"].any() else "",
        f"These are the {LONGEST} fullest; limits.parquet has them all." if len(near) == LONGEST else "",
    )
    return Table(columns, note, shown_of(len(rows)))


def _blocks(view: RunView) -> Iterator[Block]:
    limits = _gathered(view)
    verdict = "No limit is breached."
    if limits.breaches:
        verdict = "There is 1 breach." if limits.breaches == 1 else f"There are {limits.breaches:,} breaches."
    terms = (
        f"Capital is {capital_terms(view)}, and a part’s ES and EL are its contributions on those terms. "
        "Exposure is before collateral, guarantees and hedges."
    )
    yield Text(sentences(verdict, _highlight(view), terms))
    yield _overview(view)
    near = limits.fullest[(limits.fullest["use"] >= _NEAR) | limits.fullest["in_doubt"]]
    if len(near):
        yield TableBlock(_near_table(view, near), f"The parts that use {percent(_NEAR)} of a limit or more", id="near")


SECTION = Section(
    "limits", "Limits", _blocks, needs="limits", highlight=_highlight, breaches=_breaches, terminal=_overview
)
