"""The rows of risk.parquet for one horizon, and the doubts that they raise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import exposure_counts, worst_losses
from ccportfolio.model.marginals import cumulative_pds
from ccportfolio.risk.measures import Bounds, Figure, Tail, exceedance, mean_and_sd, tails
from ccportfolio.risk.sample import Estimate, Sample

THIN_TAIL = 30  # scenarios
ROUGH = 0.1  # relative standard error


def bounds_of(portfolio: Portfolio, case: Case, horizon: float, expected_loss: float) -> Bounds:
    pds = cumulative_pds(case.book.buckets.marginals, len(portfolio.obligors), horizon)
    can_default = pds[portfolio.exposures.obligor] > 0
    ceiling = float((worst_losses(portfolio, horizon) * exposure_counts(portfolio))[can_default].sum())
    typical = expected_loss / float(pds @ portfolio.obligors.count) if expected_loss > 0 else 0.0
    return Bounds(ceiling, typical, 1.0 if case.mixture is None else 1 / float(case.mixture.shares[0]))


def _levels(found: list[Tail]) -> str:
    return " and ".join(f"{100 * tail.level:.10g}%" for tail in found)


def _is_rough(tail: Tail) -> bool:
    """Say whether ES is far from precise, or its excess over VaR comes from about ten scenarios and that shows."""
    es, stderr = tail.es.value, tail.es.stderr
    return stderr > ROUGH * es or stderr > max(3 * ROUGH * (es - tail.var.value), 0.02 * es)


@dataclass(frozen=True, eq=False)
class Figures:
    horizon: float
    el_analytic: float
    el: Figure
    sd: Figure
    tails: list[Tail]
    exceedances: dict[float, Figure]

    @classmethod
    def of(cls, portfolio: Portfolio, horizon: float, el_analytic: float, sample: Sample, bounds: Bounds) -> "Figures":
        beyond = {float(x): exceedance(sample, x, bounds) for x in portfolio.risk.thresholds}
        return cls(
            horizon, el_analytic, *mean_and_sd(sample, bounds), tails(sample, portfolio.risk.levels, bounds), beyond
        )

    def rows(self) -> Iterator[tuple[dict[str, Any], Estimate]]:
        """Yield each row with its estimate, from which a change can be measured."""
        exact = Figure(Estimate(self.el_analytic, np.zeros(1)), 0.0, self.el_analytic, self.el_analytic)
        listed: list[tuple[str, dict[str, float], Figure]] = [
            ("el_analytic", {}, exact),
            ("el", {}, self.el),
            ("sd", {}, self.sd),
        ]
        for tail in self.tails:
            listed += [
                (name, {"level": tail.level}, tail.es if name == "es" else tail.var) for name in ("var", "es", "ec")
            ]
        listed += [("exceedance", {"threshold": x}, figure) for x, figure in self.exceedances.items()]
        for measure, key, figure in listed:
            columns = figure.columns(less=self.el_analytic if measure == "ec" else 0.0)
            row = {"horizon": self.horizon, "measure": measure, **key, **columns}
            yield row, Estimate(columns["value"], figure.estimate.deviations)

    def warnings(self) -> Iterator[str]:
        at, remedy = f"at {self.horizon:.3g}y", "Run more scenarios, or set simulation.precision."
        if thin := [tail for tail in self.tails if tail.scenarios < THIN_TAIL]:
            yield (
                f"The tail beyond {_levels(thin)} {at} is too thin: it holds about {thin[0].scenarios:.2g} scenarios"
                f"{' or fewer' if thin[1:] else ''}, so VaR, ES and their errors are rough. {remedy}"
            )
        if rough := [tail for tail in self.tails if tail not in thin and _is_rough(tail)]:
            yield f"ES {_levels(rough)} {at} rests on very few large losses, so it and its error are rough. {remedy}"
        for threshold, figure in self.exceedances.items():
            if figure.stderr > 3 * ROUGH * figure.value:
                yield (
                    f"Too few scenarios lost more than {threshold:,.10g} {at} to fix that probability: "
                    f"rely on its interval, which ends at {figure.high:.2g}."
                )
        if abs(self.el.value - self.el_analytic) > 5 * self.el.stderr + 1e-6 * self.el_analytic:
            yield (
                f"The simulated EL {at} is more than five standard errors from the analytic EL: "
                f"the run has probably missed rare large losses. {remedy}"
            )
