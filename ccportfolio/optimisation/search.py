"""The search: take a step, measure the plane there, and go on until no step promises a gain.

Every plane lies below f, so the highest of them stands for f. That holds for any income, and so all the points of the
frontier share their planes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ccportfolio.model.floors import TINY
from ccportfolio.optimisation.book import total_at
from ccportfolio.optimisation.step import ROUNDING, Allowed, ProximalStep, heights
from ccportfolio.optimisation.tangents import Tangents

# Where the tail falls as exp(-L / w), a name that loses m has a gradient that grows as exp(x m / w). So f's curvature
# is about g m / w. The ratio m / w is held in this range: the factors bend f for the smallest names too, and the
# largest must be able to move.
_BEND_RANGE = (0.05, 2.0)

# The curvature is divided by a step length, which doubles after a step that gains much of its promise, and halves after
# one that gains nothing.
_FIRST_LENGTH = 2.0
_LONGEST = 64.0  # the step is then that of the planes' linear programme, or nearly
_MUCH_OF_PROMISE = 0.5


class Effort(NamedTuple):
    most_steps: int
    least_promise: float  # as a share of f. The search ends when no step promises more


@dataclass(eq=False)
class Point:
    """Scales at which a plane was measured."""

    scale: np.ndarray  # [position]
    plane: np.ndarray  # [position + 1], as a share of today's f
    height: float  # of the highest plane there


class Search:
    def __init__(self, tangents: Tangents) -> None:
        self._tangents = tangents
        book = tangents.book
        today = np.ones(len(book))
        plane, tail_width = tangents.at(today)
        self._unit = max(total_at(plane, today), ROUNDING * float(book.ead.sum()), TINY)
        self.points = [Point(today, plane / self._unit, height=total_at(plane, today) / self._unit)]
        self._bend = np.clip(book.loss_on_default[:-1] / max(tail_width, ROUNDING * self._unit), *_BEND_RANGE)
        self._share_of_income = np.abs(book.net_income[:-1]) / np.abs(book.net_income).sum()

    @property
    def _planes(self) -> list[np.ndarray]:
        return [point.plane for point in self.points]

    def best(self, allowed: Allowed) -> Point | None:
        return min((each for each in self.points if allowed.holds(each.scale)), key=lambda p: p.height, default=None)

    def improve(self, allowed: Allowed, start: Point, effort: Effort) -> Point:
        """Return the best point that is allowed. ``start`` need not be."""
        centre = start
        length = _FIRST_LENGTH
        for _ in range(effort.most_steps):
            best = self.best(allowed)
            scale = self._step(centre, length, allowed)
            if best is None:
                centre = self._measure(scale)
                continue
            while self._promise(best, scale) <= effort.least_promise * best.height + ROUNDING:
                if length >= _LONGEST:
                    return best
                length *= 2
                scale = self._step(best, length, allowed)
            promise = self._promise(best, scale)
            point = self._measure(scale)
            gain = best.height - point.height
            if gain > _MUCH_OF_PROMISE * promise:
                length = min(2 * length, _LONGEST)
            elif gain <= 0:
                length /= 2
            centre = point if gain > 0 else best
        return self.best(allowed) or centre

    def _promise(self, best: Point, scale: np.ndarray) -> float:
        return best.height - float(heights(self._planes, scale).max())

    def _step(self, centre: Point, length: float, allowed: Allowed) -> np.ndarray:
        # At the optimum g is in proportion to income, which so stands in where a position is not yet in the tail.
        gradient = (np.abs(centre.plane[:-1]) + centre.height * self._share_of_income) / 2
        curvature = np.maximum(gradient * self._bend / length, ROUNDING)
        return ProximalStep(planes=self._planes, centre=centre.scale, curvature=curvature, allowed=allowed).solve()

    def _measure(self, scale: np.ndarray) -> Point:
        plane = self._tangents.at(scale).plane / self._unit
        for point in self.points:
            point.height = max(point.height, total_at(plane, point.scale))
        new = Point(scale, plane, height=float(heights([*self._planes, plane], scale).max()))
        self.points.append(new)
        return new
