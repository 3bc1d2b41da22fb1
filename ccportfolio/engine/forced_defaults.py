"""What each obligor that is covered or that protects would lose, had it defaulted in a scenario of a base case.

All else stays as it was: the factors, the variable that its group shares, and every other obligor's own variable. Given
those, it defaults with the probability p. Its own variable is drawn afresh below its threshold, and so are its random
EADs and LGDs. If it is a protector, the claims that it paid may now be unpaid.
"""

from typing import NamedTuple

import numpy as np

from ccportfolio.engine import streams
from ccportfolio.engine.case import Case
from ccportfolio.engine.claim_replay import ClaimReplay
from ccportfolio.engine.default_losses import default_losses_of
from ccportfolio.engine.individual import Individuals
from ccportfolio.engine.protection import Timer, net_of
from ccportfolio.engine.stages import Defaults, Scenarios, Timing
from ccportfolio.model.columns import plain
from ccportfolio.model.floors import TINY
from ccportfolio.model.functions import to_normal_cdf, to_normal_quantile

_FINITE = 1e100  # a threshold at a PD of 0 or 1
_LEAST_OWN_SD = 1e-30  # stands for none, in a group whose members move as one


class ForcedDefaults(NamedTuple):
    """One obligor of each row is made to default by the last horizon, each alone."""

    probability: np.ndarray  # [obligor, scenario]: p
    loss: np.ndarray  # [horizon, exposure, scenario]: its net loss from that default
    unpaid: np.ndarray  # [horizon, obligor, scenario]: what it then pays less than it did
    protector_failed: np.ndarray  # bool [protector + 1, scenario]: by the last horizon, in the scenario as it was


class Forcing:
    """For the involved ``obligors``, which rise. ``column`` is by exposure: its place among theirs, or -1."""

    def __init__(self, case: Case, obligors: np.ndarray, column: np.ndarray) -> None:
        model = case.model
        losses = case.losses
        self.claims = ClaimReplay(case)
        self._model = model
        self._obligors = obligors
        self._width = int(column.max()) + 1
        self._thresholds = np.clip(losses.curves.thresholds(model.nu)[obligors], -_FINITE, _FINITE)
        self._labels = streams.FORCED_DEFAULTS + obligors.astype(np.int64)
        self._timer = Timer.of(model.nu, losses, obligors)
        self._fresh_positions = len(case.layout.obligor) + np.arange(len(obligors))

        untilted = np.zeros(len(losses.count), bool)
        self._gross = default_losses_of(model, losses, obligors, column[None], untilted)
        self.payments = case.payments(obligors)
        self._claim_columns = self.payments.by_claim(column[None])
        self._protector_place = np.searchsorted(obligors, self.payments.protectors.obligors)
        self._a_protector_borrows = bool(np.isin(self.payments.protectors.obligors, losses.owner).any())

        group = model.group[obligors]
        self._grouped = np.flatnonzero(group >= 0)
        labels = streams.GROUPS + case.layout.group_number[group[self._grouped]]
        self._group_variables = Individuals(labels, group=np.full(len(labels), -1), correlation=0.0)

    def _latent(self, scenarios: Scenarios) -> tuple[np.ndarray, np.ndarray]:
        """Return p, and an X below the threshold, both as [obligor, scenario]."""
        model = self._model
        risk_class = model.risk_class[self._obligors]
        # X = sd (e - centre) / W, with e = shared + own_sd × a standard normal of the obligor's own.
        centre = model.loadings.probits(risk_class, np.zeros(len(risk_class)), scenarios.draws)
        scale = model.loadings.sd[risk_class][:, None] / scenarios.draws.scale
        own_sd = np.ones((len(risk_class), 1))
        if self._grouped.size:
            shared = self._group_variables.idiosyncratic(scenarios.keys, scenarios.overrides)
            centre[self._grouped] -= np.sqrt(model.group_correlation) * shared
            own_sd[self._grouped] = max(np.sqrt(1 - model.group_correlation), _LEAST_OWN_SD)
        probability = (self._thresholds[:, None] / scale + centre) / own_sd
        to_normal_cdf(probability.reshape(-1))

        own = probability * streams.keyed_uniforms(scenarios.keys, self._labels)
        np.maximum(own, TINY, out=own)
        to_normal_quantile(own.reshape(-1))
        return probability, np.minimum((own_sd * own - centre) * scale, self._thresholds[:, None])

    def at(self, scenarios: Scenarios) -> ForcedDefaults:
        size = len(scenarios.keys)
        horizons = len(self.payments.horizons)
        probability, latent = self._latent(scenarios)
        row, scenario = (plain(each, np.int32) for each in np.nonzero(probability > 0))
        defaults = Defaults(scenario, plain(self._fresh_positions[row], np.int32), row, latent[row, scenario])
        afresh = scenarios._replace(give_scores=None)

        protector_times = self.payments.protectors.default_times(scenarios)
        paid = np.zeros((horizons, self._width, size))
        for due in self.payments.due(defaults, afresh):
            self.payments.add(due, protector_times, self._claim_columns, paid)

        times = defaults.value.copy()
        self._timer.to_times(row, times)
        gross = np.zeros_like(paid)
        self._gross.add(
            defaults if self._gross.timing is Timing.LATENT else defaults._replace(value=times), afresh, gross
        )
        self._gross.finish(gross)

        forced_times = np.full(probability.shape, np.inf)
        forced_times[row, scenario] = times
        return ForcedDefaults(
            probability=probability,
            loss=net_of(paid, gross),
            unpaid=self._unpaid(scenarios, protector_times, forced_times),
            protector_failed=np.isfinite(protector_times),
        )

    def _unpaid(self, scenarios: Scenarios, protector_times: np.ndarray, forced_times: np.ndarray) -> np.ndarray:
        payments = self.claims.payments
        unpaid = np.zeros((len(payments.horizons), *forced_times.shape))
        if not self._a_protector_borrows:  # then none has a contribution to which this could matter
            return unpaid
        if_forced = np.vstack([forced_times[self._protector_place], protector_times[-1:]])
        column = [plain(np.append(self._protector_place, -1)[payments.protector], np.int32)]
        still_paid = np.zeros_like(unpaid)
        for due in self.claims.due(scenarios):
            payments.add(due, protector_times, column, unpaid)
            payments.add(due, if_forced, column, still_paid)
        return unpaid - still_paid
