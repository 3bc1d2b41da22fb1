"""A pool's moments given the factors, as weights on the grid of conditional PDs.

The cumulants of a sum of independent losses x_i are sums too. The variance is Σ E[x_i²] - Σ E[x_i]². Every Σ E[x_iⁿ] is
linear in the conditional PDs, so the terms of all names can be spread on the grid once.

Σ E[x_i]² is not linear. For it, a name's mean is written as one amount times one conditional PD, which is exact for a
constant loss. For any other, the two are chosen to give the right mean, and the right slope, in a typical scenario of
the tail. Under Frye-Jacobs, E[x_i²] and E[x_i³] are fitted in the same way. bias.py allows for both.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from ccportfolio.engine.pooling.terms import Block, Terms, TermSource
from ccportfolio.jit import kernel
from ccportfolio.model.factors import FactorDraws, FactorModel, conditional_probit
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import Table, cubic, normal_cdf, to_student_cdf
from ccportfolio.model.losses import LossModel
from ccportfolio.model.threshold_grid import GridPoints, ThresholdGrid, scores_of, threshold_table
from ccportfolio.parallel import ordered_map

_FARTHEST_FIT = 2.0  # of a fitted PD from the PD to the horizon, in normal scores
_LEAST_PD = 1e-100  # in the reference scenario: it can be squared and divided by
_BLOCKS_A_TASK = 16  # for a thread. It is fixed, so that the sums run in the same order on any number of threads.
_POINTS_A_PASS = 4  # over the scenarios, so that a total is loaded and stored a quarter as often
_PDS_AT_ONCE = 2**16  # half a megabyte, which stays in the cache


class Moments(NamedTuple):
    """Sums over a pool's obligors, given the factors. Each is [horizon, scenario], and x is in the pool's unit."""

    squared_means: np.ndarray  # Σ E[x]²
    mean: np.ndarray  # Σ E[x]
    second: np.ndarray  # Σ E[x²]
    third: np.ndarray  # Σ E[x³]
    defaults: np.ndarray  # Σ p
    migration_mean: np.ndarray | None = None  # the part of Σ E[x] from changes of rating
    migration_second: np.ndarray | None = None  # and that of Σ E[x²]

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.second - self.squared_means, 0)

    @property
    def typical_pd(self) -> np.ndarray:
        """The conditional PD, if all names had the same and each a fixed loss."""
        return np.clip(self.squared_means / np.maximum(self.second, TINY), 0, 1)

    @property
    def third_cumulant(self) -> np.ndarray:
        """Exact for such names, each of which has x³ p (1 - p) (1 - 2 p)."""
        p = self.typical_pd
        return np.asarray(self.third * (1 - p) * (1 - 2 * p))


@dataclass(frozen=True, eq=False)
class MomentWeights:
    points: GridPoints
    weights: np.ndarray  # [field of Moments, horizon, point]: of p² for the first field, and of p for the others

    @classmethod
    def of(cls, grid: ThresholdGrid, weights: np.ndarray) -> "MomentWeights":
        """Keep the points that have any weight, repeating the first with none to fill the last pass."""
        used = np.flatnonzero(weights.any(axis=(0, 1)))
        filling = -len(used) % _POINTS_A_PASS
        kept = np.pad(weights[:, :, used], [(0, 0), (0, 0), (0, filling)])
        return cls(grid.points.only(np.r_[used, np.repeat(used[:1], filling)]), np.ascontiguousarray(kept))

    def at(self, draws: FactorDraws) -> np.ndarray:
        """Return the fields of Moments, as [field, horizon, scenario]."""
        fields, horizons, points = self.weights.shape
        out = np.zeros((fields, horizons, len(draws.scale)))
        size = _POINTS_A_PASS * max(1, _PDS_AT_ONCE // (_POINTS_A_PASS * len(draws.scale)))
        for first in range(0, points, size):
            pds = self.points.only(slice(first, first + size)).conditional_pds(draws)
            _add_products(self.weights[1:], first, pds, out[1:])
            _add_products(self.weights[:1], first, np.square(pds, out=pds), out[:1])
        return out


@kernel
def _add_products(weights: np.ndarray, first: int, values: np.ndarray, out: np.ndarray) -> None:
    """Add weights[:, :, first:] @ values to ``out``. Not BLAS, whose rounding may depend on the size of the chunk."""
    for field in range(weights.shape[0]):
        for horizon in range(weights.shape[1]):
            total = out[field, horizon]
            row = weights[field, horizon, first:]
            for j in range(0, len(values), _POINTS_A_PASS):
                w = (row[j], row[j + 1], row[j + 2], row[j + 3])
                v = (values[j], values[j + 1], values[j + 2], values[j + 3])
                if w[0] != 0 or w[1] != 0 or w[2] != 0 or w[3] != 0:
                    for s in range(len(total)):
                        total[s] += (w[0] * v[0][s] + w[1] * v[1][s]) + (w[2] * v[2][s] + w[3] * v[3][s])


class Reference(NamedTuple):
    """A typical scenario of the tail, in which the fitted moments are exact."""

    nu: float
    scale: float  # W
    mean: np.ndarray  # [risk class]: m
    sd: np.ndarray  # [risk class]
    threshold: Table  # c, against the PD's normal score

    @classmethod
    def of(cls, model: FactorModel, scale: float, factors: np.ndarray) -> "Reference":
        loadings = model.loadings
        return cls(
            nu=model.nu,
            scale=scale,
            mean=(loadings.weight * factors[loadings.factor]).sum(axis=1),
            sd=loadings.sd,
            threshold=threshold_table(model.nu),
        )

    def pds(self, risk_class: np.ndarray, score: np.ndarray) -> np.ndarray:
        out = np.empty(len(score))
        _fill_reference_pds(self, risk_class, score, out)
        return out

    def scores(self, risk_class: np.ndarray, conditional_pds: np.ndarray) -> np.ndarray:
        """The inverse of ``pds``."""
        values = (scores_of(conditional_pds) * self.sd[risk_class] + self.mean[risk_class]) / self.scale
        to_student_cdf(self.nu, values)
        return scores_of(values)


@kernel
def _fill_reference_pds(reference: Reference, risk_class: np.ndarray, score: np.ndarray, out: np.ndarray) -> None:
    table = reference.threshold
    for j in range(len(out)):
        threshold = cubic(table.values, 0, len(table.values), (score[j] - table.start) * table.per_unit)
        row = np.uint64(risk_class[j])
        out[j] = conditional_probit(threshold, reference.scale, reference.mean[row], reference.sd[row])
    for j in range(len(out)):
        out[j] = max(normal_cdf(out[j]), _LEAST_PD)


@kernel
def _add_to_fits(terms: Terms, pds: np.ndarray, value: np.ndarray, value_times_score: np.ndarray) -> None:
    for j in range(len(pds)):
        obligor = np.uint64(terms.obligor[j])
        horizon = np.uint64(terms.horizon[j])
        for moment in range(value.shape[2]):
            part = terms.amounts[j, moment] * pds[j]
            value[obligor, horizon, moment] += part
            value_times_score[obligor, horizon, moment] += part * terms.score[j]


class _Fit(NamedTuple):
    """Moments in the reference scenario. Each field is [obligor, horizon, moment].

    The slope of log p is nearly linear in the score. So one PD at the terms' mean score has the slope of their sum.
    """

    value: np.ndarray
    value_times_score: np.ndarray

    def plus(self, other: "_Fit") -> "_Fit":
        return _Fit(self.value + other.value, self.value_times_score + other.value_times_score)

    def score(self, usual: np.ndarray) -> np.ndarray:
        """``usual`` is the score of the PD to the horizon, as [obligor, horizon, 1]."""
        mean = np.divide(self.value_times_score, self.value, out=usual + 0 * self.value, where=self.value > 0)
        return np.asarray(np.clip(mean, usual - _FARTHEST_FIT, usual + _FARTHEST_FIT))


class _Gatherer:
    """Spreads the terms of one block after another. Its weights are [point, horizon, moment]."""

    def __init__(self, model: FactorModel, losses: LossModel, grid: ThresholdGrid, reference: Reference) -> None:
        self._model = model
        self._losses = losses
        self._grid = grid
        self._reference = reference
        shape = (grid.size, len(losses.horizons))
        self._squared_means = np.zeros((*shape, 1))
        self._default_terms = np.zeros((*shape, 3))  # without migration, by period
        self._fitted = np.zeros((*shape, 3))  # under Frye-Jacobs
        self._rating_terms = np.zeros((*shape, 3))
        self._defaults = np.zeros((*shape, 1))

    def weights(self) -> np.ndarray:
        """Return [field of Moments, horizon, point]."""
        loss = self._up_to_horizons(self._default_terms) + self._fitted + self._rating_terms
        fields = [self._squared_means, loss, self._defaults]
        if self._losses.revalues:
            fields.append(self._rating_terms[:, :, :2])
        return np.concatenate(fields, axis=2).T

    def _up_to_horizons(self, of_defaults: np.ndarray) -> np.ndarray:
        return of_defaults if self._losses.revalues else of_defaults.cumsum(axis=1)

    def _spread(self, block: Block, terms: Terms, out: np.ndarray) -> None:
        count = self._losses.count[block.obligors]
        amounts = terms.amounts if (count == 1).all() else terms.amounts * count[terms.obligor, None]
        risk_class = self._model.risk_class[block.obligors][terms.obligor]
        self._grid.spread(risk_class, terms.score, terms.horizon, amounts, out)

    def _reference_pds(self, block: Block, terms: Terms) -> np.ndarray:
        return self._reference.pds(self._model.risk_class[block.obligors][terms.obligor], terms.score)

    def _fit(self, block: Block, many: list[Terms], moments: int, of_defaults: bool = True) -> _Fit:
        fit = _Fit(*np.zeros((2, len(block.obligors), len(self._losses.horizons), moments)))
        for terms in many:
            _add_to_fits(terms, self._reference_pds(block, terms), *fit)
        return _Fit(*map(self._up_to_horizons, fit)) if of_defaults else fit

    def _single_terms(self, score: np.ndarray) -> Terms:
        """Return a term with the amount 1 for each score[obligor, horizon]."""
        obligor, horizon = np.indices(score.shape[:2], np.int32).reshape(2, -1)
        return Terms(obligor, horizon, np.ascontiguousarray(score).ravel(), np.ones((score.size, 1)))

    def add(self, block: Block) -> None:
        pds = np.stack([by_obligor[block.obligors] for by_obligor in self._losses.curves.pds], axis=1)
        usual = scores_of(pds)[:, :, None]
        self._spread(block, self._single_terms(usual)._replace(amounts=(pds > 0).reshape(-1, 1) * 1.0), self._defaults)

        mean = self._add_frye_jacobs(block, usual) if self._losses.frye_jacobs else self._add_defaults(block)
        downside = mean  # gains would cancel losses, and leave the mean score adrift
        if self._losses.revalues:
            ratings = block.rating_terms()
            self._spread(block, ratings, self._rating_terms)
            downside = mean.plus(self._fit(block, [block.rating_terms(gains=False)], moments=1, of_defaults=False))
            mean = mean.plus(self._fit(block, [ratings], moments=1, of_defaults=False))

        single = self._single_terms(downside.score(usual))
        amount = mean.value.ravel() / self._reference_pds(block, single)
        self._spread(block, single._replace(amounts=amount[:, None] ** 2), self._squared_means)

    def _add_defaults(self, block: Block) -> _Fit:
        """Spread three moments of the loss from defaults, and return its mean."""
        many = [block.default_terms(valuation) for valuation in block.valuations()]
        for terms in many:
            self._spread(block, terms, self._default_terms)
        return self._fit(block, many, moments=1)

    def _add_frye_jacobs(self, block: Block, usual: np.ndarray) -> _Fit:
        """The same under Frye-Jacobs, which multiplies a default's loss by a markup k, and its moments by kⁿ."""
        valuations = list(block.valuations())
        mean_terms = [terms for valuation in valuations for terms in block.frye_jacobs_terms(valuation)]
        for terms in mean_terms:
            self._spread(block, terms, self._default_terms)
        mean = self._fit(block, mean_terms, moments=1)

        stretch = self._lgd_stretch(block)
        unmarked = self._fit(block, [block.default_terms(valuation, stretch) for valuation in valuations], moments=3)
        markup = mean.value[:, :, 0] / np.where(unmarked.value[:, :, 0] != 0, unmarked.value[:, :, 0], 1)
        unmarked_score = unmarked.score(usual)
        losing = self._reference_pds(block, self._single_terms(mean.score(usual)))
        defaulting = self._reference_pds(block, self._single_terms(unmarked_score[:, :, 0]))
        downturn_lgd = np.minimum(losing / defaulting, 1)
        for power in (2, 3):
            # For a constant exposure, E[xⁿ] is EADⁿ times p × (the downturn LGD)ⁿ. The PD that has this product for its
            # conditional PD in the reference scenario keeps near the product in the others.
            single = self._single_terms(unmarked_score[:, :, power - 1])
            product = self._reference_pds(block, single) * downturn_lgd**power
            risk_class = self._model.risk_class[block.obligors][single.obligor]
            single = single._replace(score=self._reference.scores(risk_class, product))
            value = unmarked.value[:, :, power - 1] * markup**power
            amounts = np.zeros((value.size, 3))
            amounts[:, power - 1] = value.ravel() / self._reference_pds(block, single)
            self._spread(block, single._replace(amounts=amounts), self._fitted)
        return mean

    def _lgd_stretch(self, block: Block) -> np.ndarray:
        """By span: what Frye-Jacobs does to the SD of a random LGD, which it moves towards 1, over what k does."""
        risk_class = self._model.risk_class[block.span_obligor]
        pd = self._losses.curves.pds[-1][block.span_obligor]
        lgd = block.spans.lgd
        downturn = self._reference.pds(risk_class, scores_of(pd * lgd)) / self._reference.pds(risk_class, scores_of(pd))
        stretch = (1 - downturn) / np.maximum(1 - lgd, TINY) * lgd / downturn
        return np.where(downturn > lgd, np.maximum(stretch, 0), 1)


def weights_on_grid(
    model: FactorModel, losses: LossModel, obligors: np.ndarray, grid: ThresholdGrid, reference: Reference, unit: float
) -> np.ndarray:
    """Return [field of Moments, horizon, point] for these rows of the obligor table, in one pass over their loans."""
    source = TermSource(losses, unit)

    def gathered(blocks: list[np.ndarray]) -> np.ndarray:
        gatherer = _Gatherer(model, losses, grid, reference)
        for block in blocks:
            gatherer.add(Block(source, block))
        return gatherer.weights()

    blocks = source.split(obligors)
    tasks = [blocks[first : first + _BLOCKS_A_TASK] for first in range(0, len(blocks), _BLOCKS_A_TASK)]
    if len(tasks) <= 1:
        return gathered(blocks)
    return reduce(np.add, ordered_map(gathered, tasks, losses.threads))
