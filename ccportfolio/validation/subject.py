"""The run that is being validated, with what every part of a validation needs of it."""

from dataclasses import dataclass, replace
from functools import cached_property

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.length import scenarios_for
from ccportfolio.batch.reload import BASE_CASE_ONLY, portfolio_of
from ccportfolio.engine.case import Case
from ccportfolio.model import CapitalRule, Portfolio
from ccportfolio.results.data import RunData
from ccportfolio.results.headline import headline
from ccportfolio.results.record import Stated


def for_cases(portfolio: Portfolio) -> Portfolio:
    """Keep only what a case's capital needs. Such cases are short, so they use importance sampling in any event."""
    return replace(
        portfolio,
        stresses=(),
        deals=None,
        risk=replace(portfolio.risk, standalone=()),
        simulation=replace(portfolio.simulation, variance_reduction="auto"),
    )


@dataclass(frozen=True, eq=False)
class Subject:
    data: RunData
    whole: Portfolio  # as it was run, with its stresses and deals
    context: RunContext

    @cached_property
    def portfolio(self) -> Portfolio:
        return for_cases(self.whole)

    @property
    def rule(self) -> CapitalRule:
        return self.whole.capital

    @property
    def seed(self) -> int:
        return self.data.run["seed"]

    @cached_property
    def figures(self) -> dict[str, Stated]:
        """The run's own EL, VaR, ES and capital."""
        return headline(self.data, self.rule.measure, self.rule.level, self.rule.horizon)

    @cached_property
    def case(self) -> Case:
        return Case.of(self.portfolio, self.seed)

    @property
    def level(self) -> float | None:
        """The config's `correlation_level`."""
        return self.whole.provenance.config.get("correlation_level")

    @cached_property
    def unlevelled(self) -> Portfolio:
        """The portfolio with its correlations as they were written, before any `correlation_level`."""
        return self.portfolio if self.level is None else self.without_key("correlation_level")

    def without_key(self, key: str) -> Portfolio:
        """Load the portfolio again without a key of its config, where that is resolved in loading."""
        return for_cases(portfolio_of(self.data, [*BASE_CASE_ONLY, f"{key}=null"]))

    def scenarios_each(self, cases: int, runs: float, least_seconds: float, least: int) -> int:
        """Share the work of so many ``runs`` among the cases. None gets more scenarios than the run, or ``least``."""
        size = self.data.run["scenarios"]
        nanoseconds = max(runs * size * self.case.simulator.work, least_seconds * 1e9)
        return max(min(scenarios_for(nanoseconds / cases, self.case, least=least, most=size), size), least)
