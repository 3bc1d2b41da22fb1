"""Sobol points, and Owen's scrambling of them."""

import numpy as np

from ccportfolio.engine.streams import Key, fork
from ccportfolio.jit import inline

BITS = 12  # a scrambling has 4,096 points
_BITS_A_HASH = 6  # six bits need 63 coins, and a hash has 64

# Joe and Kuo's direction numbers m_1 to m_12, a row a dimension. A test holds the points to SciPy's, whose own
# generator is not used because importing scipy.stats takes as long as simulating a large book.
_DIRECTIONS = np.array(
    [
        [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
        [1, 3, 5, 15, 17, 51, 85, 255, 257, 771, 1285, 3855],
        [1, 3, 3, 9, 29, 23, 71, 197, 209, 627, 1907, 1369],
        [1, 3, 1, 5, 31, 29, 81, 147, 433, 149, 719, 3693],
        [1, 1, 1, 11, 31, 55, 61, 157, 181, 191, 1291, 3851],
        [1, 1, 3, 3, 25, 9, 43, 251, 449, 449, 1347, 323],
        [1, 3, 5, 13, 11, 37, 31, 227, 381, 143, 241, 3889],
        [1, 1, 5, 5, 17, 9, 9, 45, 237, 633, 65, 1601],
        [1, 1, 5, 5, 5, 53, 53, 113, 113, 353, 1873, 785],
        [1, 1, 7, 11, 19, 37, 69, 91, 103, 871, 913, 1009],
        [1, 1, 5, 1, 1, 27, 79, 35, 175, 695, 1021, 2333],
        [1, 1, 1, 3, 11, 43, 75, 43, 425, 37, 1813, 1317],
        [1, 3, 5, 5, 31, 35, 113, 51, 31, 133, 1197, 1511],
        [1, 3, 3, 9, 7, 49, 33, 163, 483, 681, 2023, 2129],
        [1, 1, 1, 15, 21, 21, 77, 157, 61, 371, 1001, 2257],
        [1, 3, 1, 13, 27, 49, 35, 133, 331, 475, 1389, 1707],
        [1, 1, 1, 15, 7, 5, 123, 103, 287, 321, 1109, 255],
        [1, 3, 1, 15, 13, 25, 27, 109, 131, 897, 1687, 2495],
        [1, 1, 5, 5, 19, 61, 87, 187, 463, 599, 225, 3331],
        [1, 3, 7, 11, 23, 15, 103, 65, 67, 327, 75, 2135],
        [1, 3, 7, 13, 13, 15, 69, 81, 339, 887, 733, 925],
        [1, 1, 3, 13, 7, 35, 63, 113, 401, 19, 221, 2999],
        [1, 3, 5, 9, 1, 25, 53, 137, 331, 813, 193, 2777],
        [1, 3, 1, 13, 9, 35, 107, 57, 427, 201, 1429, 1825],
        [1, 3, 1, 5, 27, 61, 31, 149, 287, 245, 1945, 751],
        [1, 1, 5, 11, 19, 41, 61, 213, 5, 385, 655, 2183],
        [1, 3, 5, 3, 3, 13, 69, 157, 207, 521, 519, 1551],
        [1, 1, 7, 13, 1, 19, 1, 181, 109, 779, 161, 117],
        [1, 3, 7, 5, 13, 19, 59, 247, 109, 861, 1087, 3827],
        [1, 1, 3, 9, 25, 29, 41, 3, 471, 445, 803, 3503],
        [1, 3, 5, 13, 23, 1, 55, 151, 485, 951, 155, 1481],
        [1, 3, 7, 3, 13, 59, 17, 43, 109, 629, 849, 359],
    ]
)
DIMENSIONS = len(_DIRECTIONS)


def points(dimensions: int) -> np.ndarray:
    """Return the first 2 ** BITS points, times 2 ** BITS, in up to 32 dimensions."""
    directions = _DIRECTIONS[:dimensions] << np.arange(BITS - 1, -1, -1)
    found = np.zeros((1, len(directions)), np.uint16)
    for direction in directions.T.astype(np.uint16):
        found = np.vstack([found, found[::-1] ^ direction])  # in Gray code order
    return found


@inline
def scramble(key: Key, point: int) -> int:
    """Flip each bit at random, by a coin of its own for each value of the bits above it.

    A string of bits is numbered by putting a 1 before it, so that strings of different lengths differ.
    """
    flips = 0
    bits_above = 1
    for done in range(0, BITS, _BITS_A_HASH):
        coins = fork(key, bits_above)
        bits_since_hash = 1
        for level in range(done, done + _BITS_A_HASH):
            coin = int((coins >> np.uint64(bits_since_hash)) & np.uint64(1))
            flips = 2 * flips + coin
            bit = (point >> (BITS - 1 - level)) & 1
            bits_since_hash = 2 * bits_since_hash + bit
            bits_above = 2 * bits_above + bit
    return point ^ flips
