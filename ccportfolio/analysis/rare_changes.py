"""Changes that few scenarios show, such as one to the amount of a safe name.

The paired differences are then nearly all 0, and their spread says nothing of the error. So the books before and after
are simulated once more, by a plan under which the changed names default often.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import changed_case
from ccportfolio.engine.layout import indices_among
from ccportfolio.model.changes import Replace
from ccportfolio.model.net_defaults import net_defaults

# A change is rare if fewer scenarios than this are expected to make its variance. Only some of them reach the tail.
_OFTEN_ENOUGH = 200
# Unless this many make its mean. It is then a broad change, and its large names are sampled as the book's are.
_BROAD = 10_000
_SAME = 1e-9  # relative


class _Defaults(NamedTuple):
    """By obligor row, at the last horizon."""

    pd: np.ndarray
    size: np.ndarray  # the mean loss on one default, net of protection
    obligors: np.ndarray  # its count

    @staticmethod
    def of(case: Case) -> "_Defaults":
        pds, sizes = case.losses.default_sizes(-1)
        net = net_defaults(case.model, case.losses, -1, pds, sizes)
        return _Defaults(pd=pds, size=net.loss + net.gain, obligors=case.losses.count)

    def take(self, rows: np.ndarray) -> "_Defaults":
        """A row of -1 gives one with no obligors."""
        return _Defaults(*(np.append(column, 0)[rows] for column in self))


def _rows_in(other: Case, case: Case) -> np.ndarray:
    """Return the row in the other case of each of this one's obligors, or -1."""
    ids = case.portfolio.obligors.id
    other_ids = other.portfolio.obligors.id
    return np.arange(len(ids)) if ids is other_ids else indices_among(ids, other_ids)


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return first - second, where that is more than rounding."""
    return np.where(np.isclose(first, second, rtol=_SAME, atol=0), 0.0, first - second)


class _Moments(NamedTuple):
    """By row: E[|δ|], E[δ²] and E[δ⁴]."""

    first: np.ndarray
    second: np.ndarray
    fourth: np.ndarray


def _moments_of_change(case: Case, other: Case) -> _Moments:
    """δ is what a row's defaults lose in this case and not in the other. One that both have counts half in each."""
    own = _Defaults.of(case)
    its = _Defaults.of(other).take(_rows_in(other, case))
    common = np.minimum(own.obligors, its.obligors)
    in_both = common * np.minimum(own.pd, its.pd)
    only_here = common * np.maximum(_difference(own.pd, its.pd), 0) + (own.obligors - common) * own.pd
    resized = np.abs(_difference(own.size, its.size))
    return _Moments(*(only_here * own.size**power + in_both * resized**power / 2 for power in (1, 2, 4)))


def _is_rare(taken: _Moments, added: _Moments, scenarios: int) -> bool:
    first, second, fourth = (one.sum() + other.sum() for one, other in zip(taken, added, strict=True))
    return bool(scenarios * second**2 < _OFTEN_ENOUGH * fourth and scenarios * first**2 < _BROAD * second)


def cases_showing_change(before: Case, after: Case, scenarios: int) -> tuple[Case, Case] | None:
    """Return both cases under a plan that shows their difference, if their own plans seldom do."""
    if before.planner is None or after.planner is None:
        return None
    if after.factor_map.given or before.model.names != after.model.names:  # they cannot share a plan
        return None
    taken = _moments_of_change(before, after)
    added = _moments_of_change(after, before)
    if not _is_rare(taken, added, scenarios):
        return None

    # The plan is fitted on the book that has the defaults in question.
    fit_after = added.second.sum() > taken.second.sum() * (1 + _SAME)
    host, guest = (after, before) if fit_after else (before, after)
    assert host.planner
    plan = host.planner.plan_showing(np.flatnonzero(added.second if fit_after else taken.second))
    if plan is host.planner.plan:
        return None
    if guest.plan.mixture is not host.plan.mixture or guest.plan.tilt is not host.plan.tilt:
        plan = plan.joined(guest.plan)
    host = host.with_plan(plan)
    guest = changed_case(host, [Replace(guest.portfolio)], keep_plan=True)
    return (guest, host) if fit_after else (host, guest)
