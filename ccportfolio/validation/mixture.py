"""The loss distribution mixed over draws of the parameters, each with the same share."""

from typing import NamedTuple

import numpy as np

from ccportfolio.model import CapitalRule

_BATCHES = 10  # of successive draws, which a Markov chain may have made alike


class DrawnLosses(NamedTuple):
    el: float
    losses: np.ndarray  # by scenario
    weights: np.ndarray  # they add up to 1


def _capital(losses: np.ndarray, weights: np.ndarray, el: float, rule: CapitalRule) -> float:
    """The losses are in falling order."""
    tail_weight = (1 - rule.level) * weights.sum()
    var = losses[np.searchsorted(weights.cumsum(), tail_weight, side="right")]
    if rule.measure == "var":
        return float(var - el)
    return float(var + weights @ np.maximum(losses - var, 0) / tail_weight - el)


def mixed_capital(draws: list[DrawnLosses], rule: CapitalRule) -> tuple[float, float]:
    """Return the mixture's capital, and its error from having only so many draws, by a jackknife over batches."""
    batches = min(_BATCHES, len(draws))
    batch = np.arange(len(draws)) * batches // len(draws)  # by draw
    els = np.array([draw.el for draw in draws])
    losses = np.concatenate([draw.losses for draw in draws])
    order = np.argsort(-losses)
    losses = losses[order]
    weights = np.concatenate([draw.weights for draw in draws])[order]
    batch_of_loss = np.repeat(batch, [len(draw.losses) for draw in draws])[order]
    without_each = [
        _capital(losses, weights * (batch_of_loss != number), els[batch != number].mean(), rule)
        for number in range(batches)
    ]
    return _capital(losses, weights, els.mean(), rule), float(np.sqrt((batches - 1) * np.var(without_each)))
