"""Basel's IRB capital beside the model's: the bridge between them, and both by segment."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import percent
from ccportfolio.report.blocks import Block, Figure, Row, Section, TableBlock, Text
from ccportfolio.report.checks import ROUGH_ERROR
from ccportfolio.report.tables import LONGEST, PERCENT, Scale, Table, cut_note, names, shown_of
from ccportfolio.report.view import NAME_STEP, Z95, RunView, ratio
from ccportfolio.report.wording import capitalised, money_with_error, named, sentences

_JOINT_STEP = "Our correlations and name concentration"  # on the Cholesky route
_MULTIPLES = Scale(1, "", digits=3)
YARDSTICK = (
    "This is a yardstick, not a regulatory return: it is the IRB formula on the run’s own PDs, LGDs and exposures, "
    "without the output floor or a bank’s approved parameters."
)
ORDER = (
    "Each step changes one assumption and keeps those above it. "
    "In another order the steps would have other sizes, and the same total."
)
STEPS = {
    "Basel IRB": "The regulatory formula: one Gaussian factor, no large names, fixed LGDs",
    "Maturity adjustment and floors": "Without Basel’s maturity adjustment and its floors on PDs",
    "Our correlations": "This model’s asset correlations in place of Basel’s",
    "Run-off and discounting": "Exposure as it is at the time of default, discounted",
    "Sector diversification": "This model’s sectors or factors in place of one factor",
    NAME_STEP: "The book’s own names and groups in place of infinitely many small ones",
    _JOINT_STEP: "The book’s own correlations and names in place of Basel’s one factor and infinitely many names",
    "t copula": "The t copula in place of the Gaussian",
    "LGD risk": "LGDs that are random",
    "LGD and EAD risk": "LGDs and EADs that are random",
    "Downturn LGD": "LGDs that rise in bad years",
    "Rating migration": "Changes of rating, and defaults measured from value in place of EAD",
    "Guarantees and hedges": "Less what guarantors and sellers pay, unless they default too",
}


def _highlight(view: RunView) -> str:
    irb = view.money(view.bridge["capital"].iloc[0], 0)
    end = view.bridge.iloc[-1]
    ours = view.money(end["capital"], end["capital_stderr"])
    if end["capital_stderr"] > ROUGH_ERROR * abs(end["capital"]):
        ours = money_with_error(view, end["capital"], end["capital_stderr"])
    return f"Basel IRB capital is {irb}. On the same terms, VaR 99.9% less EL at one year, this model gives {ours}."


def _largest_step(view: RunView) -> str:
    step = view.bridge.loc[view.bridge["change"].abs().idxmax()]
    if not abs(step["change"]) > Z95 * step["stderr"]:
        return ""
    verb = "adds" if step["change"] > 0 else "takes off"
    return f"The largest step, {named(step['step'])}, {verb} {view.money(abs(step['change']), step['stderr'])}."


def _caption(view: RunView) -> str:
    joint = ""
    if _JOINT_STEP in set(view.bridge["step"]):
        joint = (
            "These correlations have no granular book, so the step of name concentration includes sector "
            "diversification and the change from Basel’s correlations."
        )
    return sentences(_largest_step(view), joint)


def _lead(view: RunView) -> str:
    basel = view.run["basel"]
    assert basel
    return (
        f"By Basel’s internal ratings-based (IRB) approach, capital is {view.money(basel['irb'], 0)}: 8% of "
        f"risk-weighted assets (RWA) of {view.money(basel['rwa'], 0)}, at a mean risk weight of "
        f"{percent(ratio(basel['rwa'], view.exposure))}. {YARDSTICK}"
    )


def bridge_table(view: RunView) -> Table:
    rows = view.bridge
    scale = Scale.of(view.currency, rows["capital"])
    changes = np.r_[math.nan, rows["change"].iloc[1:], math.nan]
    errors = np.r_[math.nan, rows["stderr"].iloc[1:], math.nan]
    totals = pd.concat([rows, rows.tail(1)])
    meanings = [STEPS.get(step, "") for step in rows["step"]]
    columns = [
        names("Step", [*rows["step"], view.bridge_end], "label"),
        *scale.with_error("Change", changes, errors, sign=True),
        scale.column("Capital", totals["capital"], totals["capital_stderr"]),
        names("What it is", [*meanings, "This model, on Basel’s terms"], "prose"),
    ]
    return Table(columns, "A step with an error of 0 is calculated, not simulated.", stressed_rows=[0, len(rows)])


def terms_of_segments(view: RunView) -> str:
    ours = view.nearest_basel
    text = f"Economic capital is each segment’s part of {ours.capital_terms}."
    if not ours.is_at_basel:
        text += " IRB capital is at 99.9% and one year, which this run lacks, so the two are not like for like."
    elif ours.rule.measure != "var":
        text += " IRB capital rests on VaR, so the two are not like for like."
    return text


def segments_table(view: RunView, segmentation: str, irb: pd.DataFrame) -> Table:
    ours = view.nearest_basel
    own = ours.in_listing_order(segmentation, ours.segments[segmentation].head(LONGEST))
    rows = irb.set_index("segment").reindex(own["segment"])
    irb_capital = rows["capital"].where(rows["capital"] > 0).to_numpy()
    capital = own["capital"].to_numpy()
    errors = own["capital_stderr"].to_numpy()
    scale = Scale.of(view.currency, [*irb_capital, *capital])
    columns = [
        names(capitalised(segmentation), own["segment"]),
        scale.column("Exposure", rows["ead"]),
        scale.column("RWA", rows["rwa"]),
        PERCENT.column("Risk weight", rows["rwa"] / rows["ead"].where(rows["ead"] > 0)),
        scale.column("IRB capital", rows["capital"]),
        *scale.with_error("Economic capital", capital, errors),
        _MULTIPLES.column("Times IRB", capital / irb_capital, errors / irb_capital),
    ]
    note = cut_note(len(irb), "segments", "basel_segments.parquet")
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def segment_tables(view: RunView) -> Iterator[TableBlock]:
    by_name = dict(list(view.data.basel_segments.groupby("segmentation", sort=False)))
    shown = [name for name in view.nearest_basel.dividing_segmentations if name in by_name]
    for number, name in enumerate(shown, 1):
        lead = terms_of_segments(view) if number == 1 else ""
        table = segments_table(view, name, by_name[name])
        yield TableBlock(table, f"IRB and economic capital by {name}", lead, id=f"basel_{number}")


def _blocks(view: RunView) -> Iterator[Block]:
    yield Text(_lead(view))
    yield Row([Figure("capital_bridge", "risk_charts.capital_bridge", caption=_caption(view))], "wide")
    yield TableBlock(bridge_table(view), "The steps, in order", ORDER, id="bridge")
    yield from segment_tables(view)


SECTION = Section("basel", "Basel", _blocks, needs="capital_bridge", highlight=_highlight)
