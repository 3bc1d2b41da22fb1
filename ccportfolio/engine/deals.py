"""Drawing what each proposed deal loses in scenarios of the base case, without simulating the book again.

Given a scenario's factors, the deal's borrowers are drawn afresh, with one of them made to default and the draw
weighted by the probability of that. So even a safe deal shows in every scenario. A deal's *relatives* are the obligors
of the book that are, or share a group with, its borrowers. They are drawn afresh with them, and their new losses
replace their old ones.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ccportfolio.copula import student_quantile
from ccportfolio.engine import streams
from ccportfolio.engine.case import Case, total_column
from ccportfolio.engine.forced_event import force_one
from ccportfolio.engine.individual import Individuals
from ccportfolio.engine.layout import Layout
from ccportfolio.engine.sampling import Drawn
from ccportfolio.engine.stages import Columns
from ccportfolio.engine.subportfolio import Subportfolio
from ccportfolio.engine.threads import ordered_map
from ccportfolio.model import Deals
from ccportfolio.model.columns import offsets, spans
from ccportfolio.model.deals import one_row_for_each_deal, up_to_capital_horizon
from ccportfolio.model.factors import FactorDraws, FactorModel, factor_model
from ccportfolio.model.losses import LossModel

Answer = TypeVar("Answer")

# These bound the memory, as obligors times scenarios:
_REPLAYED_AT_ONCE = 2**25
_DRAWN_AT_ONCE = 2**18
_LEAST_SCENARIOS_AT_ONCE = 8

# All the deals together get this many draws of an obligor, about a second's work, within limits on the scenarios.
_DRAWS = 2e7
_MOST_SCENARIOS = 2**17
_LEAST_SCENARIOS = 2**14
_LEAST_SCENARIOS_FOR_POOLS = 2**12  # where a deal has on average this many obligors or more:
_POOL = 10

_CERTAIN = 1e30  # a threshold that every latent variable is below


class Outcomes(NamedTuple):
    """As [event, scenario]. E f(L + X) - E f(L) is the scenarios' mean of Σ weight (f(after) - f(before))."""

    weight: np.ndarray
    before: np.ndarray
    after: np.ndarray


class _Party(NamedTuple):
    """The obligors that are drawn for one deal: its relatives, and then its new borrowers."""

    individuals: Individuals
    relative_rows: np.ndarray  # [relative]: its row in the subportfolio of all deals' relatives
    borrower_rows: np.ndarray  # [borrower]: its row among the deals' obligors
    borrowers: np.ndarray  # [borrower]: its index among the individuals
    names: np.ndarray  # the names of the book that the relatives make up


def _one_by_one(model: FactorModel, losses: LossModel, obligors: np.ndarray) -> Subportfolio:
    """Return these obligors as rows in this order, with one column of losses."""
    layout = Layout(
        obligor=obligors.astype(np.int32),
        one_by_one=np.ones(len(obligors), bool),
        bucket_start=np.zeros(1, np.int64),
        group_number=np.arange(len(model.groups.labels) if model.groups else 0),
    )
    untilted = np.zeros(len(losses.count), bool)
    return Subportfolio(model, losses, layout, total_column(losses.portfolio), tilted=untilted, base=None)


def _event_thresholds(losses: LossModel, nu: float) -> list[np.ndarray]:
    """Return, by obligor, the rising thresholds of the events that are forced in turn.

    The first is a default. Under migration a downgrade follows, and then any outcome. Each event counts only the draws
    in which the one before it does not happen, so together they cover all outcomes once.
    """
    thresholds = [losses.curves.thresholds(nu)]
    migration = losses.migration
    if migration:
        obligors = np.arange(len(losses.count))
        downgrade = migration.cuts[-1, obligors, migration.revaluation.state + 1]
        downgrade = np.where(migration.migrates, downgrade, losses.curves.pds[-1])
        thresholds.append(student_quantile(downgrade, nu))
        thresholds.append(np.full(len(obligors), _CERTAIN))
    return thresholds


class DealDraws:
    """A *name* is a group, or an obligor in none. Groups keep their numbers, and obligors are numbered after them."""

    def __init__(self, case: Case, deals: Deals) -> None:
        self._case = case
        self._horizon = case.portfolio.capital_index
        self.deals = one_row_for_each_deal(up_to_capital_horizon(deals))
        self.losses = LossModel(self.deals.portfolio)
        self.model = factor_model(self.deals.portfolio, case.portfolio.sector_sizes > 0)
        in_book = self.deals.in_book
        self._borrowers = _one_by_one(self.model, self.losses, np.arange(len(in_book)))
        first_exposure = offsets(self.deals.deal, len(deals.names))
        self._first_row = np.r_[self.losses.owner, len(in_book)][first_exposure]  # [deal + 1]
        self._thresholds = _event_thresholds(self.losses, self.model.nu)

        groups = len(self.model.groups.labels) if self.model.groups else 0
        group_in_book = case.model.group
        name_in_book = np.where(group_in_book >= 0, group_in_book, groups + np.arange(len(group_in_book)))
        own_name = np.where(in_book >= 0, groups + in_book, -1)
        self._borrower_name = np.where(self.model.group >= 0, self.model.group, own_name)
        relatives = np.flatnonzero(np.isin(name_in_book, self._borrower_name))
        self._relative = relatives[np.argsort(name_in_book[relatives], kind="stable")]  # rows of the book, by name
        self._relative_name = name_in_book[self._relative]
        self._relatives = _one_by_one(case.model, case.losses, self._relative) if relatives.size else None

    @property
    def scenarios_wanted(self) -> int:
        obligors = self.losses.count.sum() + self._case.losses.count[self._relative].sum()
        least = _LEAST_SCENARIOS if obligors < _POOL * len(self.deals.names) else _LEAST_SCENARIOS_FOR_POOLS
        return int(np.clip(_DRAWS / obligors / len(self._thresholds), least, _MOST_SCENARIOS))

    def _party(self, deal: int) -> _Party:
        rows = np.arange(self._first_row[deal], self._first_row[deal + 1])
        names = np.unique(self._borrower_name[rows])
        first = self._relative_name.searchsorted(names, "left")
        count = self._relative_name.searchsorted(names, "right") - first
        relative_rows = spans(first[count > 0], count[count > 0])[1]

        # From here on a row is repeated for each of its obligors.
        relative_rows = np.repeat(relative_rows, self._case.losses.count[self._relative[relative_rows]])
        rows = np.repeat(rows, self.losses.count[rows])
        relatives = self._relative[relative_rows]
        in_book = self.deals.in_book[rows]
        is_new = in_book < 0
        place_of = {obligor: place for place, obligor in enumerate(relatives.tolist())}
        borrowers = len(relatives) + np.cumsum(is_new) - 1
        borrowers[~is_new] = [place_of[obligor] for obligor in in_book[~is_new].tolist()]
        group = np.r_[self._case.model.group[relatives], self.model.group[rows[is_new]]].astype(np.int64)
        return _Party(
            individuals=Individuals(np.arange(len(group)), group, self.model.group_correlation),
            relative_rows=relative_rows,
            borrower_rows=rows,
            borrowers=borrowers,
            names=names[count > 0],
        )

    def _replay(self, names: np.ndarray, scenarios: np.ndarray, threads: int) -> dict[int, np.ndarray]:
        """Return what each of these names of the book lost in the base case. The names rise."""
        if not len(names):
            return {}
        case = self._case
        wanted = np.isin(self._relative_name, names)
        column = np.full(len(case.losses.count), -1)
        column[self._relative[wanted]] = names.searchsorted(self._relative_name[wanted])
        by_exposure = column[case.losses.owner][None]
        columns = Columns(default=by_exposure, migration=by_exposure, width=len(names))
        replay = case.replay(case.layout.only(column >= 0), columns)
        parts = np.array_split(scenarios, -(-len(scenarios) // replay.chunk_size))
        lost = np.hstack(list(ordered_map(lambda part: replay.simulate(part).loss[self._horizon], parts, threads)))
        return dict(zip(names.tolist(), lost, strict=True))

    def _draw(self, party: _Party, keys: np.ndarray, draws: FactorDraws) -> np.ndarray:
        """Return the weights, the relatives' losses and the deal's, as [3, event, scenario]."""
        rows = party.borrower_rows
        relatives = len(party.relative_rows)
        found = np.zeros((3, len(self._thresholds), len(keys)))
        weight, relatives_lose, deal_loses = found
        earlier_probits = None
        for event, thresholds in enumerate(self._thresholds):
            own_keys = streams.forks(keys, streams.DEALS + event)
            probits = self.model.loadings.probits(self.model.risk_class[rows], thresholds[rows], draws)
            forced = force_one(party.individuals, party.borrowers, probits, own_keys)
            e = forced.e[party.borrowers]
            weight[event] = forced.weight
            if earlier_probits is not None:
                weight[event] *= (e > earlier_probits).all(axis=0)
            earlier_probits = probits
            if self._relatives and relatives:
                own_e = forced.e[:relatives]
                by_horizon = self._relatives.losses_given(party.relative_rows, 0, own_e, own_keys, draws)
                relatives_lose[event] = by_horizon[self._horizon]
            deal_loses[event] = self._borrowers.losses_given(rows, relatives, e, own_keys, draws)[-1]
        return found

    def _outcomes(self, party: _Party, drawn: Drawn, rest_of_book: np.ndarray) -> Outcomes:
        at_once = max(_DRAWN_AT_ONCE // len(party.individuals.position), _LEAST_SCENARIOS_AT_ONCE)
        parts = []
        for first in range(0, len(drawn.keys), at_once):
            part = slice(first, first + at_once)
            draws = FactorDraws(*(np.ascontiguousarray(values[..., part]) for values in drawn.draws))
            parts.append(self._draw(party, drawn.keys[part], draws))
        weight, relatives_lose, deal_loses = np.concatenate(parts, axis=-1)
        before = rest_of_book + relatives_lose
        return Outcomes(weight=weight, before=before, after=before + deal_loses)

    def map(
        self,
        function: Callable[[Outcomes], Answer],
        deals: list[int],
        scenarios: np.ndarray,
        losses: np.ndarray,
        threads: int,
    ) -> Iterator[Answer]:
        """Apply a function to these deals' outcomes in these scenarios, in which the book had these losses."""
        drawn = self._case.sampler.draw(scenarios)

        def answer(replayed: dict[int, np.ndarray], party: _Party) -> Answer:
            rest_of_book = losses - sum(replayed[name] for name in party.names.tolist())
            return function(self._outcomes(party, drawn, rest_of_book))

        at_once = max(1, _REPLAYED_AT_ONCE // len(scenarios))
        for first in range(0, len(deals), at_once):
            parties = [self._party(deal) for deal in deals[first : first + at_once]]
            names = np.unique(np.concatenate([party.names for party in parties]))
            replayed = self._replay(names, scenarios, threads)
            yield from ordered_map(partial(answer, replayed), parties, threads, ahead=8)
