"""Each exposure's mean loss at a horizon, as a step function of its obligor's copula value u.

A step is a *credit event*: a default within some interval of time, or an end rating. Given the factors, the exposure's
mean loss is Σ mean × (p(pd_until) - p(pd_since)) over its events, where p(x) is the conditional probability of u <= x.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.jit import kernel
from ccportfolio.model.bad_year import companion_losses, frye_jacobs_markup
from ccportfolio.model.columns import run_starts
from ccportfolio.model.expected import DefaultIntervals
from ccportfolio.model.factors import FactorModel
from ccportfolio.model.losses import LossModel
from ccportfolio.model.migration import MigrationLosses

_SAME_AMOUNT = 1e-12  # relative; a smaller difference is rounding
_LEAST_LGD = 1e-12  # Frye-Jacobs divides by it
_FEW_EVENTS = 256  # of one obligor. Up to here, comparing every pair is quicker than sorting


class CreditEvents(NamedTuple):
    """The events pd_since < u <= pd_until, sorted by exposure. All arrays are by event."""

    exposure: np.ndarray  # int32
    period: np.ndarray  # int8: the index of the first horizon that includes it
    moved: np.ndarray  # bool: it is an end rating, and not a default
    pd_since: np.ndarray
    pd_until: np.ndarray
    mean: np.ndarray  # the exposure's loss, for one holder
    name_loss: np.ndarray  # about what its obligor and group then lose in all, with a random loss weighted by its size

    def of_rows(self, rows: np.ndarray) -> "CreditEvents":
        return CreditEvents(*(column[rows] for column in self))

    def merged(self) -> "CreditEvents":
        """Join neighbours that have the same amounts."""
        differs = np.ones(len(self.mean), bool)
        differs[1:] = self.pd_since[1:] != self.pd_until[:-1]
        for amount in self.mean, self.name_loss:
            differs[1:] |= np.abs(np.diff(amount)) > _SAME_AMOUNT * np.abs(amount[1:])
        first = run_starts(differs.cumsum(), self.exposure, self.moved)
        return self.of_rows(first)._replace(pd_until=np.maximum.reduceat(self.pd_until, first))


def events_differ_by_horizon(losses: LossModel) -> bool:
    return losses.revalues


def companions_at(model: FactorModel, losses: LossModel, index: int) -> np.ndarray:
    """By obligor: about what the rest of its group loses when it defaults by a horizon."""
    if not model.groups:
        return np.broadcast_to(0.0, len(losses.count))
    return companion_losses(model, losses.count, *losses.default_sizes(index))


def credit_events(
    model: FactorModel,
    losses: LossModel,
    index: int,
    obligors: np.ndarray | None = None,
    companions: np.ndarray | None = None,
) -> CreditEvents:
    """Return the events at a horizon. Unless they differ by horizon, they are those of all horizons.

    They are those of some rising ``obligors``, or else of the whole book. A caller that asks for many blocks of
    obligors passes `companions_at`, which is a pass over the book. A bundle's events are all on its lead.
    """
    if companions is None:
        companions = companions_at(model, losses, index)
    exposures = None if obligors is None else losses.exposures_of(obligors)
    intervals = losses.intervals(index, exposures)
    events, span = _defaults(losses, index, intervals)
    if not losses.depends_on_horizon:
        if len(losses.bundles.loans):
            events = _bundled(losses, events, intervals.cut)
        return _with_name_losses(losses, events, companions)

    # Until `_with_name_losses`, the column `name_loss` holds the exposure's own loss in a bad year.
    lgd = np.ones(len(span))
    if losses.frye_jacobs:
        lgd, markup = _frye_jacobs(model, losses, span)
        events = events._replace(name_loss=events.mean * markup)
    if losses.migration:
        events, lgd = _with_migration(losses, losses.migration, index, exposures, events, lgd)
    events = _with_name_losses(losses, events, companions)
    if not losses.frye_jacobs:
        return events
    # Under Frye-Jacobs, p(PD) times the conditional LGD is p(PD × LGD): the whole EAD is lost, with a lower PD.
    return events._replace(pd_since=events.pd_since * lgd, pd_until=events.pd_until * lgd, mean=events.mean / lgd)


def _frye_jacobs(model: FactorModel, losses: LossModel, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean LGD of each of these spans, and its markup in a bad year. That of the last horizon serves all."""
    first = run_starts(span)
    obligor = losses.owner[losses.spans.exposure[span[first]]]
    lgd = np.maximum(losses.spans.lgd[span[first]], _LEAST_LGD)
    lgd[losses.curves.in_default[obligor]] = 1  # Frye-Jacobs leaves their events as they are
    markup = frye_jacobs_markup(model, obligor, losses.curves.pds[-1][obligor], lgd)
    repeats = np.diff(first, append=len(span))
    return np.repeat(lgd, repeats), np.repeat(markup, repeats)


def _defaults(losses: LossModel, index: int, intervals: DefaultIntervals) -> tuple[CreditEvents, np.ndarray]:
    """Return the defaults, and each one's row of ``losses.spans``."""
    rows = np.flatnonzero(intervals.period <= index) if losses.revalues else slice(None)
    span = intervals.span[rows]
    mean = losses.spans.mean[span] * intervals.share[rows]
    events = CreditEvents(
        exposure=losses.spans.exposure[span],
        period=intervals.period[rows],
        moved=np.zeros(len(span), bool),
        pd_since=intervals.pd_since[rows],
        pd_until=intervals.pd_until[rows],
        mean=mean,
        name_loss=mean,
    )
    return events, span


def _bundled(losses: LossModel, events: CreditEvents, cut: np.ndarray) -> CreditEvents:
    """Join the events of each bundle between one cut and the next into one, with the same expected loss."""
    lead, in_bundle = losses.bundles.look_up(events.exposure)
    if not in_bundle.any():
        return events
    # The other events have no two alike, and keep their order.
    place = np.where(in_bundle, events.period * np.int64(cut.max(initial=0) + 1) + cut, np.arange(len(cut)))
    order = np.argsort(lead * (place.max(initial=0) + 1) + place, kind="stable")
    first = run_starts(lead[order], place[order])

    pd_since = np.minimum.reduceat(events.pd_since[order], first)
    pd_until = np.maximum.reduceat(events.pd_until[order], first)
    expected = np.add.reduceat((events.mean * (events.pd_until - events.pd_since))[order], first)
    row = order[first]
    mean = np.where(in_bundle[row], expected / (pd_until - pd_since), events.mean[row])
    return events.of_rows(row)._replace(
        exposure=lead[row], pd_since=pd_since, pd_until=pd_until, mean=mean, name_loss=mean
    )


def _end_ratings(
    losses: LossModel, migration: MigrationLosses, index: int, exposures: np.ndarray | None
) -> CreditEvents:
    exposures = np.arange(len(losses.owner)) if exposures is None else exposures
    row, rating = np.nonzero(migration.losses[index, exposures])
    exposure = exposures[row]
    obligor = losses.owner[exposure]
    loss = migration.losses[index, exposure, rating]
    return CreditEvents(
        exposure=exposure.astype(np.int32),
        period=np.zeros(len(loss), np.int8),
        moved=np.ones(len(loss), bool),
        pd_since=migration.cuts[index, obligor, rating + 1],
        pd_until=migration.cuts[index, obligor, rating],
        mean=loss,
        name_loss=loss,
    )


def _with_migration(
    losses: LossModel,
    migration: MigrationLosses,
    index: int,
    exposures: np.ndarray | None,
    defaults: CreditEvents,
    lgd: np.ndarray,
) -> tuple[CreditEvents, np.ndarray]:
    """Add the end ratings, and the premium that a default loses. ``lgd`` is by event, and 1 but for Frye-Jacobs."""
    premium = migration.premium[index, defaults.exposure]
    if losses.frye_jacobs:  # it leaves the premium alone, which so needs events of its own
        parts = [defaults, defaults._replace(mean=premium, name_loss=premium).merged()]
    else:
        parts = [defaults._replace(mean=defaults.mean + premium, name_loss=defaults.name_loss + premium).merged()]
    parts.append(_end_ratings(losses, migration, index, exposures))
    events = CreditEvents(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    every_lgd = np.ones(len(events.mean))
    if losses.frye_jacobs:
        every_lgd[: len(lgd)] = lgd
    order = np.argsort(events.exposure, kind="stable")
    order = order[(events.pd_until > events.pd_since)[order]]
    return events.of_rows(order), every_lgd[order]


def _with_name_losses(losses: LossModel, events: CreditEvents, companions: np.ndarray) -> CreditEvents:
    """Turn each ``name_loss`` from the exposure's own into that of its obligor and group. It may be rough."""
    loss = events.name_loss
    obligor = losses.owner[events.exposure]
    first = np.append(run_starts(obligor), len(obligor))
    if losses.revalues or len(run_starts(events.exposure)) >= len(first):  # some obligor's events may overlap
        loss = _obligor_losses(events, first)
    if len(losses.severity.obligor):  # the mean of a loss weighted by its size is E[Y²] / E[Y]
        loss = np.where(events.moved, loss, loss * losses.severity.second[obligor])
    if losses.portfolio.groups:
        loss = np.where(events.moved, loss, loss + companions[obligor])
    return events._replace(name_loss=loss)


def _obligor_losses(events: CreditEvents, first: np.ndarray) -> np.ndarray:
    """Return the obligor's loss at the middle of each event. The i-th has the events from first[i] to first[i + 1]."""
    out = np.empty(len(events.mean))
    _sum_overlapping(events.pd_since, events.pd_until, events.name_loss, first, out)
    for obligor in np.flatnonzero(np.diff(first) > _FEW_EVENTS):
        own = slice(first[obligor], first[obligor + 1])
        since = events.pd_since[own]
        until = events.pd_until[own]
        loss = events.name_loss[own]
        middle = (since + until) / 2
        out[own] = _sums_below(since, loss, middle) - _sums_below(until, loss, middle)
    return out


def _sums_below(keys: np.ndarray, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return for each limit the sum of the values whose key is below it."""
    order = np.argsort(keys)
    running = np.append(0.0, np.cumsum(values[order]))
    return np.asarray(running[np.searchsorted(keys[order], limits)])


@kernel
def _sum_overlapping(
    since: np.ndarray, until: np.ndarray, loss: np.ndarray, first: np.ndarray, out: np.ndarray
) -> None:
    """Do the work of `_obligor_losses` for the obligors that have few events."""
    for obligor in range(len(first) - 1):
        start = np.uint64(first[obligor])  # unsigned, so that numba does not test for a negative index
        stop = np.uint64(first[obligor + 1])
        if stop - start > _FEW_EVENTS:
            continue
        for event in range(start, stop):
            middle = (since[event] + until[event]) / 2
            total = 0.0
            for other in range(start, stop):
                total += loss[other] * ((since[other] < middle) & (middle <= until[other]))
            out[event] = total
