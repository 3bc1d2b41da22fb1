"""The baseline: plain NumPy that draws every obligor's latent variable in every scenario."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import stats

from benchmarks import books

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

    def chunk(self, scenarios: int, seed: int) -> np.ndarray:
        book, rng = self.book, np.random.default_rng(seed)
        latent = rng.standard_normal((scenarios, len(book.sector)))
        latent *= self.noise
        latent += (rng.standard_normal((scenarios, len(self.root))) @ self.root.T)[:, book.sector]
        if book.nu is not None:
            latent /= np.sqrt(rng.chisquare(book.nu, (scenarios, 1)) / book.nu)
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
