"""ccportfolio optimise"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import say, show


def optimise(
    run_folder: Annotated[Path, typer.Argument(metavar="RUN_FOLDER", help="A finished run that has `returns`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A folder for the page, the tables and the proposed book.")],
    keep_income: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of today's income less EL to keep.")
    ] = "95%",
    bounds: Annotated[
        tuple[str, str], typer.Option(metavar="LOW HIGH", help="The least and the greatest scale of a position.")
    ] = ("0", "1"),
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Scale its segments, and not obligors.")] = None,
    top: Annotated[str | None, typer.Option(metavar="N", help="Change at most N obligors or segments.")] = None,
    points: Annotated[str, typer.Option(metavar="N", help="Points of the frontier; 0 for the proposal alone.")] = "5",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier optimisation there.")] = False,
    threads: Annotated[str | None, typer.Option(metavar="T", help="By default every processor allowed.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Find what to sell, or add, for the least ES less EL that keeps a share of the income."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # one is used, and idle ones spin when NumPy starts
    from ccportfolio.analysis import RunContext
    from ccportfolio.batch.settings import check_arguments
    from ccportfolio.cli.progress import display
    from ccportfolio.engine.threads import ThreadRunner
    from ccportfolio.optimisation.optimise import optimise_run
    from ccportfolio.optimisation.request import checked_request
    from ccportfolio.optimisation.result import PAGE, PROPOSED, check_folder
    from ccportfolio.results.folder import read_run

    _, thread_count = check_arguments({}, threads, "--")
    request = checked_request(keep_income=keep_income, bounds=bounds, by=by, top=top, points=points, as_flags=True)
    run = read_run(run_folder)
    check_folder(out, run, overwrite, "--overwrite")
    with display(quiet) as observer:
        context = RunContext(ThreadRunner(thread_count), thread_count, observer.progress)
        optimisation = optimise_run(run, str(run_folder), request, context)
    optimisation.write(out, overwrite)
    for warning in optimisation.record["warnings"]:
        say(f"warning: {warning}")
    if not quiet:
        show(f"{optimisation.summary()}\n\nWrote {out / PAGE}. The proposed book is {out / PROPOSED}")
