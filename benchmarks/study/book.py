"""A book of the study: the config that the package gets, and the same book as the exact solver reads it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special, stats

from tests.oracles.axes import AxesBook
from tests.oracles.exact import threshold
from tests.oracles.reference import Amount, Obligor, factor_model

Config = dict[str, Any]

# Points of the lattice for a loss that is no whole number. The t copula has some fifty times as many nodes.
LATTICE_POINTS = {"gaussian": 1500, "t": 400}
FINE_STEP = 0.04  # of a factor, in standard deviations, where the integrand is not smooth
FINE_STEP_OF_A_GRID = 0.13  # the same where a group may need every pair of two factors' nodes
MANY_NAMES = 1000  # from here on the lattice ends at the greatest loss that has any weight
NEGLIGIBLE = 1e-11  # a probability that the lattice may leave out


@dataclass(frozen=True)
class Variant:
    """A stress, a deal or a step of an explanation: its words in the config, and the whole book that it makes."""

    name: str
    words: Any  # a stress's keys, or a deal's rows
    model: Config
    given: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Book:
    name: str
    model: Config  # the copula, the dependence, the obligors and their exposures
    risk: Config
    horizons: tuple[float, ...] = (1,)
    stresses: tuple[Variant, ...] = ()
    deals: tuple[Variant, ...] = ()
    steps: tuple[Variant, ...] = ()  # from this book to a later one, in the order of an explanation
    simulation: Config = field(default_factory=lambda: {"precision": 0.01})
    features: frozenset[str] = frozenset()

    def config(self) -> Config:
        config = self.model | {"horizons": list(self.horizons), "risk": self.risk, "simulation": self.simulation}
        if self.stresses:
            config["stresses"] = [{"name": stress.name, **stress.words} for stress in self.stresses]
        if self.deals:
            config["deals"] = [{"deal": deal.name, **row} for deal in self.deals for row in deal.words]
        return config

    def later_config(self) -> Config:
        return replace(self, model=self.steps[-1].model, stresses=(), deals=()).config()

    @property
    def is_smooth(self) -> bool:
        """Whether the solver's error falls exponentially with its step, so that it can be neglected."""
        models = [self.model, *(variant.model for variant in self.stresses + self.deals + self.steps)]
        return all(has_whole_losses(model) and not _has_kinks(model) for model in models)


def loans(model: Config) -> list[Config]:
    """Each exposure, with its obligor's columns."""
    obligors = {row["id"]: row for row in model["obligors"]}
    own = [row for row in model["obligors"] if "ead" in row]
    return own + [obligors[row["obligor"]] | row for row in model.get("exposures", [])]


def total_ead(model: Config) -> float:
    return sum(loan.get("count", 1) * loan["ead"] for loan in loans(model))


def has_whole_losses(model: Config) -> bool:
    return "lgd_model" not in model and not any(isinstance(loan["lgd"], str) for loan in loans(model))


def _has_kinks(model: Config) -> bool:
    """In a group with a correlation of 1, members with unlike loadings change their order of default."""
    if model.get("groups", {}).get("correlation") != 1:
        return False
    members = [row for row in model["obligors"] if row.get("parent")]
    loadings = {(row["parent"], row.get("sector"), row.get("fit"), str(_weights(model, row))) for row in members}
    return len(loadings) > len({row["parent"] for row in members})


def _weights(model: Config, row: Config) -> list[tuple[str, float]]:
    terms = model.get("factors", {}).get("weights", [])
    return [(term["factor"], term["weight"]) for term in terms if term["obligor"] == row["id"]]


def loss_span(model: Config) -> tuple[float, float]:
    """Bounds on the book's loss."""
    least = 0
    most = 0
    for loan in loans(model):
        count = loan.get("count", 1)
        fixed = "lgd_model" not in model and not isinstance(loan["lgd"], str)
        most += count * loan["ead"] * (Amount(loan["lgd"]).mean if fixed else 1)
        if "migration" in model:
            table = [row for row in model["migration"]["values"] if row["exposure"] == loan["id"]]
            best = model["ratings"]["names"][0]
            least -= count * max(row[best] - row[loan["rating"]] for row in table)
            most += count * max(row[loan["rating"]] - loan["ead"] for row in table)
    return least, most


def greatest_likely_loss(model: Config, horizon: float, given: dict[str, float]) -> float:
    """A loss that is passed with a negligible probability, for a book of fixed losses on default.

    Each row is given its highest PD over a ball of the factors and of the normal score of the t copula's scale, and
    then the most defaults that this PD is likely to bring.
    """
    rows = [Obligor(row, model) for row in model["obligors"]]
    factors = factor_model(model, rows)
    radius = -special.ndtri(NEGLIGIBLE * math.prod(given.values()))
    angles = np.linspace(0, np.pi / 2, 30)
    scales = 1.0
    if factors.nu is not None:
        scales = np.sqrt(stats.chi2.ppf(special.ndtr(-radius * np.sin(angles)), factors.nu) / factors.nu)
    most = 0.0
    for row, noise in zip(rows, factors.noise, strict=True):
        systematic = np.sqrt(1 - noise**2) * radius * np.cos(angles)
        probits = (threshold(row.marginal.cdf(horizon), factors.nu) * scales + systematic) / noise
        most += row.mean_loss(0) * stats.binom.isf(NEGLIGIBLE, row.count, special.ndtr(probits.max()))
    return most


def solver(model: Config, horizon: float, coarseness: float, given: dict[str, float] | None = None) -> AxesBook:
    """The exact solver, with its steps multiplied by ``coarseness``: 1, 2, or 1/2 to check it."""
    family = model["copula"]["family"]
    span = loss_span(model)
    names = sum(row.get("count", 1) for row in model["obligors"])
    if names >= MANY_NAMES and has_whole_losses(model) and "migration" not in model:
        span = (0, greatest_likely_loss(model, horizon, given or {}))
    options = {"span": span, "horizon": horizon, "given": given or {}, "step": min(coarseness, 1)}
    if not has_whole_losses(model):
        # Whole losses stay on the lattice when it is twice as coarse.
        options["unit"] = coarseness / (2 * math.ceil(LATTICE_POINTS[family] / (2 * (span[1] - span[0]))))
    if "lgd_model" in model or _has_kinks(model):
        options["widest_step"] = max(coarseness, 1) * FINE_STEP * (1 if family == "gaussian" else 2)
    if _has_kinks(model) and len({row["sector"] for row in model["obligors"]}) > 1:
        options["widest_step"] = max(coarseness, 1) * FINE_STEP_OF_A_GRID
    return AxesBook(model, **options)
