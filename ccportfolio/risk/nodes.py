"""Conditional default probabilities for a whole book, through a few *nodes* in each sector.

A sector with few distinct PDs has a node at each. In any other, nodes lie on a grid of probits, and the ratio of
the conditional PD to the PD is interpolated between them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ccportfolio.copula import student_quantile
from ccportfolio.engine.case import Case
from ccportfolio.engine.common import Common, draw_common
from ccportfolio.engine.dependence import Dependence
from ccportfolio.engine.functions import cubic_weights, normal_cdf
from ccportfolio.jit import inline, kernel
from ccportfolio.model import Portfolio
from ccportfolio.model.columns import at, compact, offsets
from ccportfolio.model.expected import Slices

MOST_NODES = 256  # in a sector
_GRID_STEP = 0.15  # in units of the sector's own standard deviation
_NO_DEFAULT = -1.0
_WELL_SAMPLED = 10  # expected defaults of one name in the whole sample


class Nodes(NamedTuple):
    # By node:
    sector: np.ndarray
    threshold: np.ndarray
    pd: np.ndarray
    # By slice: the places of its two PDs among the nodes, fractional on a grid.
    since: np.ndarray  # compact
    until: np.ndarray


def _sector_nodes(pds: np.ndarray, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes' PDs for these positive PDs, and each one's place among them."""
    low, high = np.clip(ndtri([pds.min(), pds.max()]), -8.0, 6.0)
    step = max(_GRID_STEP * sd, (high - low) / (MOST_NODES - 4), 1e-3)
    size = int((high - low) / step) + 4
    if len(pd.unique(pds[:4096])) <= 2 * size and len(distinct := np.sort(pd.unique(pds))) <= 2 * size:
        return distinct, np.searchsorted(distinct, pds).astype(float)
    return ndtr(low + step * (np.arange(size) - 1)), (np.clip(ndtri(pds), low, high) - low) / step + 1


def nodes_of(portfolio: Portfolio, dependence: Dependence, slices: Slices) -> Nodes:
    sector = portfolio.obligors.sector[portfolio.exposures.obligor[slices.exposure]].astype(np.int16)
    order, first = np.argsort(sector, kind="stable"), offsets(sector, len(portfolio.sectors))
    ends = [slices.pd_until]
    if slices.pd_since.any():
        ends.append(np.broadcast_to(slices.pd_since, len(sector)))
    places = [np.full(len(sector), _NO_DEFAULT) for _ in ends]
    node_pds, count = [], 0
    for r, sd in enumerate(dependence.sd):
        rows = order[first[r] : first[r + 1]]
        pds = np.concatenate([end[rows] for end in ends])
        positive, place, nodes = pds > 1e-290, np.full(len(pds), _NO_DEFAULT), np.zeros(0)
        if positive.any():
            nodes, local = _sector_nodes(pds[positive], sd)
            place[positive] = count + local
        for out, part in zip(places, np.split(place, len(ends)), strict=True):
            out[rows] = part
        node_pds.append(nodes)
        count += len(nodes)
    pd_of_node = np.concatenate(node_pds)
    return Nodes(
        sector=np.repeat(np.arange(len(node_pds)), [len(nodes) for nodes in node_pds]),
        threshold=student_quantile(pd_of_node, dependence.nu),
        pd=pd_of_node,
        since=compact(places[1]) if len(places) > 1 else np.array([_NO_DEFAULT]),
        until=places[0],
    )


@inline
def node_ratio(nodes: Nodes, node: int, scale: float, mean: float, sd: float) -> float:
    """Return the node's PD given W and a normal variable's mean and SD, over its unconditional PD."""
    return normal_cdf((nodes.threshold[node] * scale - mean) / sd) / nodes.pd[node]


@inline
def ratio_at(nodes: Nodes, place: float, scale: float, mean: float, sd: float) -> float:
    if place < 0:
        return 0.0
    node = int(place)
    if place == node:
        return node_ratio(nodes, node, scale, mean, sd)
    weights, total = cubic_weights(place - node), 0.0
    for j in range(4):
        total += weights[j] * node_ratio(nodes, node + j - 1, scale, mean, sd)
    return total


@inline
def interpolate(table: np.ndarray, row: int, place: float) -> float:
    """Read a row of values by node at a place."""
    if place < 0:
        return 0.0
    r, node = np.uint64(row), int(place)
    if place == node:
        return table[r, np.uint64(node)]
    a, b, c, d = cubic_weights(place - node)
    return a * table[r, node - 1] + b * table[r, node] + c * table[r, node + 1] + d * table[r, node + 2]


@inline
def _spread(out: np.ndarray, place: float, amount: float) -> None:
    """The transpose of ``interpolate``."""
    node = int(place)
    if place == node:
        if node >= 0:
            out[node] += amount
    else:
        weights = cubic_weights(place - node)
        for j in range(4):
            out[node + j - 1] += amount * weights[j]


@kernel
def _fill_granular(
    nodes: Nodes,
    slices: Slices,
    count: np.ndarray,
    sd: np.ndarray,
    common: Common,
    by_node: np.ndarray,
    out: np.ndarray,
) -> None:
    for j in range(len(slices.mean)):
        amount = slices.mean[j] * at(count, slices.exposure[j])
        _spread(by_node, nodes.until[j], amount * slices.pd_until[j])
        _spread(by_node, at(nodes.since, j), -amount * at(slices.pd_since, j))
    for s in range(len(out)):
        total = 0.0
        for node in range(len(by_node)):
            r = nodes.sector[node]
            total += by_node[node] * node_ratio(nodes, node, common.scale[s], common.factors[s, r], sd[r])
        out[s] = max(total, 0.0)


def conditional_expected_loss(
    nodes: Nodes, slices: Slices, count: np.ndarray, sd: np.ndarray, common: Common
) -> np.ndarray:
    """Return E[L | W, F] by scenario: the loss of the same book made infinitely granular."""
    out = np.empty(len(common.scale))
    _fill_granular(nodes, slices, count, sd, common, np.zeros(len(nodes.pd)), out)
    return out


@kernel
def _add_ratios(nodes: Nodes, chosen: np.ndarray, sd: np.ndarray, common: Common, out: np.ndarray) -> None:
    for s in range(len(common.scale)):
        for j in range(len(chosen)):
            r = nodes.sector[chosen[j]]
            out[j] += node_ratio(nodes, chosen[j], common.scale[s], common.factors[s, r], sd[r])


def matched_to_sample(nodes: Nodes, case: Case, scenarios: int) -> Nodes:
    """Rescale safe names' conditional PDs so that they average to the PD over these equally weighted scenarios.

    Under a t copula a very safe name defaults mostly in years that plain sampling never meets. Without this its
    contribution would be far too low in most runs; with it, it is the PD times the share of p that fell in the tail.
    """
    chosen = np.flatnonzero(nodes.pd * scenarios < _WELL_SAMPLED)
    totals = np.zeros(len(chosen))
    for start in range(0, scenarios if len(chosen) else 0, 4096):
        common = draw_common(case.sampler, np.arange(start, min(start + 4096, scenarios)))
        _add_ratios(nodes, chosen, case.dependence.sd, common, totals)
    pds = nodes.pd.copy()
    pds[chosen] *= np.maximum(totals / scenarios, 1e-12) ** (1 - pds[chosen] * scenarios / _WELL_SAMPLED)
    return nodes._replace(pd=pds)
