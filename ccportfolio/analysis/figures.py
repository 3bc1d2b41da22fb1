"""The rows of risk.parquet for one horizon, and the doubts that they raise."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.model import Portfolio
from ccportfolio.model.expected import default_sizes, expected_losses, exposure_counts, worst_losses
from ccportfolio.model.marginals import cumulative_pds
from ccportfolio.risk.measures import Bounds, Figure, Tail, exceedance, mean_and_sd, tails
from ccportfolio.risk.sample import Estimate, Sample
from ccportfolio.risk.shares import Partition

THIN_TAIL = 30  # scenarios
ROUGH = 0.1  # relative standard error


def bounds_by_part(portfolio: Portfolio, case: Case, horizon: float, part: Partition, els: np.ndarray) -> list[Bounds]:
    """Return the bounds of each part's own loss, given their expected losses."""
    pds = cumulative_pds(case.book.buckets.marginals, len(portfolio.obligors), horizon)[portfolio.exposures.obligor]
    counts = exposure_counts(portfolio)
    ceilings = part.totals(np.where(pds > 0, worst_losses(portfolio, horizon) * counts, 0))
    typical = els / np.maximum(part.totals(pds * counts), 1e-300)
    weight = 1.0 if case.mixture is None else 1 / float(case.mixture.shares[0])
    listed = zip(els.tolist(), ceilings.tolist(), typical.tolist(), strict=True)
    return [Bounds(el, ceiling, size, weight) for el, ceiling, size in listed]


def bounds_of(portfolio: Portfolio, case: Case, horizon: float) -> Bounds:
    losses = expected_losses(portfolio, horizon)
    whole = Partition(np.zeros(len(losses), np.intp), 1)
    (bounds,) = bounds_by_part(portfolio, case, horizon, whole, losses.sum(keepdims=True))
    pds, sizes = default_sizes(portfolio, horizon, losses)
    largest = np.argpartition(sizes, -min(len(sizes), 1000))[-1000:]
    return bounds._replace(large=(sizes[largest], (pds * portfolio.obligors.count)[largest]))


def _when(years: float) -> str:
    return f"{years:.3g}y" if years >= 1 else f"{12 * years:.3g}m"


def _levels(found: list[Tail]) -> str:
    *others, last = (f"{100 * tail.level:.10g}%" for tail in found)
    return f"{', '.join(others)} and {last}" if others else last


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
    def of(cls, portfolio: Portfolio, horizon: float, sample: Sample, bounds: Bounds) -> "Figures":
        beyond = {float(x): exceedance(sample, x, bounds) for x in portfolio.risk.thresholds}
        return cls(
            horizon, bounds.mean, *mean_and_sd(sample, bounds), tails(sample, portfolio.risk.levels, bounds), beyond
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
            yield row, replace(figure.estimate, value=columns["value"])

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Yield what each warning is about, and its text."""
        at, remedy = f"at {_when(self.horizon)}", "Run more scenarios, or set simulation.precision."
        if thin := [tail for tail in self.tails if tail.scenarios < THIN_TAIL and tail.es.stderr > 0]:
            about = f"The tail beyond {_levels(thin)} {at} is too thin"
            held = f"about {thin[0].scenarios:.2g} scenarios{' or fewer' if thin[1:] else ''}"
            yield about, f"{about}: it holds {held}, so VaR, ES and their errors are rough. {remedy}"
        if rough := [tail for tail in self.tails if tail not in thin and _is_rough(tail)]:
            about = f"ES {_levels(rough)} {at} rests on very few large losses"
            yield about, f"{about}, so it and its error are rough. {remedy}"
        for threshold, figure in self.exceedances.items():
            if figure.stderr > 3 * ROUGH * figure.value:
                about = f"Too few scenarios lost more than {threshold:,.10g} {at}"
                yield about, f"{about} to fix that probability: rely on its interval, which ends at {figure.high:.2g}."
        if abs(self.el.value - self.el_analytic) > 5 * self.el.stderr + 1e-6 * self.el_analytic:
            about = f"The simulated EL {at} is more than five standard errors from the analytic EL"
            yield about, f"{about}: the run has probably missed rare large losses. {remedy}"
