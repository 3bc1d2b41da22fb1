"""Contributions of the obligors that are covered or that protect, and of the rest of their groups.

Their losses depend on one another's defaults, so each is made to default in turn with all else as it was
(engine/forced_defaults.py). Let it then lose X' on an exposure, and the book L', with the probability p. Then

    E[X g(L)] = E[p X' g(L')],    L' = L - its own net loss + Σ X' + what it no longer pays as a protector.

Where X is steady in the scenarios that g picks, as for a large pool, the plain mean of X g(L) is better, and is taken.
So it is for losses from changes of rating, which are frequent.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.forced_defaults import Forcing
from ccportfolio.engine.stages import Columns
from ccportfolio.engine.threads import ordered_map
from ccportfolio.jit import kernel
from ccportfolio.model.columns import add_rows
from ccportfolio.model.floors import TINY
from ccportfolio.model.net_defaults import net_defaults
from ccportfolio.risk.contributions.batches import batch_of, evened
from ccportfolio.risk.contributions.window import Rule, VarWindow, array_weights_at, weights_at
from ccportfolio.risk.sample import Z_95, Sample

_VALUES_AT_A_TIME = 2**17  # exposures × horizons × scenarios, so that they stay in the cache
_FEWEST_AT_A_TIME = 8
_FORCING_WORK = 150  # nanoseconds, for one exposure in one scenario
_CANCELLED = 1e-10  # of its terms: an L' below this is the rounding of a stored loss

# Scenarios are in two strata: those in or near a window, and those below, from which only a large name reaches it.
_NEAR = 2.0  # in scales of the tail
_FEWEST_SCENARIOS = 2**12  # in the first, unless that is more work than _MOST_WORK
_MOST_WORK = 5e9  # nanoseconds
_VERY_FEWEST_SCENARIOS = 2**8
_FAR_SHARE = 0.5  # of the first stratum's number

_NO_TERM = 1e-9  # of one term: a smaller sum is rounding
_AS_ONE = 0.9  # above this correlation within a group, its shared variable nearly decides each default

_FORCED, _COUNTED, _MIGRATION, _SQUARES = range(4)  # along an axis of terms: Σ w of p X' g(L'), X g, M g and X² g


class ProtectedSums(NamedTuple):
    """At one horizon."""

    sums: np.ndarray  # [window, involved exposure, measure, batch]: over the batches they add up to E[X g(L)]
    unseen: np.ndarray  # [window, involved exposure, measure]: an error of that sum which the batches cannot show


class _Terms(NamedTuple):
    """Sums over some scenarios, at one horizon."""

    terms: np.ndarray  # [window, term, exposure, measure]
    mass: np.ndarray  # [window, power, measure]: Σ w g(L), and Σ (w g(L))²
    failures: np.ndarray  # [protector + 1]: the scenarios in which it has defaulted


@kernel(reassociate=True)
def _add_forced_terms(
    rule: Rule, place: np.ndarray, weight: np.ndarray, loss: np.ndarray, book_loss: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ w p X' g(L') to ``out[exposure, measure]``. ``weight`` and ``book_loss`` are by each exposure's obligor."""
    for exposure in range(len(place)):
        own_weight = weight[place[exposure]]
        own_loss = loss[exposure]
        total = book_loss[place[exposure]]
        es = var = 0.0
        for s in range(len(total)):
            g_es, g_var = weights_at(rule, total[s])
            es += own_weight[s] * own_loss[s] * g_es
            var += own_weight[s] * own_loss[s] * g_var
        out[exposure, 0] += es
        out[exposure, 1] += var


def largest_net_default(case: Case) -> float:
    """Return about the most that one default moves the loss through protection, as a guarantor's of much does."""
    losses = case.losses
    if losses.cover is None:
        return 0.0
    net = net_defaults(case.model, losses, -1, *losses.default_sizes(-1))
    return float(max((net.loss + net.excess).max(), -net.gain.min()))


class ProtectedNames:
    """``samples`` and ``windows`` are by horizon."""

    def __init__(self, case: Case, samples: list[Sample], windows: list[list[VarWindow]]) -> None:
        losses = case.losses
        assert losses.cover
        self._case = case
        self._cover = losses.cover
        self._samples = samples
        self._windows = windows
        involved = losses.cover.involved
        self._obligors = np.flatnonzero(involved)
        self.exposures = np.flatnonzero(involved[losses.owner])
        self._place = np.searchsorted(self._obligors, losses.owner[self.exposures])  # [exposure]: of its obligor

        # A replay has a column for each exposure's net loss from default, and then one for each from changes of rating.
        count = len(self.exposures)
        column = np.full(len(losses.owner), -1)
        column[self.exposures] = np.arange(count)
        self._legs = 2 if losses.revalues else 1
        columns = Columns(column[None], np.where(column < 0, -1, column + count)[None], self._legs * count)
        layout = case.layout.only(involved)
        is_shared = involved & (losses.count > 1)
        self._whole_rows = case.subportfolio(layout, columns, base=case.envelope)
        self._one_of_each = None
        if is_shared.any():
            self._one_of_each = case.subportfolio(layout.one_of_each(is_shared, 0), columns, base=case.envelope)
        self._forcing = Forcing(case, self._obligors, column)

    def _terms(self, scenarios: np.ndarray, head: Sample) -> list[_Terms]:
        """Return the sums over these scenarios, by horizon."""
        protectors = len(self._forcing.payments.protectors.obligors)
        out = [
            _Terms(
                terms=np.zeros((len(windows), 4, len(self.exposures), 2)),
                mass=np.zeros((len(windows), 2, 2)),
                failures=np.zeros(protectors + 1),
            )
            for windows in self._windows
        ]
        stored = [sample.at(scenarios) for sample in self._samples]
        losses = np.array([its_losses for its_losses, _ in stored])
        weights = stored[0][1] / head.total_weight
        size = _FEWEST_AT_A_TIME + _VALUES_AT_A_TIME // (len(self.exposures) * len(out))
        size = min(size, self._forcing.claims.chunk_size)
        for first in range(0, len(scenarios), size):
            some = slice(first, first + size)
            self._add_chunk(scenarios[some], losses[:, some], weights[some], out)
        return out

    def _add_chunk(self, numbers: np.ndarray, losses: np.ndarray, weights: np.ndarray, out: list[_Terms]) -> None:
        count = len(self.exposures)
        scenarios = self._forcing.claims.scenarios(self._case.sampler.draw(numbers))
        of_rows, _ = self._whole_rows.losses(scenarios)  # [horizon, column, scenario]
        of_one = self._one_of_each.losses(scenarios)[0] if self._one_of_each else of_rows
        forced = self._forcing.at(scenarios)
        forced_weight = forced.probability * weights * self._case.losses.count[self._obligors, None]

        for index, sums in enumerate(out):
            own = np.zeros(forced.probability.shape)
            add_rows(of_one[index], np.tile(self._place, self._legs), own)
            book_loss = losses[index] - own + forced.unpaid[index]
            add_rows(forced.loss[index], self._place, book_loss)
            book_loss[np.abs(book_loss) <= _CANCELLED * (np.abs(losses[index]) + np.abs(own))] = 0

            lost = of_rows[index, :count]
            for window, terms, mass in zip(self._windows[index], sums.terms, sums.mass, strict=True):
                _add_forced_terms(window.g, self._place, forced_weight, forced.loss[index], book_loss, terms[_FORCED])
                weighted = np.transpose(np.array(array_weights_at(window.g, losses[index])) * weights)
                if not weighted.any():
                    continue
                terms[_COUNTED] += lost @ weighted
                terms[_SQUARES] += lost**2 @ weighted
                if self._legs > 1:
                    terms[_MIGRATION] += of_rows[index, count:] @ weighted
                mass += weighted.sum(axis=0), (weighted**2).sum(axis=0)
            sums.failures[:] += forced.protector_failed.sum(axis=1)

    def _stratum(self, near: bool, most: int) -> tuple[np.ndarray, Sample]:
        """Return up to ``most`` scenarios of a stratum, and the head of the run that has them.

        A scenario is near if it is so at any horizon.
        """
        edges = [min(each.g.below_window - _NEAR * each.scale for each in windows) for windows in self._windows]
        found = []
        room = most
        searched = self._samples[0].size
        for blocks in zip(*(sample.blocks() for sample in self._samples), strict=True):
            start = blocks[0][0]
            is_near = np.any([losses >= edge for (_, losses, _), edge in zip(blocks, edges, strict=True)], axis=0)
            rows = np.flatnonzero(is_near == near)
            found.append(start + rows[:room])
            if len(rows) > room:
                searched = start + int(rows[room])
                break
            room -= len(rows)
        return np.concatenate(found), self._samples[0].head(searched)

    def sums(self, budget: float, batches: int, threads: int) -> list[ProtectedSums]:
        """Estimate E[X g(L)] at each horizon, in about ``budget`` nanoseconds."""
        work = 3 * self._forcing.claims.work + _FORCING_WORK * len(self.exposures) * len(self._samples)
        fewest = np.clip(_MOST_WORK / work, _VERY_FEWEST_SCENARIOS, _FEWEST_SCENARIOS)
        most = int(max(budget / work, fewest))
        strata = [self._stratum(near=True, most=most), self._stratum(near=False, most=int(_FAR_SHARE * most))]

        def sum_batch(number: int) -> list[list[_Terms]]:
            return [self._terms(each[batch_of(head, each, batches) == number], head) for each, head in strata]

        by_batch = list(ordered_map(sum_batch, range(batches), threads))
        found = []
        for index in range(len(self._samples)):
            terms = np.zeros(1)
            for stratum, (_, head) in enumerate(strata):
                terms = terms + evened(np.stack([each[stratum][index].terms for each in by_batch], axis=-1), head)
            near = [each[0][index] for each in by_batch]
            mass = np.sum([each.mass for each in near], axis=0)
            found.append(self._estimates(index, terms, mass, failures=np.sum([each.failures for each in near], axis=0)))
        return found

    def _estimates(self, index: int, terms: np.ndarray, mass: np.ndarray, failures: np.ndarray) -> ProtectedSums:
        """Choose each exposure's estimator. ``terms`` is [window, term, exposure, measure, batch]."""
        total = terms.sum(axis=-1)
        probability = mass[:, 0, None]  # [window, 1, measure]
        # The variance E[X²] - E[X]² is below E[X]², for means with the weights w g(L).
        is_steady = total[:, _SQUARES] * probability < 2 * total[:, _COUNTED] ** 2
        sums = np.where(is_steady[..., None], terms[:, _COUNTED], terms[:, _FORCED]) + terms[:, _MIGRATION]

        # What is in effect counted may differ by one more default, in a scenario of the usual weight.
        losses = self._case.losses
        model = self._case.model
        owner = losses.owner[self.exposures]
        moves_as_one = (model.group[owner] >= 0) & (model.group_correlation > _AS_ONE)
        defaults = losses.curves.pds[index][owner] * losses.count[owner]
        one_default = np.abs(losses.default_losses[index, self.exposures]) / np.maximum(defaults, TINY)
        usual_weight = mass[:, 1, None] / np.maximum(probability, TINY)
        unseen = (is_steady | moves_as_one[:, None]) * usual_weight * one_default[:, None]

        # A gain can offset a loss, so an exposure with no term in a window may yet have one that no scenario showed.
        cover = self._cover
        if cover.claims.is_hedge.any():
            from_hedges = cover.by_exposure(cover.expected[index].due * cover.claims.is_hedge)[self.exposures]
            at_most = np.abs(losses.default_losses[index, self.exposures]) + from_hedges  # about E|X|
            larger_side = np.maximum(losses.gross_default_losses[index, self.exposures], from_hedges)
            size = larger_side / np.maximum(defaults, TINY)
            one_term = np.minimum(usual_weight * size[:, None], at_most[:, None]) / Z_95
            unseen = np.where(np.abs(sums.sum(axis=-1)) <= _NO_TERM * one_term, one_term, unseen)

        # A protector that no scenario saw default may add up to all that it is expected to leave unpaid. Of VaR's
        # window, that would take its share of the tail.
        seen = failures[self._forcing.payments.protectors.index(cover.claims.protector)]
        missed = cover.by_exposure(np.abs(cover.expected[index].unpaid) / (1 + seen) ** 2)[self.exposures]
        share_of_tail = np.minimum(probability / np.maximum(probability[..., :1], TINY), 1)
        return ProtectedSums(sums, np.hypot(unseen, missed[:, None] * share_of_tail / Z_95))
