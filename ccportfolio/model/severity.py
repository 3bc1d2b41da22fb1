"""How random an obligor's loss on default is: its random EADs and LGDs, and the moments that they give it."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.model.columns import run_starts, sums
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.floors import TINY
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.profiles import LossSpans

_SMALLEST_MEAN = TINY**0.3  # its cube is still above TINY
_LARGEST_MOMENT = 1e30  # keeps the moments of a very wide lognormal finite


def draw_labels(portfolio: Portfolio, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number these steps' EAD and LGD draws within their obligor. Steps with one label share their random number."""
    owner = portfolio.exposures.obligor
    exposure = portfolio.steps.exposure[step]
    first = np.zeros(len(portfolio.obligors), np.int32)
    starts = run_starts(owner)
    first[owner[starts]] = starts
    rank = exposure - first[owner[exposure]]  # among its obligor's exposures
    return 2 * rank + 2, np.where(portfolio.steps.lgd_shared[step], 0, 2 * rank + 1)


@dataclass(frozen=True, eq=False)
class Severity:
    """To first order, the loss over its mean is Y = 1 + sum(share_v (V_v / E V_v - 1)). It only guides estimators."""

    # By random variable V, sorted by obligor and by falling variance:
    obligor: np.ndarray
    label: np.ndarray
    distribution: Distributions
    share: np.ndarray
    # By obligor:
    second: np.ndarray  # E Y²
    third: np.ndarray  # E Y³

    @classmethod
    def of(cls, portfolio: Portfolio, spans: LossSpans, expected: np.ndarray) -> "Severity":
        """``expected`` is the default loss by exposure. An exposure's first random span stands for them all."""
        owner = portfolio.exposures.obligor
        obligors = len(portfolio.obligors)
        exposure, label, distribution = _random_amounts(portfolio, spans)
        obligor = owner[exposure]
        share = expected[exposure] / np.maximum(sums(owner, expected, obligors)[obligor], TINY)
        share *= _random_part(portfolio, exposure, label, distribution)

        # Amounts with one obligor and one label are one variable.
        _, first, variable = np.unique(obligor * 2.0**31 + label, return_index=True, return_inverse=True)
        obligor = obligor[first]
        label = label[first]
        distribution = distribution[first]
        share = sums(variable, share, len(first))
        if not len(first):
            ones = np.broadcast_to(1.0, obligors)
            return cls(obligor, label, distribution, share, second=ones, third=ones)

        # The central moments of each share × V / E V, which add up over an obligor's independent variables.
        mean = np.maximum(distribution.mean(), _SMALLEST_MEAN)
        second = np.clip(distribution.moment(2) / mean**2, 1, _LARGEST_MOMENT)
        third = np.clip(distribution.moment(3) / mean**3, 1, _LARGEST_MOMENT)
        variance = share**2 * (second - 1)
        third_central = share**3 * np.maximum(third - 3 * second + 2, -_LARGEST_MOMENT)
        total_variance = sums(obligor, variance, obligors)
        total_third = 1 + 3 * total_variance + sums(obligor, third_central, obligors)

        order = np.lexsort((-variance, obligor))
        return cls(
            obligor=obligor[order],
            label=label[order],
            distribution=distribution[order],
            share=share[order],
            second=1 + total_variance,
            third=np.maximum(total_third, (1 + total_variance) ** 2),  # E Y³ E Y >= (E Y²)² for any Y >= 0
        )


def _random_part(portfolio: Portfolio, exposure: np.ndarray, label: np.ndarray, amounts: Distributions) -> np.ndarray:
    """Return the part of each mean that the variable scales. Collateral, or a stress, adds a fixed part to an LGD."""
    is_lgd = (label == 0) | (label % 2 == 1)
    fixed = np.where(is_lgd, portfolio.exposures.lgd_add[exposure], 0)
    random = np.where(is_lgd, portfolio.exposures.lgd_multiplier[exposure], 1) * amounts.mean()
    return np.where(fixed > 0, random / np.maximum(random + fixed, TINY), 1)


def _random_amounts(portfolio: Portfolio, spans: LossSpans) -> tuple[np.ndarray, np.ndarray, Distributions]:
    """Return the exposure, the label and the distribution of each exposure's first random EAD and first random LGD."""
    steps = portfolio.steps
    found = []
    for kind, column in enumerate((steps.ead, steps.lgd)):
        step = spans.step[column.family[spans.step] != 0] if column.family.any() else spans.step[:0]
        step = step[run_starts(steps.exposure[step])]
        amounts = column[step]
        found.append((steps.exposure[step], draw_labels(portfolio, step)[kind], amounts.family, amounts.a, amounts.b))
    exposure, label, *parameters = (np.concatenate(column) for column in zip(*found, strict=True))
    return exposure, label, Distributions(*parameters)
