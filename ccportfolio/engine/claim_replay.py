"""Finding again the claims that fell due in scenarios of a base case."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ccportfolio.engine.case import Case
from ccportfolio.engine.protection import Due, Payments
from ccportfolio.engine.sampling import Drawn
from ccportfolio.engine.stages import Columns, Scenarios, Timing


class ClaimReplay:
    def __init__(self, case: Case) -> None:
        cover = case.losses.cover
        assert cover
        no_columns = np.zeros((0, len(case.losses.owner)), np.int32)
        layout = case.layout.only(cover.involved)
        self._book = case.subportfolio(layout, Columns(no_columns, no_columns, width=0), base=case.envelope)
        self._replay = case.simulator.replay(self._book)
        self.payments: Payments = case.payments(layout.rows()[0])

    @property
    def work(self) -> float:
        return self._replay.work + self.payments.work(bad_years=True)

    @property
    def chunk_size(self) -> int:
        return self._replay.chunk_size

    def scenarios(self, drawn: Drawn) -> Scenarios:
        return self._replay.scenarios_of(drawn)

    def due(self, scenarios: Scenarios) -> Iterator[Due]:
        for defaults in chain(
            self._book.buckets.defaults(scenarios, Timing.TIME),
            self._book.one_by_one.defaults(scenarios, migration_losses=np.zeros(0)),
        ):
            yield from self.payments.due(defaults, scenarios)

    def paid(self, drawn: Drawn, column: np.ndarray, width: int) -> np.ndarray:
        """Return the payments as [horizon, column, scenario]. ``column`` is int32, by claim of ``payments``."""
        scenarios = self.scenarios(drawn)
        protector_times = self.payments.protectors.default_times(scenarios)
        paid = np.zeros((len(self.payments.horizons), width, len(drawn.keys)))
        for due in self.due(scenarios):
            self.payments.add(due, protector_times, [column], paid)
        return paid
