"""A run seen at one horizon and level: the figures that the page, the charts and the workbook share."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from ccportfolio.charts.numbers import MISSING, about, amount, fixed, percent, places, significant
from ccportfolio.errors import InputError, quote
from ccportfolio.report import obligors
from ccportfolio.report.ratings import in_rating_order
from ccportfolio.results.data import Batches, RunData
from ccportfolio.results.headline import capital_of_parts, rule_of
from ccportfolio.results.schema import OUTPUTS

Z95 = 1.959964
MAPPED_RATINGS = 24
CHARTED_SEGMENTATIONS = 6
LISTED_RATINGS = 40  # a column with more labels is taken for no rating scale
BASEL_LEVEL = 0.999
NAME_STEP = "Name concentration"  # of the capital bridge
UNEVEN = 0.15  # how far some period's share must lie from an equal one, for the timing of defaults to be worth a chart
MEASURE_NAMES = {
    "el_analytic": "Expected loss",
    "el": "Expected loss, simulated",
    "sd": "Standard deviation",
    "var": "VaR",
    "es": "ES",
    "ec": "VaR less EL",
    "capital": "Economic capital",
    "exceedance": "Chance of a loss above",
}


class Estimate(NamedTuple):
    value: float
    stderr: float
    ci_low: float
    ci_high: float


class Ranking(NamedTuple):
    """What the parts of the book are ranked by, and given shares of."""

    column: str
    name: str
    total: float

    @property
    def stderr_column(self) -> str:
        return f"{self.column}_stderr"


def level_name(level: float) -> str:
    return percent(level, 10)


def measure_name(measure: str, level: float = math.nan, threshold: float = math.nan) -> str:
    name = MEASURE_NAMES.get(measure) or measure.replace("_", " ").capitalize()
    if not math.isnan(threshold):
        return f"{name} {amount(threshold, 0)}"
    if math.isnan(level):
        return name
    if measure == "ec":
        return f"VaR {level_name(level)} less EL"
    return f"{name} {level_name(level)}"


def counted(count: float, noun: str) -> str:
    return f"{significant(count, 4)} {noun}{'' if significant(count, 4) == '1' else 's'}"


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


def ratio(part: Any, whole: float) -> Any:
    """Divide, giving NaN where there is no whole to be a share of."""
    return part / whole if whole > 0 else part * math.nan


def _whole(value: float) -> bool:
    return round(value) > 0 and abs(value - round(value)) < 1e-6


def level_of(level: Any) -> Any:
    """Read a level that is written as in the config, such as "99.9%". Anything else is left for the caller to judge."""
    if isinstance(level, str):
        from ccportfolio.inputs.values import parse_number

        with suppress(InputError):
            return parse_number(level)
    return level


def _one_of(value: float, choices: list[float], name: str) -> float:
    for choice in choices:
        if isinstance(value, int | float | np.number) and math.isclose(value, choice, rel_tol=1e-5):
            return choice
    listed = ", ".join(f"{choice:g}" for choice in choices)
    raise InputError(f"{name}: {quote(value)} is not a {name} of this run. Use one of {listed}.")


class RunView:
    """By default the horizon and the level are the capital's. At others, ``capital`` is the same measure less EL."""

    def __init__(self, data: RunData, horizon: float | None = None, level: float | str | None = None) -> None:
        self.data = data
        self.run = data.run
        self.rule = rule_of(self.run)
        self.capital_is_stated = "capital" in self.run and self.run["capital"]["stated"]
        self.horizon = _one_of(self.rule.horizon if horizon is None else horizon, self.run["horizons"], "horizon")
        self.level = _one_of(self.rule.level if level is None else level_of(level), self.run["levels"], "level")
        self.level_name = level_name(self.level)
        self.name: str = self.run.get("name") or "Credit portfolio"
        self.currency: str = self.run.get("currency") or ""
        self.as_of = date.fromisoformat(as_of[:10]) if (as_of := self.run.get("as_of")) else None
        self.exposure: float = self.run["book"]["ead"]
        self._ranked_stresses: dict[str, pd.DataFrame] = {}  # by measure
        self.risk = self.now(data.risk)
        self.el = self.estimate("el_analytic")
        self.var = self.estimate("var")
        self.es = self.estimate("es")
        self.ec = self.estimate("ec")
        self.capital = self.ec if self.rule.measure == "var" else self._less_el(self.es)
        self.ranking = Ranking("capital", "capital", self.capital.value)
        if not self.capital.value > 0:  # VaR is no more than EL, and shares of capital would rank the safest first
            self.ranking = Ranking("es", "ES", self.es.value)

    def _less_el(self, tail: Estimate) -> Estimate:
        el = self.el.value
        return Estimate(value=tail.value - el, stderr=tail.stderr, ci_low=tail.ci_low - el, ci_high=tail.ci_high - el)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle what charts are drawn from: the short tables, and what has been gathered from the long ones."""
        tables = {
            name: _left_behind if output.long else partial(iter, list(self.data.batches(name)))
            for name, output in OUTPUTS.items()
            if name in self.data.tables
        }
        gathered = {"obligors": self.obligors, "segments": self.segments}
        return _unpickled, (self.run, tables, self.horizon, self.level), gathered

    def has(self, table: str) -> bool:
        """Say whether a table has rows, without reading a long one."""
        return table in self.data.tables and (OUTPUTS[table].long or len(getattr(self.data, table)) > 0)

    def now(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["horizon"].to_numpy() == self.horizon]

    def of_measure(self, table: pd.DataFrame, measure: str) -> pd.DataFrame:
        """Return a measure's rows, at this level if it has one."""
        return table[self._is_measure(table, measure)]

    def _is_measure(self, table: pd.DataFrame, measure: str) -> np.ndarray:
        """This is asked often, and NumPy is quicker at it than pandas."""
        levels = table["level"].to_numpy(float)
        return np.asarray((table["measure"].to_numpy() == measure) & (np.isnan(levels) | (levels == self.level)))

    def estimate(self, measure: str) -> Estimate:
        row = self.risk.iloc[self._is_measure(self.risk, measure).nonzero()[0][0]]
        estimate = Estimate(*(float(row[field]) for field in Estimate._fields))
        return estimate._replace(stderr=0.0) if measure == "el_analytic" else estimate

    def money(self, value: float, stderr: float | None = None) -> str:
        return f"{self.currency} {amount(value, stderr)}".strip().replace(" ", "\N{NO-BREAK SPACE}")

    def of_exposure(self, value: float, stderr: float = 0.0) -> str:
        return share(ratio(value, self.exposure), ratio(stderr, self.exposure))

    def with_currency(self, label: str) -> str:
        return f"{label} ({self.currency})" if self.currency else label

    def _date(self, years: float) -> date | None:
        if self.as_of and _whole(years * 365) and not _whole(years * 12):
            return self.as_of + timedelta(round(years * 365))
        return None

    def horizon_name(self, years: float) -> str:
        """Write a horizon as it was probably given: 3 years, 6 months, 90 days or a date."""
        if when := self._date(years):
            return day(when)
        for unit, in_a_year in (("year", 1), ("month", 12), ("day", 365)):
            if _whole(years * in_a_year):
                return counted(round(years * in_a_year), unit)
        return counted(years, "year")

    def within_horizon(self, years: float) -> str:
        return f"{'by' if self._date(years) else 'within'} {self.horizon_name(years)}"

    @property
    def within(self) -> str:
        return self.within_horizon(self.horizon)

    @property
    def es_name(self) -> str:
        return f"ES {self.level_name} {self.within}"

    @property
    def capital_formula(self) -> str:
        return f"{MEASURE_NAMES[self.rule.measure]} {self.level_name} less EL"

    @property
    def capital_terms(self) -> str:
        return f"{self.capital_formula}, {self.within}"

    @property
    def ranking_terms(self) -> str:
        return f"capital ({self.capital_terms})" if self.ranking.column == "capital" else self.es_name

    @property
    def created(self) -> str:
        when = datetime.fromisoformat(self.run["created"])
        return f"{day(when)}, {when:%H:%M} UTC"

    def with_capital(self, parts: pa.Table) -> pa.Table:
        """Give rows of `contributions`, `segments` or `groups` their capital, if the folder is too old to have it."""
        if parts["capital"].null_count < len(parts):
            return parts
        rule = replace(self.rule, horizon=self.horizon, level=self.level)
        if rule.allocate_by not in parts.column_names:
            rule = replace(rule, allocate_by="es")
        capital, own_stderr = capital_of_parts(self.data, parts, rule)
        from_book = np.nan_to_num(ratio(capital * self.capital.stderr, abs(self.capital.value)))
        for name, column in (("capital", capital), ("capital_stderr", np.hypot(own_stderr, from_book))):
            parts = parts.set_column(parts.column_names.index(name), name, pa.array(column))
        return parts

    def _ranked_parts(self, name: str) -> pd.DataFrame:
        table = self.with_capital(self.data.table(name, horizon=self.horizon, level=self.level))
        return table.to_pandas().sort_values([self.ranking.column, "ead"], ascending=False, kind="stable")

    @cached_property
    def obligors(self) -> obligors.Obligors:
        parts = self.data.batches("contributions", horizon=self.horizon, level=self.level)
        return obligors.scan(map(self.with_capital, parts), self.maps_ratings, self.ranking.column)

    def rating_order(self, labels: list[str], column: str = "rating") -> list[str] | None:
        """Return a column's labels from best to worst, or None if they are not ratings."""
        declared = self.run["model"].get("migration") or self.data.pd_curves["rating"].dropna().unique().tolist()
        named_rating = any(word in column.lower() for word in ("rating", "grade"))
        return in_rating_order(labels, declared, named_rating)

    @property
    def sector_map(self) -> pd.DataFrame:
        """The obligors' grid, with its ratings in their own order where that is known."""
        grid = self.obligors.grid
        order = self.rating_order(grid.columns.tolist()) if self.maps_ratings else None
        return grid[order] if order else grid

    def in_listing_order(self, segmentation: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Put some rows of a segmentation in the order of their ratings. Other segments stay as they are ranked."""
        labels = self.segments[segmentation]["segment"]
        order = self.rating_order(labels.tolist(), segmentation) if len(labels) <= LISTED_RATINGS else None
        if order is None:
            return rows
        return rows.sort_values("segment", key=lambda segments: segments.map(order.index), kind="stable")

    @cached_property
    def maps_ratings(self) -> bool:
        return bool(0 < self.data.pd_curves["rating"].nunique() <= MAPPED_RATINGS)

    @cached_property
    def segments(self) -> dict[str, pd.DataFrame]:
        """The ranked rows of each segmentation, in the config's order."""
        table = self._ranked_parts("segments")
        by_name = dict(list(table.groupby("segmentation", sort=False)))
        return {name: by_name[name] for name in table["segmentation"].sort_index().unique()}

    @property
    def dividing_segmentations(self) -> list[str]:
        return [name for name, rows in self.segments.items() if len(rows) > 1]

    @cached_property
    def tail_sectors(self) -> pd.DataFrame:
        return self.now(self.data.tail_sectors).sort_values("tail_default_rate", ascending=False, kind="stable")

    @cached_property
    def groups(self) -> pd.DataFrame:
        return self._ranked_parts("groups")

    @cached_property
    def tail_factors(self) -> pd.DataFrame:
        """The worst first."""
        return self.now(self.data.tail_factors).sort_values("mean", kind="stable")

    @property
    def is_at_basel(self) -> bool:
        return abs(self.horizon - 1) < 0.003 and math.isclose(self.level, BASEL_LEVEL)  # a year may be a day off

    @cached_property
    def nearest_basel(self) -> "RunView":
        """The run at the horizon and level that are nearest to those of IRB capital."""
        horizon = min(self.run["horizons"], key=lambda years: abs(years - 1))
        level = min(self.run["levels"], key=lambda level: abs(math.log((1 - level) / (1 - BASEL_LEVEL))))
        return self if (horizon, level) == (self.horizon, self.level) else RunView(self.data, horizon, level)

    @property
    def bridge_end(self) -> str:
        """Name the bridge's last figure, which is the run's capital only if that is on Basel's terms."""
        if self.is_at_basel and self.rule.measure == "var":
            return "Economic capital"
        return "VaR 99.9% less EL"

    @cached_property
    def bridge(self) -> pd.DataFrame:
        """The capital bridge. Its ``capital_stderr`` takes the steps as independent, and serves only for rounding."""
        table, ours = self.data.capital_bridge, self.nearest_basel
        errors = np.sqrt((table["stderr"] ** 2).cumsum())
        return table.assign(capital_stderr=errors.mask(table["capital"] == ours.ec.value, ours.ec.stderr))

    @cached_property
    def timing(self) -> list[np.ndarray]:
        """Each period's share of the expected defaults, and of the expected loss."""
        totals = (self.data.default_timing[column].to_numpy() for column in ("expected_defaults", "el"))
        return [np.diff(ratio(total[1:], total[-1:].sum()), prepend=0) for total in totals]

    @property
    def timing_is_uneven(self) -> bool:
        return any((np.abs(shares * len(shares) - 1) > UNEVEN).any() for shares in self.timing)

    def stress_rows(self, measure: str) -> pd.DataFrame:
        """Return a measure under each stress at every horizon, indexed by the two."""
        if measure == "capital":
            return self._stressed_capital()
        rows = self.of_measure(self.data.stress, measure).set_index(["stress", "horizon"])
        rounding = rows["change"].abs() <= 1e-12 * rows["value"].abs()  # of floating point, as in an unchanged EL
        return rows.assign(change=rows["change"].mask(rounding, 0.0))

    def _stressed_capital(self) -> pd.DataFrame:
        """The table has the measure `capital` at one horizon only, and only if the config states it."""
        if self.rule.measure == "var":
            return self.stress_rows("ec")
        es = self.stress_rows("es")
        el = self.stress_rows("el_analytic")
        rows = es.assign(value=es["value"] - el["value"], change=es["change"] - el["change"])
        recorded = self.of_measure(self.data.stress, "capital").set_index(["stress", "horizon"])
        rows.update(recorded[["stderr", "change_stderr"]])  # these count the error of a simulated EL
        return rows

    def stresses(self, measure: str = "capital") -> pd.DataFrame:
        """Return a row a stress, by falling change in a measure."""
        if measure not in self._ranked_stresses:
            rows = self.now(self.stress_rows(measure).reset_index())
            self._ranked_stresses[measure] = rows.sort_values("change", ascending=False, kind="stable")
        return self._ranked_stresses[measure]


def _left_behind() -> NoReturn:
    raise LookupError("A pickled view has no long tables. Gather what is needed from them in RunView.__reduce__.")


def _unpickled(run: dict[str, Any], tables: dict[str, Batches], horizon: float, level: float) -> RunView:
    return RunView(RunData(run, tables), horizon, level)


def share(value: float, stderr: float = 0.0) -> str:
    """Write a percentage to three digits, or to fewer if its error supports no more."""
    if not math.isfinite(value):
        return MISSING
    if abs(value) < 1e-8:
        return percent(value if abs(value) > stderr else 0)
    if 0.99 < value < 1 - stderr or abs(value - 1) < 1e-9 or (not stderr and value == about(value)):
        return percent(value)
    decimals, most = places(100 * value, 100 * stderr), 2 - math.floor(math.log10(abs(100 * value)))
    return fixed(100 * value, max(0, most if decimals is None else min(most, decimals))) + "%"
