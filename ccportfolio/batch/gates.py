"""Holding a run against an earlier one, and the gates that it must pass to be published."""

from dataclasses import dataclass, replace

import pyarrow.compute as pc

from ccportfolio.charts.numbers import supported
from ccportfolio.errors import GateFailed, InputError, counted, printable
from ccportfolio.model import CapitalRule, Portfolio
from ccportfolio.model.balances import ead_today
from ccportfolio.model.losses import LossModel
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import NAMES, capital_of_parts, headline, horizon_for
from ccportfolio.results.record import Against, GateResult

_SHOWN = 5  # warnings or breaches in a gate's sentence
_MOST_SEGMENTS = 1000  # more would swell run.json


@dataclass(frozen=True)
class Gatekeeper:
    portfolio: Portfolio
    earlier: Against | None
    earlier_run: RunData | None = None

    @classmethod
    def of(cls, portfolio: Portfolio, earlier: RunData | None, folder: str | None = None) -> "Gatekeeper":
        """Raise ``InputError`` if the earlier run has no figure to compare with one that a gate needs."""
        if earlier is None:
            return cls(portfolio, None)
        run = earlier.run
        rule = portfolio.capital
        where = printable(folder or "against")
        if run["currency"] and portfolio.currency and run["currency"] != portfolio.currency:
            raise InputError(
                f"{where}: its amounts are in {printable(run['currency'])}, and this run's in "
                f"{printable(portfolio.currency)}. Compare with another run."
            )
        horizon = horizon_for(run, rule.horizon, portfolio.as_of)
        figures = headline(earlier, rule.measure, rule.level, horizon)
        if lacking := [name for name in portfolio.gates.max_change if name not in figures]:
            raise InputError(
                f"{where}: it has no {NAMES[lacking[0]]} at {100 * rule.level:.10g}% and {rule.horizon:.4g}y for the "
                f"gate to compare with. For this once, add --set gates.max_change.{lacking[0]}=null."
            )
        against = Against(
            folder=folder,
            name=run["name"],
            as_of=run["as_of"],
            created=run["created"],
            horizon=horizon,
            figures=figures,
            segments=_segments(earlier, portfolio, replace(rule, horizon=horizon))
            if horizon and "capital" in figures
            else {},
        )
        return cls(portfolio, against, earlier)

    def before_simulating(self) -> list[GateResult]:
        """Check the figures that are exact, and the warnings about the inputs."""
        portfolio = self.portfolio
        gated = portfolio.gates.max_change if self.earlier else {}
        counts = portfolio.obligors.count
        values = {"obligors": float(counts.sum())}
        if "ead" in gated:
            values["ead"] = float(ead_today(portfolio) @ counts[portfolio.exposures.obligor])
        if "el" in gated:
            values["el"] = float(LossModel(portfolio).expected[portfolio.capital_index].sum())
        results = [self._change(name, values[name], 0.0) for name in gated if name in values]
        return results + self._warnings(list(portfolio.provenance.warnings))

    def judge(self, data: RunData) -> list[GateResult]:
        """Check every gate, and put the results and the earlier figures in the run's record."""
        rule = self.portfolio.capital
        gated = self.portfolio.gates.max_change if self.earlier else {}
        figures = headline(data, rule.measure, rule.level, rule.horizon) if gated else {}
        results = [self._change(name, figures[name]["value"], figures[name]["stderr"]) for name in gated]
        results += self._warnings(data.run["warnings"])
        results += self._limits(data)
        data.run["against"] = self.earlier
        data.run["gates"] = results
        return results

    def _change(self, name: str, value: float, stderr: float) -> GateResult:
        assert self.earlier
        before = self.earlier["figures"][name]
        most = self.portfolio.gates.max_change[name]
        change = value - before["value"]
        share = change / abs(before["value"]) if before["value"] else None
        by = "" if share is None else f" ({share:+.2%})"
        return GateResult(
            gate=f"max_change.{name}",
            # A change of exactly the limit passes, whatever the rounding of its sums.
            passed=abs(change) <= (most + 1e-12) * abs(before["value"]),
            value=share,
            limit=most,
            text=f"{NAMES[name]} went from {supported(before['value'], before['stderr'])} to "
            f"{supported(value, stderr)}{by}; the gate allows {100 * most:g}%.",
        )

    def _warnings(self, warnings: list[str]) -> list[GateResult]:
        return [_none_of("warnings", "warning", warnings)] if self.portfolio.gates.fail_on_warnings else []

    def _limits(self, data: RunData) -> list[GateResult]:
        if not self.portfolio.gates.fail_on_limits:
            return []
        breaches = []
        if "limits" in data.tables:
            table = data.table("limits")
            for row in table.filter(table["breached"]).sort_by([("use", "descending")]).to_pylist():
                part = f"{row['by']} {row['segment']}" if row["by"] and row["segment"] else "the book"
                doubt = ", which is within its error" if row.get("in_doubt") else ""
                breaches.append(f"The {row['measure']} of {part} is at {row['use']:.1%} of its limit{doubt}.")
        return [_none_of("limits", "breached limit", breaches)]


def _segments(earlier: RunData, portfolio: Portfolio, rule: CapitalRule) -> dict[str, dict[str, float]]:
    """Return the earlier run's capital by segment, for the portfolio's first segmentation."""
    name = next(iter(portfolio.segmentations), "")
    table = earlier.table("segments", horizon=rule.horizon, level=rule.level)
    table = table.filter(pc.equal(table["segmentation"], name))
    if not 0 < len(table) <= _MOST_SEGMENTS:
        return {}
    capital, _ = capital_of_parts(earlier, table, rule)
    return {name: dict(zip(table["segment"].to_pylist(), capital.tolist(), strict=True))}


def _none_of(gate: str, noun: str, sentences: list[str]) -> GateResult:
    text = " ".join([f"the run has {counted(len(sentences), noun)}.", *sentences[:_SHOWN]])
    return GateResult(gate=gate, passed=not sentences, value=len(sentences), limit=0, text=text)


def failures(results: list[GateResult]) -> list[str]:
    return [f"The gate {each['gate']} failed: {printable(each['text'])}" for each in results if not each["passed"]]


def refuse_failures(results: list[GateResult], outcome: str) -> None:
    if failed := failures(results):
        raise GateFailed("\n".join([*failed, outcome]))
