"""Every warning, and what is needed to repeat the run."""

import json
from collections.abc import Iterator

from ccportfolio.charts.numbers import percent
from ccportfolio.report.blocks import Block, Definitions, Notes, Section
from ccportfolio.report.checks import SAMPLING
from ccportfolio.report.view import RunView, counted
from ccportfolio.report.wording import sentences
from ccportfolio.results.record import Sampling

_CONFIG_CHARACTERS = 20_000
_LEAST_KEYS = 10  # among which those characters are shared


def _sampling(sampling: Sampling) -> str:
    found = [f"Errors come from {sampling['replicates']} independent replicates."]
    if sampling["shifts"]:
        found.append(
            f"The common variables are drawn plainly in {percent(sampling['plain_share'], 2)} of scenarios, "
            f"and in the rest with {counted(sampling['shifts'], 'shift')} towards the tail."
        )
    if tilted := sampling.get("tilted_obligors"):
        found.append(f"Defaults are tilted, to be drawn more often, for {counted(tilted, 'large obligor')}.")
    if sampling["shifts"] or tilted:
        found.append("Each scenario’s weight undoes this.")
    return sentences(*found)


def facts(view: RunView) -> list[tuple[str, str]]:
    """List what is needed to repeat the run, but for the hashes of its inputs."""
    run = view.run
    sizes = [
        counted(run["book"]["obligors"], "obligor"),
        counted(run["book"]["exposures"], "exposure"),
        counted(len(run["model"]["sectors"]), "sector"),
    ]
    found = [
        ("Run", view.created),
        ("Book", ", ".join(sizes)),
        ("Seed", str(run["seed"])),
        ("Method", f"{run['model']['route'].capitalize()} route, {SAMPLING[run['variance_reduction']]}"),
    ]
    if sampling := run.get("sampling"):
        found.append(("Sampling", _sampling(sampling)))
    found.append(("Versions", ", ".join(f"{name} {version}" for name, version in run["versions"].items())))
    return found


def _settings(view: RunView) -> list[tuple[str, str]]:
    """List the resolved config, key by key, with long values cut."""
    config = view.run["config"]
    room = _CONFIG_CHARACTERS // max(len(config), _LEAST_KEYS)
    found = []
    for key, value in config.items():
        text = json.dumps(value, ensure_ascii=False, default=str)
        found.append((key, text if len(text) <= room else text[:room] + "… (whole in run.json)"))
    return found


def _blocks(view: RunView) -> Iterator[Block]:
    if view.run["warnings"]:
        yield Notes(view.run["warnings"], "Every warning", id="warnings")
    yield Definitions(facts(view), "To repeat this run")
    if hashes := view.run["input_hashes"]:
        yield Definitions(list(hashes.items()), "SHA-256 of each input", "code")
    yield Definitions(_settings(view), "Settings, as resolved", "code", folded=True)


SECTION = Section("record", "Record", _blocks)
