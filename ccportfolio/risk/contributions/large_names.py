"""Contributions of names that are large beside the tail, by conditional Monte Carlo.

A name is a group, or an obligor in no group. The large ones are simulated again from each scenario's random numbers,
once for all horizons, to find R: the loss of all other names. terms.py has three estimators, of which each
leg gets one:

    counted        if its loss X, in the scenarios that g(L) picks, has a standard deviation below its mean
    corrected      else, if it has lost in at least 30 scenarios
    conditional    else
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.clock import affordable_share
from ccportfolio.engine.case import Case
from ccportfolio.engine.simulator import Columns
from ccportfolio.engine.threads import ordered_map
from ccportfolio.model.columns import add_rows, plain, run_starts
from ccportfolio.model.events import CreditEvents
from ccportfolio.model.floors import TINY
from ccportfolio.model.losses import LossModel
from ccportfolio.risk.contributions.batches import batch_of, evened
from ccportfolio.risk.contributions.conditional_pds import ConditionalPds
from ccportfolio.risk.contributions.downturn import Downturn
from ccportfolio.risk.contributions.loss_shapes import LossShapes
from ccportfolio.risk.contributions.terms import (
    CONDITIONAL,
    CORRECTED,
    COUNTED,
    VAR,
    Legs,
    Scenarios,
    Workspace,
    add_terms,
)
from ccportfolio.risk.contributions.window import Rule, array_weights_at
from ccportfolio.risk.sample import Sample

# With fewer losses than this, the residual adds more noise than it removes bias, and its error cannot be measured.
_LOSSES_FOR_A_RESIDUAL = 30
_PDS_AT_A_TIME = 2**18  # conditional PDs, so that they stay in the cache
_FEWEST_IN_A_HURRY = 256  # scenarios, under `max_seconds`
_TIMED_SCENARIOS = 64
_FEWEST_AT_A_TIME = 32  # scenarios, so that the loops over them are worth starting


def event_work(windows: int) -> float:
    """Return the rough cost of a credit event in a scenario, in nanoseconds: its conditional PD, and each g."""
    return 2 + 4 * windows


def leads_of(losses: LossModel, marked: np.ndarray) -> np.ndarray:
    """Return the exposures of the marked obligors, with each bundle's lead in the place of all its loans."""
    exposures = np.flatnonzero(marked[losses.owner])
    return np.asarray(exposures[losses.bundles.leads(len(losses.owner))[exposures] == exposures])


class _Horizon(NamedTuple):
    legs: Legs
    pds: ConditionalPds
    downturn: Downturn
    exposure: np.ndarray  # [leg]: its place among the large exposures
    correctable: np.ndarray  # [leg]: Y_k may be inexact. That of a lone obligor's change of rating never is


class TermSums(NamedTuple):
    """Sums over some scenarios, at one horizon."""

    terms: np.ndarray  # [window, leg, estimator, measure]
    losses_seen: np.ndarray  # [leg]: Σ (X != 0)
    squares: np.ndarray  # [window, leg, measure]: Σ w g(L) X²
    mass: np.ndarray  # [window, measure]: Σ w g(L)
    mass_squares: np.ndarray  # [window, measure]: Σ (w g(L))²

    @classmethod
    def zeros(cls, windows: int, legs: int) -> "TermSums":
        return cls(
            terms=np.zeros((windows, legs, 3, 2)),
            losses_seen=np.zeros(legs),
            squares=np.zeros((windows, legs, 2)),
            mass=np.zeros((windows, 2)),
            mass_squares=np.zeros((windows, 2)),
        )


class LargeSums(NamedTuple):
    """At one horizon."""

    sums: np.ndarray  # [window, large exposure, measure, batch]: over the batches they add up to E[X g(L)]
    # [window, large exposure, measure]:
    one_default: np.ndarray  # what one more default, in a scenario of the usual weight, would add to a counted sum
    uncorrected: np.ndarray  # the part of the sum that rests on a guess at Y_k, with no simulated loss to correct it


class LargeNames:
    """The ``marked`` obligors, which must include the whole of any group. ``events`` are theirs, by horizon."""

    def __init__(self, case: Case, marked: np.ndarray, events: list[CreditEvents]) -> None:
        losses = case.losses
        self._case = case
        self._marked = marked
        self.hurried = False  # it had no time for all the scenarios that it wanted
        self._obligors = np.flatnonzero(marked)
        self.exposures = leads_of(losses, marked)

        # A replay has a column for each exposure's loss from default, and then one for each from changes of rating.
        count = len(self.exposures)
        self._place = np.full(len(losses.owner), -1)
        self._place[self.exposures] = np.arange(count)
        self._place = self._place[losses.bundles.leads(len(losses.owner))]  # a bundle has one column
        migration_column = np.where(self._place < 0, -1, self._place + count)
        legs_each = 2 if losses.revalues else 1
        self._columns = Columns(self._place[None], migration_column[None], legs_each * count)
        layout = case.layout.only(marked)
        self._whole_rows = case.replay(layout, self._columns)
        # To integrate out a default, one obligor of a row stands for all its `count`, unless they are in a group.
        is_shared = marked & (losses.count > 1) & (case.model.group < 0)
        self._one_of_each = case.replay(layout.one_of_each(is_shared, 0), self._columns) if is_shared.any() else None

        owner = losses.owner[self.exposures]
        group = case.model.group[owner]
        names, name = np.unique(np.where(group < 0, -1 - owner, group), return_inverse=True)
        self._names = len(names)
        self._name_of_column = np.tile(name, legs_each)

        self._shapes = LossShapes.of(losses, self._obligors)
        self._horizons = [self._horizon(index, each.merged()) for index, each in enumerate(events)]

    def _horizon(self, index: int, events: CreditEvents) -> _Horizon:
        losses = self._case.losses
        first = run_starts(events.exposure, events.moved)
        exposure = events.exposure[first]
        moved = events.moved[first]
        obligor = losses.owner[exposure]
        grouped = self._case.model.group[obligor] >= 0
        column = self._place[exposure] + len(self.exposures) * moved
        holders = plain(losses.holders[exposure])
        pds, since, until = self._distinct_pds(events)
        legs = Legs(
            first_event=np.append(first, len(events.mean)),
            column=column,
            name=self._name_of_column[column],
            obligor=np.searchsorted(self._obligors, obligor),
            is_default=~moved,
            holders=holders,
            copies=np.where(grouped, 1.0, holders),
            since=since,
            until=until,
            mean=events.mean,
            name_loss=events.name_loss,
        )
        downturn = Downturn(self._case, self._obligors, index)
        return _Horizon(legs, pds, downturn, exposure=self._place[exposure], correctable=grouped | ~moved)

    def _distinct_pds(self, events: CreditEvents) -> tuple[ConditionalPds, np.ndarray, np.ndarray]:
        """Return the different pairs of an obligor and a PD, and the pairs at which each event begins and ends."""
        pd = np.array([events.pd_since, events.pd_until])
        obligor = np.where(pd > 0, self._case.losses.owner[events.exposure], 0)  # all PDs of 0 are alike
        pairs, point = np.unique(obligor + 1j * pd, return_inverse=True)  # complex numbers sort as pairs
        since, until = point.reshape(2, -1)
        return ConditionalPds.of(self._case, pairs.real.astype(int), pairs.imag), since, until

    def work(self, windows: int) -> float:
        """Return the rough cost of a scenario, in nanoseconds."""
        events = sum(len(horizon.legs.mean) for horizon in self._horizons)
        return self._whole_rows.work + events * event_work(windows)

    def term_sums(
        self, scenarios: np.ndarray, losses: np.ndarray, weights: np.ndarray, rules: list[list[Rule]]
    ) -> list[TermSums]:
        """Sum the terms of these scenarios at each horizon. ``losses`` and ``rules`` are by horizon."""
        out = [
            TermSums.zeros(len(its_rules), len(horizon.exposure))
            for horizon, its_rules in zip(self._horizons, rules, strict=True)
        ]
        points = max(1, *(len(horizon.pds.pd) for horizon in self._horizons))
        size = min(self._whole_rows.chunk_size, _FEWEST_AT_A_TIME + _PDS_AT_A_TIME // points)
        for first in range(0, len(scenarios), size):
            some = slice(first, first + size)
            self._add_chunk(scenarios[some], losses[:, some], weights[some], rules, out)
        return out

    def _add_chunk(
        self,
        scenarios: np.ndarray,
        losses: np.ndarray,
        weights: np.ndarray,
        rules: list[list[Rule]],
        out: list[TermSums],
    ) -> None:
        drawn = self._case.sampler.draw(scenarios)
        of_rows = self._whole_rows.at(drawn, drawn).loss  # [horizon, column, scenario]
        of_one = self._one_of_each.at(drawn, drawn).loss if self._one_of_each else of_rows
        work = Workspace.of(len(scenarios))
        for index, horizon in enumerate(self._horizons):
            name_losses = np.zeros((self._names, len(scenarios)))
            add_rows(of_one[index], self._name_of_column, name_losses)
            chunk = Scenarios(
                loss=plain(losses[index]),
                weight=weights,
                pds=horizon.pds.at(drawn),
                markup=horizon.pds.markup,
                leg_losses=of_one[index],
                name_losses=name_losses,
                downturn=horizon.downturn.factors(drawn),
            )
            sums = out[index]
            for rule, terms in zip(rules[index], sums.terms, strict=True):
                add_terms(horizon.legs, self._shapes, rule, chunk, work, terms)
            sums.losses_seen[:] += np.count_nonzero(of_one[index], axis=1)[horizon.legs.column]
            _add_counted_terms(of_rows[index][horizon.legs.column], chunk, rules[index], sums)

    def _least_loss(self, horizon: _Horizon, rules: list[Rule]) -> float:
        """Return the L below which a scenario has no term, as no default could take it into a window."""
        if self._case.losses.revalues:  # a name's gain may hide any loss of the others
            return -np.inf
        legs = horizon.legs
        greatest_by_leg = (self._shapes.greatest * horizon.downturn.greatest)[legs.obligor]
        greatest = np.repeat(greatest_by_leg, np.diff(legs.first_event))
        loses = legs.name_loss > 0
        reach = np.max(greatest[loses] * legs.name_loss[loses], initial=0.0)
        return min(rule.below_window for rule in rules) - float(reach)

    def _choose(self, samples: list[Sample], rules: list[list[Rule]], most: int) -> tuple[np.ndarray, Sample]:
        """Return the scenarios that have a term, up to ``most`` at a horizon, and the head of the run that has them."""
        chosen = []
        searched = samples[0].size
        for sample, horizon, its_rules in zip(samples, self._horizons, rules, strict=True):
            scenarios, _, _, among = sample.first_between(self._least_loss(horizon, its_rules), np.inf, most)
            chosen.append(scenarios)
            searched = min(searched, among)
        scenarios = np.unique(np.concatenate(chosen))
        return scenarios[scenarios < searched], samples[0].head(searched)

    def _affordable(
        self, samples: list[Sample], rules: list[list[Rule]], scenarios: np.ndarray, threads: int, until: float
    ) -> int:
        """Return how many of the scenarios can be summed by that time."""
        if len(scenarios) <= _FEWEST_IN_A_HURRY:
            return len(scenarios)
        tried = scenarios[:_TIMED_SCENARIOS]

        def trial() -> None:
            self.term_sums(tried, np.array([each.at(tried)[0] for each in samples]), np.ones(len(tried)), rules)

        share = affordable_share(until, trial, share_tried=threads * len(tried) / len(scenarios))
        return max(int(share * len(scenarios)), _FEWEST_IN_A_HURRY)

    def sums(
        self, samples: list[Sample], rules: list[list[Rule]], *, most: int, batches: int, threads: int, until: float
    ) -> list[LargeSums]:
        """Estimate E[X g(L)] at each horizon, from about ``most`` scenarios, or as many as there is time for."""
        scenarios, head = self._choose(samples, rules, most)
        affordable = self._affordable(samples, rules, scenarios, threads, until)
        if affordable < len(scenarios):
            self.hurried = True
            head = head.head(int(scenarios[affordable]))
            scenarios = scenarios[:affordable]
        self._horizons = [each._replace(pds=each.pds.matched_to_sample(head.size)) for each in self._horizons]

        stored = [sample.at(scenarios) for sample in samples]
        losses = np.array([its_losses for its_losses, _ in stored])
        weights = stored[0][1] / head.total_weight
        batch = batch_of(head, scenarios, batches)

        def sum_batch(number: int) -> list[TermSums]:
            own = batch == number
            return self.term_sums(scenarios[own], losses[:, own], weights[own], rules)

        by_batch = list(ordered_map(sum_batch, range(batches), threads))
        return [
            self._by_exposure(horizon, [each[index] for each in by_batch], head)
            for index, horizon in enumerate(self._horizons)
        ]

    def _by_exposure(self, horizon: _Horizon, by_batch: list[TermSums], head: Sample) -> LargeSums:
        """Choose each leg's estimator, and add up the legs of an exposure."""
        terms = np.stack([each.terms for each in by_batch], axis=-1)  # [window, leg, estimator, measure, batch]
        total = TermSums(*(np.sum(column, axis=0) for column in zip(*by_batch, strict=True)))
        # The variance E[X²] - E[X]² is below E[X]², for means with the weights w g(L).
        is_steady = total.squares * total.mass[:, None] < 2 * total.terms[:, :, COUNTED] ** 2  # [window, leg, measure]
        is_corrected = horizon.correctable & (total.losses_seen >= _LOSSES_FOR_A_RESIDUAL)  # [leg]
        estimator = np.where(is_steady, COUNTED, np.where(is_corrected, CORRECTED, CONDITIONAL)[:, None])
        by_leg = np.take_along_axis(terms, estimator[:, :, None, :, None], axis=2)[:, :, 0]

        usual_weight = total.mass_squares / np.maximum(total.mass, TINY)  # [window, measure]
        loss_on_default = np.maximum.reduceat(np.abs(horizon.legs.mean), horizon.legs.first_event[:-1])  # [leg]
        one_default = is_steady * usual_weight[:, None] * loss_on_default[:, None]
        # Corrected less counted is D = Σ w (Σ p_k m_k - X) ḡ, the guess for defaults that the scenarios fall short of.
        # With n of them, D is about c / √n by chance, which the batches show. So what counts is one default: D² / c.
        estimates = by_leg.sum(axis=-1)  # [window, leg, measure]
        shortfall = np.abs(estimates - total.terms[:, :, COUNTED])
        share_short = shortfall / np.maximum(np.abs(estimates), shortfall + TINY)
        share_short[..., VAR] = 0  # its window holds too few defaults to tell, so that of ES stands for both
        guessed = np.where(estimator == CONDITIONAL, estimates, shortfall * share_short)

        def by_exposure(values: np.ndarray) -> np.ndarray:
            out = np.zeros((len(values), len(self.exposures), *values.shape[2:]))
            np.add.at(out.swapaxes(0, 1), horizon.exposure, values.swapaxes(0, 1))
            return out

        return LargeSums(
            sums=evened(by_exposure(by_leg), head),
            one_default=by_exposure(one_default),
            uncorrected=by_exposure(guessed * horizon.correctable[:, None]),
        )


def _add_counted_terms(lost: np.ndarray, chunk: Scenarios, rules: list[Rule], sums: TermSums) -> None:
    """``lost`` is X by leg and scenario, for all its holders."""
    g = np.array([array_weights_at(rule, chunk.loss) for rule in rules])  # [window, measure, scenario]
    weighted = g * chunk.weight
    by_scenario = weighted.swapaxes(1, 2)
    sums.terms[:, :, COUNTED] += lost @ by_scenario
    sums.squares[:] += lost**2 @ by_scenario
    sums.mass[:] += weighted.sum(axis=-1)
    sums.mass_squares[:] += (weighted**2).sum(axis=-1)
