"""The folder of a fit: model.yaml, level.yaml, fit.json and the plots."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ccportfolio.calibration.fitted import FittedCopula
from ccportfolio.errors import InputError, printable
from ccportfolio.files import replacing
from ccportfolio.version import VERSION

FORMAT_VERSION = 1
_MATRIX_FILE = "model_correlation.csv"
_FACTOR_FILES = {"weights": "model_weights.csv", "r2": "model_r2.csv"}
_PLOTS = ("plots/likelihood.png", "plots/matrix.png", "plots/joint_tails.png")
_FILES = ("model.yaml", "level.yaml", "fit.json", _MATRIX_FILE, *_FACTOR_FILES.values(), *_PLOTS)
_LARGEST_INLINE = 200  # rows of the matrix; YAML is slow to read beyond that


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot take a fit. Other files in it are never touched."""
    for path in (folder / "plots", folder, *folder.parents):
        if path.exists() and not path.is_dir():
            raise InputError(f"{printable(str(path))}: is a file, not a folder. Give another --out.")
    if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"{printable(str(folder))}: already holds {taken[0]}. Pass --overwrite, or give another --out."
        )


def write_fit(fit: FittedCopula, folder: Path, overwrite: bool) -> None:
    """Write all files aside, and then put them in place, with model.yaml last, so that it never outlives its fit."""
    from ccportfolio.calibration.plots import charts

    check_folder(folder, overwrite)
    (folder / "plots").mkdir(parents=True, exist_ok=True)
    with replacing(folder, _FILES) as staging:
        (staging / "plots").mkdir()
        (staging / "fit.json").write_text(json.dumps(record_of(fit), indent=1, allow_nan=False) + "\n", "utf-8")
        if fit.converged:
            _write_model(fit, staging)
            _write_level(fit, staging)
            for name, chart in charts(fit).items():
                chart.save(staging / "plots" / f"{name}.png")


def record_of(fit: FittedCopula) -> dict[str, Any]:
    fields = {field.name: getattr(fit, field.name) for field in dataclasses.fields(fit)}
    head = {"format_version": FORMAT_VERSION, "version": VERSION, "family": fit.family, "gain_over_gaussian": fit.gain}
    return dict(_plain(head | fields))


def _plain(value: Any) -> Any:
    """Convert to JSON's types, which have null for what is infinite or was not computed."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("list")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


class _Name(str):
    """A user's name, which is always quoted: some YAML readers take NO, 0123 or 1e5 for something else."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(_Name, lambda dumper, name: dumper.represent_scalar("tag:yaml.org,2002:str", str(name), '"'))


def _write_model(fit: FittedCopula, folder: Path) -> None:
    config = fit.config()
    names, factors = [_Name(name) for name in fit.names], config.get("factors")
    if factors:
        factors["names"] = names
        for key, name in _FACTOR_FILES.items():
            factors[key]["rows"].to_csv(folder / name, index=False, float_format="%.10g")
            factors[key] = {"file": name, "decimal": "."}
    else:
        config["sectors"] = names
    if "ratings" in config:
        config["ratings"] = {_Name(name): marginal for name, marginal in config["ratings"].items()}
    if len(fit.names) > _LARGEST_INLINE:
        pd.DataFrame(fit.matrix, list(fit.names), list(fit.names)).to_csv(folder / _MATRIX_FILE)
        (factors or config["correlation"])["correlation" if factors else "matrix"] = _MATRIX_FILE
    comments = []
    if fit.by_series and not factors:
        comments.append("Each series is a sector with room for one obligor. For larger sectors, fit with --sectors.")
    _write_config(fit, config, comments, folder / "model.yaml")


def _write_level(fit: FittedCopula, folder: Path) -> None:
    if config := fit.level_config():
        comments = ["Include this file, and not model.yaml, in a book that keeps its own sectors or factors, and PDs."]
        _write_config(fit, config, comments, folder / "level.yaml")


def _write_config(fit: FittedCopula, config: dict[str, Any], comments: list[str], path: Path) -> None:
    heading = [f"Written by ccportfolio {VERSION}: {fit.method}.", "fit.json has the errors and the data's details."]
    ((data, note),) = config.pop("fits").items()
    for warning in note["warnings"]:
        warning["text"] = _Name(printable(warning["text"]))
    config["fits"] = {_Name(printable(data)): note}
    text = yaml.dump(config, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    path.write_text("".join(f"# {line}\n" for line in heading + comments) + text, "utf-8")
