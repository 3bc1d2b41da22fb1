"""A run's kept inputs as files: `inputs/portfolio.yaml`, and the tables that it names."""

import hashlib
import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from ccportfolio.errors import InputError
from ccportfolio.model import KeptInputs
from ccportfolio.results.record import RunRecord

INPUTS = "inputs"
CONFIG = "portfolio.yaml"
InputFiles = Mapping[str, Callable[[], bytes]]  # by name

_HEADING = "# The inputs of the run in the folder above. Running this file gives the same digits again.\n"
_FILE_NAME = re.compile(r"[\w-][\w.-]*")


def input_files(kept: KeptInputs | None, run: RunRecord) -> InputFiles:
    """Return the files of a run that has just ended, with its seed and its length in the config."""
    if kept is None:
        return {}
    files = {CONFIG: partial(as_yaml, kept.config | {"simulation": _simulation(run)}, _HEADING)}
    files |= {name: partial(as_yaml, tree) for name, tree in kept.includes.items()}
    return files | {name: partial(bytes, content) for name, content in kept.tables.items()}


def _simulation(run: RunRecord) -> dict[str, str]:
    """The clock would not end the run at the same place again, so `max_seconds` is left out."""
    settings = {**run["config"]["simulation"], "seed": run["seed"], "max_seconds": None}
    if run["precision"] and run["precision"]["stopped_by"] == "max_seconds":
        settings |= {"scenarios": run["scenarios"], "precision": None, "max_scenarios": None}
    return {key: str(value) for key, value in settings.items() if value is not None}


def without_heading(config: bytes) -> bytes:
    """Return a kept config as it should read outside its run's folder."""
    return config.removeprefix(_HEADING.encode())


def as_yaml(tree: dict[str, Any], heading: str = "") -> bytes:
    import yaml

    class Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
        """The config's reader takes any scalar but a null as text, so only those need quotes."""

        yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {}

    Dumper.add_implicit_resolver("tag:yaml.org,2002:null", re.compile(r"(?:~|null|Null|NULL|)$"), ["~", "n", "N", ""])
    dump: Callable[..., Any] = partial(
        yaml.dump, tree, Dumper=Dumper, sort_keys=False, default_flow_style=None, width=120
    )
    text = dump(allow_unicode=True)
    if "\xa0" in text:  # the reader takes a bare no-break space for a slip
        text = dump(allow_unicode=False)
    return str(heading + text).encode()


def write_inputs(files: InputFiles, folder: Path) -> dict[str, str]:
    """Write the files into a folder, and return the SHA-256 of each."""
    hashes = {}
    for name, read in files.items():
        content = read()
        folder.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
        hashes[name] = hashlib.sha256(content).hexdigest()
    return hashes


def open_inputs(run_folder: Path, run: RunRecord) -> InputFiles:
    """Return a folder's files, each checked when it is read. If the user has removed `inputs`, there are none."""
    folder = run_folder.absolute() / INPUTS
    hashes = run.get("inputs")
    if not (isinstance(hashes, dict) and folder.is_dir()):
        return {}
    return {name: partial(_read, folder / name, hashes[name]) for name in filter(_FILE_NAME.fullmatch, hashes)}


def _read(path: Path, digest: str) -> bytes:
    remedy = "Restore it from a copy, or run the book again."
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: this kept input cannot be read ({error.strerror}). {remedy}") from None
    if hashlib.sha256(content).hexdigest() != digest:
        raise InputError(f"{path}: this kept input has changed since the run. {remedy}")
    return content
