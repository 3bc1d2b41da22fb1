"""Choosing the names to tilt, and tabulating their tilt.

An untilted step of probability p and loss x multiplies the variance of a tail estimate by about exp(p (exp(θ x) - 1)²),
where 1 / θ is the loss over which the tail's probability falls by a factor of e. That exponent is the step's *score*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ccportfolio.copula import student_quantile
from ccportfolio.engine.importance.surrogate import Surrogate
from ccportfolio.engine.importance.tilt import CELL_PROBABILITIES, RUNGS, SCORE_EDGES, ConditionalPds, Tilt, TiltedNames
from ccportfolio.engine.individual import Individuals
from ccportfolio.model.columns import plain, run_starts, spans, sums
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel

MOST_SEATS = 2**15
MOST_VARIABLES = 4096  # random EADs and LGDs that are tilted,
VARIABLES_OF_A_NAME = 3
_SEAT_WORK = 8.0  # nanoseconds
_STEEPEST = 50.0  # θ x
_MIDDLES = np.r_[-2.0, (SCORE_EDGES[1:-2] + SCORE_EDGES[2:-1]) / 2, SCORE_EDGES[-2] + 0.2]


class Aim(NamedTuple):
    loss: float  # the mean of the tilted loss
    cap: float  # a name that loses more is tilted only in proportion to its loss, as ES asks


class TailShape(NamedTuple):
    """Of the main target."""

    scale: float  # 1 / θ
    cap: float
    excess: float  # E[(L - VaR)+], with room for the noise that ES can bear
    pd_ratio: np.ndarray  # by pool: the PD in the tail over the usual one


def scores_of(surrogate: Surrogate, losses: LossModel, tail: TailShape) -> np.ndarray:
    """Return each step's score for one obligor. One that alone makes a tail that matters to ES gets at least 1."""
    steps, rows = surrogate.steps, len(losses.count)
    size, pds = steps.size + steps.along, np.minimum(steps.pd * np.r_[tail.pd_ratio, 0][surrogate.pool], 0.5)
    exponent = np.minimum(np.minimum(size * np.sqrt(surrogate.second), tail.cap) / tail.scale, 12)
    scores = np.maximum(pds, steps.pd) * np.expm1(exponent) ** 2 * steps.size / np.maximum(size, 1e-300)
    most = sums(losses.owner, losses.limits(-1)[1], rows)[steps.obligor] + steps.along
    big = np.flatnonzero((most > tail.cap / 3) & (steps.size > 0))
    # The share of its expected loss that comes from such a default, if its loss were lognormal.
    sigma = np.sqrt(np.log(surrogate.second[big]) + 1e-9)
    alone = np.where(np.isfinite(most[big]), 1, ndtr(np.log(3 * size[big] / tail.cap) / sigma + sigma / 2))
    alone *= steps.pd[big] * steps.size[big] / tail.excess
    if alone @ losses.count[steps.obligor[big]] > 1e-4:
        scores[big] = np.maximum(scores[big], np.minimum(1e6 * alone, 1))
    return np.asarray(np.where(steps.pd < 0.5, scores, 0))


def _chosen(scores: np.ndarray, count: np.ndarray, work: float) -> np.ndarray:
    """Return the steps that are worth their cost, the best first. ``work`` is that of a scenario without them."""
    order = np.flatnonzero(scores > 2e-5)
    order = order[np.argsort(-scores[order], kind="stable")]
    order = order[count[order] <= MOST_SEATS]
    seats, gain = np.r_[0, np.cumsum(count[order])], np.r_[0, np.cumsum(scores[order] * count[order])]
    cost = np.log(work + _SEAT_WORK * seats) - 2 * gain + 0.2 * (seats > 0)
    return order[: int(cost[seats <= MOST_SEATS].argmin())]


@dataclass(frozen=True, eq=False)
class LargeNames:
    model: FactorModel
    losses: LossModel
    surrogate: Surrogate
    step: np.ndarray  # sorted by name and obligor
    rank: np.ndarray

    @classmethod
    def choose(
        cls, model: FactorModel, losses: LossModel, surrogate: Surrogate, tail: TailShape
    ) -> "LargeNames | None":
        steps, count = surrogate.steps, losses.count[surrogate.steps.obligor]
        defaults = (steps.pd * np.r_[tail.pd_ratio, 0][surrogate.pool])[: len(losses.count)] @ losses.count
        step = _chosen(scores_of(surrogate, losses, tail), count, 3000 + 30 * defaults)
        order = np.lexsort((steps.obligor[step], model.group[steps.obligor[step]]))
        return cls(model, losses, surrogate, step[order], order) if len(step) else None

    @cached_property
    def bulk_powers(self) -> np.ndarray:
        size = self.surrogate.steps.size.copy()
        size[self.step] = 0
        return self.surrogate.power_sums(size)[..., None]

    @cached_property
    def _variables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each tilted variable's step, its place among the step's, its label, and its effect by cell."""
        severity = self.losses.severity
        best = np.flatnonzero(
            (self.step < len(self.losses.count)) & (self.rank < MOST_VARIABLES // VARIABLES_OF_A_NAME)
        )
        first, last = (np.searchsorted(severity.obligor, self.step[best], side) for side in ("left", "right"))
        span, variable = spans(first, np.minimum(last - first, VARIABLES_OF_A_NAME))
        distribution, amount = severity.distribution[variable], self.surrogate.steps.size[self.step[best[span]]]
        ratio = distribution.quantiles(_MIDDLES) / np.maximum(distribution.mean(), 1e-300)[:, None]
        effect = (amount * severity.share[variable])[:, None] * (np.minimum(ratio, 1e30) - 1)
        return best[span], variable - first[span], severity.label[variable], effect

    def _ladder(self, aim: Aim, thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return, for each θ, the steps' E[exp(θ x)] - 1 and tilted mean losses, and the variables' ratios by cell."""
        steps, (step, _, _, effect) = self.surrogate.steps, self._variables
        size, whole = steps.size[self.step], steps.size[self.step] + steps.along[self.step]

        def tilted(loss: np.ndarray, theta: np.ndarray) -> np.ndarray:
            exponent = np.minimum(theta * np.clip(loss, 0, aim.cap), _STEEPEST)
            return np.asarray(np.exp(exponent) * np.clip(loss / aim.cap, 1, 1e8))

        usual, cells = tilted(whole[:, None], thetas), tilted((whole[step, None] + effect)[:, None], thetas[:, None])
        moments, sizes, mean = usual.copy(), np.repeat(size[:, None], len(thetas), axis=1), cells @ CELL_PROBABILITIES
        np.multiply.at(moments, step, mean / usual[step])
        np.add.at(sizes, step, (cells * np.minimum(effect, aim.cap)[:, None]) @ CELL_PROBABILITIES / mean)
        sizes = np.clip(sizes, 0, (size * np.minimum(aim.cap / whole, 1e9))[:, None])
        ratios = cells - (1 - 1e-9)
        return np.clip(moments - 1, 0, 1e26), sizes, ratios / (ratios @ CELL_PROBABILITIES)[..., None]

    def _steepest(self, aim: Aim, count: np.ndarray) -> float:
        """Return a θ that meets the aim in a usual year, or does most of what tilting can do."""
        steps = self.surrogate.steps
        thetas, pds = np.geomspace(0.5, 3000, 22) / aim.cap, steps.pd[self.step, None]
        odds, sizes, _ = self._ladder(aim, thetas)
        means = count @ (sizes * (1 + odds) * pds / (1 + odds * pds))
        wanted = min(aim.loss - self.surrogate.pd @ self.bulk_powers[0, :, 0], 0.7 * means.max())
        return 1.3 * float(np.exp(np.interp(wanted, np.maximum.accumulate(means), np.log(thetas))))

    def tilt(self, aims: list[Aim]) -> Tilt:
        """The seats are numbered from 0 until a layout gives them their own."""
        model, steps, (step, place, label, effect) = self.model, self.surrogate.steps, self._variables
        obligor, size = steps.obligor[self.step], steps.size[self.step]
        count, group, rows = self.losses.count[obligor], model.group[obligor], run_starts(obligor)
        ladders = [self._ladder(aim, np.linspace(0, self._steepest(aim, count), RUNGS)) for aim in aims]
        odds, sizes, ratios = (np.concatenate(column, axis=1) for column in zip(*ladders, strict=True))
        variable = np.full((len(obligor), place.max(initial=0) + 1), -1)
        variable[step, place] = np.arange(len(step))
        first = run_starts(np.where(group < 0, -1 - obligor, group))
        names = TiltedNames(
            first_step=np.r_[first, len(obligor)],
            copies=np.where(group < 0, count, 1)[first],
            first_seat=np.repeat(np.cumsum(count[rows]) - count[rows], np.diff(rows, append=len(obligor))),
            members=np.where(group < 0, 1, count),
            size=size,
            boost=plain(odds * (size / (size + steps.along[self.step]))[:, None]),
            variable=variable,
            label=plain(label, np.int64),
            effect=plain(effect),
            ratio=plain(ratios),
        )
        groups, caps = np.repeat(group[rows], count[rows]).astype(np.int64), np.array([aim.cap for aim in aims])
        pools = np.flatnonzero(self.bulk_powers[0, :, 0])
        bulk = self.surrogate.curves
        return Tilt(
            names=names,
            obligors=obligor[rows],
            seats=Individuals(np.arange(len(groups)), groups, model.group_correlation),
            steps=ConditionalPds(
                model.loadings, model.risk_class[obligor], student_quantile(steps.pd[self.step], model.nu)
            ),
            odds=plain(odds, np.float32),
            tilted_size=plain(count[:, None] * sizes * (1 + odds) / np.repeat(caps, RUNGS), np.float32),
            bulk=ConditionalPds(bulk.loadings, bulk.risk_class[pools], bulk.threshold[pools]),
            bulk_size=self.bulk_powers[0, pools, 0] / caps[:, None],
            goals=np.array([aim.loss for aim in aims]) / caps,
        )
