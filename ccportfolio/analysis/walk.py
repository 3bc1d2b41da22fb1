"""A walk: named changes to a simulated case, each measured on that case's random numbers.

Stresses each start from the base case, and the capital bridge takes one step after another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ccportfolio.analysis.context import RunContext
from ccportfolio.analysis.differences import Difference, differences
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
            after = self._simulate(step.changes, step.given, number, len(steps))
            yield self._result(step, self.start, after)
            after.close()

    def in_turn(self, steps: Sequence[Step]) -> Iterator[StepResult]:
        """Apply each step on top of those before it, and measure its difference from the one before."""
        before = self.start
        changes: list[Change] = []
        for number, step in enumerate(steps, 1):
            changes += step.changes
            after = self._simulate(changes, step.given, number, len(steps))
            yield self._result(step, before, after)
            if before is not self.start:
                before.close()
            before = after

    def _simulate(self, changes: Sequence[Change], given: Given, number: int, steps: int) -> Simulated:
        steps_left = 1 + steps - number + self.later_work
        until = self.context.share_of_time(min(_TIME_ALLOWANCE / steps_left, _MOST_OF_TIME_LEFT))
        with self.context.timing("prepare"):
            case = changed_case(self.start.case, changes, given)
        stage = f"{self.label} {number} of {steps}"
        return simulate_case(case, self.start.size, self.context, stage=stage, until=until, base=self.start)

    def _result(self, step: Step, before: Simulated, after: Simulated) -> StepResult:
        found = []
        with self.context.timing("measures"):
            for old, new in zip(before.measures, after.measures, strict=True):
                found += differences(old, new)
        return StepResult(
            name=step.name,
            simulated=after,
            differences=found,
            ead_change=float(after.case.losses.ead.sum() - before.case.losses.ead.sum()),
            warnings=self._warnings(after),
        )

    def _warnings(self, after: Simulated) -> list[str]:
        warnings: list[str] = []
        if after.size < self.start.size:
            text = f"max_seconds ended it after {after.size:,} of the {self.start.size:,} scenarios."
            warnings.append(CodedWarning(text, "max_seconds"))
        for old, new in zip(self.start.measures, after.measures, strict=True):
            known = dict(old.warnings())
            warnings += [warning for subject, warning in new.warnings() if subject not in known]
        return warnings
