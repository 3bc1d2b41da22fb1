"""Drawing what each proposed deal loses in scenarios of the base case, without simulating the book again.

Given a scenario's factors, the deal's borrowers are drawn afresh, with one of them made to default and the draw
weighted by the probability of that. So even a safe deal shows in every scenario. Obligors of the book that are, or
share a group with, those borrowers are drawn afresh with them, and the new losses replace theirs.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine import streams
from ccportfolio.engine.case import Case
from ccportfolio.engine.individual import Individuals
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.simulator import Columns, Subportfolio
from ccportfolio.engine.threads import ordered_map
from ccportfolio.model import Deals
from ccportfolio.model.columns import offsets, spans
from ccportfolio.model.deals import one_row_for_each_deal
from ccportfolio.model.factors import FactorDraws, FactorModel, factor_model
from ccportfolio.model.functions import to_normal_cdf, to_normal_quantile
from ccportfolio.model.losses import LossModel

Answer = TypeVar("Answer")
_NAMES_AT_ONCE = 2**25  # names times scenarios whose losses are replayed together
_DRAWS_AT_ONCE = 2**18


class Outcomes(NamedTuple):
    """By draw and scenario. E f(L + X) - E f(L) is the scenarios' mean of sum(weight (f(after) - f(before)))."""

    weight: np.ndarray
    before: np.ndarray
    after: np.ndarray


def _priced(model: FactorModel, losses: LossModel, obligors: np.ndarray) -> Subportfolio:
    """Return these obligors as rows in this order, with one column of losses."""
    groups, first = (
        np.arange(len(model.groups.labels) if model.groups else 0),
        np.zeros((1, len(losses.owner)), np.int32),
    )
    layout = Layout(obligors.astype(np.int32), np.ones(len(obligors), bool), np.zeros(1, np.int64), groups)
    return Subportfolio(model, losses, layout, Columns(first, first, 1), np.zeros(len(losses.count), bool), None)


class DealDraws:
    def __init__(self, case: Case, deals: Deals) -> None:
        deals = one_row_for_each_deal(deals)
        self._case, self._in_book, self.deal, self.losses = case, deals.in_book, deals.deal, LossModel(deals.portfolio)
        self._model = model = factor_model(deals.portfolio, case.portfolio.sector_sizes > 0)
        self._deals, self._first = (
            _priced(model, self.losses, np.arange(len(deals.in_book))),
            offsets(deals.deal, len(deals.names)),
        )
        self._first = np.r_[self.losses.owner, len(deals.in_book)][self._first]
        # A name of the book is a group, or an obligor in none.
        group, labels = case.model.group, len(model.groups.labels) if model.groups else 0
        name = np.where(group < 0, labels + np.arange(len(group)), group)
        self._name = np.where(model.group >= 0, model.group, np.where(deals.in_book < 0, -1, labels + deals.in_book))
        members = np.flatnonzero(np.isin(name, self._name))
        self._members = members[np.argsort(name[members], kind="stable")]
        self._member_name = name[self._members]
        self._book = _priced(case.model, case.losses, self._members) if members.size else None
        # The events that are forced in turn: a default; under migration a downgrade, and then nothing.
        self._thresholds = [self.losses.curves.thresholds(model.nu)]
        if migration := self.losses.migration:
            downgrade = migration.cuts[-1, np.arange(len(deals.in_book)), migration.revaluation.state + 1]
            downgrade = np.where(migration.migrates, downgrade, self.losses.curves.pds[-1])
            self._thresholds += [student_quantile(downgrade, model.nu), np.full(len(downgrade), 1e30)]
        seats = self.losses.count.sum() + case.losses.count[members].sum()
        self.scenarios_wanted = int(
            np.clip(2e7 / seats / len(self._thresholds), 2**14 if seats < 10 * len(deals.names) else 2**12, 2**17)
        )

    def _members_of(self, deal: int) -> np.ndarray:
        """Return the places in ``_members`` of the obligors whose losses go with a deal's."""
        names = np.unique(self._name[self._first[deal] : self._first[deal + 1]])
        first, last = (self._member_name.searchsorted(names, side) for side in ("left", "right"))
        return spans(first, last - first)[1]

    def _replayed(self, members: np.ndarray, scenarios: np.ndarray, threads: int) -> dict[int, np.ndarray]:
        """Return what the names of these members lost in the base case."""
        case, (names, place) = self._case, np.unique(self._member_name[members], return_inverse=True)
        if not len(names):
            return {}
        column = np.full(len(case.losses.count), -1)
        column[self._members[members]] = place
        by_exposure = column[case.losses.owner][None]
        replay = case.replay(case.layout.only(column >= 0), Columns(by_exposure, by_exposure, len(names)))
        parts = np.array_split(scenarios, -(-len(scenarios) // replay.chunk_size))
        lost = np.hstack(list(ordered_map(lambda part: replay.simulate(part).loss[-1], parts, threads)))
        return dict(zip(names.tolist(), lost, strict=True))

    def _draw(self, rows: np.ndarray, members: np.ndarray, keys: np.ndarray, draws: FactorDraws) -> np.ndarray:
        """Return each draw's weight, the members' loss and the deal's, by scenario. ``rows`` are its borrowers."""
        model, obligors = self._model, self._members[members]
        held = np.repeat(members, self._case.losses.count[obligors])
        row = np.repeat(rows, self.losses.count[rows])
        # The members' seats come first. A borrower from the book sits in its own.
        new, seat_of = self._in_book[row] < 0, dict(zip(self._members[held].tolist(), range(len(held)), strict=True))
        seat = np.where(
            new, len(held) + np.cumsum(new) - 1, [seat_of.get(each, 0) for each in self._in_book[row].tolist()]
        )
        group = np.r_[self._case.model.group[self._members[held]], model.group[row[new]]].astype(np.int64)
        seats, columns, out, earlier = (
            Individuals(np.arange(len(group)), group, model.group_correlation),
            np.arange(len(keys)),
            [],
            None,
        )
        for number, thresholds in enumerate(self._thresholds):
            own = streams.forks(keys, streams.DEALS + number)
            probits = model.loadings.probits(model.risk_class[row], thresholds[row], draws)
            pds, level = probits.copy(), streams.keyed_uniforms(own, np.array([streams.FORCING]))[0]
            to_normal_cdf(pds.reshape(-1))
            if len(group) == 1:
                e = (level * pds[0])[None]
                to_normal_quantile(e[0])
                weight = pds[0] * (True if earlier is None else e[0] > earlier[0])
            else:
                # Pick a borrower in proportion to its probability. What is left of the uniform gives its level.
                total, e = pds.cumsum(axis=0), seats.idiosyncratic(own)
                pick = np.minimum((total < level * total[-1]).sum(axis=0), len(row) - 1)
                forced = np.clip(total[pick, columns] - level * total[-1], 0, 1)
                to_normal_quantile(forced)
                alike = (group[:, None] == group[seat[pick]]) & (group[:, None] >= 0)
                e += model.group_correlation * alike * (forced - e[seat[pick], columns])
                e[seat[pick], columns] = forced
                weight = total[-1] / np.maximum((e[seat] <= probits).sum(axis=0), 1)
                weight *= True if earlier is None else (e[seat] > earlier).all(axis=0)
            lost = (
                self._book.losses_given(held, 0, e[: len(held)], own, draws) if self._book and len(held) else 0 * weight
            )
            out.append([weight, lost, self._deals.losses_given(row, len(held), e[seat], own, draws)])
            earlier = probits
        return np.array(out).swapaxes(0, 1)

    def map(
        self, function: Callable[[Outcomes], Answer], scenarios: np.ndarray, losses: np.ndarray, threads: int
    ) -> Iterator[Answer]:
        """Apply a function to each deal's outcomes in these scenarios, in which the book had these losses."""
        drawn = self._case.sampler.draw(scenarios)

        def outcomes(replayed: dict[int, np.ndarray], deal: int) -> Answer:
            rows, members = np.arange(self._first[deal], self._first[deal + 1]), self._members_of(deal)
            seats = self.losses.count[rows].sum() + self._case.losses.count[self._members[members]].sum()
            step = max(_DRAWS_AT_ONCE // seats, 8)
            parts = [slice(first, first + step) for first in range(0, len(scenarios), step)]
            found = [
                self._draw(
                    rows, members, drawn.keys[s], FactorDraws(*(np.ascontiguousarray(x[..., s]) for x in drawn.draws))
                )
                for s in parts
            ]
            weight, lost, added = np.concatenate(found, axis=-1)
            before = losses - sum(replayed[name] for name in np.unique(self._member_name[members]).tolist()) + lost
            return function(Outcomes(weight, before, before + added))

        step = max(1, _NAMES_AT_ONCE // len(scenarios))
        for first in range(0, len(self._first) - 1, step):
            deals = range(first, min(first + step, len(self._first) - 1))
            replayed = self._replayed(
                np.unique(np.concatenate([self._members_of(deal) for deal in deals])), scenarios, threads
            )
            yield from ordered_map(partial(outcomes, replayed), deals, threads, ahead=8)
