"""What every kind of random book is drawn with."""

from typing import Any

import numpy as np


class Draft:
    def __init__(self, rng: np.random.Generator, features: set[str]) -> None:
        self.rng = rng
        self.features = features

    def has(self, feature: str) -> bool:
        return feature in self.features

    def pick(self, choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def between(self, low: float, high: float) -> float:
        """Log-uniform, to two digits."""
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.2g}")
