"""A walk: named changes to a simulated case, each measured on that case's random numbers.

Stresses each start from the base case, and the capital bridge takes one step after another.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.differences import Difference, added_to, differences
from ccportfolio.analysis.rare_changes import cases_showing_change
from ccportfolio.analysis.simulated import Simulated, simulate_case
from ccportfolio.engine.case import Case
from ccportfolio.engine.changed import Given, changed_case
from ccportfolio.model.changes import Change
from ccportfolio.model.warning_codes import CodedWarning

# Under `max_seconds`, a step may take half as much again as an even share of the time left, but never nearly all of it.
_TIME_ALLOWANCE = 1.5
_MOST_OF_TIME_LEFT = 0.8


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    changes: Sequence[Change]
    given: Given = ()


@dataclass(frozen=True, eq=False)
class StepResult:
    name: str
    simulated: Simulated  # the case after the step. Its scenarios stay open until the step after the next is asked for
    differences: list[Difference]  # from the case before the step, for every horizon and measure
    ead_change: float
    warnings: list[str]  # those that the start does not give already

    @property
    def case(self) -> Case:
        return self.simulated.case

    def find(self, measure: str, horizon: float, level: float | None = None) -> Difference:
        wanted = (measure, horizon, level)
        for each in self.differences:
            if (each.keys["measure"], each.keys["horizon"], each.keys.get("level")) == wanted:
                return each
        raise KeyError(wanted)


@dataclass(frozen=True, eq=False)
class Walk:
    """Every step runs on as many scenarios as the start."""

    start: Simulated
    context: RunContext
    label: str  # names its progress and its checkpoints, so no two walks of a run have the same
    later_work: float = 0.0  # what the run has still to do afterwards, counted in steps

    def each_alone(self, steps: Sequence[Step]) -> Iterator[StepResult]:
        """Apply each step to the start, and measure its difference from the start."""
        for number, step in enumerate(steps, 1):
            result = self._take(step, step.changes, self.start, number, len(steps))
            yield result
            result.simulated.close()

    def in_turn(self, steps: Sequence[Step]) -> Iterator[StepResult]:
        """Apply each step on top of those before it, and measure its difference from the one before."""
        before = self.start
        changes: list[Change] = []
        for number, step in enumerate(steps, 1):
            changes += step.changes
            result = self._take(step, changes, before, number, len(steps))
            yield result
            if before is not self.start:
                before.close()
            before = result.simulated

    def _take(self, step: Step, changes: Sequence[Change], before: Simulated, number: int, steps: int) -> StepResult:
        """``changes`` lead from the start to the end of this step, which is the one of this number."""
        context = self.context
        steps_left = 1 + steps - number + self.later_work
        until = context.share_of_time(min(_TIME_ALLOWANCE / steps_left, _MOST_OF_TIME_LEFT))
        stage = f"{self.label} {number} of {steps}"
        with context.timing("prepare"):
            case = changed_case(self.start.case, changes, step.given)
        after = simulate_case(case, self.start.size, context, stage=stage, until=until, base=self.start)
        return StepResult(
            name=step.name,
            simulated=after,
            differences=self._differences(before, after, stage, until),
            ead_change=float(after.case.losses.ead.sum() - before.case.losses.ead.sum()),
            warnings=self._warnings(after),
        )

    def _differences(self, before: Simulated, after: Simulated, stage: str, until: float) -> list[Difference]:
        context = self.context
        with context.timing("prepare"):
            showing = cases_showing_change(before.case, after.case, after.size)
        if showing is None:
            with context.timing("measures"):
                return differences(before.measures, after.measures)
        half_way = (time.monotonic() + until) / 2  # the second case needs as many scenarios
        old = simulate_case(showing[0], after.size, context, stage=f"{stage}, before it", until=half_way)
        new = simulate_case(showing[1], old.size, context, stage=f"{stage}, after it")
        with closing(old), closing(new), context.timing("measures"):
            return added_to(before.measures, differences(old.measures, new.measures))

    def _warnings(self, after: Simulated) -> list[str]:
        warnings: list[str] = []
        if after.size < self.start.size:
            text = f"max_seconds ended it after {after.size:,} of the {self.start.size:,} scenarios."
            warnings.append(CodedWarning(text, "max_seconds"))
        for old, new in zip(self.start.measures, after.measures, strict=True):
            known = dict(old.warnings())
            warnings += [warning for subject, warning in new.warnings() if subject not in known]
        return warnings
