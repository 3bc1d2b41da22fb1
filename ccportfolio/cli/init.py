"""ccportfolio init"""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import show
from ccportfolio.errors import InputError


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for portfolio.yaml.")]) -> None:
    """Write a commented starter config that runs as it is."""
    starter, path = files("ccportfolio.cli").joinpath("starter.yaml").read_bytes(), folder / "portfolio.yaml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with open(path, "xb") as file:
            file.write(starter)
    except (FileExistsError, NotADirectoryError):
        problem = f"{path}: it exists, and was left as it is" if folder.is_dir() else f"{folder}: it is not a folder"
        raise InputError(f"{problem}. Choose another folder.") from None
    except PermissionError:
        raise InputError(f"{folder}: no permission to write there. Choose another folder.") from None
    show(f"Wrote {path}. Next:")
    show(f"  ccportfolio check {shlex.quote(str(path))}")
    show(f"  ccportfolio run {shlex.quote(str(path))} --out {shlex.quote(str(folder / 'run'))}")
