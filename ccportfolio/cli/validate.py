"""ccportfolio validate"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import say, show
from ccportfolio.cli.fit import Decimal, Delimiter, Encoding, HeaderRow, Sheet


def validate(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="The folder of a finished run.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the page, its record and its tables.")],
    fit: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The fit that the run includes, for the range of capital.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="COUNTS", help="A table of year, rating, obligors and defaults, for the backtest."),
    ] = None,
    draws: Annotated[int | None, typer.Option(metavar="N", help="Sets of parameters to draw; 100 by default.")] = None,
    dense_seconds: Annotated[
        float | None, typer.Option(metavar="S", help="The dense simulation's budget on one core; 5 by default.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier validation there.")] = False,
    threads: Annotated[str | None, typer.Option(metavar="T", help="By default every processor allowed.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
    sector_column: Annotated[str | None, typer.Option(metavar="NAME", help="The history's column of sectors.")] = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    header_row: HeaderRow = None,
) -> None:
    """Show how sure a run's capital is: sensitivities, benchmarks, parameter uncertainty and a backtest."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one is used, and idle ones spin when NumPy starts
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.cli.progress import display
    from ccportfolio.engine.threads import ThreadRunner
    from ccportfolio.inputs.tables import TableOptions
    from ccportfolio.results.folder import read_run
    from ccportfolio.validation.pack import Request, validate_run
    from ccportfolio.validation.result import PAGE, check_folder

    _, thread_count = check_arguments({}, threads, "--")
    check_folder(out, overwrite, "--overwrite")
    request = Request(
        fit=fit,
        history=history,
        sector_column=sector_column,
        options=TableOptions(sheet, decimal, None, encoding, delimiter, header_row),
        draws=draws,
        dense_seconds=dense_seconds,
    )
    with display(quiet) as observer:
        context = RunContext(ThreadRunner(thread_count), thread_count, observer.progress)
        validation = validate_run(read_run(run_folder), str(run_folder), request, context)
    validation.write(out, overwrite)
    for warning in validation.record["warnings"]:
        say(f"warning: {warning}")
    if not quiet:
        show(f"{validation.summary()}\n\nWrote {out / PAGE}")
    else:
        for failure in validation.failures():
            say(f"warning: {failure}")
