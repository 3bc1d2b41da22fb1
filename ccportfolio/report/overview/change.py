"""Why the capital moved since the earlier run: the explanation's steps, or else the segments that moved most."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccportfolio.report import comparison_movers, comparison_steps
from ccportfolio.report.annex.since import figures_table
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.earlier import change_in_words, earlier_date
from ccportfolio.report.tables import Scale, Table, names
from ccportfolio.report.view import RunView
from ccportfolio.report.wording import capitalised, clipped, name_and_id, sentences

_MOST_MOVERS = 5
_NAME_CHARACTERS = 48
_REASON_CHARACTERS = 100
_NEW_DEFAULTS = "A borrower that defaults no longer takes capital: its loss is set against provisions."


def _scale(view: RunView) -> Scale:
    return Scale.of(view.currency, [view.capital.value], digits=3)


def _borrowers(view: RunView) -> Iterator[TableBlock]:
    rows = comparison_movers.movers(view.data, _MOST_MOVERS)
    if rows.empty:
        return
    borrowers = [clipped(name_and_id(row.name, row.obligor), _NAME_CHARACTERS) for row in rows.itertuples()]
    reasons = [clipped(comparison_movers.what_changed(row), _REASON_CHARACTERS) for row in rows.itertuples()]
    columns = [
        names("Borrower", borrowers),
        _scale(view).column("Change", rows["capital_change"], rows["capital_change_stderr"], sign=True),
        names("What changed", reasons, "prose"),
    ]
    set_apart = view.run.get("defaulted") and "defaults" in set(view.data.explanation["step"])
    yield TableBlock(
        Table(columns, _NEW_DEFAULTS if set_apart else ""), "Borrowers whose capital moved most", id="main_movers"
    )


def _segments(view: RunView) -> Iterator[TableBlock]:
    """The earlier run's record has the capital of one segmentation."""
    against = view.run["against"]
    assert against
    for name, earlier in against.get("segments", {}).items():
        if name not in view.dividing_segmentations:
            continue
        own = view.segments[name].set_index("segment")
        both = pd.DataFrame({"before": pd.Series(earlier), "now": own["capital"], "stderr": own["capital_stderr"]})
        both = both.fillna(0.0)
        both["change"] = both["now"] - both["before"]
        rows = both.iloc[np.argsort(-both["change"].abs().to_numpy(), kind="stable")[:_MOST_MOVERS]]
        scale = _scale(view)
        columns = [
            names(
                clipped(capitalised(name), _NAME_CHARACTERS), [clipped(each, _NAME_CHARACTERS) for each in rows.index]
            ),
            scale.column(earlier_date(view), rows["before"], rows["stderr"]),
            scale.column("Now", rows["now"], rows["stderr"]),
            scale.column("Change", rows["change"], rows["stderr"], sign=True),
        ]
        yield TableBlock(Table(columns), "Where capital moved most", id="main_movers")


def why_it_moved(view: RunView) -> str:
    if not view.has("explanation"):
        return change_in_words(view)
    return sentences(change_in_words(view), comparison_steps.drivers(view, comparison_steps.steps_of(view.data)))


def _blocks(view: RunView) -> Iterator[Block]:
    if not view.run.get("against"):
        return
    yield Text(why_it_moved(view))
    if view.has("explanation") and view.data.explanation["step"].nunique() > 2:  # more than the start and the noise
        yield Row([Figure("explanation", "risk_charts.explanation"), *_borrowers(view)], "beside")
    else:
        figures = TableBlock(figures_table(view).without("±"), "The main figures")
        yield Row([figures, *_segments(view)], "beside")


SECTION = Section("moved", "Why it moved", _blocks)
