"""Books with exact answers. Each of HARD is awkward for importance sampling in a way of its own."""

from functools import cache
from math import sqrt

import numpy as np

from tests.oracles.exact import ExactBook, Group, Sector

# Three sectors that share a market factor, with a safe name among the risky ones.
SMALL = ExactBook(
    [
        Sector([Group(1, 17, 0.01), Group(6, 3, 0.04), Group(1, 11, 0.002)], (0.5,), own=0.15),
        Sector([Group(10, 2, 0.03), Group(1, 9, 0.1), Group(1, 5, 1e-6)], (0.4,), own=0.1),
        Sector([Group(20, 1, 0.06), Group(2, 7, 0.005)], (0.2,), own=0.16),
    ],
    nu=5,
    step=0.25,
)

# Within 0.25 - 0.05 = 0.2 and between 0.25 + 0.05 = 0.3: valid for seven obligors a sector, but with no real factors.
_UNFACTORED = [
    Sector([Group(5, 1, 0.05), Group(2, 4, 0.02)], (0.5, 1j * sqrt(0.05))),
    Sector([Group(6, 2, 0.03), Group(1, 5, 0.0005)], (0.5, -1j * sqrt(0.05))),
]
CHOLESKY = {"gaussian": ExactBook(_UNFACTORED, step=0.3), "t": ExactBook(_UNFACTORED, nu=6, step=0.3)}

ONE_FACTOR = [Sector([Group(100, 1, 0.02), Group(5, 12, 0.01)], (0.5,)), Sector([Group(40, 2, 0.04)], (0.35,))]


@cache
def own_pds(nu):
    """120 obligors whose PDs all differ, in clusters close enough to be sampled together."""
    rng = np.random.default_rng(5)
    pds = np.repeat([0.002, 0.02, 0.2], 40) * rng.uniform(0.6, 1.6, 120)
    groups = [Group(1, int(loss), float(pd)) for loss, pd in zip(rng.integers(1, 4, 120), pds, strict=True)]
    return ExactBook([Sector(groups[::2], (0.5,)), Sector(groups[1::2], (0.3,))], nu, step=0.25)


HARD = {
    "ordinary": ExactBook(
        [
            Sector([Group(1500, 1, 0.01), Group(150, 5, 0.003)], (0.35,), own=0.08),
            Sector([Group(400, 2, 0.03)], (0.4,)),
        ],
        nu=8,
        step=0.13,
    ),
    "continuous loss": ExactBook([Sector([Group(500, 1, 0.01)], (0.45,))], nu=4, step=0.15, gamma_shape=0.5),
    "three unrelated causes": ExactBook(
        [
            Sector([Group(700, 1, 0.004)], own=0.5),
            Sector([Group(300, 3, 0.001)], own=0.65),
            Sector([Group(500, 2, 0.01)], own=0.25),
        ],
        step=0.02,
    ),
    "a few huge names": ExactBook(
        [
            Sector([Group(600, 1, 0.01)], (0.35,)),
            Sector([Group(1, 400, 0.0004), Group(1, 251, 0.0003), Group(1, 130, 0.002)], (0.15,), own=0.1),
        ],
        step=0.1,
    ),
    "a huge, very safe name": ExactBook(
        [Sector([Group(1000, 1, 0.01)], (0.4,)), Sector([Group(1, 2003, 2e-5)], (0.1,))], step=0.1
    ),
    "tiny": ExactBook([Sector([Group(1, 10, 0.02), Group(1, 23, 0.004), Group(1, 41, 0.0007)], (0.5,))], nu=4),
    "very low PDs": ExactBook([Sector([Group(400, 1, 2e-5), Group(100, 7, 1e-5)], (0.5,))], step=0.1),
    "very low PDs, heavy tails": ExactBook(
        [Sector([Group(400, 1, 1e-4), Group(50, 7, 2e-5)], (0.4,))], nu=4, step=0.15
    ),
    "negative correlation": ExactBook(
        [Sector([Group(800, 1, 0.01)], (0.5,), own=0.05), Sector([Group(400, 2, 0.012)], (-0.5,), own=0.03)], step=0.05
    ),
    "300 sectors": ExactBook(
        [Sector([Group(4, 1, 0.02), Group(1, 3, 0.005)], (0.3,), own=0.2, copies=300)], nu=10, step=0.13
    ),
    "100 unrelated sectors": ExactBook([Sector([Group(60, 1, 0.001)], own=0.6, copies=100)], step=0.05),
    "no correlation": ExactBook([Sector([Group(300, 1, 0.02), Group(40, 6, 0.01), Group(5, 19, 0.01)])]),
    "Cholesky route": CHOLESKY["t"],
}
