"""The exact expectation of what protectors fail to pay (double default).

Let the borrower and its protector have the default-time distributions F and G, and let x(t) be the claim from a default
at the time t. With u = F(t) and v(t) = G(min(h, t + 1 year)),

    E[unpaid by the horizon h] = ∫ x(t) P(V <= v(t) | U = u) du,

where (U, V) has the two obligors' bivariate copula C. The times are cut into cells. Where x and v are constant, a
cell's integral is x (C(u₂, v) - C(u₁, v)). Elsewhere, quadrature adds the difference from that.

Under Frye-Jacobs, a loan with the mean LGD λ loses x / λ with the conditional probability p(λ u) in place of x with
p(u), so C is taken at λ u₁ and λ u₂. frye_jacobs_cover.py corrects that where it is not exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ccportfolio.copula import joint_default_probability, student_cdf, student_quantile
from ccportfolio.model.claims import YEARS_TO_PAY, deadline
from ccportfolio.model.columns import plain, spans
from ccportfolio.model.floors import TINY
from ccportfolio.model.marginals import DefaultCurves, to_default_times

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Near u = 0 the conditional probability changes with log u, so a cell that starts there takes u in proportion to s⁴.
_CROWDING = 4
_FINITE_QUANTILE = 1e100  # stands for an infinite one, and can be squared
_GREATEST_CORRELATION = 1 - 1e-12  # the conditional distribution divides by 1 - ρ²

Profile = Callable[[np.ndarray, np.ndarray], np.ndarray]  # x(t) / amount, for some spans at some times


class ClaimSpans(NamedTuple):
    """Spans of default time, since < t <= until, in which a claim is ``amount`` times a smooth profile."""

    claim: np.ndarray
    obligor: np.ndarray
    protector: np.ndarray  # NOBODY where it always pays
    correlation: np.ndarray  # of those two
    since: np.ndarray
    until: np.ndarray
    amount: np.ndarray
    varies: np.ndarray  # bool: the profile is not constant
    lgd: np.ndarray  # λ under Frye-Jacobs, and else 1


class ClaimCells(NamedTuple):
    """The spans up to one horizon, cut into cells. Amounts are for one holder."""

    span: np.ndarray
    until: np.ndarray
    pd_since: np.ndarray  # u₁
    pd_until: np.ndarray  # u₂
    protector_pd: np.ndarray  # v, in the middle of the cell
    size: np.ndarray  # the mean of x(t)
    joint: np.ndarray  # (C(λ u₂, v) - C(λ u₁, v)) / λ
    unpaid: np.ndarray  # its expectation

    @property
    def due(self) -> np.ndarray:
        return np.asarray(self.size * (self.pd_until - self.pd_since))


def copula(u: np.ndarray, v: np.ndarray, correlation: np.ndarray, nu: float) -> np.ndarray:
    """Return C(u, v). It is slow, so it is worked out once for each distinct row."""
    joint = np.zeros(len(u))
    needed = (u > 0) & (v > 0)
    distinct, row = np.unique(np.array([u, v, correlation])[:, needed], axis=1, return_inverse=True)
    joint[needed] = joint_default_probability(distinct[0], distinct[1], distinct[2], nu)[row.ravel()]
    return joint


def conditional_copula(v: np.ndarray, u: np.ndarray, correlation: np.ndarray, nu: float) -> np.ndarray:
    """Return P(V <= v | U = u) = t_(ν+1)((y - ρ x) / √((1 - ρ²) (ν + x²) / (ν + 1))), at the quantiles x and y."""
    x = np.clip(student_quantile(u, nu), -_FINITE_QUANTILE, _FINITE_QUANTILE)
    y = student_quantile(v, nu)
    rho = np.clip(correlation, -_GREATEST_CORRELATION, _GREATEST_CORRELATION)
    widening = 1.0 if np.isinf(nu) else (nu + x**2) / (nu + 1)
    return np.asarray(student_cdf((y - rho * x) / np.sqrt((1 - rho**2) * widening), nu + 1))


class DoubleDefault(NamedTuple):
    curves: DefaultCurves
    nu: float
    spans: ClaimSpans
    profile: Profile
    kinks: np.ndarray  # the times at which a curve or a profile bends
    steps: int  # into which the time to a horizon is cut

    def cells(self, horizon: float) -> ClaimCells:
        span, since, until = self._cut(horizon)
        claims = ClaimSpans(*(column[span] for column in self.spans))
        marginals = self.curves.marginals
        pd_since = marginals.pds(claims.obligor, since)
        pd_until = marginals.pds(claims.obligor, until)
        middle = self._times(claims.obligor, (pd_since + pd_until) / 2, since, until)
        v = self._protector_pds(claims.protector, middle, horizon)
        size = claims.amount * self.profile(span, middle)
        joint_since = copula(claims.lgd * pd_since, v, claims.correlation, self.nu)
        joint_until = copula(claims.lgd * pd_until, v, claims.correlation, self.nu)
        joint = np.maximum(joint_until - joint_since, 0) / claims.lgd
        cells = ClaimCells(
            span=span,
            until=until,
            pd_since=pd_since,
            pd_until=pd_until,
            protector_pd=v,
            size=size,
            joint=joint,
            unpaid=size * joint,
        )

        deadline_moves = (since < horizon - YEARS_TO_PAY) & (horizon > YEARS_TO_PAY)
        rows = np.flatnonzero((claims.varies | deadline_moves) & (pd_until > pd_since))
        if rows.size:
            some = ClaimCells(*(column[rows] for column in cells))
            more_size, more_unpaid = self._quadrature(some, since[rows], horizon)
            cells.size[rows] += more_size
            cells.unpaid[rows] += more_unpaid
        return cells

    def _cut(self, horizon: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each cell's span, start and end. After h - 1 year v is constant, so a constant claim needs no cut."""
        settled = horizon - YEARS_TO_PAY
        grid = np.r_[np.linspace(0, horizon, self.steps + 1), settled, self.kinks, self.kinks - YEARS_TO_PAY]
        grid = np.unique(grid[(grid >= 0) & (grid <= horizon)])
        rows = np.flatnonzero(self.spans.since < np.minimum(self.spans.until, horizon))
        since = self.spans.since[rows]
        until = np.minimum(self.spans.until[rows], horizon)

        # Defaults that have happened already get a cell of their own, which ends at 0.
        first = np.maximum(
            np.searchsorted(grid, since, side="right"), ~self.curves.in_default[self.spans.obligor[rows]]
        )
        stop = np.searchsorted(grid, until)
        stop = np.where(self.spans.varies[rows], stop, np.minimum(stop, np.searchsorted(grid, settled, side="right")))
        cuts = np.maximum(stop - first, 0)
        row, point = spans(first, cuts + 1)
        is_first = point == first[row]
        is_last = point == (first + cuts)[row]
        cell_until = np.where(is_last, until[row], grid[np.minimum(point, len(grid) - 1)])
        return rows[row], np.where(is_first, since[row], np.roll(cell_until, 1)), cell_until

    def _times(self, obligor: np.ndarray, u: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        times = np.array(u)
        to_default_times(self.curves.marginals, plain(obligor, np.int32), times, float(until.max(initial=0)))
        return np.asarray(np.clip(times, since, until))

    def _protector_pds(self, protector: np.ndarray, times: np.ndarray, horizon: float) -> np.ndarray:
        pds = self.curves.marginals.pds(np.maximum(protector, 0), deadline(times, horizon))
        return np.where(protector < 0, 0.0, pds)

    def _quadrature(self, cells: ClaimCells, since: np.ndarray, horizon: float) -> tuple[np.ndarray, np.ndarray]:
        """Return what the cells' mean sizes and expected unpaid amounts lack, as x and v vary within them."""
        claims = ClaimSpans(*(column[cells.span] for column in self.spans))
        width = cells.pd_until - cells.pd_since
        power = np.where(cells.pd_since > 0, 1, _CROWDING)
        more_size = np.zeros(len(width))
        more_unpaid = np.zeros(len(width))
        for node, weight in zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            u = cells.pd_since + width * node**power
            share_of_cell = weight * power * node ** (power - 1)
            times = self._times(claims.obligor, u, since, cells.until)
            size = claims.amount * self.profile(cells.span, times)
            v = self._protector_pds(claims.protector, times, horizon)
            scaled_u = np.maximum(claims.lgd * u, TINY)
            fails = conditional_copula(v, scaled_u, claims.correlation, self.nu)
            fails_in_middle = conditional_copula(cells.protector_pd, scaled_u, claims.correlation, self.nu)
            more_size += share_of_cell * (size - cells.size)
            more_unpaid += share_of_cell * width * (size * fails - cells.size * fails_in_middle)
        return more_size, more_unpaid
