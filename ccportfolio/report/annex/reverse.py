"""The reverse stress test: how likely each given loss is, and what brings it about."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from ccportfolio.charts.numbers import about, fixed, percent
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.tables import PERCENT, SHOWN, Scale, Table, obligor_columns
from ccportfolio.report.view import RunView, share
from ccportfolio.report.wording import listed, name_and_id, named, sentences

_NOT_SEGMENTS = ("factor", "scale", "obligor")
_BARS = 8  # of each kind, in a chart
_NAMED_BORROWERS = 2
_WORTH_NAMING = 0.02  # a borrower's share of the loss
_ONE_IN = 0.05  # a smaller probability is also given as odds


class _Outcomes(NamedTuple):
    """The rows of one loss. Those of each kind run from the worst."""

    loss: float
    probability: float
    probability_stderr: float
    mean: float  # of the book's loss
    factors: pd.DataFrame
    scale: pd.DataFrame
    segments: pd.DataFrame  # of the first segmentation that has more than one
    obligors: pd.DataFrame


def _outcomes(view: RunView) -> Iterator[_Outcomes]:
    for _, rows in view.data.reverse.groupby("loss"):
        kinds = [kind for kind in rows["kind"].unique() if kind not in _NOT_SEGMENTS]
        dividing = next((kind for kind in kinds if (rows["kind"] == kind).sum() > 1), None)
        obligors = rows[rows["kind"] == "obligor"]
        yield _Outcomes(
            loss=rows["loss"].iloc[0],
            probability=rows["probability"].iloc[0],
            probability_stderr=rows["probability_stderr"].iloc[0],
            mean=obligors["mean"].sum(),
            factors=rows[rows["kind"] == "factor"].sort_values("mean", kind="stable"),
            scale=rows[rows["kind"] == "scale"],
            segments=rows[rows["kind"] == dividing].sort_values("mean", ascending=False, kind="stable"),
            obligors=obligors.nlargest(SHOWN, "mean"),
        )


def _chance(view: RunView, found: _Outcomes) -> str:
    text = share(found.probability, found.probability_stderr)
    if found.probability < _ONE_IN:
        text += f", about 1 in {about(1 / found.probability):,.0f}"
    within = view.within_horizon(view.rule.horizon)
    return f"A loss of over {view.money(found.loss, 0.0)} {within} has a probability of {text}."


def _causes(found: _Outcomes) -> str:
    causes = []
    if len(found.factors):
        furthest = found.factors.loc[found.factors["mean"].abs().idxmax()]
        side = "below" if furthest["mean"] < 0 else "above"
        distance = fixed(abs(furthest["mean"]), 1)
        causes.append(f"the factor {named(furthest['name'])} lies {distance} standard deviations {side} its mean")
    if len(found.segments):
        worst = found.segments.iloc[0]
        causes.append(f"{named(worst['name'])} makes {percent(worst['mean'] / found.mean, 2)} of the loss")
    large = found.obligors[found.obligors["mean"] > _WORTH_NAMING * found.mean].head(_NAMED_BORROWERS)
    if len(large):
        borrowers = [named(name_and_id(row["borrower"], row["name"])) for _, row in large.iterrows()]
        verb = "make" if len(large) > 1 else "makes"
        causes.append(f"{listed(borrowers)} {verb} {percent(large['mean'].sum() / found.mean, 2)} of the loss")
    return f"In such outcomes, on average, {'; '.join(causes)}." if causes else ""


def _scale(found: _Outcomes) -> str:
    if found.scale.empty:
        return ""
    return (
        f"The t copula’s common scale W is then {fixed(found.scale['mean'].iloc[0], 2)}. It is near 1 in an ordinary "
        "year, and a lower one brings every borrower nearer to default."
    )


def _obligors_table(view: RunView, found: _Outcomes) -> Table:
    rows = found.obligors
    money = Scale.of(view.currency, rows["mean"])
    columns = [
        *obligor_columns("Obligor", rows["name"], rows["borrower"]),
        *money.with_error("Mean loss", rows["mean"], rows["stderr"]),
        PERCENT.column("Share", rows["mean"] / found.mean, rows["stderr"] / found.mean),
        money.column("EL", rows["el"]),
    ]
    return Table(columns)


def _charts(number: int, found: _Outcomes) -> Iterator[Figure]:
    parts = found.segments if len(found.segments) else found.obligors
    yield Figure(f"reverse_{number}", "risk_charts.reverse_parts", (parts.head(_BARS), found.loss))
    if len(found.factors) > 1:
        furthest = found.factors[found.factors["mean"].abs().rank(ascending=False, method="first") <= _BARS]
        yield Figure(f"reverse_{number}_factors", "risk_charts.reverse_factors", (furthest, found.loss))


def _blocks(view: RunView) -> Iterator[Block]:
    for number, found in enumerate(_outcomes(view), 1):
        mean = f"The loss is then {view.money(found.mean)} on average."
        yield Text(sentences(_chance(view, found), mean, _causes(found), _scale(found)))
        yield Row(list(_charts(number, found)))
        title = f"The borrowers that lose most when the loss is over {view.money(found.loss, 0.0)}"
        yield TableBlock(_obligors_table(view, found), title, id=f"reverse_{number}")


def _highlight(view: RunView) -> str:
    return _chance(view, next(_outcomes(view)))


SECTION = Section("reverse", "Reverse stress test", _blocks, needs="reverse", highlight=_highlight)
