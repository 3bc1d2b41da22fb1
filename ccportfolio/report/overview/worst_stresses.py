"""The stresses that raise capital most."""

from collections.abc import Iterator

from ccportfolio.report.annex.stresses import worst_stress
from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.tables import Scale, Table, names, with_bars
from ccportfolio.report.view import RunView, counted
from ccportfolio.report.wording import sentences

_MOST_ROWS = 5
_SHARES = Scale(0.01, "%", digits=2)


def _beyond_available(view: RunView) -> str:
    if not view.rule.available:
        return ""
    beyond = int((view.stresses()["value"] > view.rule.available).sum())
    if beyond == 0:
        return "Under every stress, capital stays within what is available."
    return f"Under {beyond} of {len(view.stresses())}, capital exceeds what is available."


def stresses_table(view: RunView) -> Table:
    every = view.stresses()
    rows = every.head(_MOST_ROWS)
    el = view.stresses("el_analytic").set_index("stress").loc[rows["stress"]]
    scale = Scale.of(view.currency, [view.ranking.total, *rows["value"]])
    columns = [
        names("Stress", rows["stress"]),
        scale.column("Capital", rows["value"], rows["stderr"]),
        with_bars(scale.column("Change", rows["change"], rows["change_stderr"], sign=True)),
    ]
    if available := view.rule.available:
        columns.append(_SHARES.column("Of available", rows["value"] / available, rows["stderr"] / available))
    columns.append(scale.column("Change in EL", el["change"], el["change_stderr"], sign=True))
    if rows["immediate_loss"].fillna(0).any():
        columns.append(scale.column("Immediate loss", rows["immediate_loss"]))
    milder = len(every) - len(rows)
    return Table(columns, f"The annex has {counted(milder, 'milder one')}." if milder else "")


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(sentences(worst_stress(view), _beyond_available(view)))
    yield TableBlock(stresses_table(view))


SECTION = Section("worst", "The worst stresses", _blocks, needs="stress")
