"""A run seen at one horizon and level: the figures that the page, the charts and the workbook share."""

import math
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property, partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ccportfolio.charts.numbers import MISSING, about, amount, fixed, percent, places, significant
from ccportfolio.errors import InputError, quote
from ccportfolio.report import obligors
from ccportfolio.results.data import Batches, RunData
from ccportfolio.results.schema import OUTPUTS

Z95 = 1.959964
MAPPED_RATINGS = 24
BASEL_LEVEL = 0.999
NAME_STEP = "Name concentration"  # of the capital bridge
UNEVEN = 0.15  # how far some period's share must lie from an equal one, for the timing of defaults to be worth a chart
MEASURE_NAMES = {
    "el_analytic": "Expected loss",
    "el": "Expected loss, simulated",
    "sd": "Standard deviation",
    "var": "VaR",
    "es": "ES",
    "ec": "Economic capital",
    "exceedance": "Chance of a loss above",
}


class Estimate(NamedTuple):
    value: float
    stderr: float
    ci_low: float
    ci_high: float


def level_name(level: float) -> str:
    return percent(level, 10)


def measure_name(measure: str, level: float = math.nan, threshold: float = math.nan) -> str:
    name = MEASURE_NAMES.get(measure) or measure.replace("_", " ").capitalize()
    if not math.isnan(threshold):
        return f"{name} {amount(threshold, 0)}"
    return name if math.isnan(level) else f"{name} {level_name(level)}"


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


def _one_of(value: float | None, choices: list[float], name: str) -> float:
    if value is None:
        return choices[-1]
    for choice in choices:
        if isinstance(value, int | float | np.number) and math.isclose(value, choice, rel_tol=1e-5):
            return choice
    listed = ", ".join(f"{choice:g}" for choice in choices)
    raise InputError(f"{name}: {quote(value)} is not a {name} of this run. Use one of {listed}.")


class RunView:
    """By default the last horizon and the highest level, which are the report's headline."""

    def __init__(self, data: RunData, horizon: float | None = None, level: float | str | None = None) -> None:
        self.data, self.run = data, data.run
        self.horizon = _one_of(horizon, self.run["horizons"], "horizon")
        self.level = _one_of(level_of(level), self.run["levels"], "level")
        self.level_name = level_name(self.level)
        self.name: str = self.run.get("name") or "Credit portfolio"
        self.currency: str = self.run.get("currency") or ""
        self.as_of = date.fromisoformat(as_of[:10]) if (as_of := self.run.get("as_of")) else None
        self.exposure: float = self.run["book"]["ead"]
        self.risk = self.now(data.risk)
        self.el, self.var, self.es, self.ec = map(self.estimate, ("el_analytic", "var", "es", "ec"))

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
        """Say whether a short table has rows, at no cost if the run did not make it."""
        return table in self.data.tables and len(getattr(self.data, table)) > 0

    def now(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["horizon"] == self.horizon]

    def of_measure(self, table: pd.DataFrame, measure: str) -> pd.DataFrame:
        """Return a measure's rows, at this level if it has one."""
        return table[(table["measure"] == measure) & (table["level"].isna() | (table["level"] == self.level))]

    def estimate(self, measure: str) -> Estimate:
        row = self.of_measure(self.risk, measure).iloc[0]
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

    @property
    def within(self) -> str:
        return f"{'by' if self._date(self.horizon) else 'within'} {self.horizon_name(self.horizon)}"

    @property
    def es_name(self) -> str:
        return f"ES {self.level_name} {self.within}"

    @cached_property
    def obligors(self) -> obligors.Obligors:
        parts = self.data.batches("contributions", horizon=self.horizon, level=self.level)
        return obligors.scan(parts, self.maps_ratings)

    @cached_property
    def maps_ratings(self) -> bool:
        return bool(0 < self.data.pd_curves["rating"].nunique() <= MAPPED_RATINGS)

    @cached_property
    def segments(self) -> dict[str, pd.DataFrame]:
        """The rows of each segmentation, by falling ES."""
        table = self.data.table("segments", horizon=self.horizon, level=self.level).to_pandas()
        groups = table.groupby("segmentation", sort=False)
        return {name: rows.sort_values(["es", "ead"], ascending=False, kind="stable") for name, rows in groups}

    @cached_property
    def tail_sectors(self) -> pd.DataFrame:
        return self.now(self.data.tail_sectors).sort_values("tail_default_rate", ascending=False, kind="stable")

    @cached_property
    def groups(self) -> pd.DataFrame:
        table = self.data.table("groups", horizon=self.horizon, level=self.level).to_pandas()
        return table.sort_values(["es", "ead"], ascending=False, kind="stable")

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

    def stresses(self, measure: str = "es") -> pd.DataFrame:
        """Return a row a stress, by falling change in a measure."""
        rows = self.of_measure(self.now(self.data.stress), measure)
        rounding = rows["change"].abs() <= 1e-12 * rows["value"].abs()  # of floating point, as in an unchanged EL
        return rows.assign(change=rows["change"].mask(rounding, 0.0)).sort_values(
            "change", ascending=False, kind="stable"
        )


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
