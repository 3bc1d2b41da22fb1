"""The measures of one case at one horizon: the rows of risk.parquet, and the warnings that they raise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ccportfolio.analysis.doubts import Doubt, doubt_of_el, doubts_of_exceedances, doubts_of_tails
from ccportfolio.model import CapitalRule, Risk
from ccportfolio.model.portfolio import TailMeasure
from ccportfolio.risk.measures import Bounds, Figure, Tail, exceedance, mean_and_sd, tails
from ccportfolio.risk.sample import Sample


def figure_named(tail: Tail, measure: TailMeasure) -> Figure:
    return tail.var if measure == "var" else tail.es


@dataclass(frozen=True, eq=False)
class HorizonMeasures:
    horizon: float  # in years
    sample: Sample
    bounds: Bounds
    el_analytic: Figure
    el: Figure  # simulated
    sd: Figure
    tails: list[Tail]  # by level, rising
    exceedances: dict[float, Figure]  # P(L > threshold), by threshold
    stated_capital: CapitalRule | None  # if the config states a capital, and at this horizon

    @classmethod
    def of(
        cls, risk: Risk, horizon: float, sample: Sample, bounds: Bounds, el: Figure | None = None
    ) -> "HorizonMeasures":
        """``el`` is the analytic EL where that has an error. Otherwise it is the mean of the bounds."""
        mean, sd = mean_and_sd(sample, bounds)
        return cls(
            horizon=horizon,
            sample=sample,
            bounds=bounds,
            el_analytic=el or Figure.exact(bounds.mean),
            el=mean,
            sd=sd,
            tails=tails(sample, risk.levels, bounds),
            exceedances={float(threshold): exceedance(sample, threshold, bounds) for threshold in risk.thresholds},
            stated_capital=risk.capital if risk.capital and risk.capital.horizon == horizon else None,
        )

    def tail(self, level: float) -> Tail:
        return next(tail for tail in self.tails if tail.level == level)

    def less_el(self, measure: TailMeasure, level: float) -> Figure:
        """Return VaR or ES, less EL."""
        return figure_named(self.tail(level), measure).less(self.el_analytic)

    def rows(self) -> Iterator[tuple[dict[str, Any], Figure]]:
        """Yield each row's keys with its figure. A measure listed here is reported for every stress too."""

        def keys(measure: str, **more: float) -> dict[str, Any]:
            return {"horizon": self.horizon, "measure": measure, **more}

        yield keys("el_analytic"), self.el_analytic
        yield keys("el"), self.el
        yield keys("sd"), self.sd
        for tail in self.tails:
            yield keys("var", level=tail.level), tail.var
            yield keys("es", level=tail.level), tail.es
            yield keys("ec", level=tail.level), self.less_el("var", tail.level)
        if rule := self.stated_capital:
            yield keys("capital", level=rule.level), self.less_el(rule.measure, rule.level)
        for threshold, probability in self.exceedances.items():
            yield keys("exceedance", threshold=threshold), probability

    def warnings(self) -> Iterator[Doubt]:
        yield from doubts_of_tails(self.tails, self.horizon)
        yield from doubts_of_exceedances(self.exceedances, self.horizon)
        yield from doubt_of_el(self.el, self.el_analytic, self.horizon)
