"""The numerical checks on a run, and the sorting of its warnings."""

import math
from itertools import zip_longest

from ccportfolio.charts.numbers import about, fixed, percent, significant
from ccportfolio.report.blocks import Check
from ccportfolio.report.view import Estimate, RunView, counted, ratio

STANDARD_ERRORS = 3.5  # a sound run fails less than once in 500, even with errors from 16 replicates
ROUGH_ERROR = 0.05
ILL_CONDITIONED = 1e12

SAMPLING = {
    "auto": "importance sampling with scrambled Sobol points",
    "antithetic": "antithetic pairs",
    "none": "plain sampling",
}
_SECTION_OF_PART = {"stress": "stresses", "deals": "deals"}  # a part of a run is named as its table is
_STOPS = {"max_scenarios": "the limit on scenarios", "max_seconds": "the limit on time"}


def _expected_loss(view: RunView) -> Check:
    name = "Simulated against exact expected loss"
    exact = view.el.value
    simulated = view.estimate("el")
    gap = abs(simulated.value - exact)
    text = f"Simulated {view.money(simulated.value, simulated.stderr)}; exact {view.money(exact, simulated.stderr)}."
    if gap <= 1e-9 * abs(exact):
        return Check(name, True, f"{text} They are equal.")
    if not simulated.stderr > 0:
        return Check(name, False, f"{text} The run is too short to put an error on the difference.")
    apart = gap / simulated.stderr
    verdict = "which chance explains" if apart <= STANDARD_ERRORS else "too far for chance; run more scenarios"
    return Check(name, apart <= STANDARD_ERRORS, f"{text} They are {fixed(apart, 1)} standard errors apart, {verdict}.")


def _relative_error(estimate: Estimate) -> float:
    if estimate.stderr == 0:
        return 0.0
    return estimate.stderr / abs(estimate.value) if estimate.value else math.inf


def _precision(view: RunView) -> Check:
    """The run's target is for capital if the config states one, and else for ES."""
    name = "Precision of capital"
    if view.es.value == 0:
        return Check(name, view.el.value <= 0, "No scenario had a loss.")
    if not math.isfinite(view.es.stderr):
        return Check(name, False, "The run is too short to give it an error.")
    error = _relative_error(view.capital)
    text = f"Its standard error is {view.money(view.capital.stderr)}"
    text += f", or {percent(round(error, 12), 2)} of its value." if math.isfinite(error) else "."
    if not view.capital_is_stated:
        error_of_es = _relative_error(view.es)
        text += f" That of ES is {percent(round(error_of_es, 12), 2)}."
        error = max(error, error_of_es)
    precision = view.run.get("precision")
    if precision is None:
        target = ""
    else:
        target = f"The target of {percent(precision['target'])}{'' if view.capital_is_stated else ' for ES'}"
        if not precision["met"]:
            stop = _STOPS.get(precision["stopped_by"], "a limit")
            return Check(name, False, f"{text} {target} was not met: {stop} came first.")
    if error > ROUGH_ERROR:
        return Check(name, False, f"{text} That is rough; run more scenarios.")
    return Check(name, True, f"{text} {target} was met." if target else text)


def _pooling(view: RunView) -> Check | None:
    pooling = view.run.get("pooling")
    if not pooling:
        return None
    bound = pooling["bias_bound"][view.run["horizons"].index(view.horizon)]
    text = (
        f"The losses of {counted(pooling['obligors'], 'small obligor')}, with {percent(pooling['share_of_el'])} of the "
        f"expected loss, were drawn as {counted(pooling['pools'], 'total')} and not one by one. None of them can lose "
        f"more than {view.money(pooling['largest_loss'])}. The bias is put at no more than {view.money(about(bound))}"
    )
    if view.capital.value > 0:
        text += f", or {percent(ratio(bound, view.capital.value), 2)} of capital"
    return Check("Pooling", None, f"{text}. “pooling: none” draws every default.")


def _sample(view: RunView) -> Check:
    run = view.run
    text = f"{fixed(run['effective_sample_size'], 0)}, from {counted(run['scenarios'], 'scenario')}"
    text += f" by {SAMPLING[run['variance_reduction']]}."
    if run["variance_reduction"] != "none" and (gain := run.get("gain_over_plain")):
        text += f" For ES, each is worth about {significant(about(gain))} plain scenarios."
    return Check("Effective sample size", None, text)


def _matrix(view: RunView) -> Check:
    model = view.run["model"]
    condition = model["condition_number"] or math.inf
    smallest = significant(model["smallest_eigenvalue"])
    largest = significant(model["largest_eigenvalue"])
    name = "Correlation matrix of the factors" if model.get("factors") else "Correlation matrix"
    if model.get("factors") and condition > ILL_CONDITIONED:
        return Check(name, None, "It is singular: some factor is a mix of the others, which the simulation allows.")
    text = f"Positive definite, with eigenvalues from {smallest} to {largest}."
    text += f" Its condition number is {significant(about(condition))}."
    if condition > ILL_CONDITIONED:
        return Check(name, False, f"{text} It is close to singular.")
    return Check(name, True, text)


def checks(view: RunView) -> list[Check]:
    found = [_expected_loss(view), _precision(view), _matrix(view), _sample(view), _pooling(view)]
    return [check for check in found if check]


def warnings(view: RunView) -> dict[str, list[str]]:
    """Sort the warnings by the id of the section whose figures they are about. One with no code is about the answer."""
    found: dict[str, list[str]] = {"answer": [], "stresses": [], "deals": []}
    texts = view.run["warnings"]
    codes = view.run.get("warning_codes", [])
    for text, code in zip_longest(texts, codes[: len(texts)], fillvalue=""):
        part = code.partition(".")[0]
        has_section = part in _SECTION_OF_PART and view.has(part)
        found[_SECTION_OF_PART[part] if has_section else "answer"].append(text)
    return found
