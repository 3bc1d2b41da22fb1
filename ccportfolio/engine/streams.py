"""Random numbers addressed by key, so that any scenario can be drawn, or drawn again, on its own.

The generator is SplitMix64. A key is either forked into further keys or used as the state of a stream, never both.
Samplers take a state and return the next one with their draw.
"""

import math
from collections.abc import Callable

import numpy as np

from ccportfolio.jit import inline, kernel
from ccportfolio.model.columns import at, plain
from ccportfolio.model.functions import log, to_normal_quantile

Key = np.uint64

# A scenario's key is forked by a label. An obligor's position is the label of its idiosyncratic variable. The others
# start from these offsets, which are beyond any position.
GROUPS = 1 << 32  # plus a group's number: the normal that its members share
GAPS = 2 << 32  # plus the number of a pass through a bucket: the gaps between its candidates
SEVERITY = 3 << 32  # plus a position: its random EADs and LGDs
FORCING = 4 << 32  # plus a position: whether importance sampling makes it default
FACTORS = 5 << 32  # plus an axis: the normals behind W and F
DEALS = 6 << 32  # plus the number of a draw: the borrowers of a proposed deal
POOLS = 7 << 32  # plus the number of a draw: the total of the pooled names
FORCED_DEFAULTS = 8 << 32  # plus an obligor's row: the default that it is given, for its contribution

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2⁶⁴ over the golden ratio
_SPARE_BITS = 11  # of 64, which a float cannot hold
_ULP = 2.0**-53
_LAYERS = 256  # of a ziggurat. The lowest 8 bits of a draw pick one, and the next gives a normal its sign.
_SQUEEZE = 0.0331  # of Marsaglia and Tsang's gamma method: a bound that accepts most draws without a logarithm


@inline
def _mix(z: Key) -> Key:
    """SplitMix64's output function, with its published constants."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def fork(key: Key, label: int | np.integer) -> Key:
    return _mix(key + _GOLDEN * np.uint64(label + 1))


@inline
def to_uniform(bits: Key) -> float:
    """Map 64 bits into the open interval (0, 1)."""
    return float(np.int64(bits >> np.uint64(_SPARE_BITS)) | 1) * _ULP


@inline
def uniform(state: Key) -> tuple[Key, float]:
    state += _GOLDEN
    return state, to_uniform(_mix(state))


@inline
def severity_key(scenario_key: Key, position: int, label: int) -> Key:
    """Return the key of one of an obligor's EAD and LGD draws."""
    return fork(fork(scenario_key, SEVERITY + position), label)


@kernel
def _fill_uniforms(keys: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(labels)):
        label = labels[row]
        values = out[row]
        for s in range(len(keys)):
            values[s] = to_uniform(fork(keys[s], label))


def keyed_uniforms(keys: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a uniform for each label and scenario."""
    out = np.empty((len(labels), len(keys)))
    _fill_uniforms(keys, plain(labels, np.int64), out)
    return out


def keyed_normals(keys: np.ndarray, labels: np.ndarray) -> np.ndarray:
    out = keyed_uniforms(keys, labels)
    to_normal_quantile(out.reshape(-1))
    return out


@kernel
def _fill_forks(keys: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        out[j] = fork(at(keys, j), at(labels, j))


def forks(keys: np.ndarray | np.uint64, labels: np.ndarray | int) -> np.ndarray:
    """Fork each key by its label. Either may be one for all."""
    out = np.empty(np.broadcast(keys, labels).size, np.uint64)
    _fill_forks(plain(np.atleast_1d(keys), np.uint64), plain(np.atleast_1d(labels), np.int64), out)
    return out


def normals_at(keys: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return the elements of ``keyed_normals`` at these pairs of a scenario's key and a label."""
    out = ((forks(keys, labels) >> _SPARE_BITS) | 1) * _ULP
    to_normal_quantile(out)
    return out


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the widths and heights of Marsaglia and Tsang's layers of equal area. The lowest holds the tail."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0]), np.array([*map(density, widths), 1.0])


# Where the tails begin, as Marsaglia and Tsang (2000) give them for 256 layers.
_EXP_EDGE = 7.69711747013105
_NORMAL_EDGE = 3.654152885361009
_EXP_WIDTH, _EXP_HEIGHT = _ziggurat(lambda x: math.exp(-x), lambda y: -math.log(y), _EXP_EDGE, math.exp(-_EXP_EDGE))
_NORMAL_WIDTH, _NORMAL_HEIGHT = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)


@inline
def exponential(state: Key) -> tuple[Key, float]:
    while True:
        state += _GOLDEN
        bits = _mix(state)
        layer = bits & np.uint64(_LAYERS - 1)
        x = to_uniform(bits) * _EXP_WIDTH[layer]
        above = layer + np.uint64(1)
        if x < _EXP_WIDTH[above]:  # wholly under the density, as nearly all draws are
            return state, x
        state, u = uniform(state)
        if layer == 0:
            return state, _EXP_EDGE - math.log(u)
        if _EXP_HEIGHT[layer] + u * (_EXP_HEIGHT[above] - _EXP_HEIGHT[layer]) < math.exp(-x):
            return state, x


@inline
def normal(state: Key) -> tuple[Key, float]:
    while True:
        state += _GOLDEN
        bits = _mix(state)
        layer = bits & np.uint64(_LAYERS - 1)
        sign = 1.0 - float(np.int64(bits & np.uint64(_LAYERS))) * (2 / _LAYERS)
        x = to_uniform(bits) * _NORMAL_WIDTH[layer]
        above = layer + np.uint64(1)
        if x < _NORMAL_WIDTH[above]:
            return state, sign * x
        state, u = uniform(state)
        if layer == 0:  # Marsaglia's method for the tail
            while True:
                state, v = uniform(state)
                x = -math.log(v) / _NORMAL_EDGE
                if -2 * math.log(u) > x * x:
                    return state, sign * (_NORMAL_EDGE + x)
                state, u = uniform(state)
        if _NORMAL_HEIGHT[layer] + u * (_NORMAL_HEIGHT[above] - _NORMAL_HEIGHT[layer]) < math.exp(-x * x / 2):
            return state, sign * x


@inline
def gamma(state: Key, shape: float) -> tuple[Key, float, float]:
    """Draw a gamma variable (Marsaglia and Tsang) as x exp(y), which does not underflow for a tiny shape."""
    exponent = 0.0
    if shape < 1:  # G(shape) = G(shape + 1) U^(1 / shape)
        state, u = uniform(state)
        exponent = log(u) / shape
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        state, x = normal(state)
        v = (1 + c * x) ** 3
        if v > 0:
            state, u = uniform(state)
            if u < 1 - _SQUEEZE * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v)):
                return state, d * v, exponent
