"""How random an obligor's loss on default is: its random EADs and LGDs, and the moments that they give it."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.model.columns import run_starts, sums
from ccportfolio.model.distributions import Distributions
from ccportfolio.model.portfolio import Portfolio
from ccportfolio.model.profiles import LossSpans


def draw_labels(portfolio: Portfolio, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number these steps' EAD and LGD draws within their obligor. Steps with one label share their random number."""
    owner, exposure = portfolio.exposures.obligor, portfolio.steps.exposure[step]
    first = np.zeros(len(portfolio.obligors), np.int32)
    starts = run_starts(owner)
    first[owner[starts]] = starts
    rank = exposure - first[owner[exposure]]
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
        steps, owner, rows = portfolio.steps, portfolio.exposures.obligor, len(portfolio.obligors)
        found = []
        for kind, column in enumerate((steps.ead, steps.lgd)):
            step = spans.step[: len(spans.step) * bool(column.family.any())]
            step = step[column.family[step] != 0]
            step = step[run_starts(steps.exposure[step])]
            exposure, part = steps.exposure[step], column[step]
            found.append((exposure, draw_labels(portfolio, step)[kind], part.family, part.a, part.b))
        exposure, label, *parameters = (np.concatenate(column) for column in zip(*found, strict=True))
        obligor = owner[exposure]
        share = expected[exposure] / np.maximum(sums(owner, expected, rows)[obligor], 1e-300)
        _, first, variable = np.unique(obligor * 2.0**31 + label, return_index=True, return_inverse=True)
        obligor, label, share = obligor[first], label[first], sums(variable, share, len(first))
        distribution = Distributions(*parameters)[first]
        mean = np.maximum(distribution.mean(), 1e-90)
        second, third = (np.clip(distribution.moment(n) / mean**n, 1, 1e30) for n in (2, 3))
        variance, skew = share**2 * (second - 1), share**3 * np.maximum(third - 3 * second + 2, -1e30)
        order = np.lexsort((-variance, obligor))
        if not len(order):
            return cls(obligor, label, distribution, share, *np.broadcast_to(1.0, (2, rows)))
        variance, skew = sums(obligor, variance, rows), sums(obligor, skew, rows)
        third = np.maximum(1 + 3 * variance + skew, (1 + variance) ** 2)
        return cls(obligor[order], label[order], distribution[order], share[order], 1 + variance, third)
