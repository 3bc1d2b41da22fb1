"""What changed from run A to run B: in the measures, the segments, the obligors and the settings."""

import json
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ccportfolio.report.view import Z95, RunView
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import rule_of
from ccportfolio.results.record import RunRecord
from ccportfolio.results.schema import SCHEMAS

STATUSES = ("continuing", "new", "departed")
EXPLANATION_TABLES = ("explanation", "explanation_obligors")
_RISKS = ("es", "capital")  # the amounts that have errors
_COLUMNS = ("ead", "el", "es", "es_stderr", "capital", "capital_stderr")
_LONGEST_SETTING = 200
_ABSENT = object()


def _shared(first: list[float], second: list[float], preferred: float) -> tuple[float, float]:
    """Return the preferred value if both lists have it, or else the greatest that they do, or else the last of each."""
    shared = [(x, y) for x in first for y in second if round(x, 9) == round(y, 9)]
    shared.sort(key=lambda pair: pair[1] == preferred)
    return shared[-1] if shared else (first[-1], second[-1])


def verdict_of(row: Any, change: float, same_seed: bool) -> str:
    """Judge a change that has the error of a row's."""
    if abs(change) <= 1e-12 * abs(row.value_a):
        return "unchanged"
    if row.measure == "el_analytic":
        return "exact"
    if row.change_stderr > 0:
        clear = abs(change) > Z95 * row.change_stderr
    else:  # as on an atom, where VaR has no spread though its interval may reach the next atom
        shift = change - row.change
        clear = row.ci_low_b + shift > row.ci_high_a or row.ci_low_a > row.ci_high_b + shift
    # With one seed the errors largely cancel, so a change inside the stated error may still be real.
    return "beyond noise" if clear else "undecided" if same_seed else "within noise"


def _flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each setting by its dotted path. Stresses and other named entries of a list go by their names."""
    if isinstance(value, list) and value and all(isinstance(entry, dict) and "name" in entry for entry in value):
        by_name = {str(entry["name"]): entry for entry in value}
        value = by_name if len(by_name) == len(value) else value
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            yield from _flattened(inner, f"{path}.{key}" if path else str(key))
    elif value is not None:
        yield path, value


def _differences(path: str, a: Any, b: Any) -> Iterator[tuple[str, Any, Any]]:
    """Yield what differs, going inside lists that are too long to show whole."""
    if a == b:
        return
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b) and len(str(a)) > _LONGEST_SETTING:
        for i, pair in enumerate(zip(a, b, strict=True)):
            yield from _differences(f"{path}.{i}", *pair)
    else:
        yield path, a, b


def _written(value: Any) -> str | None:
    if value is _ABSENT:
        return None
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _settings(run: RunRecord) -> dict[str, Any]:
    used = {"seed": run["seed"], "scenarios": run["scenarios"], "variance_reduction": run["variance_reduction"]}
    recorded = {"simulation": used, "input_hashes": run["input_hashes"], "versions": run["versions"]}
    return dict(_flattened(run["config"])) | dict(_flattened(recorded))


def _rows(view: RunView, table: str, labels: list[str]) -> pa.Table:
    rows = view.with_capital(view.data.table(table, horizon=view.horizon, level=view.level))
    return rows.select([*labels, *_COLUMNS])


def _matched(a: pa.Table, b: pa.Table, key: str, labels: list[str]) -> pa.Table:
    """Join on ``key``: B's rows, and then those that only A has. An absent side counts as 0."""
    if a[key].equals(b[key]):
        place = np.arange(len(b))
    else:
        place = pc.index_in(b[key], value_set=a[key].combine_chunks()).fill_null(-1).to_numpy()
    departed = np.flatnonzero(np.bincount(place[place >= 0], minlength=len(a)) == 0)
    columns = {
        name: pa.chunked_array([*b[name].chunks, *a[name].take(departed).chunks], pa.string()) for name in labels
    }
    status = np.r_[(place < 0).astype(np.int8), np.full(len(departed), 2, np.int8)]
    columns["status"] = pa.array(STATUSES).take(status)
    rows_of_a = np.r_[place, departed]
    before = {name: np.r_[a[name].to_numpy(), 0.0][rows_of_a] for name in _COLUMNS}  # -1 takes the 0
    after = {name: np.r_[b[name].to_numpy(), np.zeros(len(departed))] for name in before}
    for name in ("ead", "el", *_RISKS):
        columns |= {f"{name}_a": before[name], f"{name}_b": after[name]}
        if name in _RISKS:
            columns[f"{name}_change"] = after[name] - before[name]
            columns[f"{name}_change_stderr"] = np.hypot(before[f"{name}_stderr"], after[f"{name}_stderr"])
    return pa.table(columns)


class Moved(NamedTuple):
    value_a: float
    stderr_a: float
    value_b: float
    stderr_b: float
    change: float
    change_stderr: float
    verdict: str


class Comparison:
    """Two runs at B's capital's horizon and level, or else at the greatest that they share, or else at each one's own.

    ``explained`` is B with the explanation of its change from A.
    """

    def __init__(self, a: RunData, b: RunData, explained: RunData | None = None) -> None:
        rule = rule_of(b.run)
        horizons = _shared(a.run["horizons"], b.run["horizons"], preferred=rule.horizon)
        levels = _shared(a.run["levels"], b.run["levels"], preferred=rule.level)
        self.explained = explained
        if explained:
            record = explained.run["explanation"]
            horizons = (record["horizons"][0], record["horizons"][1])
            levels = (record["level"], record["level"])
        self.a, self.b = RunView(a, horizons[0], levels[0]), RunView(b, horizons[1], levels[1])
        self.same_horizon, self.same_level = (round(x, 9) == round(y, 9) for x, y in (horizons, levels))
        self.same_seed = a.run["seed"] == b.run["seed"]
        # Parts are ranked by the change in this: capital if B's config states one.
        self.ranked = "capital" if self.b.capital_is_stated else "es"
        self.ranked_name = "capital" if self.b.capital_is_stated else "ES"

    @cached_property
    def _paired(self) -> pd.DataFrame:
        """Each measure that both runs have. The error of a change is that of two independent estimates."""

        def keyed(view: RunView) -> pd.DataFrame:
            risk = view.data.risk  # -1 pairs the two headline horizons, or levels, even if they differ
            return risk.assign(
                when=risk["horizon"].round(9).mask(risk["horizon"] == view.horizon, -1),
                rank=risk["level"].round(9).mask(risk["level"] == view.level, -1),
            )

        both = keyed(self.a).merge(keyed(self.b), on=["when", "measure", "rank", "threshold"], suffixes=("_a", "_b"))
        both["change"] = both["value_b"] - both["value_a"]
        both["change_stderr"] = np.hypot(both["stderr_a"], both["stderr_b"]).mask(both["measure"] == "el_analytic", 0.0)
        both["verdict"] = [verdict_of(row, row.change, self.same_seed) for row in both.itertuples()]
        return both

    @cached_property
    def measures(self) -> pd.DataFrame:
        """The same without the intervals, which only the verdicts need."""
        columns = "horizon_a horizon_b measure level_a level_b threshold value_a stderr_a value_b stderr_b"
        return self._paired[[*columns.split(), "change", "change_stderr", "verdict"]]

    def headline(self, measure: str) -> Any:
        rows = self._paired[(self._paired["horizon_b"] == self.b.horizon) & (self._paired["measure"] == measure)]
        return next(row for row in rows.itertuples() if math.isnan(row.level_b) or row.level_b == self.b.level)

    @cached_property
    def capital(self) -> Moved:
        """The book's capital by B's rule, or by that of the explanation."""
        measure = self.explained.run["explanation"]["measure"] if self.explained else rule_of(self.b.run).measure
        tail = self.headline(measure)
        el = self.headline("el_analytic")
        change = tail.change - el.change
        return Moved(
            value_a=tail.value_a - el.value_a,
            stderr_a=tail.stderr_a,
            value_b=tail.value_b - el.value_b,
            stderr_b=tail.stderr_b,
            change=change,
            change_stderr=tail.change_stderr,
            verdict=verdict_of(tail, change, self.same_seed),
        )

    @property
    def total(self) -> Any:
        """The book's figure that the parts are ranked by, with the fields of Moved."""
        return self.capital if self.ranked == "capital" else self.headline("es")

    @cached_property
    def segments(self) -> dict[str, pa.Table]:
        """The segments of each segmentation that both runs have."""
        labels = ["segmentation", "segment"]
        a, b = (_rows(view, "segments", labels) for view in (self.a, self.b))

        def of(rows: pa.Table, name: str) -> pa.Table:
            return rows.filter(pc.equal(rows["segmentation"], name))

        shared = [name for name in self.b.segments if name in self.a.segments]
        return {name: _matched(of(a, name), of(b, name), "segment", labels) for name in shared}

    @cached_property
    def obligors(self) -> pa.Table:
        labels = ["obligor", "sector"]
        a, b = (_rows(view, "contributions", labels) for view in (self.a, self.b))
        return _matched(a, b, "obligor", labels)

    @cached_property
    def turnover(self) -> pd.DataFrame:
        """The number of obligor rows of each status, and the sums of their amounts."""
        risks = [f"{name}_{side}" for name in _RISKS for side in ("a", "b", "change")]
        sums = [(name, "sum") for name in ("ead_a", "ead_b", *risks)]
        table = self.obligors.group_by("status", use_threads=False).aggregate([("status", "count"), *sums]).to_pandas()
        return table.set_index("status").reindex(list(STATUSES), fill_value=0)

    @cached_property
    def settings(self) -> pa.Table:
        a, b = _settings(self.a.run), _settings(self.b.run)
        found = [row for path in a | b for row in _differences(path, a.get(path, _ABSENT), b.get(path, _ABSENT))]
        columns = {name: [_written(row[i]) for row in found] for i, name in enumerate(("setting", "a", "b"))}
        return pa.table({name: pa.array(values, pa.string()) for name, values in columns.items()})

    def tables(self) -> dict[str, pa.Table]:
        """Return the tables that are written, by the stem of each file."""
        labels = ["segmentation", "segment"]
        nothing = SCHEMAS["segments"].empty_table()
        explanation = {name: self.explained.table(name) for name in EXPLANATION_TABLES} if self.explained else {}
        return explanation | {
            "measure_changes": pa.Table.from_pandas(self.measures, preserve_index=False),
            "segment_changes": pa.concat_tables(
                [_matched(nothing, nothing, "segment", labels), *self.segments.values()]
            ),
            "obligor_changes": self.obligors,
            "setting_changes": self.settings,
        }
