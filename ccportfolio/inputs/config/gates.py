"""The checks that a run must pass to take the place of an earlier one."""

from typing import Any, ClassVar

from pydantic import Field

from ccportfolio.errors import InputError, quote
from ccportfolio.inputs.config.fields import NUMBER_SCHEMA, Section, choice, number, scalar
from ccportfolio.model import Gates


def _relative_change(value: Any) -> float:
    change = number(0)(value)
    if change >= 1 and "%" not in str(value):
        raise InputError(f"{quote(value)} would allow a change of {100 * change:g}%. Write a percentage: {change:g}%.")
    return change


RelativeChange: Any = scalar(_relative_change, NUMBER_SCHEMA)
Verdict: Any = choice("fail", "pass")


class MaxChange(Section):
    """The most that each figure may rise or fall, as a share of the earlier run's."""

    synonyms: ClassVar = {"exposure": "ead", "ec": "capital", "borrowers": "obligors"}

    obligors: RelativeChange | None = None
    ead: RelativeChange | None = None
    el: RelativeChange | None = None
    var: RelativeChange | None = None
    es: RelativeChange | None = None
    capital: RelativeChange | None = None


class GateSettings(Section):
    """A run that fails one of these ends with status 3, and leaves the earlier run in its place."""

    max_change: MaxChange = Field(default_factory=MaxChange)
    warnings: Verdict = Field(default="pass", description="fail refuses a run with any warning.")
    limits: Verdict = Field(default="pass", description="fail refuses a run that breaches a limit.")

    def resolved(self) -> Gates:
        return Gates(
            max_change={figure: most for figure, most in self.max_change if most is not None},
            fail_on_warnings=self.warnings == "fail",
            fail_on_limits=self.limits == "fail",
        )
