"""ccportfolio import-ccruncher"""

from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import say, show
from ccportfolio.errors import InputError, quote


def import_ccruncher(
    file: Annotated[Path, typer.Argument(metavar="FILE.xml", help="CCruncher's input file, which may be gzipped.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for portfolio.yaml and its tables.")],
    define: Annotated[
        list[str] | None, typer.Option("--define", "-D", metavar="NAME=VALUE", help="Set a define. May be repeated.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier import.")] = False,
) -> None:
    """Turn a CCruncher 2.6.1 input file into a config and its tables."""
    from ccportfolio.inputs import ccruncher

    defines = {}
    for setting in define or []:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"-D {quote(setting)}: give a name and a value, as in -D ndf=5.")
        defines[name.strip()] = value
    imported = ccruncher.import_ccruncher(file, out, defines, overwrite=overwrite)
    for note in imported.notes:
        say(f"note: {note}")
    show(f"Wrote {imported.config}. Obligors: {imported.obligors:,}. Exposures: {imported.exposures:,}.")
