"""The shape of a loss: its bins and atoms, its exceedance curve, and how its measures settled as the run grew."""

from collections.abc import Iterator

import numpy as np

from ccportfolio.risk.measures import Bounds, Figure, mean_and_sd, probability_figure, tails
from ccportfolio.risk.sample import Sample, cells_of, sums_after

# Every distinct loss is listed if they are few and recur, or if they are too few to make bins.
MOST_ATOMS = 2000
_SCENARIOS_AN_ATOM = 3
_TOO_FEW_FOR_BINS = 50
# Otherwise an atom stands apart from its bin if it has this probability, and was met too often for chance.
LISTED_ATOM = 0.005
_SCENARIOS_FOR_ATOMS = 2**16  # such an atom is met hundreds of times in these

# Equal bins run to the loss whose tail is a fifth of the highest level's. Growing bins cover the rest.
MOST_BINS = 400
LEAST_BINS = 20
FAR_BINS = 20
_SCENARIOS_A_BIN = 40  # which keeps a bin's noise near 15%
_TAIL_BEYOND_EQUAL_BINS = 1 / 5
_NEAR_ZERO = 1 / 5  # of the end of the equal bins. They start at 0 if the least loss is no greater
_WORTH_FAR_BINS = 1.1  # the greatest loss over that end

# The exceedance curve ends at a thirtieth of the highest level's tail, beyond which few scenarios lie.
_TAIL_BEYOND_CURVE = 1 / 30
_POINTS_BY_PROBABILITY = 60
_POINTS_BY_LOSS = 40

_MOST_HALVINGS = 9
_SHORTEST_RUN = 128  # scenarios: four for each replicate

_JUST_BELOW = 1e-9  # relative; above the rounding of losses


def _just_below(losses: np.ndarray) -> np.ndarray:
    return np.asarray(losses - _JUST_BELOW * np.abs(losses))


def _few_values(sample: Sample) -> np.ndarray | None:
    """Return the distinct losses, if they are few enough to list."""
    most = min(MOST_ATOMS, max(sample.size // _SCENARIOS_AN_ATOM, _TOO_FEW_FOR_BINS))
    if len(np.unique(sample.first_block[0][: 4 * MOST_ATOMS])) > most:  # a quick look settles most books
        return None
    values = np.zeros(0)
    for _, losses, _ in sample.blocks():
        values = np.union1d(values, losses)
        if len(values) > most:
            return None
    return values


def _large_atoms(sample: Sample) -> np.ndarray:
    """Return the losses that have much probability of their own, and 0 if it was met."""
    losses, weights = sample.head(_SCENARIOS_FOR_ATOMS).first_block
    values, value_of_scenario, counts = np.unique(losses, return_inverse=True, return_counts=True)
    probabilities = np.bincount(value_of_scenario, weights) / weights.sum()
    is_large = (counts >= _SCENARIOS_AN_ATOM) & (probabilities > LISTED_ATOM)
    return np.asarray(values[is_large | (values == 0)])


def _edges_and_atoms(sample: Sample, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges of the bins, and those of the edges that are atoms."""
    least, far, most = sample.quantiles([0, 1 - (1 - level) * _TAIL_BEYOND_EQUAL_BINS, 1])
    start = 0.0 if 0 <= least < _NEAR_ZERO * far else float(_just_below(least))
    if far == least:
        far = most
    bins = int(np.clip(sample.size // _SCENARIOS_A_BIN, LEAST_BINS, MOST_BINS))
    equal_edges = np.linspace(start, far, bins + 1)
    far_edges = np.zeros(0)
    if far > 0 and most > _WORTH_FAR_BINS * far:
        far_edges = np.geomspace(far, most, FAR_BINS + 1)[1:-1]
    atoms = _large_atoms(sample)
    if least == 0:
        atoms = np.union1d(atoms, [0.0])
    return np.unique(np.concatenate([equal_edges, far_edges, [most], atoms])), atoms


def bins_and_atoms(sample: Sample, level: float) -> dict[str, np.ndarray]:
    """Return the columns of the loss distribution. A row is an atom, or a bin (from, to] without its atoms."""
    edges = _few_values(sample)
    if edges is None:
        edges, atoms = _edges_and_atoms(sample, level)
        ends_a_bin = np.arange(len(edges)) > 0
        is_atom = np.isin(edges, atoms)
    else:
        ends_a_bin = np.zeros(len(edges), bool)
        is_atom = np.ones(len(edges), bool)
    by_cell = sample.cell_weights(edges) / sample.total_weight
    below_edge = by_cell[:-1:2]
    on_edge = by_cell[1::2]

    def rows(of_bins: np.ndarray, of_atoms: np.ndarray) -> np.ndarray:
        """Take for each edge the bin that it ends, and then its atom, where it has them."""
        return np.asarray(np.column_stack([of_bins, of_atoms])[np.column_stack([ends_a_bin, is_atom])])

    probability = rows(below_edge + on_edge * ~is_atom, on_edge)
    cdf = np.minimum(np.cumsum(probability), 1.0)
    cdf[-1] = 1.0
    previous_edges = np.append(edges[0], edges[:-1])
    return {
        "loss_from": rows(previous_edges, edges),
        "loss_to": rows(edges, edges),
        "probability": probability,
        "cdf": cdf,
    }


def _curve_points(sample: Sample, level: float) -> np.ndarray:
    """Return losses that are spaced evenly in size, and others that are spaced evenly in log probability."""
    probabilities = np.geomspace(1, (1 - level) * _TAIL_BEYOND_CURVE, _POINTS_BY_PROBABILITY)
    by_probability = sample.quantiles(1 - probabilities)
    by_loss = np.linspace(min(0, by_probability[0]), by_probability[-1], _POINTS_BY_LOSS)
    # The curve drops at an atom, and the upper corner of that drop lies just below it.
    repeated = by_probability[1:][np.diff(by_probability) == 0]
    corners = _just_below(np.append(_large_atoms(sample), repeated))
    return np.unique(np.concatenate([by_probability, by_loss, corners]))


def exceedance_curve(sample: Sample, level: float, bounds: Bounds) -> Iterator[tuple[float, Figure]]:
    """Yield rising losses x, each with P(L > x)."""
    points = _curve_points(sample, level)
    weight = np.zeros((len(points) + 1, sample.count))  # [the number of points below the loss, replicate]
    for replicates, losses, weights in sample.blocks_from(-np.inf):
        points_below = cells_of(points, losses) // 2
        weight += np.bincount(points_below * sample.count + replicates, weights, weight.size).reshape(weight.shape)
    for loss, weight_beyond in zip(points.tolist(), sums_after(weight)[:-1], strict=True):
        yield loss, probability_figure(sample, weight_beyond, loss, bounds)


def convergence(sample: Sample, level: float, bounds: Bounds) -> Iterator[tuple[int, str, Figure]]:
    """Yield EL, VaR and ES from the first scenarios, for run lengths that double up to the whole."""
    shorter = [sample.size // 2**halvings for halvings in range(_MOST_HALVINGS, 0, -1)]
    sizes = [size for size in shorter if size >= _SHORTEST_RUN]
    for size in [*sizes, sample.size]:
        head = sample.head(size)
        el, _ = mean_and_sd(head, bounds)
        (tail,) = tails(head, [level], bounds)
        yield size, "el", el
        yield size, "var", tail.var
        yield size, "es", tail.es
