"""A quick LatticeBook for at most two factors, which chooses its own quadrature.

The factors are written in two standard normals U and V, the axes, along which most obligors load. Given the t copula's
scale, the transforms of the names on an axis multiply to A(u) or B(v), and the integral over the factors is

    Σ_u Σ_v density(u, v) A(u) B(v) M(u, v)

M is the product over the names that need both axes. Where there is none, the sum is a product of matrices, and two
factors cost little more than one. The trapezoid rule's error falls as exp(-2π² (width / step)²) for a bump of that
width, so each step is set by the narrowest bump that the book can make.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse, special, stats

from tests.oracles import laws
from tests.oracles.exact import normal_nodes, threshold
from tests.oracles.lattice import LatticeBook, legendre, sum_of

_REACH = 7.2  # standard deviations; 1e-11 of the probability lies beyond this radius
_MOST_INFORMATION = 2 / np.pi  # that one default indicator has about its probit, which is at a PD of one half
_GRANULAR_STEPS = (0.002, 0.02, 0.12)  # with one, two and three variables to integrate
_BOTH = 2  # the place of a name that needs both axes; the others have 0 or 1


@dataclass(frozen=True, eq=False)
class AxesBook(LatticeBook):
    step: float = 1  # as a share of the narrowest bump's width
    widest_step: float = 0.4  # along an axis; a loss with kinks or moving atoms needs less
    defaults_only: bool = False  # whether contributions leave out the losses from changes of rating

    @cached_property
    def _axes(self):
        """The correlation of U and V, and the matrix that takes (U, V) to the factors' means."""
        model = self._model
        assert len(model.names) <= 2
        bounded = [np.eye(len(model.names))[model.names.index(name)] for name in self.given]
        by_count = np.argsort([-row.count for row in self._rows], stable=True)
        axes = []
        for direction in [*bounded, *model.loadings[by_count]]:
            direction = direction / np.sqrt(direction @ model.correlation @ direction)
            if len(axes) < 2 and all(abs(direction @ model.correlation @ axis) < 1 - 1e-9 for axis in axes):
                axes.append(direction)
        covariance = model.correlation @ np.transpose(axes)
        correlation = axes @ covariance
        to_factors = covariance @ np.linalg.inv(correlation)
        if len(axes) == 1:
            return 0.0, np.column_stack([to_factors, np.zeros(len(to_factors))])
        return correlation[0, 1], to_factors

    @cached_property
    def _slopes(self):
        """(rows, 2): how fast each row's probit moves along each axis."""
        return self._model.loadings @ self._axes[1] / self._model.noise[:, None]

    @cached_property
    def _information(self):
        """(rows,): a bound on the Fisher information of a row's outcomes about its probit."""
        return np.array([row.count * (1 if row.migration else _MOST_INFORMATION) for row in self._rows])

    @cached_property
    def _names(self):
        """The rows of each group or lone row, and its place."""
        members = {}
        for i, label in enumerate(self._model.group):
            members.setdefault(label or i, []).append(i)
        names = []
        for rows in members.values():
            needs = np.abs(self._slopes[rows]).max(axis=0) > 1e-9
            names.append((rows, _BOTH if needs.all() else int(needs[1])))
        return names

    def _axis_nodes(self, axis):
        """Points and their widths. The axes under a condition come first."""
        if not self._axes[1][:, axis].any():
            return np.zeros(1), np.ones(1)
        information = self._information @ self._slopes[:, axis] ** 2 + 1 / (1 - self._axes[0] ** 2)
        step = self.step * min(self.widest_step, information**-0.5)
        if axis < len(self.given):
            top = special.ndtri(list(self.given.values())[axis])
            length = top + np.hypot(_REACH, top)
            places, shares = legendre(int(1.6 * length / step) + 8)  # Gauss's points are π/2 wider in the middle
            return top - length * places, length * shares
        points, _ = normal_nodes(step, _REACH + 2 * bool(self.given))  # a condition moves the other axis too
        return points, np.full(len(points), step)

    def _scale_nodes(self):
        """The t copula's scales and their weights, evenly spaced in the normal score of the scale."""
        nu = self._model.nu
        if nu is None:
            return np.ones(1), np.ones(1)
        # The factors blur a change of scale, and so does the noise of the count of defaults. But a factor cannot
        # stand in for the scale where it moves some rows up and others down.
        r2 = 1 - self._model.noise**2
        is_opposed = (self._model.loadings @ self._model.correlation @ self._model.loadings.T).min() < 0
        blur = np.sqrt(r2.min() * (0.2 if is_opposed else 1) + 1 / self._information.sum())
        scores, weights = normal_nodes(self.step * min(0.3, 0.2 * np.sqrt(nu) * blur), _REACH - 0.5)
        return np.sqrt(stats.chi2.ppf(special.ndtr(scores), nu) / nu), weights

    @cached_property
    def _states(self):
        states = super()._states
        if self.defaults_only:
            for _, _, marked in states:
                marked[1:] = 0
        return states

    @cached_property
    def _thresholds(self):
        return [threshold(cumulative, self._model.nu) for cumulative, _, _ in self._states]

    def _bounds(self, i, factors, s):
        systematic = factors @ self._model.loadings[i]
        return (s[:, None] * self._thresholds[i] - systematic[:, None]) / self._model.noise[i]

    def _group(self, members, factors, s):
        """A small group's joint outcomes are listed, so that its own variable is integrated out of real numbers."""
        g = self._model.group_correlation
        if g == 1 or self._frye_jacobs:
            return super()._group(members, factors, s)
        obligors = [i for i in members for _ in range(self._rows[i].count)]
        shared, weights = normal_nodes(0.9 * self.step / np.sqrt(1 + len(obligors) * g / (1 - g)), _REACH)
        states = {}  # by row: (states, values of the shared variable, nodes)
        for i in members:
            bounds = self._bounds(i, factors, s).T[:, None]
            below = special.ndtr((bounds - np.sqrt(g) * shared[:, None]) / np.sqrt(1 - g))
            states[i] = np.diff(below, axis=0, prepend=0, append=1)
        joint = weights[None, :, None]
        for i in obligors[:-1]:
            joint = (joint[:, None] * states[i]).reshape(-1, len(shared), len(s))
        chances = np.einsum("aen,ben->abn", joint, states[obligors[-1]]).reshape(-1, len(s))
        plain, marked = self._outcomes(members, obligors)
        whole = chances.T @ plain
        return whole, [chances.T @ part / whole for part in marked]

    def _outcomes(self, members, obligors):
        """By joint outcome of these obligors: E[w^L], and for each member row E[its loss × w^L]."""
        frequencies = len(self._losses) // 2 + 1
        plain = np.ones((1, frequencies))
        marked = np.zeros((len(members), 1, frequencies))
        for i in obligors:
            _, own_plain, own_marked = self._states[i]
            is_own = np.equal(members, i)[:, None, None, None]
            plain, marked = sum_of((plain[:, None], marked[:, :, None]), (own_plain, is_own * own_marked))
            plain = plain.reshape(-1, frequencies)
            marked = marked.reshape(len(members), -1, frequencies)
        return plain, marked

    def _product(self, place, points, scale):
        """The transform of all names of this place at these (u, v), and each row's E[loss × w^L] over it."""
        factors = points @ self._axes[1].T
        s = np.full(len(points), scale)
        transforms = []
        ratios = {}
        for rows in (rows for rows, own in self._names if own == place):
            if self._model.group[rows[0]] is None:
                below = special.ndtr(self._bounds(rows[0], factors, s))
                plain, ratios[rows[0]] = self._row(rows[0], below, factors, s)
            else:
                plain, parts = self._group(rows, factors, s)
                ratios.update(zip(rows, parts, strict=True))
            transforms.append(plain)
        if not transforms:
            return np.ones((len(points), len(self._losses) // 2 + 1), complex), ratios
        return reduce(np.multiply, transforms), ratios

    def _given_scale(self, u, v, mass, scale):
        """The transforms of ``_integrals`` at one scale. ``mass`` is the weight of each (u, v)."""
        on_u, ratios_u = self._product(0, np.outer(u, [1, 0]), scale)
        on_v, ratios_v = self._product(1, np.outer(v, [0, 1]), scale)
        by_row = np.zeros((len(self._rows), on_u.shape[1]), complex)
        if any(place == _BOTH for _, place in self._names):
            by_u = np.zeros_like(on_u)
            by_v = np.zeros_like(on_v)
            kept = np.argwhere(mass > 1e-13 * mass.max())
            for part in np.array_split(kept, 1 + len(kept) // 500):  # to stay in the processor's cache
                i, j = part.T
                whole, ratios = self._product(_BOTH, np.column_stack([u[i], v[j]]), scale)
                whole = whole * on_u[i] * on_v[j] * mass[i, j, None]
                by_u += _sums(i, whole, len(u))
                by_v += _sums(j, whole, len(v))
                for row, ratio in ratios.items():
                    by_row[row] += np.einsum("nw,nw->w", whole, ratio)
        else:
            by_u = on_u * (mass @ on_v.view(float)).view(complex)
            by_v = on_v * (mass.T @ on_u.view(float)).view(complex)
        for whole, ratios in (by_u, ratios_u), (by_v, ratios_v):
            for row, ratio in ratios.items():
                by_row[row] = np.einsum("nw,nw->w", whole, ratio)
        return np.vstack([by_u.sum(axis=0), by_row, self._axes[1] @ [u @ by_u, v @ by_v]])

    def _grid(self):
        """The points of each axis, and the weight of each pair."""
        correlation = self._axes[0]
        u, u_widths = self._axis_nodes(0)
        v, v_widths = self._axis_nodes(1)
        square = u[:, None] ** 2 + (v - correlation * u[:, None]) ** 2 / (1 - correlation**2)
        density = np.outer(u_widths, v_widths) * np.exp(-square / 2)
        return u, v, density / density.sum()

    def granular_law(self):
        """The law of E[L given the factors and the scale]. ES has a kink in it, so its grid is a fine one."""
        has_two_axes = self._axes[1][:, 1].any()
        step = _GRANULAR_STEPS[int(has_two_axes) + (self._model.nu is not None)]
        u, v, density = replace(self, widest_step=step)._grid()
        losses = []
        weights = []
        scales = replace(self, step=self.step if has_two_axes else self.step / 4)._scale_nodes()
        for scale, weight in zip(*scales, strict=True):
            i, j = np.nonzero(weight * density > 1e-12)
            factors = np.column_stack([u[i], v[j]]) @ self._axes[1].T
            s = np.full(len(i), scale)
            losses.append(sum(self._mean_loss(row, factors, s) for row in range(len(self._rows))))
            weights.append(weight * density[i, j])
        return laws.Atoms.of(np.concatenate(losses), np.concatenate(weights))

    def _mean_loss(self, i, factors, s):
        row = self._rows[i]
        cumulative, _, marked = self._states[i]
        if self._frye_jacobs:
            return row.count * sum(
                ead.mean * special.ndtr(self._model.bound(i, cumulative[0] * (lgd or row.lgd).mean, factors, s))
                for *_, ead, lgd in row.pieces
            )
        by_state = marked[:, 0].real
        return row.count * (by_state[-1] - special.ndtr(self._bounds(i, factors, s)) @ np.diff(by_state))

    @cached_property
    def _integrals(self):
        u, v, density = self._grid()
        total = 0
        for scale, weight in zip(*self._scale_nodes(), strict=True):
            mass = weight * density
            kept_u = mass.sum(axis=1) > 1e-14
            kept_v = mass.sum(axis=0) > 1e-14
            if kept_u.any() and kept_v.any():
                total = total + self._given_scale(u[kept_u], v[kept_v], mass[np.ix_(kept_u, kept_v)], scale)
        by_loss = np.fft.irfft(total / total[0, 0].real, len(self._losses))
        return np.roll(by_loss, -round(self._losses[0] / self.unit), axis=1)


def _sums(index, values, size):
    """Add up the rows of ``values`` that have the same index."""
    return sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))), (size, len(index))) @ values
