import numba
import numpy as np
from scipy import stats

from ccportfolio.engine import sobol
from ccportfolio.engine.streams import fork

SIZE = 2**sobol.BITS


@numba.njit
def scrambled(seed, column):
    return np.array([sobol.scramble(fork(np.uint64(9), seed), int(point)) for point in column])


def test_the_points_are_scipys():
    assert np.array_equal(sobol.points(40), stats.qmc.Sobol(32, scramble=False).random_base2(sobol.BITS) * SIZE)


def test_scrambling_keeps_one_point_in_every_stratum():
    x, y = (scrambled(seed, column[:256]) for seed, column in enumerate(sobol.points(2).T))
    for bits in range(9):
        assert len(set(zip(x >> (sobol.BITS - bits), y >> (sobol.BITS - 8 + bits), strict=True))) == 256


def test_a_scrambled_point_is_uniform():
    found = np.array([scrambled(seed, np.array([0, 2741])) for seed in range(20_000)])
    for column in found.T:
        assert stats.chisquare(np.bincount(column, minlength=SIZE)).pvalue > 1e-3
