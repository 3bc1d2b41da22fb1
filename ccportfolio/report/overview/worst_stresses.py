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
    if beyond == len(view.stresses()):
        return "Under every stress, capital exceeds what is available."
    return f"Under {beyond} of the {len(view.stresses())} stresses, capital exceeds what is available."


def stresses_table(view: RunView) -> Table:
    every = view.stresses()
    rows = every.head(_MOST_ROWS)
    el = view.stresses("el_analytic").set_index("stress").loc[rows["stress"]]
    scale = Scale.of(view.currency, [view.ranking.total, *rows["value"]])
    decimals = scale.decimals(rows["value"], rows["change_stderr"])
    columns = [
        names("Stress", rows["stress"]),
        scale.written("Capital", rows["value"], decimals),
        with_bars(scale.written("Change", rows["change"], decimals, sign=True)),
    ]
    if available := view.rule.available:
        columns.append(_SHARES.column("Of available", rows["value"] / available, rows["stderr"] / available))
    columns.append(scale.written("Change in EL", el["change"], decimals, sign=True))
    note = "The change in EL comes on top of the capital."
    if rows["immediate_loss"].fillna(0).any():
        columns.append(scale.written("Immediate loss", rows["immediate_loss"], decimals))
        note = "The change in EL and the immediate loss come on top of the capital."
    if milder := len(every) - len(rows):
        note += f" The annex has {counted(milder, 'milder one')}."
    return Table(columns, note)


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(sentences(worst_stress(view), _beyond_available(view)))
    yield TableBlock(stresses_table(view))


SECTION = Section("worst", "The worst stresses", _blocks, needs="stress")
