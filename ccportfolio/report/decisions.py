"""The committee's questions: capital against Basel, migration, deals and tranches, in sentences and tables."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import Unit, percent
from ccportfolio.report.checks import ROUGH_ERROR
from ccportfolio.report.findings import named
from ccportfolio.report.tables import (
    LONGEST,
    PERCENT,
    SMOOTHED,
    Scale,
    Table,
    cut_note,
    names,
    numbers,
    shown_of,
    smoothed_mark,
)
from ccportfolio.report.view import NAME_STEP, Z95, RunView, ratio, share

_JOINT_STEP = "Our correlations and name concentration"  # on the Cholesky route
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
}


def _with_error(view: RunView, value: float, stderr: float) -> str:
    unit = Unit.of(value)
    return f"{view.money(value, stderr)} ± {unit.after(unit.error(value, stderr))}".replace(" ", "\N{NO-BREAK SPACE}")


def against_basel(view: RunView) -> str:
    irb, (ours, stderr) = view.bridge.iloc[0], view.bridge.iloc[-1][["capital", "capital_stderr"]]
    capital = _with_error(view, ours, stderr) if stderr > ROUGH_ERROR * abs(ours) else view.money(ours, stderr)
    text = (
        f"Basel IRB capital is {view.money(irb['capital'], 0)}. On the same terms, 99.9% and one year, "
        f"this model’s economic capital is {capital}."
    )
    step = view.bridge.loc[view.bridge["change"].abs().idxmax()]
    if abs(step["change"]) > Z95 * step["stderr"]:
        moved = f"{'adds' if step['change'] > 0 else 'takes off'} {view.money(abs(step['change']), step['stderr'])}"
        text += f" The largest step between them, {named(step['step'])}, {moved}."
    return text


def basel_lead(view: RunView) -> str:
    basel = view.run["basel"]
    assert basel
    irb, rwa = view.money(basel["irb"], 0), view.money(basel["rwa"], 0)
    return (
        f"By Basel’s internal ratings-based (IRB) approach, capital is {irb}: 8% of risk-weighted assets (RWA) of "
        f"{rwa}, at a mean risk weight of {percent(ratio(basel['rwa'], view.exposure))}. {YARDSTICK}"
    )


def granularity(view: RunView) -> str:
    rows, basel = view.bridge[view.bridge["step"].isin([NAME_STEP, _JOINT_STEP])], view.run.get("basel")
    if rows.empty or not basel:
        return ""
    change, stderr = rows.iloc[0][["change", "stderr"]]
    text = (
        f"Name concentration is {_with_error(view, change, stderr)} as simulated, and "
        f"{view.money(basel['granularity_adjustment'], 0)} by Gordy and Lütkebohmert’s adjustment. That formula is "
        "a first-order approximation on one factor and the IRB capital. It includes an allowance for LGD risk, "
        "and takes a group as one name, so the two need not agree."
    )
    if view.run["model"]["route"] == "cholesky":
        text += (
            " These correlations have no granular book, so the simulated step includes sector diversification"
            " and the change from Basel’s correlations."
        )
    return text


def bridge(view: RunView) -> Table:
    rows = view.bridge
    scale, last = Scale.of(view.currency, rows["capital"]), [*range(len(rows)), -1]
    change, stderr = (np.r_[math.nan, rows[column].iloc[1:], math.nan] for column in ("change", "stderr"))
    columns = [
        names("Step", [*rows["step"], "Economic capital"], "label"),
        *scale.with_error("Change", change, stderr, sign=True),
        scale.column("Capital", rows["capital"].iloc[last], rows["capital_stderr"].iloc[last]),
        names("What it is", [*(STEPS.get(step, "") for step in rows["step"]), "VaR 99.9% less EL"], "prose"),
    ]
    return Table(columns, "A step with an error of 0 is calculated, not simulated.", stressed_rows=[0, len(rows)])


def segment_capital(view: RunView) -> str:
    ours = view.nearest_basel
    text = f"Economic capital is the contribution to VaR {ours.level_name} {ours.within}, less EL."
    if not ours.is_at_basel:
        text += " IRB capital is at 99.9% and one year, which this run lacks, so the two are not like for like."
    return text


def basel_segments(view: RunView) -> Iterator[tuple[str, str, Table]]:
    """Yield the title and the table of each segmentation, and with the first a lead."""
    ours, lead = view.nearest_basel, segment_capital(view)
    for name, irb in view.data.basel_segments.groupby("segmentation", sort=False):
        if len(irb) < 2 or name not in ours.segments:
            continue
        rows = irb.nlargest(LONGEST, "capital")
        own = ours.segments[name].set_index("segment").reindex(rows["segment"])
        capital, ead = (rows[column].where(rows[column] > 0).to_numpy() for column in ("capital", "ead"))
        ec, errors = (own["var"] - own["el"]).to_numpy(), own["var_stderr"].to_numpy()
        scale, note = Scale.of(view.currency, [*capital, *ec]), cut_note(len(irb), "segments", "basel_segments.parquet")
        columns = [
            names(name[:1].upper() + name[1:], rows["segment"]),
            scale.column("Exposure", rows["ead"]),
            scale.column("RWA", rows["rwa"]),
            PERCENT.column("Risk weight", rows["rwa"] / ead),
            scale.column("IRB capital", rows["capital"]),
            *scale.with_error("Economic capital" + smoothed_mark(own), ec, errors),
            Scale(1, "", 3).column("Times IRB", ec / capital, errors / capital),
        ]
        note = f"{SMOOTHED} {note}" if smoothed_mark(own) else note
        yield f"Capital by {name}", lead, Table(columns, note, shown_of(len(rows)), sortable=True)
        lead = ""


def _split(view: RunView) -> pd.DataFrame:
    rows = view.now(view.data.loss_split)
    return rows[rows["level"] == view.level].set_index("part")


def migration(view: RunView) -> str:
    el, es, stderr = _split(view).loc["migration", ["el", "es", "es_stderr"]]
    if 0 < el < view.el.value and 0 < es < view.es.value:
        shares = share(el / view.el.value), share(es / view.es.value, stderr / view.es.value)
        return f"Changes of rating make {shares[0]} of the expected loss and {shares[1]} of ES. Defaults make the rest."
    of_el, of_es = (
        f"take {view.money(-part, error)} off" if part < 0 else f"add {view.money(part, error)} to"
        for part, error in ((el, 0), (es, stderr))
    )
    return f"Changes of rating {of_el} the expected loss from defaults, and {of_es} ES."


def loss_split(view: RunView) -> Table:
    rows = _split(view).loc[["default", "migration"]]
    el, es = np.r_[rows["el"], view.el.value], np.r_[rows["es"], view.es.value]
    errors = np.r_[rows["es_stderr"], view.es.stderr]
    scale, shares = Scale.of(view.currency, es), Scale(0.01, "%")
    columns = [
        names("Loss from", ["Defaults", "Changes of rating", "Both"], "label"),
        scale.column("Expected loss", el),
        shares.column("Share of EL", ratio(el, view.el.value)),
        *scale.with_error("ES", es, errors),
        shares.column("Share of ES", ratio(es, view.es.value), ratio(errors, view.es.value)),
    ]
    return Table(columns, stressed_rows=[2])


def rating_mix(view: RunView) -> str:
    default = view.now(view.data.rating_mix).iloc[-1]
    return (
        f"Of the exposure that can migrate, {percent(default['mean'], 2)} is in default {view.within} on average, "
        f"and {percent(default['tail'], 2)} in the outcomes that make up ES."
    )


def _hurdle(view: RunView) -> float:
    return float((view.run["config"].get("risk") or {}).get("hurdle") or 0)


def deals_lead(view: RunView) -> str:
    text = (
        f"What each deal alone would add to the book’s VaR and {view.es_name}, from the book’s own scenarios. "
        "The changes of two deals do not add up to that of both."
    )
    if view.data.deals["required_spread"].isna().all():
        return f"{text} Set risk.hurdle to see the spread that each must earn."
    return (
        f"{text} The required spread, a year, covers the deal’s expected loss and a return of "
        f"{percent(_hurdle(view))} on its capital: the change in ES less that loss. It leaves out funding and costs."
    )


def deals(view: RunView) -> Table:
    table = view.data.deals[view.data.deals["level"] == view.level]
    rows = table.nlargest(LONGEST, "es_change")
    scale = Scale.of(view.currency, [rows["es_change"].abs().quantile(0.5, "lower")], mixed=True)
    ead = rows["ead"].where(rows["ead"] > 0)
    errors = rows["es_change_stderr"] / ead
    columns = [
        names("Deal", rows["deal"]),
        scale.column("Exposure", rows["ead"]),
        scale.column("Expected loss", rows["el"]),
        *scale.with_error("Change in VaR", rows["var_change"], rows["var_change_stderr"], sign=True),
        *scale.with_error("Change in ES", rows["es_change"], rows["es_change_stderr"], sign=True),
        PERCENT.column("ES per exposure", rows["es_change"] / ead, errors),
    ]
    if rows["required_spread"].notna().any():
        columns += Scale(1e-4, "bp").with_error(
            "Required spread", rows["required_spread"], rows["required_spread_stderr"]
        )
    note = cut_note(len(table), "changes in ES", "deals.parquet")
    return Table(columns, note, shown_of(len(rows)), sortable=True)


def tranches(view: RunView) -> Table:
    rows = view.now(view.data.tranches)
    size, chance = (rows["detach"] - rows["attach"]) * view.exposure, Scale(0.01, "%", mixed=True)
    columns = [
        names("Tranche", rows["tranche"]),
        *(numbers(end.capitalize(), rows[end], lambda x: percent(x, 6)[:-1], "%") for end in ("attach", "detach")),
        Scale.of(view.currency, size).column("Size", size),
        *chance.with_error("Expected loss", rows["el"], rows["el_stderr"]),
        *chance.with_error("Chance of a loss", rows["pd"], rows["pd_stderr"]),
    ]
    return Table(columns, shown=shown_of(len(rows)))


def highlights(view: RunView) -> list[tuple[str, str]]:
    """Return the sentences that belong beside the headline, each with the id of its section."""
    found = [("migration", migration, "loss_split"), ("capital", against_basel, "capital_bridge")]
    return [(section, sentence(view)) for section, sentence, table in found if view.has(table)]
