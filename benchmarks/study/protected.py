"""Random books with guarantees and hedges. They have one factor and at most a year, which their solver needs."""

from copy import deepcopy

import numpy as np

from benchmarks.study.book import Book, Config, Variant
from benchmarks.study.draft import Draft

# The features that such a book can have.
FEATURES = {"protection", "t", "factors", "groups", "high-pd", "low-pd", "horizons", "stress", "given", "deals"}
FEATURES |= {"fixed-count"}


class ProtectedDraft(Draft):
    """Every loss is a whole number: an EAD is 2 or 4 times its loss, an LGD a half, and a cover a half or all."""

    def __init__(self, rng: np.random.Generator, features: set[str]) -> None:
        super().__init__(rng, features & FEATURES)
        if "t" in features:
            self.features -= {"groups"}  # the solver would need a third dimension
        self.model: Config = {"obligors": [], "counterparties": [], "hedges": []}

    def obligor(self, name: str, least_pd: float, greatest_pd: float, count: int = 1, loss: int = 0) -> Config:
        scale = 0.05 if self.has("low-pd") else 1
        row = {"id": name, "pd": self.between(scale * least_pd, scale * greatest_pd)}
        if self.has("factors"):
            row["fit"] = self.between(0.05, 0.6)
        return row | {"count": count, "ead": 2 * loss, "lgd": 0.5} if loss else row

    def book(self, name: str, levels: list[float], simulation: Config) -> Book:
        model = self.model
        model["copula"] = {"family": "t", "nu": self.pick([3, 5, 8])} if self.has("t") else {"family": "gaussian"}
        if self.has("factors"):
            model["factors"] = {"r2": {"column": "fit"}}
        else:
            model["correlation"] = {"within": self.between(0.05, 0.6)}
        size = self.add_borrowers()
        protectors = self.add_protectors(size)
        self.add_protection(protectors, size)

        stresses = [self.stress(protectors)] if self.has("stress") else []
        if self.has("given"):
            given = {"common" if self.has("factors") else "all": self.pick([0.3, 0.01, 0.001])}
            stresses.append(Variant("given", {"given": given}, model, given))
        deals = [self.deal(protectors, size)] if self.has("deals") else []
        return Book(
            name=name,
            model=model,
            risk={"levels": levels, "thresholds": [int(self.between(0.02, 0.3) * size) + 0.5]},
            horizons=(0.5, 1) if self.has("horizons") else (1,),
            stresses=tuple(stresses),
            deals=tuple(deals),
            simulation=simulation,
            features=frozenset(self.features),
        )

    def add_borrowers(self) -> int:
        """Add one or two pools and some large names, and return what the pools can lose."""
        rows = self.model["obligors"]
        size = 0
        for k in range(self.pick([1, 2])):
            count = int(self.between(10, 25 if self.features & {"t", "groups"} else 60))
            loss = self.pick([1, 2, 2])
            pds = (0.1, 0.6) if self.has("high-pd") and k == 0 else (0.002, 0.06)
            rows.append(self.obligor(f"pool{k}", *pds, count=count, loss=loss))
            size += count * loss
        for k in range(self.pick([1, 2])):
            rows.append(self.obligor(f"large{k}", 5e-4, 0.04, loss=self.even(0.03, 0.5, size)))
        return size

    def even(self, low: float, high: float, size: int) -> int:
        return 2 + 2 * int(self.between(low, high) * size / 2)

    def add_protectors(self, size: int) -> list[str]:
        names = ["bank", "insurer"][: self.pick([1, 1, 2])]
        for name in names:
            borrows = self.rng.random() < 0.5
            row = self.obligor(name, 2e-4, 0.02, loss=self.even(0.02, 0.3, size) * borrows)
            self.model["obligors" if borrows else "counterparties"].append(row)
            if self.has("groups") and name == "bank":
                self.model["groups"] = {"column": "parent", "correlation": self.pick([0.3, 0.6, 0.75])}
                row["parent"] = "family"
                next(each for each in self.model["obligors"] if each["id"] == "large0")["parent"] = "family"
        return names

    def add_protection(self, protectors: list[str], size: int) -> None:
        """The first large name always has some, and any other row may."""
        for row in self.model["obligors"]:
            others = [name for name in protectors if name != row["id"]]
            sort = self.pick(["guarantee", "hedge", "both"] + ["none"] * 2 * (row["id"] != "large0"))
            if sort in ("guarantee", "both") and others:
                row |= {"guarantor": self.pick(others), "cover": 1 if row["ead"] % 4 else self.pick([0.5, 1])}
                self.model["guarantees"] = {"guarantor": "guarantor", "share": {"column": "cover"}}
            if sort in ("hedge", "both") and row["count"] == 1:
                self.model["hedges"].append(self.hedge(row["id"], row["ead"] // 2, others))
        if self.rng.random() < 0.2:
            self.model["counterparties"].append(self.obligor("stranger", 0.002, 0.05))
            self.model["hedges"].append(self.hedge("stranger", self.even(0.03, 0.2, size), protectors))
        for key in "hedges", "counterparties":
            if not self.model[key]:
                del self.model[key]

    def hedge(self, name: str, loss: int, sellers: list[str]) -> Config:
        """It pays a half, the whole or twice this loss."""
        hedge = {"id": f"on-{name}", "obligor": name, "notional": self.pick([1, 2, 4]) * loss, "lgd": 0.5}
        if sellers and self.rng.random() < 0.7:
            hedge["seller"] = self.pick(sellers)
        return hedge | self.pick([{}, {}, {"maturity": 0.25}, {"maturity": 0.75}, {"start": 0.25}])

    def stress(self, protectors: list[str]) -> Variant:
        model = deepcopy(self.model)
        name = self.pick([*protectors, "large0", "pool0"])
        multiplier = 0.5 if self.has("high-pd") and name == "pool0" else self.pick([0.5, 1.5, 5])
        for row in model["obligors"] + model.get("counterparties", []):
            if row["id"] == name:
                row["stress"] = multiplier
        return Variant("pd", {"where": {"id": name}, "pd_multiplier": multiplier}, model)

    def deal(self, protectors: list[str], size: int) -> Variant:
        """A hedge on a large name, or a new loan that has a guarantor if the book has any."""
        loss = self.even(0.02, 0.3, size)
        if self.rng.random() < 0.5:
            hedge = self.hedge("large0", loss, protectors) | {"id": "new-hedge"}
            return Variant("hedge", [hedge], self.model | {"hedges": [*self.model.get("hedges", []), hedge]})
        row = self.obligor("new", 5e-4, 0.05, loss=loss)
        if "guarantees" in self.model:
            row |= {"guarantor": self.pick(protectors), "cover": self.pick([0.5, 1])}
        return Variant("loan", [row | {"obligor": "new"}], self.model | {"obligors": [*self.model["obligors"], row]})
