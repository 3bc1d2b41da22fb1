"""One step of the proximal bundle method (Kiwiel, 1990): the best scales near a centre z, as far as the planes show.

    minimise  max_k (g_k · x + c_k) + ½ Σ d_i (x_i - z_i)²    with  r · x + r_0 ≥ target  and  low ≤ x ≤ high

r is income less EL. With a weight λ_k for each plane and a price μ of income, each position can be solved alone:

    x_i = clip(z_i - (Σ λ_k g_ki - μ r_i) / d_i, low, high).

So SciPy solves only for λ and μ, however many positions there are. Amounts here are shares of today's, and so near 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from ccportfolio.optimisation.book import total_at

ROUNDING = 1e-12  # of a sum of shares
_MISSED_PLANE = 1e-5  # a plane that was left out counts if it lies this far above the others
_MOST_DOUBLINGS = 100  # of the price of income
_BISECTIONS = 30
_CHOICES = 2  # times that the positions which may change are chosen, each with the weights that the last choice gave
_SCALE_STEPS = 10_000  # scales are whole basis points


@dataclass(frozen=True, eq=False, kw_only=True)
class Allowed:
    """The scales that a proposal may have."""

    net_income: np.ndarray  # [position + 1]: r, and then r_0
    target: float
    low: np.ndarray  # [position]
    high: np.ndarray
    top: int | None  # at most so many differ from 1

    def keeps_income(self, scale: np.ndarray) -> bool:
        return total_at(self.net_income, scale) >= self.target - ROUNDING

    def holds(self, scale: np.ndarray) -> bool:
        return self.keeps_income(scale) and bool(((self.low <= scale) & (scale <= self.high)).all())

    @property
    def most_income(self) -> float:
        rates = self.net_income[:-1]
        gains = np.maximum(rates * (self.low - 1), rates * (self.high - 1))
        return float(self.net_income.sum() + np.sort(gains)[::-1][: self.top].sum())

    def changing_only(self, chosen: np.ndarray) -> "Allowed":
        return replace(self, low=np.where(chosen, self.low, 1.0), high=np.where(chosen, self.high, 1.0), top=None)

    def rounded(self, scale: np.ndarray) -> np.ndarray:
        """Round each scale to the side that earns more."""
        steps = np.round(scale * _SCALE_STEPS, 8)  # so that a whole number stays one
        steps = np.where(self.net_income[:-1] >= 0, np.ceil(steps), np.floor(steps))
        return np.asarray(np.clip(steps / _SCALE_STEPS, self.low, self.high))


def heights(planes: list[np.ndarray], scale: np.ndarray) -> np.ndarray:
    return np.array([total_at(plane, scale) for plane in planes])


@dataclass(frozen=True, eq=False, kw_only=True)
class ProximalStep:
    planes: list[np.ndarray]  # each [position + 1]
    centre: np.ndarray  # z
    curvature: np.ndarray  # d
    allowed: Allowed

    def solve(self) -> np.ndarray:
        scale, slope = self._without_top()
        if self.allowed.top is not None and np.count_nonzero(scale != 1) > self.allowed.top:
            scale = self._with_top(slope, self.allowed.top)
        return self.allowed.rounded(scale)

    def _penalty(self, scale: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.curvature * (scale - self.centre) ** 2 / 2)

    def _net_slope(self, slope: np.ndarray, price: float) -> np.ndarray:
        return np.asarray(slope - price * self.allowed.net_income[:-1])

    def _scale_for(self, net_slope: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(self.centre - net_slope / self.curvature, self.allowed.low, self.allowed.high))

    def _without_top(self) -> tuple[np.ndarray, np.ndarray]:
        """Return x, and Σ λ_k g_k. Few planes matter, so they are taken in one by one, as the answer runs into them."""
        used = [int(heights(self.planes, self.centre).argmax())]
        multipliers = np.ones(2)  # μ, and then λ
        while True:
            planes = np.array([self.planes[number] for number in used])
            if len(used) > 1:
                multipliers = self._best_multipliers(planes, start=np.append(multipliers, 0.0))
            slope = multipliers[1:] @ planes[:, :-1]
            _, scale = self._around_least_price(slope, self._scale_for)
            found = heights(self.planes, scale)
            if found.max() <= found[used].max() + _MISSED_PLANE:
                return scale, slope
            used.append(int(found.argmax()))

    def _best_multipliers(self, planes: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Maximise the dual. Its gradient is the income that x lacks, and then the planes' heights at x."""

        def negative_dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
            scale = self._scale_for(self._net_slope(multipliers[1:] @ planes[:, :-1], price=multipliers[0]))
            lacking = self.allowed.target - total_at(self.allowed.net_income, scale)
            gradient = np.append(lacking, planes @ np.append(scale, 1.0))
            return -float(multipliers @ gradient + self._penalty(scale).sum()), -gradient

        weights_add_up = LinearConstraint(np.append(0.0, np.ones(len(planes))), 1, 1)
        bounds = [(0, None)] * len(start)
        found = minimize(
            negative_dual, start, jac=True, method="SLSQP", bounds=bounds, constraints=weights_add_up, tol=ROUNDING
        )
        return np.asarray(found.x)

    def _around_least_price(
        self, slope: np.ndarray, scale_for: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the scales just below the least μ that keeps the income, and those at it, however rough λ is."""

        def scale_at(price: float) -> np.ndarray:
            return scale_for(self._net_slope(slope, price))

        too_low = 0.0
        if self.allowed.keeps_income(scale_at(too_low)):
            return scale_at(too_low), scale_at(too_low)
        enough = 1.0
        for _ in range(_MOST_DOUBLINGS):
            if self.allowed.keeps_income(scale_at(enough)):
                break
            too_low = enough
            enough *= 2
        for _ in range(_BISECTIONS):
            middle = (too_low + enough) / 2
            if self.allowed.keeps_income(scale_at(middle)):
                enough = middle
            else:
                too_low = middle
        return scale_at(too_low), scale_at(enough)

    def _with_top(self, slope: np.ndarray, top: int) -> np.ndarray:
        """Choosing the positions is not convex. Try those that gain most by changing, and those of the centre."""

        def only_the_best(net_slope: np.ndarray) -> np.ndarray:
            scale = self._scale_for(net_slope)
            gain = net_slope * (1 - scale) + self._penalty(1.0) - self._penalty(scale)
            scale[np.argpartition(-gain, top)[top:]] = 1
            return scale

        tried = []
        examples = [self.centre]
        for _ in range(_CHOICES):
            # Income jumps where one position displaces another. The choice that spends too much may do, in part.
            examples += self._around_least_price(slope, only_the_best)
            for example in examples:
                allowed = self.allowed.changing_only(example != 1)
                if allowed.most_income >= allowed.target - ROUNDING:
                    scale, slope = replace(self, allowed=allowed)._without_top()
                    tried.append(scale)
            examples = []
        return min(filter(self.allowed.keeps_income, tried), key=self._objective)

    def _objective(self, scale: np.ndarray) -> float:
        return float(heights(self.planes, scale).max() + self._penalty(scale).sum())
