"""How capital moves with each kind of parameter, both ways, and with each modelling choice that is on."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from ccportfolio.analysis.simulated import simulate_case
from ccportfolio.analysis.walk import Step, Walk
from ccportfolio.analysis.walk_table import step_changes
from ccportfolio.model import Portfolio, choices
from ccportfolio.model.changes import Change, Replace, ScaleAmounts, ScalePds, SetDependence
from ccportfolio.model.correlations import greatest_multiplier, scaled_correlations
from ccportfolio.model.mitigation import mitigants
from ccportfolio.model.warning_codes import concerning
from ccportfolio.validation.subject import Subject

DOWN = 0.8
UP = 1.2
NU_DOWN = 0.5  # ν is far less well known than the rest, and acts through 1 / ν
NU_UP = 2.0
_LEAST_NU = 1.0
_NEARLY_GAUSSIAN = 200.0  # from this ν up, halving it shows nothing
_USUAL_NU = 10.0  # so such a book is also tried with this one
_SHORT_OF_INVALID = 0.9  # of the way to the multiplier at which the correlations stop being valid
_LEAST_RISE = 1.001

# All the cases together get the work of so many runs, or at least so many seconds.
_RUNS = 3.0
_LEAST_SECONDS = 2.0
_LEAST_SCENARIOS = 4096

_CHOICES = (
    choices.T_COPULA,
    choices.GROUPS,
    choices.RANDOM_AMOUNTS,
    choices.DOWNTURN_LGD,
    choices.MIGRATION,
    choices.DISCOUNTING,
)


class Bump(NamedTuple):
    parameter: str
    multiplier: float | None  # 0 takes a choice away
    label: str
    change: Change


class Sensitivities(NamedTuple):
    table: pd.DataFrame
    record: dict[str, Any]
    warnings: list[str]


def _with_nu(portfolio: Portfolio, nu: float) -> Change:
    return SetDependence(replace(portfolio, nu=nu))


def _parameter_bumps(portfolio: Portfolio) -> Iterator[Bump]:
    for multiplier in (DOWN, UP):
        yield Bump("pd", multiplier, f"PDs × {multiplier:g}", ScalePds(multiplier))
    for multiplier in (DOWN, UP):
        yield Bump("lgd", multiplier, f"LGDs × {multiplier:g}", ScaleAmounts(lgd_multiplier=multiplier))

    up = min(UP, 1 + _SHORT_OF_INVALID * (greatest_multiplier(portfolio) - 1))
    for multiplier in (DOWN, up) if up > _LEAST_RISE else (DOWN,):
        change = SetDependence(scaled_correlations(portfolio, multiplier))
        yield Bump("correlation", multiplier, f"Correlations × {multiplier:.4g}", change)

    nu = portfolio.nu
    if choices.T_COPULA.is_on(portfolio):
        for other in (max(NU_DOWN * nu, _LEAST_NU), NU_UP * nu):
            if other != nu:
                yield Bump("nu", other / nu, f"ν = {other:,.5g}", _with_nu(portfolio, other))
    if nu >= _NEARLY_GAUSSIAN:
        yield Bump("fat_tails", None, f"A t copula with ν = {_USUAL_NU:g}", _with_nu(portfolio, _USUAL_NU))


def _choice_bumps(subject: Subject) -> Iterator[Bump]:
    portfolio = subject.portfolio
    for choice in _CHOICES:
        if choice.is_on(portfolio):
            yield Bump(choice.key, 0.0, f"Without {choice.name}", choice)
    for name, removal in mitigants(portfolio).items():
        yield Bump(name, 0.0, f"Without {name}", removal)
    if "rollover" in portfolio.provenance.config:
        yield Bump("rollover", 0.0, "Without rollover", Replace(subject.without_key("rollover")))
    if subject.level is not None:
        yield Bump("correlation_level", 0.0, "Correlations as written", SetDependence(subject.unlevelled))


def sensitivities(subject: Subject) -> Sensitivities:
    """Each capital is the run's own, plus a change that is measured on common random numbers."""
    bumps = [*_parameter_bumps(subject.portfolio), *_choice_bumps(subject)]
    size = subject.scenarios_each(len(bumps), runs=_RUNS, least_seconds=_LEAST_SECONDS, least=_LEAST_SCENARIOS)
    rows = []
    warnings: list[str] = []
    with closing(simulate_case(subject.case, size, subject.context, stage="Sensitivities")) as start:
        walk = Walk(start, subject.context, label="Sensitivity")
        steps = [Step(bump.label, [bump.change]) for bump in bumps]
        for bump, result in zip(bumps, walk.each_alone(steps), strict=True):
            change, stderr = step_changes(result)["capital"]
            rows.append(
                {
                    "parameter": bump.parameter,
                    "multiplier": bump.multiplier,
                    "capital": subject.figures["capital"]["value"] + change,
                    "change": change,
                    "change_stderr": stderr,
                    "label": bump.label,
                }
            )
            warnings += [concerning("sensitivity", bump.label, warning) for warning in result.warnings]
    return Sensitivities(pd.DataFrame(rows), {"scenarios": size}, warnings)
