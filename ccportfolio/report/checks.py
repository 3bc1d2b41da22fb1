"""Can it be trusted: the checks on a run, and the record of how it was made."""

import json
import math
from datetime import datetime
from itertools import zip_longest
from typing import NamedTuple

from ccportfolio.charts.numbers import about, fixed, percent, significant
from ccportfolio.report.view import RunView, counted, day

STANDARD_ERRORS = 3.5  # a sound run fails less than once in 500, even with errors from 16 replicates
ROUGH_ERROR = 0.05
ILL_CONDITIONED = 1e12
CONFIG_CHARACTERS = 20_000
RECONCILED = "The amount used is that read, less those dropped and floored. A floored row is still used."

_SAMPLING = {
    "auto": "importance sampling with scrambled Sobol points",
    "antithetic": "antithetic pairs",
    "none": "plain sampling",
}
_SECTION_OF_PART = {"stress": "stresses", "deals": "deals"}  # a part of a run is named as its table is
_STOPS = {"max_scenarios": "the limit on scenarios", "max_seconds": "the limit on time"}


class Check(NamedTuple):
    name: str
    passed: bool | None  # None for a fact that is neither good nor bad
    finding: str


def _expected_loss(view: RunView) -> Check:
    exact, simulated = view.el.value, view.estimate("el")
    gap, name = abs(simulated.value - exact), "Simulated against exact expected loss"
    text = f"Simulated {view.money(simulated.value, simulated.stderr)}; exact {view.money(exact, simulated.stderr)}."
    if gap <= 1e-9 * abs(exact):
        return Check(name, True, f"{text} They are equal.")
    if not simulated.stderr > 0:
        return Check(name, False, f"{text} The run is too short to put an error on the difference.")
    apart = gap / simulated.stderr
    verdict = "which chance explains" if apart <= STANDARD_ERRORS else "too far for chance; run more scenarios"
    return Check(name, apart <= STANDARD_ERRORS, f"{text} They are {fixed(apart, 1)} standard errors apart, {verdict}.")


def _precision(view: RunView) -> Check:
    name, target = f"Precision of ES {view.level_name}", view.run.get("precision")
    if view.es.value == 0:
        return Check(name, view.el.value <= 0, "No scenario had a loss.")
    error = view.es.stderr / abs(view.es.value)
    if not math.isfinite(error):
        return Check(name, False, "The run is too short to give ES an error.")
    text = f"Its standard error is {percent(round(error, 12), 2)} of its value."
    if target and not target["met"]:
        stop = _STOPS.get(target["stopped_by"], "a limit")
        return Check(name, False, f"{text} The target of {percent(target['target'])} was not met: {stop} came first.")
    if error > ROUGH_ERROR:
        return Check(name, False, f"{text} That is rough; run more scenarios.")
    return Check(name, True, f"{text} The target of {percent(target['target'])} was met." if target else text)


def _sample(view: RunView) -> Check:
    run = view.run
    text = f"{fixed(run['effective_sample_size'], 0)}, from {counted(run['scenarios'], 'scenario')}"
    text += f" by {_SAMPLING[run['variance_reduction']]}."
    if run["variance_reduction"] != "none" and (gain := run.get("gain_over_plain")):
        text += f" For ES, each is worth about {significant(about(gain))} plain scenarios."
    return Check("Effective sample size", None, text)


def _matrix(view: RunView) -> Check:
    model = view.run["model"]
    condition = model["condition_number"] or math.inf
    smallest, largest = significant(model["smallest_eigenvalue"]), significant(model["largest_eigenvalue"])
    name = "Correlation matrix of the factors" if model.get("factors") else "Correlation matrix"
    if model.get("factors") and condition > ILL_CONDITIONED:
        return Check(name, None, "It is singular: some factor is a mix of the others, which the simulation allows.")
    text = f"Positive definite, with eigenvalues from {smallest} to {largest}."
    text += f" Its condition number is {significant(about(condition))}."
    if condition > ILL_CONDITIONED:
        return Check(name, False, f"{text} It is close to singular.")
    return Check(name, True, text)


def checks(view: RunView) -> list[Check]:
    return [check(view) for check in (_expected_loss, _precision, _matrix, _sample)]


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


def created(view: RunView) -> str:
    when = datetime.fromisoformat(view.run["created"])
    return f"{day(when)}, {when:%H:%M} UTC"


def _sampling(view: RunView) -> list[tuple[str, str]]:
    if not (sampling := view.run.get("sampling")):
        return []
    text = f"Errors come from {sampling['replicates']} independent replicates."
    if sampling["shifts"]:
        text += (
            f" The common variables are drawn plainly in {percent(sampling['plain_share'], 2)} of scenarios, "
            f"and in the rest with {counted(sampling['shifts'], 'shift')} towards the tail."
        )
    if tilted := sampling.get("tilted_obligors"):
        text += f" Defaults are tilted, to be drawn more often, for {counted(tilted, 'large obligor')}."
    return [("Sampling", text + " Each scenario’s weight undoes this." * bool(sampling["shifts"] or tilted))]


def reconciliation(view: RunView) -> list[tuple[str, str, str, int, float]]:
    """Account for the rows and the amount of each table of the book: (table, source, line, rows, amount)."""
    found = []
    for table in view.run.get("reconciliation", []):
        lines = [("Read", table["read"]), *((f"Dropped by {part['cause']}", part) for part in table["dropped"])]
        lines += [("Negative, floored at 0", table["floored"])] * bool(table["floored"]["rows"])
        found += [
            (
                table["table"],
                table["source"],
                line,
                part["rows"],
                math.nan if part["amount"] is None else part["amount"],
            )
            for line, part in [*lines, ("Used", table["used"])]
        ]
    return found


def record(view: RunView) -> list[tuple[str, str]]:
    """List what is needed to repeat the run, but for the hashes of its inputs."""
    run, book = view.run, view.run["book"]
    sectors = counted(len(run["model"]["sectors"]), "sector")
    return [
        ("Run", created(view)),
        ("Book", f"{counted(book['obligors'], 'obligor')}, {counted(book['exposures'], 'exposure')}, {sectors}"),
        ("Seed", str(run["seed"])),
        ("Method", f"{run['model']['route'].capitalize()} route, {_SAMPLING[run['variance_reduction']]}"),
        *_sampling(view),
        ("Versions", ", ".join(f"{name} {version}" for name, version in run["versions"].items())),
    ]


def settings(view: RunView) -> list[tuple[str, str]]:
    """List the resolved config, key by key, with long values cut."""
    config = view.run["config"]
    room = CONFIG_CHARACTERS // max(len(config), 10)
    written = {key: json.dumps(value, ensure_ascii=False, default=str) for key, value in config.items()}
    return [
        (key, text if len(text) <= room else text[:room] + "… (whole in run.json)") for key, text in written.items()
    ]
