"""validation.html: the findings first, and then a section for each, built of the report's blocks."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import MISSING, Unit, amount, fixed, percent, significant
from ccportfolio.report.annex.record import facts
from ccportfolio.report.blocks import (
    Block,
    Checks,
    Definitions,
    Figure,
    Notes,
    Row,
    Statistic,
    Statistics,
    TableBlock,
    Text,
    figures_in,
)
from ccportfolio.report.markup import Picture, render
from ccportfolio.report.page import Filled
from ccportfolio.report.tables import SMALL_PERCENT, Column, Scale, Table, counts, names, numbers
from ccportfolio.report.view import counted, day, level_name
from ccportfolio.report.wording import capitalised, listed, sentences
from ccportfolio.validation import charts
from ccportfolio.validation.findings import MEASURE_NAMES, METHOD_NAMES, Findings, p_value_text, relative

_MOST_NOTES = 100  # warnings or input files listed
_METHODS = {
    "vasicek": "The closed form for an infinitely granular book on one factor.",
    "pykhtin": "The nearest one-factor book, adjusted to second order for the other factors and for single names.",
    "dense": "Every obligor is drawn in each of {scenarios:,} plain scenarios.",
}
_BACKTEST_CAN = (
    "It can show that the PDs are wrong on the whole, or that the correlations are far too high or too low.",
    "It is weak. With ten years of 10,000 obligors at a PD of 1%, it misses a correlation of twice the true 5% in "
    "more than half of all histories.",
    "It cannot validate the far tail, on which capital rests: a history of some decades holds no year in a thousand.",
    "It counts defaults, so it says nothing of LGDs, exposures or name concentration.",
    "It takes the years as independent, and the PDs as the same in every year.",
)


def _statistics(findings: Findings) -> Iterator[Statistic]:
    view = findings.view
    record = findings.record
    stderr = record["capital"]["stderr"]
    unit = Unit.of(findings.capital)
    error = f"± {unit.after(unit.error(findings.capital, stderr))} from simulation"
    yield Statistic(view.with_currency("Capital"), amount(findings.capital, stderr), error)
    if found := record["uncertainty"]:
        ends = f"{amount(found['low'])} to {amount(found['high'])}"
        yield Statistic(f"{percent(found['coverage'])} range", ends, "from the fit’s data")
    largest = findings.largest_sensitivity()
    if share := relative(largest["change"], findings.capital):
        yield Statistic("Largest sensitivity", share, largest["label"])
    if found := record["backtest"]:
        verdict = "rejected" if found["rejected"] else "not rejected"
        yield Statistic("Backtest’s p-value", p_value_text(found["p_value"]), f"{verdict} at {percent(found['size'])}")


def _summary(findings: Findings) -> Iterator[Block]:
    yield Statistics(list(_statistics(findings)))
    yield Text(findings.headline())
    yield Checks(findings.checks())
    if (defaulted := findings.view.run.get("defaulted")) and defaulted["obligors"]:
        set_apart = counted(defaulted["obligors"], "obligor")
        yield Text(f"Every figure is of the performing book. It leaves out {set_apart} in default.", "note")
    if warnings := findings.record["run"]["warnings"]:
        yield Notes(warnings, "Warnings of the run", style="alert")
    if warnings := findings.record["warnings"]:
        yield Notes(warnings, "Warnings of this validation", style="alert")


def _parameters_table(findings: Findings) -> Table:
    table = findings.tables["uncertainty"]
    tail = (1 - findings.record["uncertainty"]["coverage"]) / 2
    rows = {"correlation_level": ("Mean R²", lambda value: fixed(value, 3)), "nu": ("ν", significant)}
    rows |= {column: (f"PD of {column[3:]}", percent) for column in table if column.startswith("pd_")}
    rows = {column: row for column, row in rows.items() if table[column].nunique() > 1}
    columns = [names("Parameter", [label for label, _ in rows.values()])]
    for level in (tail, 0.5, 1 - tail):
        cells = [write(np.quantile(table[column], level, method="weibull")) for column, (_, write) in rows.items()]
        columns.append(Column("Median" if level == 0.5 else percent(level), cells, kind="range"))
    return Table(columns)


def _uncertainty(findings: Findings) -> Iterator[Block]:
    if not (found := findings.record["uncertainty"]):
        return
    fit = found["fit"]
    data = "years of default counts" if fit["data"] == "defaults" else "observations of returns"
    yield Text(
        f"The fit rests on {fit['observations']:,} {data}. The book was simulated again under each of {found['draws']} "
        f"draws of {listed(found['drawn'])}. Held as they are, and so not in the range: {listed(found['held'])}."
    )
    mixed = (
        "The mixed distribution is that of the loss when the parameters are unknown too. Its capital allows for their "
        "uncertainty, and is usually above the run’s."
    )
    blocks: list[Block] = [Figure("draws", "draws", caption=mixed)]
    if (table := _parameters_table(findings)).length:
        blocks.append(TableBlock(table, "The parameters that were drawn", "Their quantiles over the draws"))
    yield Row(blocks, "beside")
    if fit["data"] == "returns":
        yield Text(
            "This range is that of sampling error only. It does not say whether returns stand for the book’s "
            "defaults, which is a far greater doubt.",
            "note",
        )


def _sensitivities(findings: Findings) -> Iterator[Block]:
    table = findings.tables["sensitivities"]
    yield Text(
        f"Each change is made alone, and measured on the same {findings.record['sensitivities']['scenarios']:,} "
        "scenarios as the unchanged book. PDs and LGDs are capped at 100%. The sizes are conventions, and do not say "
        "how uncertain each parameter is."
    )
    yield Row([Figure("tornado", "tornado", caption=findings.sensitivity().finding)], "wide")
    scale = Scale.of(findings.view.currency, table["capital"])
    shares = [relative(change, findings.capital).rstrip("%") or MISSING for change in table["change"]]
    columns = [
        names("Change", table["label"]),
        scale.column("Capital", table["capital"], table["change_stderr"]),
        *scale.with_error("Difference", table["change"], table["change_stderr"], sign=True),
        Column("Of capital", shares, "%"),
    ]
    yield TableBlock(Table(columns))


def _backtest(findings: Findings) -> Iterator[Block]:
    if not (found := findings.record["backtest"]):
        return
    table = findings.tables["backtest"]
    lead = (
        "Under a true model, the normal scores of the years’ percentiles have the mean 0 and the standard deviation 1. "
        f"Here they have {fixed(found['mean_score'], 2)} and {fixed(found['sd_score'], 2)}. Berkowitz’s likelihood "
        f"ratio is {fixed(found['statistic'], 2)}, and its critical value at {percent(found['size'])}, found by "
        f"simulating the model, is {fixed(found['critical_value'], 2)}."
    )
    yield Text(sentences(lead, *found["notes"]))
    outside = int(((table["defaults"] < table["low"]) | (table["defaults"] > table["high"])).sum())
    caption = f"Of {len(table)} years, {outside} fell outside the range. A true model expects one in ten or fewer."
    yield Row([Figure("backtest", "backtest", caption=caption)], "wide")
    yield Notes(_BACKTEST_CAN, "What this test can and cannot show")
    ranges = [f"{low:,} to {high:,}" for low, high in zip(table["low"], table["high"], strict=True)]
    columns = [
        names("Year", table["year"].astype(str)),
        counts("Obligors", table["obligors"]),
        counts("Defaults", table["defaults"]),
        numbers("Expected", table["expected"], lambda value: fixed(value, 1)),
        Column("90% range", ranges, kind="range"),
        numbers("Percentile", table["percentile"], lambda share: fixed(100 * share, 1), "%"),
    ]
    yield TableBlock(Table(columns))


def _estimates(scale: Scale, head: str, values: pd.Series, errors: pd.Series, decimals: list[int]) -> list[Column]:
    """Both sides of a comparison get the same decimals. An exact figure has no ±."""
    least = scale.size * 10.0 ** -np.array(decimals)
    written = np.where(errors > 0, scale.cells(np.maximum(errors, least), decimals), "")
    return [Column(head, scale.cells(values, decimals), scale.unit), Column("±", written.tolist(), scale.unit, "error")]


def _benchmarks(findings: Findings) -> Iterator[Block]:
    yield Text(
        "These share no code with the simulator. Each is compared with our own figure for the same simpler model, so a "
        "gap is not explained by what it leaves out. They check the computation, and not the model’s assumptions."
    )
    found = findings.record["benchmarks"]
    descriptions = [
        (
            name,
            sentences(_METHODS[method].format(**found[method]) if found[method]["done"] else "", found[method]["note"]),
        )
        for method, name in METHOD_NAMES.items()
    ]
    yield Definitions(descriptions)
    table = findings.tables["benchmarks"]
    if table.empty:
        return
    scale = Scale.of(findings.view.currency, table["value"])
    decimals = scale.decimals(table["run_value"], table["run_stderr"])
    is_first = table["method"] != table["method"].shift()
    measures = [
        sentences(capitalised(MEASURE_NAMES[row.measure]), level_name(row.level) if row.level > 0 else "")
        for row in table.itertuples()
    ]
    gaps = [relative(row.value - row.run_value, row.run_value).rstrip("%") or MISSING for row in table.itertuples()]
    verdicts = table["agrees"].map({True: "agrees", False: "DIFFERS"}).fillna("an approximation")
    columns = [
        names("Method", table["method"].map(METHOD_NAMES).where(is_first, "")),
        names("Measure", measures, "tag"),
        *_estimates(scale, "Benchmark", table["value"], table["stderr"], decimals),
        *_estimates(scale, "Ours, on its terms", table["run_value"], table["run_stderr"], decimals),
        Column("Gap", gaps, "%"),
        names("", verdicts, "prose"),
    ]
    yield TableBlock(Table(columns, stressed_rows=np.flatnonzero(table["measure"] == "capital").tolist()))


def _concentration(findings: Findings) -> Iterator[Block]:
    table = findings.tables["concentration"]
    if table.empty:
        return
    yield Text(
        "The Herfindahl-Hirschman index (HHI) is the sum of the squared shares of today’s EAD, before collateral and "
        "protection. A book of n equal parts has 1 / n, so its inverse is the effective number of parts."
    )
    columns = [
        names("By", table["segmentation"]),
        counts("Parts", table["segments"]),
        numbers("HHI", table["hhi"], significant),
        numbers("Effective number", table["effective_number"], lambda number: fixed(number, 1)),
        names("Largest", table["largest"], "tag"),
        SMALL_PERCENT.column("Its share", table["largest_share"]),
    ]
    yield TableBlock(Table(columns))


def _record(findings: Findings) -> Iterator[Block]:
    record = findings.record
    folder = [("Folder", record["run"]["folder"])] if record["run"]["folder"] else []
    yield Definitions([*folder, *facts(findings.view)])
    if differing := [name for name, same in record["reproduction"]["tables"].items() if not same]:
        yield Notes([listed(differing)], "Tables that did not come out the same again")
    hashes = list(record["run"]["input_hashes"].items())
    if found := record["uncertainty"]:
        hashes += [(f"Fit to {name}", digest) for name, digest in found["fit"]["input_hashes"].items()]
    if found := record["backtest"]:
        hashes += [(f"History {name}", digest) for name, digest in found["input_hashes"].items()]
    if hashes:
        yield Definitions(hashes, "SHA-256 of each input", "code")


_SECTIONS: list[tuple[str, str, Callable[[Findings], Iterator[Block]]]] = [
    ("findings", "Findings", _summary),
    ("uncertainty", "Parameter uncertainty", _uncertainty),
    ("sensitivities", "Sensitivities", _sensitivities),
    ("backtest", "Backtest", _backtest),
    ("benchmarks", "Benchmarks", _benchmarks),
    ("concentration", "Concentration", _concentration),
    ("record", "What was validated", _record),
]


def page_html(findings: Findings) -> str:
    view = findings.view
    filled = [Filled(name, title, list(blocks(findings))) for name, title, blocks in _SECTIONS]
    filled = [section for section in filled if section.blocks]
    figures = [figure for section in filled for figure in figures_in(section.blocks)]
    about = [f"Run on {view.created}", f"Validated on {day(date.fromisoformat(findings.record['created'][:10]))}"]
    if view.as_of:
        about.insert(0, f"As of {day(view.as_of)}")
    return render(
        "validation.html",
        view=view,
        about=about,
        parts=filled,
        pictures={figure.name: Picture.of(getattr(charts, figure.chart)(findings)) for figure in figures},
        most_notes=_MOST_NOTES,
    )
