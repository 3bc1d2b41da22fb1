"""The list of commands."""

from typing import Annotated

import typer

from ccportfolio.cli.check import check
from ccportfolio.cli.compare import compare
from ccportfolio.cli.compile import compile_kernels
from ccportfolio.cli.deals import deals
from ccportfolio.cli.fit import fit
from ccportfolio.cli.import_ccruncher import import_ccruncher
from ccportfolio.cli.init import init
from ccportfolio.cli.optimise import optimise
from ccportfolio.cli.report import report
from ccportfolio.cli.run import run
from ccportfolio.cli.schema import schema
from ccportfolio.cli.validate import validate
from ccportfolio.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ccportfolio {VERSION}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """How much a credit portfolio can lose: its capital, why that moved, what to do about it, and how sure it is."""


app.command("run")(run)
app.command("check")(check)
app.command("init")(init)
app.command("report")(report)
app.command("compare")(compare)
app.command("deals")(deals)
app.command("optimise")(optimise)
app.add_typer(fit, name="fit")
app.command("validate")(validate)
app.command("import-ccruncher")(import_ccruncher)
app.command("schema")(schema)
app.command("compile")(compile_kernels)
