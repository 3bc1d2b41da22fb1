"""Random small books over every feature that the exact solver can read.

Each step of `_Draft.book` adds one feature. CONTRIBUTING.md says how to add another.
Losses are whole numbers wherever the model allows, so that the solver's lattice is exact.
"""

import zlib
from copy import deepcopy

import numpy as np

from benchmarks.study.book import Book, Config, Variant, has_whole_losses, loans, solver, total_ead
from benchmarks.study.draft import Draft
from benchmarks.study.protected import ProtectedDraft
from tests.oracles import laws
from tests.oracles.models import RATINGS

# The chance of each feature. Some exclude others, and `_features` settles that.
FEATURES = {
    "t": 0.35,
    "factors": 0.5,
    "two-factors": 0.5,
    "opposed": 0.45,
    "mixed-weights": 0.3,
    "large-names": 0.7,
    "unequal-names": 0.15,
    "ladder": 0.08,
    "groups": 0.3,
    "high-pd": 0.15,
    "low-pd": 0.2,
    "horizons": 0.25,
    "migration": 0.15,
    "frye-jacobs": 0.12,
    "random-lgd": 0.12,
    "stress": 0.45,
    "given": 0.25,
    "deals": 0.45,
    "explained": 0.25,
    "protection": 0.12,
    "tranches": 0.4,
    "reverse": 0.3,
    "fixed-count": 0.3,
}
COSTLY_UNDER_T = {"ladder", "frye-jacobs"}  # to the solver, which gets a plainer book with them
LEVELS = [0.9, 0.95, 0.99, 0.995, 0.999, 0.9997, 0.9999]
PRECISIONS = [0.01, 0.01, 0.005]  # most runs reach 1% at the first look, which leaves the stopping rule untried
GRADES = RATINGS["names"][:-1]
HIGHEST_PD = 0.97
NEWCOMER = "newcomer"  # the obligor that the step `new` adds


def draw(seed: int, number: int) -> Book:
    """Book ``number`` of this seed, which is the same however many others are drawn."""
    rng = np.random.default_rng([seed, number])
    features = _features(seed, number)
    draft = _Draft(rng, features)
    if "protection" in features:
        return ProtectedDraft(rng, features).book(f"{seed}-{number}", draft.levels(), draft.simulation())
    return draft.book(f"{seed}-{number}")


def _features(seed: int, number: int) -> set[str]:
    """Each feature has a random number of its own, so that a new one changes only the books that have it."""
    features = set()
    for name, chance in FEATURES.items():
        if np.random.default_rng([seed, number, zlib.crc32(name.encode())]).random() < chance:
            features.add(name)
    if "ladder" in features:  # the solver's lattice stays short only where few of the names can lose
        features -= {"migration", "frye-jacobs", "random-lgd", "high-pd", "low-pd", "mixed-weights", "unequal-names"}
    if "migration" in features:
        features -= {"frye-jacobs", "high-pd", "low-pd"}  # the ratings give the PDs
    if "frye-jacobs" in features:
        features -= {"random-lgd"}  # the solver has no law for both
    if "t" in features and features & COSTLY_UNDER_T:
        features -= {"two-factors", "unequal-names", "horizons"}
    if {"t", "frye-jacobs"} <= features:
        features -= {"groups"}
    if not {"factors", "two-factors"} <= features:
        features -= {"mixed-weights"}
    if not {"factors", "two-factors"} & features:
        features -= {"opposed"}
    if "groups" in features:
        features |= {"large-names"}
    return features


class _Draft(Draft):
    def __init__(self, rng: np.random.Generator, features: set[str]) -> None:
        super().__init__(rng, features)
        self.sectors = ["a", "b"] if "two-factors" in self.features else ["a"]
        self.horizons = self.pick([(2,), (1, 2), (1, 3)]) if self.has("horizons") else (1,)
        if self.has("horizons") and not self.has("migration") and rng.random() < 0.3:
            self.horizons = (0.25, 1)
        # A name that needs both factors costs the solver a whole grid, which is affordable only in the plainest books.
        self.can_span_factors = not self.features & {"t", "frye-jacobs", "random-lgd", "ladder"}
        self.model: Config = {"obligors": []}

    def r2(self) -> float:
        return self.between(0.01, 0.08) if self.has("ladder") else self.between(0.05, 0.65)

    def book(self, name: str) -> Book:
        self.add_copula()
        self.add_dependence()
        size = self.add_ladder() if self.has("ladder") else self.add_pools()
        if self.has("unequal-names"):
            self.add_unequal_names(size)
        if self.has("large-names"):
            self.add_large_names(size)
        if self.has("groups"):
            self.add_group()
        deals = [self.deal(f"deal{k}", size) for k in range(self.pick([1, 1, 2]) if self.has("deals") else 0)]
        stresses = [self.stress()] if self.has("stress") else []
        if self.has("given"):
            stresses.append(self.given(on_top_of=self.pick([None, *stresses])))
        simulation = self.simulation()
        risk = self.risk(size if self.has("ladder") else self.greatest_loss())
        if self.has("reverse"):
            risk["reverse"] = self.reverse_losses(risk["thresholds"][0])
        return Book(
            name=name,
            model=self.model,
            risk=risk,
            horizons=self.horizons,
            stresses=tuple(stresses),
            deals=tuple(deals),
            steps=self.steps(size) if self.has("explained") else (),
            simulation=simulation,
            features=frozenset(self.features),
        )

    def simulation(self) -> Config:
        precision = self.pick(PRECISIONS)
        return {"scenarios": self.pick([2000, 5000, 20_000])} if self.has("fixed-count") else {"precision": precision}

    def levels(self) -> list[float]:
        return sorted(self.rng.choice(LEVELS, self.pick([1, 2]), replace=False).tolist())

    def add_copula(self) -> None:
        student = {"family": "t", "nu": self.pick([8, 15, 30] if self.has("ladder") else [3, 4, 5, 8, 15])}
        self.model["copula"] = student if self.has("t") else {"family": "gaussian"}
        if self.has("frye-jacobs"):
            self.model["lgd_model"] = "frye-jacobs"
        if self.has("migration"):
            self.model |= {"ratings": RATINGS, "migration": {"values": []}, "exposures": []}

    def add_dependence(self) -> None:
        """Sectors with a matrix, or factors of which each sector has one direction."""
        link = self.pick([0, 0.2, 0.5, 0.8])
        if self.has("opposed") and (not self.has("factors") or self.rng.random() < 0.3):
            link = -self.pick([0.3, 0.6, 0.8])
        size = len(self.sectors)
        correlation = np.array([[1, link], [link, 1]])[:size, :size]
        if self.has("factors"):
            self.model["factors"] = {
                "names": self.sectors,
                "correlation": correlation.tolist(),
                "weights": [],
                "r2": {"column": "fit"},
            }
        else:
            loadings = np.sqrt([self.r2() for _ in self.sectors])
            matrix = (correlation * np.outer(loadings, loadings)).round(4)
            self.model |= {"sectors": self.sectors, "correlation": {"matrix": matrix.tolist()}}

    def weights(self, row: Config) -> list[Config]:
        # The first two rows are opposed for certain, and the others by chance.
        place = len(self.model["obligors"])
        is_opposed = place == 1 or (place > 1 and self.rng.random() < 0.4)
        sign = -1 if self.has("opposed") and is_opposed else 1
        weights = {row["sector"]: 1}
        if self.has("mixed-weights") and self.can_span_factors and row["count"] < 10:
            weights = {"a": self.pick([0.3, 0.6, 1]), "b": self.pick([-0.5, 0.4, 1])}
        elif self.has("mixed-weights") and not self.has("given") and row["sector"] == "b":
            weights = {"a": 0.4, "b": 0.6}
        return [{"obligor": row["id"], "factor": name, "weight": sign * weight} for name, weight in weights.items()]

    def obligor(self, name: str, count: int, pd: float, sector: str | None = None) -> Config:
        """A row with no loan yet. Its weights are entered in the model."""
        row = {"id": name, "sector": sector or self.pick(self.sectors), "count": count}
        if self.has("migration"):
            row["rating"] = self.pick(GRADES)
        else:
            row["pd"] = pd
        if self.has("factors"):
            row["fit"] = self.r2()
            self.model["factors"]["weights"] += self.weights(row)
        return row

    def loan(self, name: str, loss: int, may_be_random: bool = True) -> Config:
        """Terms that lose about this much in default. Under migration, the values are entered in the model."""
        terms: Config = {"ead": 2 * loss, "lgd": 0.5}
        if self.has("frye-jacobs"):
            terms = {"ead": loss, "lgd": self.pick([0.15, 0.3, 0.45, 0.7])}
        elif self.has("random-lgd") and may_be_random and self.rng.random() < 0.7:
            terms = {"ead": loss, "lgd": self.pick(["beta(2,2)", "beta(2,5)", "beta(1,1)", "uniform(0.25,1)"])}
        if self.has("migration"):
            falls = np.cumsum([0, *self.rng.integers(0, 2 + loss // 6, len(GRADES) - 1)])
            values = dict(zip(GRADES, (terms["ead"] + falls[-1] - falls).tolist(), strict=True))
            self.model["migration"]["values"] += [{"exposure": name, "horizon": h, **values} for h in self.horizons]
            terms |= {"id": name, "maturity": 10}
        return terms

    def add_row(self, row: Config, loss: int) -> None:
        terms = self.loan(f"{row['id']}-loan", loss)
        if self.has("migration"):
            self.model["exposures"].append({"obligor": row["id"], **terms})
        else:
            row |= terms
        self.model["obligors"].append(row)

    def add_pools(self) -> int:
        """Add rows of many small obligors, and return what they can lose together."""
        most = 150 if self.features & {"t", "migration", "frye-jacobs", "mixed-weights"} else 400
        pools = self.pick([1, 2, 2, 3] if self.has("large-names") or not self.has("opposed") else [2, 3])
        size = 0
        for k in range(pools):
            loss = self.pick([1, 1, 2, 3])
            count = max(10, int(self.between(0.15, 1) * most / pools / loss))
            pd = self.between(0.002, 0.06)
            if self.has("low-pd"):
                pd = self.between(5e-5, 0.002)
            if self.has("high-pd") and k == 0:
                pd = self.between(0.15, 0.9)
            self.add_row(self.obligor(f"pool{k}", count, pd), loss)
            size += count * loss
        return size

    def add_ladder(self) -> int:
        """Add 1,000 to 20,000 safe names, in rows whose sizes rise as their counts fall. Return a bad year's loss."""
        names = 1000 if self.has("t") else self.between(1000, 20_000)  # the t copula costs the solver far more
        rungs = 3 if self.has("t") else self.pick([3, 5, 7])
        losses = 2 ** np.arange(rungs)
        counts = np.ceil(names * (1 / losses) / (1 / losses).sum())
        typical_pd = self.between(2e-4, 0.004)
        for k, (loss, count) in enumerate(zip(losses, counts, strict=True)):
            pd = self.between(typical_pd / 2, typical_pd * 2)
            self.add_row(self.obligor(f"rung{k}", int(count), pd), int(loss))
        return int(10 * typical_pd * counts @ losses + 3 * losses[-1])

    def add_unequal_names(self, size: int) -> None:
        """Add single names of lognormal sizes, each with a PD of its own, that can lose about as much as the pools."""
        names = self.pick([8, 12] if self.features & {"t", "migration", "frye-jacobs", "mixed-weights"} else [12, 30])
        shares = self.rng.lognormal(sigma=1, size=names)
        for k, share in enumerate(shares / shares.sum()):
            pd = self.between(5e-5, 0.003) if self.has("low-pd") else self.between(0.001, 0.05)
            self.add_row(self.obligor(f"name{k}", 1, pd), 1 + int(share * size))

    def add_large_names(self, size: int) -> None:
        for k in range(self.pick([2, 3] if self.has("groups") else [1, 2, 3, 4])):
            pd = self.between(2e-5, 0.002) if self.has("low-pd") else self.between(2e-4, 0.03)
            if self.has("high-pd") and self.rng.random() < 0.4:
                pd = self.between(0.2, 0.95)
            count = 1 if self.has("migration") or k == 0 else self.pick([1, 1, 1, 2, 3])
            sector = self.sectors[-1] if self.has("groups") and not self.can_span_factors else None
            loss = 2 + int(self.between(0.02, 0.4) * size / count)
            self.add_row(self.obligor(f"large{k}", count, pd, sector), loss)

    def add_group(self) -> None:
        correlation = 1 if self.has("frye-jacobs") else self.pick([0.3, 0.6, 0.9, 1, 1])
        self.model["groups"] = {"column": "parent", "correlation": correlation}
        large = [row for row in self.model["obligors"] if row["id"].startswith("large")]
        for row in large[: 2 if self.has("migration") else self.pick([2, 3])]:
            row["parent"] = "family"

    def deal(self, name: str, size: int) -> Variant:
        """A loan to a large name of the book, to a new member of its group, to a new name, or to many new names."""
        loss = 1 + int(self.between(0.005, 0.3) * size)
        singles = [row for row in self.model["obligors"] if row["count"] == 1]
        sort = self.pick(["known", "member", "new", "many"])
        if sort == "known" and singles:
            row = {"obligor": self.pick(singles)["id"], **self.loan(f"{name}-loan", loss, may_be_random=False)}
            return Variant(name, [row], self.model | {"exposures": [*self.model.get("exposures", []), row]})
        joins = sort == "member" and self.has("groups")
        count = self.pick([3, 10, 40]) if sort == "many" and not self.has("migration") else 1
        known_weights = len(self.model.get("factors", {}).get("weights", []))
        borrower = self.obligor(name, count, self.between(5e-4, 0.05), self.sectors[-1] if joins else None)
        if joins:
            borrower["parent"] = "family"
        occupied = [row["sector"] for row in self.model["obligors"]]
        if self.has("factors") and borrower["sector"] not in occupied:
            borrower["sector"] = occupied[0]  # here a sector is a label of the book; the weights keep the new factor
        terms = self.loan(f"{name}-loan", max(1, loss // count))
        model = self.model | {
            "obligors": [*self.model["obligors"], borrower],
            "exposures": [*self.model.get("exposures", []), {"obligor": name, **terms}],
        }
        ids = [name, *(f"{name}-{k}" for k in range(1, count))]
        if self.has("factors"):
            weights = self.model["factors"]["weights"]
            weights += [term | {"obligor": other} for other in ids[1:] for term in weights[known_weights:]]
        columns = {key: value for key, value in borrower.items() if key not in ("id", "count")}
        return Variant(name, [{"obligor": each, **columns, **terms} for each in ids], model)

    def stress(self) -> Variant:
        model = deepcopy(self.model)
        sorts = ["downgrade"] * 2 if self.has("migration") else ["pd", "pd", "ead"]
        sorts += ["correlation", "copula"] if self.has("t") else ["correlation"]
        if not self.features & {"migration", "frye-jacobs", "random-lgd"}:
            sorts.append("lgd")
        sort = self.pick(sorts)
        if sort == "copula":
            model["copula"]["nu"] = self.pick([3.5, 6, 30])
            return Variant(sort, {"set": {"copula.nu": model["copula"]["nu"]}}, model)
        if sort == "correlation":
            multiplier = self.pick([0.5, 1.1, 1.3])
            self.scale_correlations(model, multiplier)
            return Variant(sort, {"correlation_multiplier": multiplier}, model)
        rows = model["obligors"]
        words: Config = {}
        if self.rng.random() < 0.6:
            rows = [self.pick(rows)]
            words["where"] = {"id": rows[0]["id"]}
        return Variant(sort, words | self.change_rows(sort, rows), model)

    def steps(self, size: int) -> tuple[Variant, ...]:
        """Changes of a few kinds, each on top of those before it, which lead to a later book."""
        sorts = ["exits", "balances", "ratings", "security", "new", "model"]
        if self.has("migration"):  # its table of values fixes the amounts
            sorts = ["exits", "ratings", "new", "model"]
        if len(self.model["obligors"]) == 1:
            sorts.remove("exits")
        chosen = self.rng.choice(sorts, self.pick([1, 2, 3]), replace=False)
        earlier = self.model
        steps = []
        for sort in (sort for sort in sorts if sort in chosen):
            self.model = deepcopy(self.model)
            self.take_step(sort, size)
            steps.append(Variant(sort, None, self.model))
        self.model = earlier
        return tuple(steps)

    def take_step(self, sort: str, size: int) -> None:
        rows = self.model["obligors"]
        row = self.pick(rows)
        if sort == "exits":
            rows.remove(row)
            if self.has("migration"):
                self.model["exposures"] = [loan for loan in self.model["exposures"] if loan["obligor"] != row["id"]]
        elif sort == "balances":
            self.change_rows("ead", [row])
        elif sort == "ratings":
            self.change_rows("downgrade" if self.has("migration") else "pd", [row])
        elif sort == "security":
            row["lgd"] = 1 if row["lgd"] == 0.5 else 0.8 if self.has("frye-jacobs") else "beta(3,2)"
        elif sort == "new":
            newcomer = self.obligor(NEWCOMER, 1, self.between(5e-4, 0.05), row["sector"])
            self.add_row(newcomer, 1 + int(self.between(0.005, 0.3) * size))
        else:
            self.scale_correlations(self.model, self.pick([0.5, 1.1, 1.3]))

    def scale_correlations(self, model: Config, multiplier: float) -> None:
        if self.has("factors"):
            for row in model["obligors"]:
                if row["id"] != NEWCOMER:  # the earlier book has no R² for it, so it comes with the later one's
                    row["fit"] *= multiplier
        else:
            model["correlation"]["matrix"] = (multiplier * np.array(model["correlation"]["matrix"])).tolist()

    def change_rows(self, sort: str, rows: list[Config]) -> Config:
        """Stress these rows in place, and return the config's words for it."""
        if sort == "downgrade":
            for row in rows:
                row["rating"] = GRADES[min(GRADES.index(row["rating"]) + 1, len(GRADES) - 1)]
            return {"downgrade": 1}
        if sort == "ead":
            for row in rows:
                row["ead"] *= 2
            return {"ead_multiplier": 2}
        if sort == "lgd":
            for row in rows:
                row["lgd"] += 0.5
            return {"lgd_add": 0.5}
        years = self.horizons[-1]
        cumulative = [1 - (1 - row["pd"]) ** years for row in rows]
        multiplier = self.pick([0.5, 1.1, 1.5, 3])
        if multiplier * max(cumulative) > HIGHEST_PD:
            multiplier = 0.5
        for row, pd in zip(rows, cumulative, strict=True):
            row["pd"] = 1 - (1 - multiplier * pd) ** (1 / years)
        return {"pd_multiplier": multiplier}

    def given(self, on_top_of: Variant | None) -> Variant:
        """A condition on the factors, alone or with the changes of another stress."""
        # A sector has a factor only if it has obligors.
        factors = self.sectors if self.has("factors") else sorted({row["sector"] for row in self.model["obligors"]})
        given = {self.pick(factors): self.pick([0.3, 0.1, 0.01, 0.001, 0.0001])}
        if len(factors) == 2 and self.rng.random() < 0.3:
            given = {factor: self.pick([0.3, 0.1]) for factor in factors}
        if on_top_of is None:
            return Variant("given", {"given": given}, self.model, given)
        return Variant(f"given-{on_top_of.name}", on_top_of.words | {"given": given}, on_top_of.model, given)

    def greatest_loss(self) -> float:
        """Roughly, since a random LGD has no fixed share."""
        return sum(loan["count"] * loan["ead"] * (0.5 if loan["lgd"] == 0.5 else 0.7) for loan in loans(self.model))

    def reverse_losses(self, loss: float) -> list[float]:
        """The loss, if the book exceeds it neither often nor too seldom for the solver."""
        if not has_whole_losses(self.model):
            return []
        solved = solver(self.model, self.horizons[-1], coarseness=2)
        is_a_stress = loss > laws.expected_loss(solved.law)
        return [loss] if is_a_stress and 1e-6 < solved.exceedance(loss) < 0.1 else []

    def risk(self, size: float) -> Config:
        """Thresholds and the tranches' ends lie halfway between whole losses, where there is no atom."""
        risk: Config = {"levels": self.levels(), "thresholds": [int(self.between(0.03, 0.5) * size) + 0.5]}
        if self.has("tranches"):
            attach = int(self.between(0.01, 0.25) * size) + 0.5
            detach = attach + 1 + int(self.between(0.03, 0.4) * size)
            ead = total_ead(self.model)
            risk["tranches"] = [{"name": "mezzanine", "attach": attach / ead, "detach": detach / ead}]
        if len({row["sector"] for row in self.model["obligors"]}) > 1 and self.rng.random() < 0.5:
            risk["standalone"] = ["sector"]
        return risk
