"""ccportfolio init"""

import json
import os
import shlex
import subprocess
import sys
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccportfolio.cli.console import show
from ccportfolio.errors import InputError, quote
from ccportfolio.files import write_file, write_new_file, writing_to

if TYPE_CHECKING:
    from ccportfolio.inputs.draft import Draft

_SCHEMA = "ccportfolio.schema.json"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for portfolio.yaml.")],
    tape: Annotated[
        Path | None, typer.Option("--from", metavar="TAPE", help="Write the config for this table of loans.")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="How to read the tape, such as sheet=Loans.")
    ] = None,
) -> None:
    """Write a commented config: a starter that runs as it is, or a first guess for your own tape."""
    if settings and not tape:
        raise InputError("--set says how to read a tape. Name one with --from, or remove it.")
    path = folder / "portfolio.yaml"
    if tape:
        draft = _draft(tape, folder, settings or [])
        _write(path, draft.text)
        show(f"Wrote {path}. Check its guesses{', and give what is marked FILL IN' * ('# FILL IN' in draft.text)}.")
        if draft.unused:
            show(f"These columns look as if they mattered, and are NOT USED: {', '.join(map(quote, draft.unused))}.")
        show("Next:")
    else:
        _write(path, (files("ccportfolio.cli") / "starter.yaml").read_text("utf-8"))
        show(f"Wrote {path}. Next:")
    show(f"  ccportfolio check {_as_typed(path)}")
    show(f"  ccportfolio run {_as_typed(path)} --out {_as_typed(folder / 'run')}")


def _write(path: Path, text: str) -> None:
    """Write the config and the schema beside it, or neither."""
    from ccportfolio.inputs.config.schema import json_schema

    folder = path.parent
    with writing_to(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_new_file(path, f"# yaml-language-server: $schema={_SCHEMA}\n{text}".encode(errors="replace"))
        except (FileExistsError, NotADirectoryError):
            if folder.is_dir():
                raise InputError(f"{path}: it exists, and was left as it is. Choose another folder.") from None
            raise InputError(f"{folder}: it is not a folder. Choose another folder.") from None
        try:
            write_file(folder / _SCHEMA, json.dumps(json_schema(), indent=2).encode())
        except BaseException:
            path.unlink()
            raise


def _as_typed(path: Path) -> str:
    """Windows' command prompt takes single quotes as part of the name."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))


def _draft(tape: Path, folder: Path, settings: list[str]) -> "Draft":
    from ccportfolio.inputs.draft import draft_config

    for setting in settings:
        if not setting.partition("=")[2]:
            raise InputError(f"--set {quote(setting)}: write KEY=VALUE, such as sheet=Loans.")
    name = tape.absolute()
    if not tape.is_absolute() or name.is_relative_to(folder.absolute()):
        with suppress(ValueError):  # on another drive
            name = Path(os.path.relpath(tape.resolve(), folder.resolve()))
    return draft_config(tape, name.as_posix(), dict(setting.split("=", 1) for setting in settings))
