"""Euler contributions to VaR and ES at one horizon, by obligor and by segment, with errors for ES."""

from dataclasses import dataclass

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.common import Common, draw_common
from ccportfolio.engine.scenarios import Record, replay
from ccportfolio.engine.threads import ordered_map
from ccportfolio.model import Portfolio
from ccportfolio.model.columns import compact, offsets, plain
from ccportfolio.model.expected import Slices, expected_losses, exposure_counts, worst_losses
from ccportfolio.risk import euler
from ccportfolio.risk.euler import Names, Rule, Scenes, Sums
from ccportfolio.risk.measures import Tail
from ccportfolio.risk.nodes import matched_to_sample, nodes_of
from ccportfolio.risk.sample import Sample
from ccportfolio.risk.shares import Partition, Shares, es_errors, scaled_to

FEWEST_SCENARIOS, MOST_SCENARIOS = 2**15, 2**20  # in or near the tail, if the run has as many
_TABLE_CELLS = 2**21
_SUMS_BYTES = 2**28  # for all threads, each of which has two numbers for every exposure
_SAME_LOSS = 1e-9  # relative; above the rounding of losses


def names_of(portfolio: Portfolio, case: Case, slices: Slices) -> Names:
    first_slice = offsets(portfolio.exposures.obligor[slices.exposure], len(portfolio.obligors))
    whole = slices.mean
    if len(portfolio.exposures) > 1 and (np.diff(portfolio.exposures.obligor) == 0).any():
        whole = np.empty(len(slices.mean))
        euler.fill_whole_losses(slices, first_slice, whole)
    nodes, count = nodes_of(portfolio, case.dependence, slices), compact(exposure_counts(portfolio))
    return Names(slices, nodes, whole, count, first_slice, plain(portfolio.obligors.sector, np.int32))


def _rule(sample: Sample, tail: Tail) -> Rule:
    """Choose the window at VaR: the atom there if it is well sampled, else a band that narrows as the run grows."""
    var = low = high = tail.var.value
    half_width = min(tail.level, 1 - tail.level) * np.clip(1.2 * tail.scenarios**-0.2, 0.05, 0.5)
    if tail.atom_scenarios < 1000 and tail.atom_probability < half_width / 2:
        low, high = sample.quantiles([tail.level - half_width, tail.level + half_width])
    below, above = 1 - _SAME_LOSS, 1 + _SAME_LOSS
    return Rule(var * below, var * above, tail.atom_share, float(low * below), float(high * above))


def _full_conditionals(case: Case, common: Common, record: Record, loss: np.ndarray) -> Scenes:
    """On the Cholesky route, find the law of each unit's normal variable given all the others.

    With B the covariance of the sector means, (A⁻¹x)_i = (x_i - F_r) / sd_r² + (B⁻¹F)_r / n_r.
    """
    dependence, buckets = case.dependence, case.book.buckets
    sizes = np.maximum(dependence.sizes, 1)
    own = np.where(sizes > 1, dependence.sd**-2.0, 0.0)
    precision = own * (1 - 1 / sizes) + dependence.precision_of_means.diagonal() / sizes**2
    sector, x = np.repeat(buckets.sector, np.diff(buckets.first_unit)), record.latent[: len(loss)]
    pull = (x - common.factors[:, sector]) * own[sector] + (common.factors @ dependence.precision_of_means / sizes)[
        :, sector
    ]
    return Scenes(loss, common, plain(x - pull / precision[sector]), np.maximum(precision, 1e-100) ** -0.5, True)


@dataclass(frozen=True, eq=False)
class Allocator:
    """Shares out the tails of one horizon."""

    case: Case
    names: Names
    horizon: float
    expected: np.ndarray  # each exposure's expected loss
    most: np.ndarray  # and the most that it can lose, for all its holders
    reach: np.ndarray  # each obligor's largest mean loss on default
    worst: float  # the most that any one default can cost

    @classmethod
    def build(cls, portfolio: Portfolio, case: Case, horizon: float, slices: Slices) -> "Allocator":
        names, owner = names_of(portfolio, case, slices), portfolio.exposures.obligor
        reach = np.zeros(len(portfolio.obligors))
        np.maximum.at(reach, owner[slices.exposure], names.whole)
        worst, expected = worst_losses(portfolio, horizon), expected_losses(portfolio, horizon, slices)
        most = np.where(expected > 0, worst * exposure_counts(portfolio), 0)
        return cls(
            case, names, float(horizon), expected, most, reach, float(np.bincount(owner, worst).max(initial=0.0))
        )

    def _no_sums(self) -> Sums:
        return Sums(np.zeros(len(self.most)), np.zeros(len(self.most)))

    def _sums(self, names: Names, rule: Rule, scenarios: np.ndarray, loss: np.ndarray) -> Sums:
        """Sum over some scenarios, which come in falling order of loss."""
        case, buckets = self.case, self.case.book.buckets
        out, sd = self._no_sums(), case.dependence.sd
        if buckets.cholesky:
            owner = buckets.obligor[buckets.row_of_unit] if len(buckets.row_of_unit) else buckets.obligor
            for rows, common, record in replay(case, scenarios):
                scenes = _full_conditionals(case, common, record, loss[rows])
                euler.add_by_unit(names, rule, scenes, owner, out)
                euler.add_corrections(names, rule, scenes, record, self.reach, self.horizon, out)
            return out
        slab = max(16, _TABLE_CELLS // max(len(names.nodes.pd), len(sd)))
        for start in range(0, len(scenarios), slab):
            common = draw_common(case.sampler, scenarios[start : start + slab])
            table = np.zeros((len(common.scale) + 1, len(names.nodes.pd)))
            euler.add_from_table(
                names, rule, Scenes(loss[start : start + slab], common, common.factors, sd, False), table, out
            )
        cuts = np.array([rule.below_var, rule.above_var, rule.below_window, rule.above_window])[:, None]
        near = ((loss - self.worst <= cuts) & (cuts <= loss + self.reach.max())).any(axis=0)
        loss = loss[near]
        for rows, common, record in replay(case, scenarios[near]):
            scenes = Scenes(loss[rows], common, common.factors, sd, False)
            euler.add_corrections(names, rule, scenes, record, self.reach, self.horizon, out)
        return out

    def _affordable(self, simulated: int) -> int:
        """Return how many scenarios can be used in half a second, or in twice the time that simulating took."""
        case, slices_each = self.case, len(self.names.whole) / len(self.reach)
        each = 25 * len(self.names.nodes.pd) + case.work * (1 + slices_each)
        if case.book.buckets.cholesky:
            each += 60 * slices_each * case.dependence.sizes.sum()
        return int(np.clip(max(5e8, 2 * simulated * case.work) / each, FEWEST_SCENARIOS, MOST_SCENARIOS))

    def allocate(self, sample: Sample, tail: Tail, partitions: list[Partition], threads: int) -> list[Shares]:
        """Return the shares of each partition. Groups of replicates are summed apart, and their spread is the error."""
        if tail.es.value == 0:
            return [Shares(*np.zeros((3, partition.parts))) for partition in partitions]
        rule = _rule(sample, tail)
        least = rule.below_window - self.reach.max()
        scenarios, loss, searched = sample.first_between(least, np.inf, self._affordable(sample.size))
        head, names = sample.head(searched), self.names
        if self.case.mixture is None and self.case.dependence.route == "factor":
            names = names._replace(nodes=matched_to_sample(names.nodes, self.case, head.size))
        groups = min(head.count, 32 if len(names.whole) < 250_000 else 16 if len(self.reach) < 4_000_000 else 8)
        group = sample.replicates.of(scenarios) % groups
        unit = head.total_weight * (1 - tail.level) * tail.es.value  # makes the sums shares of ES, fit for float32

        def summed(number: int) -> Sums:
            rows = np.flatnonzero(group == number)
            rows = rows[np.argsort(-loss[rows], kind="stable")]
            return self._sums(names, rule, scenarios[rows], loss[rows])

        total = self._no_sums()
        by_group = [np.empty((groups, partition.parts), np.float32) for partition in partitions]
        threads = min(threads, max(2, _SUMS_BYTES // (16 * len(self.most))))
        for number, sums in enumerate(ordered_map(summed, range(groups), threads)):
            np.divide(sums.es, unit, out=sums.es)
            np.add(total.es, sums.es, out=total.es)
            np.add(total.var, sums.var, out=total.var)
            for partition, table in zip(partitions, by_group, strict=True):
                table[number] = partition.totals(sums.es)
        var = scaled_to(tail.var.value, total.var, self.expected, self.most)
        es = scaled_to(tail.es.value, total.es, self.expected, self.most)
        shares = []
        for partition, table in zip(partitions, by_group, strict=True):
            var_of_parts = partition.totals(var)
            shares.append(Shares(var_of_parts, partition.totals(es), es_errors(tail, table, var_of_parts)))
        return shares
