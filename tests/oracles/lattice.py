"""Exact answers for a small config with a few factors: groups, random amounts, Frye-Jacobs and migration.

Given the factors and the t copula's scale, groups and lone obligors are independent, so the characteristic functions
of their losses multiply. Losses lie on a lattice. One that falls between two points is split between them so as to keep
its mean, which errs by the square of the spacing. Each loss carries a pair of transforms, E[w^L] and E[L w^L]; the
second gives the contributions. Exposures are bullets that outlast the horizon, discounted only under migration.

ExactBook is the quicker where many sectors have factors of their own, and this is checked against it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

from tests.oracles import laws, reference
from tests.oracles.exact import normal_nodes, scale_nodes

_REACH = 7.5
_CELLS = 100_000  # nodes × frequencies at a time


def sum_of(first, second):
    """The pair of transforms of the sum of two independent losses."""
    return first[0] * second[0], first[1] * second[0] + first[0] * second[1]


def _power(base, exponent):
    """By repeated squaring, which for complex arrays is many times quicker than ``**``."""
    result = base.copy()
    for digit in f"{exponent:b}"[1:]:
        result *= result
        if digit == "1":
            result *= base
    return result


def legendre(points):
    nodes, weights = special.roots_legendre(points)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True, eq=False)
class LatticeBook:
    settings: dict
    unit: float = 1  # the lattice's spacing
    step: float = 0.15  # of the quadrature
    span: tuple[float, float] | None = None  # the least and most loss of any weight; needed unless losses are plain
    horizon: float = 1
    given: dict = field(default_factory=dict)  # each of these factors lies in this worst share of its range

    def config(self, **settings):
        return self.settings | settings

    def changed(self, **settings):
        return replace(self, settings=self.config(**settings))

    def with_rows(self, change):
        """The book with each obligor's row updated by ``change(row)``."""
        return self.changed(obligors=[row | change(row) for row in self.settings["obligors"]])

    @cached_property
    def law(self):
        return laws.Atoms(self._losses, self._integrals[0])

    def var(self, level):
        """VaR, read between the lattice's points where they stand for a density and not for an atom."""
        law = self.law
        k = np.searchsorted(law.loss, law.var(level))
        if self._on_lattice or law.probability[k] > 3 * law.probability[[k - 1, k + 1]].sum():
            return law.loss[k]
        return law.loss[k] + self.unit * (0.5 - (law.probability[: k + 1].sum() - level) / law.probability[k])

    def es(self, level):
        return laws.expected_shortfall(self.law, level)

    def el_by_row(self):
        return self._by_row.sum(axis=1)

    def es_by_row(self, level):
        return self._by_row @ self.law.tail_share(level) / (1 - level)

    def var_by_row(self, var):
        """E[loss of each row | L = var]"""
        k = np.abs(self._losses - var).argmin()
        return self._by_row[:, k] / self.law.probability[k]

    def exceedance(self, threshold):
        """P(L > threshold), where each point of the lattice stands for its cell. No atom may lie within half a cell."""
        return self.law.probability @ np.clip((self._losses - threshold) / self.unit + 0.5, 0, 1)

    def tail_factors(self, level):
        """The mean of each factor in the outcomes that make up ES."""
        means = self._integrals[1 + len(self._rows) :] @ self.law.tail_share(level) / (1 - level)
        return dict(zip(self._model.names, means, strict=True))

    @property
    def _by_row(self):
        """E[loss of the row; L = x], by row and x."""
        return self._integrals[1 : 1 + len(self._rows)]

    @cached_property
    def _rows(self):
        return [reference.Obligor(row, self.settings) for row in self.settings["obligors"]]

    @cached_property
    def _model(self):
        return reference.factor_model(self.settings, self._rows)

    @cached_property
    def _losses(self):
        low, high = self.span or (0, sum(row.count * row.mean_loss(0) for row in self._rows))
        # An odd length keeps -1 out of the roots of unity, so that no obligor's transform is 0.
        return self.unit * (np.floor(low / self.unit) + np.arange(int((high - low) / self.unit + 3) | 1))

    @cached_property
    def _on_lattice(self):
        parts = [self._end_states(row)[1:] for row in self._rows]
        units = np.concatenate([fixed for fixed, _ in parts]) / self.unit
        return np.allclose(units, units.round()) and not any(random for _, random in parts) and not self._frye_jacobs

    @property
    def _frye_jacobs(self):
        return self.settings.get("lgd_model") == "frye-jacobs"

    def _end_states(self, row):
        """From default up: the states' cumulative chances, their fixed losses, and default's {distribution: scale}."""
        cumulative, fixed, random, discount = np.array([row.marginal.cdf(self.horizon)]), np.zeros(2), {}, 1
        if migration := row.migration:
            rating, discount = row.row["rating"], migration.discount(self.horizon)
            cumulative = migration.cumulative(rating, self.horizon)
            fixed = sum(migration.losses(exposure, rating, self.horizon) for exposure, *_ in row.pieces)
        for exposure, _, _, ead, lgd in row.pieces:
            assert exposure.get("maturity", np.inf) >= self.horizon and "amortisation" not in exposure
            lgd = lgd or row.lgd
            assert not (ead.law and lgd.law) and (migration or not row.discount)
            if law := ead.law or lgd.law:
                random[law] = random.get(law, 0) + discount * (lgd.mean if ead.law else ead.mean)
            else:
                fixed[0] += discount * ead.mean * lgd.mean
        return cumulative, fixed, random

    def _fixed(self, loss):
        """The pair of transforms of each of these losses."""
        size, place = len(self._losses), np.asarray(loss)[..., None] / self.unit
        below, roots = np.floor(place + 1e-9), np.exp(-2j * np.pi * np.arange(size) / size)
        turn = roots[below.astype(int) * np.arange(size // 2 + 1) % size]
        lower, upper = (1 + below - place) * turn, (place - below) * turn * roots[: size // 2 + 1]
        return lower + upper, self.unit * (below * lower + (below + 1) * upper)

    def _random(self, law, scale):
        size, (nodes, weights) = len(self._losses), legendre(3)
        cells = np.arange(int(min(size - 1, scale * law.support()[1] / self.unit + 1)))
        beyond = np.zeros(size)  # the mean over each cell of P(loss > x)
        beyond[cells] = law.sf(self.unit * (cells[:, None] + nodes) / scale) @ weights
        beyond[0] += scale * law.mean() / self.unit - beyond.sum()  # keeps the mean where the density has a pole
        mass = -np.diff(beyond, prepend=1)
        return np.fft.rfft(mass), np.fft.rfft(mass * self.unit * np.arange(size))

    @cached_property
    def _states(self):
        """For each row, the cumulative chances and each state's pair of transforms."""
        states = []
        for cumulative, fixed, random in map(self._end_states, self._rows):
            plain, marked = self._fixed(fixed)
            for term in random.items():
                plain[0], marked[0] = sum_of((plain[0], marked[0]), self._random(*term))
            states.append((cumulative, plain, marked))
        return states

    def _nodes(self):
        """Factors, scales and weights. Factors under a condition come first, so that each bound is on one axis."""
        model, (places, shares) = self._model, legendre(round(6 / self.step))
        order = np.argsort([name not in self.given for name in model.names], stable=True)
        root = np.linalg.cholesky(model.correlation[np.ix_(order, order)])
        s, weight = scale_nodes(model.nu, self.step)
        z = np.zeros((len(s), 0))
        for j, name in enumerate(np.array(model.names)[order]):
            axis, mass = normal_nodes(self.step, _REACH)
            if name in self.given:
                top = (special.ndtri(self.given[name]) - z @ root[j, :j])[:, None] / root[j, j]
                width = np.clip(top, -_REACH, _REACH) + _REACH
                axis = width * places - _REACH
                mass = width * shares * stats.norm.pdf(axis)
            weight = weight[:, None] * mass
            old, new = np.nonzero(weight > 1e-14)
            z = np.column_stack([z[old], np.broadcast_to(axis, weight.shape)[old, new]])
            s, weight = s[old], weight[old, new]
        return (z @ root.T)[:, np.argsort(order)], s, weight / weight.sum()

    def _bounds(self, i, factors, s):
        return self._model.bound(i, self._states[i][0][:, None], factors, s).T

    def _row(self, i, below, factors, s):
        """E[w^L] of a row, and E[L w^L] over it. ``below`` is the chance of each state or worse, by node."""
        row, (cumulative, plain, marked) = self._rows[i], self._states[i]
        chance = np.diff(below, prepend=0, append=1)
        if self._frye_jacobs:
            loss = sum(
                ead.mean * self._model.frye_jacobs(i, cumulative[0], (lgd or row.lgd).mean, factors, s)
                for *_, ead, lgd in row.pieces
            )
            plain, marked = (chance[:, :1] * part for part in self._fixed(loss))
            plain += chance[:, 1:]
        else:
            plain, marked = chance @ plain, chance @ marked
        return _power(plain, row.count), row.count * marked / plain

    def _group(self, members, factors, s):
        """As ``_row``, for rows that share a variable, which is integrated out."""
        g, bounds = self._model.group_correlation, [self._bounds(i, factors, s) for i in members]
        if g == 1:  # nothing changes between one member's bound and the next
            cuts = np.sort(np.hstack([*bounds, np.full((len(s), 1), np.inf)]), axis=1)
            nodes = zip(cuts.T, np.diff(special.ndtr(cuts), prepend=0).T, strict=True)
            cases = ((mass[:, None], [1.0 * (cut[:, None] <= bound) for bound in bounds]) for cut, mass in nodes)
        else:
            nodes = zip(*normal_nodes(0.6 * np.sqrt(1 - g), 6.5), strict=True)
            cases = ((mass, [special.ndtr((b - np.sqrt(g) * e) / np.sqrt(1 - g)) for b in bounds]) for e, mass in nodes)
        whole, marks = 0, 0
        for mass, chances in cases:
            rows = np.array([self._row(i, below, factors, s) for i, below in zip(members, chances, strict=True)])
            plain = mass * rows[:, 0].prod(axis=0)
            whole, marks = whole + plain, marks + plain * rows[:, 1]
        return whole, marks / whole

    @cached_property
    def _integrals(self):
        """By x: P(L = x), then E[loss of a row; L = x] for each row, then E[factor; L = x] for each factor."""
        size, groups, nodes = len(self._losses), self._model.group, self._nodes()
        total, pieces = 0, min(len(nodes[1]), 1 + len(nodes[1]) * size // (2 * _CELLS))
        for factors, s, weight in zip(*(np.array_split(part, pieces) for part in nodes), strict=True):
            whole, marks = weight[:, None], {}
            for i in (i for i, label in enumerate(groups) if label is None):
                plain, marks[i] = self._row(i, special.ndtr(self._bounds(i, factors, s)), factors, s)
                whole = whole * plain
            for label in dict.fromkeys(filter(None, groups)):
                members = [i for i, own in enumerate(groups) if own == label]
                plain, ratios = self._group(members, factors, s)
                whole, marks = whole * plain, marks | dict(zip(members, ratios, strict=True))
            by_row = [np.einsum("nw,nw->w", whole, marks[i]) for i in range(len(groups))]
            total = total + np.vstack([whole.sum(axis=0), *by_row, factors.T @ whole])
        return np.roll(np.fft.irfft(total, size), -round(self._losses[0] / self.unit), axis=1)
