"""The risk gross and net of collateral, guarantees and hedges, and who stands behind the protection."""

from collections.abc import Iterator

import pandas as pd

from ccportfolio.charts.numbers import fixed
from ccportfolio.report.blocks import Block, Section, TableBlock, Text
from ccportfolio.report.tables import (
    LONGEST,
    PERCENT,
    SMALL_PERCENT,
    Scale,
    Table,
    counts,
    cut_note,
    names,
    numbers,
    obligor_columns,
    shown_of,
)
from ccportfolio.report.view import RunView, counted, ratio, share
from ccportfolio.report.walks import of_measure, walk_table
from ccportfolio.report.wording import listed, name_and_id, named, sentences

_NO_SELLER = "No seller: always pays"
_TIE = (
    "The tie is the asset correlation between a provider and the borrowers that it covers, weighted by cover. The "
    "closer it is, the likelier the provider is to fail when it is needed. "
    "Unpaid is the share of its expected payments that is lost because it has defaulted too."
)


def gross_and_net(view: RunView) -> str:
    if not view.has("mitigation"):
        return ""
    steps = of_measure(view.data.mitigation, "capital")
    if len(steps) < 2:
        return ""
    gross = steps["value"].iloc[0]
    stderr = steps["change_stderr"].sum()  # the errors at their worst
    saved = gross - steps["value"].iloc[-1]
    return (
        f"Without {listed(steps['step'].iloc[1:], 'or')}, capital would be {view.money(gross, stderr)}: "
        f"{view.money(abs(saved), stderr)} {'more' if saved >= 0 else 'less'}."
    )


def _providers(view: RunView) -> pd.DataFrame:
    return view.data.protection.sort_values(["tail_payment", "covered"], ascending=False, kind="stable")


def _largest_provider(view: RunView) -> str:
    if not view.has("protection"):
        return ""
    rows = _providers(view).dropna(subset="provider")
    if rows.empty:
        return ""
    own = rows[rows["provider"] == rows["provider"].iloc[0]]  # it may both guarantee and sell
    name = named(name_and_id(own.iloc[0].get("name"), own["provider"].iloc[0]))
    return f"The main guarantor or seller is {name}, which covers {view.money(own['covered'].sum(), 0)}."


def _highlight(view: RunView) -> str:
    return sentences(gross_and_net(view), _largest_provider(view))


def _in_borrowers_group(view: RunView) -> str:
    rows = view.data.protection
    tied = rows["provider"][rows["same_group"] > 0].nunique()
    if not tied:
        return ""
    verb = "is" if tied == 1 else "are"
    return f"{counted(tied, 'provider')} {verb} in a covered borrower’s own group, and likely to fail with it."


def providers_table(view: RunView) -> Table:
    rows = _providers(view).head(LONGEST)
    scale = Scale.of(view.currency, rows["covered"])
    payments = Scale.of(view.currency, rows["expected_payment"])
    columns = [
        *obligor_columns("Provider", rows["provider"].fillna(_NO_SELLER), rows.get("name")),
        names("Gives", rows["kind"], "tag"),
        counts("Borrowers", rows["borrowers"]),
        scale.column("Cover", rows["covered"]),
        *scale.with_error("Pays beyond VaR", rows["tail_payment"], rows["tail_payment_stderr"]),
        payments.column("Pays on average", rows["expected_payment"]),
        PERCENT.column("Unpaid", _unpaid_share(rows)),
        SMALL_PERCENT.column("Own PD", rows["pd"]),
        numbers("Tie", rows["correlation"], lambda value: fixed(value, 2), "mean"),
        numbers("Tie", rows["max_correlation"], lambda value: fixed(value, 2), "closest"),
    ]
    if rows["same_group"].any():
        columns.append(counts("In its group", rows["same_group"]))
    note = sentences(_TIE, cut_note(len(view.data.protection), "providers", "protection.parquet"))
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def _unpaid_share(rows: pd.DataFrame) -> pd.Series:
    due = rows["expected_payment"] + rows["expected_unpaid"]
    return rows["expected_unpaid"] / due.where(due > 0)


def _cover(view: RunView) -> str:
    covered = view.data.protection["covered"].sum()
    text = f"They cover {view.money(covered, 0)}, or {share(ratio(covered, view.exposure))} of exposure."
    return sentences(text, _in_borrowers_group(view))


def _blocks(view: RunView) -> Iterator[Block]:
    if lead := gross_and_net(view):
        yield Text(f"{lead} The report’s other figures are net, but IRB capital ignores guarantees and hedges.")
        labels = [step.capitalize() for step in of_measure(view.data.mitigation, "capital")["step"]]
        table = walk_table(view.data.mitigation, [*labels, "Net"], view.currency)
        order = "Each step adds one kind of protection to those above it."
        yield TableBlock(table, "From gross to net", order, id="mitigation")
    if view.has("protection"):
        yield TableBlock(providers_table(view), "Guarantors and sellers", _cover(view), id="providers", filter=True)


SECTION = Section("protection", "Protection", _blocks, highlight=_highlight)
