"""Tangent planes of f(x) = ES - EL, as a function of the positions' scales x.

The loss is linear in x, so f is convex, and its gradient is each position's contribution over its scale (Tasche, 1999):

    g_i = (es_i - el_i) / x_i.

Contributions add up, so f(y) ≥ g · y + c for every y, where c is the contribution of what cannot be scaled.
Each plane comes from a short run of the scaled book, with the sampling and the pools that suit that book.
"""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.engine.case import Case
from ccportfolio.model.runs import sums
from ccportfolio.optimisation.book import Book
from ccportfolio.risk.contributions.allocator import Allocator
from ccportfolio.risk.contributions.pd_grid import PdGrids
from ccportfolio.risk.partition import Partition

_LEAST_SCALE = 1e-3  # a position that is sold whole keeps this much in the run, so that its gradient can be read
_LEAST_BUDGET = 2e8  # nanoseconds for the contributions, which otherwise get as many as the scenarios took


class Tangent(NamedTuple):
    plane: np.ndarray  # [position + 1]: g, and then c
    tail_width: float  # ES less VaR


@dataclass(frozen=True, eq=False, kw_only=True)
class Tangents:
    book: Book
    seed: int
    scenarios: int
    context: RunContext

    def at(self, scale: np.ndarray) -> Tangent:
        book = self.book
        scale = np.maximum(scale, _LEAST_SCALE)
        portfolio = book.change_to(scale).apply(book.portfolio).portfolio
        with self.context.timing("prepare"):
            case = Case.of(portfolio, self.seed, self.context.threads)
        with closing(simulate_case(case, self.scenarios, self.context, "Searching")) as simulated:
            measures = simulated.at_capital_horizon
            with self.context.timing("contributions"):
                allocator = Allocator(
                    PdGrids(case),
                    samples=[measures.sample],
                    tails=[measures.tails],
                    budget=max(self.scenarios * case.simulator.work, _LEAST_BUDGET),
                    threads=self.context.threads,
                )
                es = self._by_position(allocator)
        el = sums(book.position, case.losses.expected[0], len(book) + 1)
        tail = measures.tails[0]
        return Tangent(plane=(es - el) / np.append(scale, 1.0), tail_width=tail.es.value - tail.var.value)

    def _by_position(self, allocator: Allocator) -> np.ndarray:
        book = self.book
        size = len(book) + 1
        if not book.by_obligor:
            _, segments = next(allocator.shares(0, [Partition(book.position, size)]))
            return segments.es
        (obligors,) = next(allocator.shares(0, []))
        position = np.full(len(obligors.es), len(book))
        position[book.portfolio.exposures.obligor] = book.position
        return sums(position, obligors.es, size)
