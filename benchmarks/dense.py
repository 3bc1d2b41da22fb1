"""The baseline: plain NumPy that draws every obligor's latent variable in every scenario."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import special, stats

from benchmarks import books
from tests.oracles.migration import Migration

_CELLS = 1_000_000  # scenarios × obligors at a time


class DenseSimulator:
    """Uses sector factors, since an n × n Cholesky factor of these books would not fit in memory."""

    def __init__(self, book: books.Book) -> None:
        self.book = book
        latent = stats.norm() if book.nu is None else stats.t(book.nu)
        if book.grade is None:
            self.thresholds = latent.ppf(book.pd)[:, None]
        else:
            self.thresholds = latent.ppf(list(book.grade_curves().values()))[book.grade]
        self.root = np.linalg.cholesky(book.matrix)
        self.noise = np.sqrt(1 - book.matrix.diagonal())[book.sector]
        self.balance = np.nan_to_num(book.balance)

    def latent(self, scenarios: int, rng: np.random.Generator) -> np.ndarray:
        book = self.book
        latent = rng.standard_normal((scenarios, len(book.sector)))
        latent *= self.noise
        latent += (rng.standard_normal((scenarios, len(self.root))) @ self.root.T)[:, book.sector]
        if book.nu is not None:
            latent /= np.sqrt(rng.chisquare(book.nu, (scenarios, 1)) / book.nu)
        return latent

    def chunk(self, scenarios: int, seed: int) -> np.ndarray:
        book, rng = self.book, np.random.default_rng(seed)
        latent = self.latent(scenarios, rng)
        defaulted = latent <= self.thresholds[:, -1]
        if not book.scheduled:
            return defaulted @ (self.balance[:, 0] * book.lgd)
        scenario, facility = np.nonzero(defaulted[:, book.owner])
        owner = book.owner[facility]
        period = (latent[scenario, owner, None] > self.thresholds[owner]).sum(axis=1)
        losses = self.balance[facility, period] * rng.beta(*books.FACILITY_BETA, len(facility))
        return np.bincount(scenario, losses, scenarios)

    def losses(self, scenarios: int, threads: int) -> np.ndarray:
        size = max(1, _CELLS // len(self.book.sector))
        starts = range(0, scenarios, size)
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(lambda at: self.chunk(min(size, scenarios - at), at), starts)))


class DenseCreditMetrics(DenseSimulator):
    """Migration over one year. Each issuer's loss in each end state is worked out once, and only movers look it up."""

    def __init__(self, book: books.Book) -> None:
        super().__init__(book)
        model, issuers, grades = Migration(book.keys, self.discount), len(book.sector), list(books.GRADES)
        cumulative = np.array([model.cumulative(grade, 1) for grade in grades])
        self.pd, self.bounds = cumulative[book.grade, 0], special.ndtri(cumulative)[book.grade]
        edges, today = np.column_stack([self.bounds, np.full(issuers, np.inf)]), len(grades) - book.grade
        self.floor, self.ceiling = edges[np.arange(issuers), today - 1], edges[np.arange(issuers), today]
        self.beta = np.array([text.removeprefix("beta(").removesuffix(")").split(",") for text in book.lgd], float).T
        # By issuer and bond, for the few defaults. One that matures within the year has only default risk.
        self.face, self.maturity = np.zeros((2, issuers, np.bincount(book.owner).max()))
        self.coupon = np.zeros_like(self.face)
        self.table, held = np.zeros((issuers, len(grades) + 1)), np.zeros(issuers, int)
        for i, face, maturity, rate in zip(book.owner, book.balance[:, 0], *book.terms.values(), strict=True):
            self.face[i, held[i]], self.maturity[i, held[i]] = face, maturity
            self.coupon[i, held[i]] = face * rate
            held[i] += 1
            if maturity >= 1:
                self.table[i] += model.losses(
                    {"ead": face, "maturity": maturity, "rate": rate}, grades[book.grade[i]], 1
                )

    @staticmethod
    def discount(years: np.ndarray | float) -> np.ndarray | float:
        return (1 + books.RISK_FREE) ** -years

    def chunk(self, scenarios: int, seed: int) -> np.ndarray:
        rng = np.random.default_rng(seed)
        latent = self.latent(scenarios, rng)
        scenario, issuer = np.nonzero((latent <= self.floor) | (latent > self.ceiling))
        moved = latent[scenario, issuer]
        state = (moved[:, None] > self.bounds[issuer]).sum(axis=1)
        losses, failed = self.table[issuer, state], issuer[state == 0]
        when = (np.log1p(-special.ndtr(moved[state == 0])) / np.log1p(-self.pd[failed]))[:, None]
        maturity = self.maturity[failed]
        weight = self.discount(np.minimum(maturity, 1)) * (when <= maturity)
        owed = (self.face[failed] * weight).sum(axis=1)
        last_coupons = (self.coupon[failed] * weight * (maturity < 1)).sum(axis=1)  # the table has the others'
        losses[state == 0] += owed * rng.beta(*self.beta[:, failed]) + last_coupons
        return np.bincount(scenario, losses, scenarios)
