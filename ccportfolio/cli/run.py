"""ccportfolio run"""

import gc
import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import show, show_table
from ccportfolio.cli.interrupts import on_interrupt
from ccportfolio.errors import counted

HELPER_MEMORY = 2**30  # bytes that must be free. The helper takes a sixth of that, which a tight run may need


def _chart_helper(threads: str | None) -> AbstractContextManager[None]:
    """Start the process that draws the charts, if there is a processor and memory for it."""
    from ccportfolio.batch.machine import cpu_count, free_memory
    from ccportfolio.charts import helper

    several = threads is None or (threads.isdecimal() and threads.lstrip("0") not in ("", "1"))
    wanted = several and cpu_count() > 1 and free_memory() > HELPER_MEMORY
    return helper.started("ccportfolio.report.pictures") if wanted else nullcontext()


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make a million lasting objects, which the collector need not walk, now or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def run(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The portfolio's YAML file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder. By default runs/NAME, for NAME.yaml.")
    ] = None,
    scenarios: Annotated[
        str | None, typer.Option(metavar="N", help="Simulate so many, whatever the precision.")
    ] = None,
    precision: Annotated[
        str | None,
        typer.Option(
            metavar="P",
            help="Run to this relative error, as 0.1%: of capital, or of ES if the config has no key `capital`.",
        ),
    ] = None,
    seed: Annotated[
        str | None, typer.Option(metavar="S", help="By default the config's, or else one is drawn.")
    ] = None,
    threads: Annotated[str | None, typer.Option(metavar="T", help="By default every processor allowed.")] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY.PATH=VALUE", help="Change a key. May be repeated.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier run, once this one is whole.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an unfinished run; leave a complete one.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="RUN", help="An earlier run, for the gates and to explain the change from.")
    ] = None,
    no_explain: Annotated[
        bool, typer.Option("--no-explain", help="With --against, save the time of explaining the change.")
    ] = False,
    no_inputs: Annotated[
        bool, typer.Option("--no-inputs", help="Keep no copy of the config and the book in the folder.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")] = False,
) -> None:
    """Simulate a portfolio, and write its risk tables and report."""
    started = time.monotonic()
    on_interrupt("Add --resume to carry on.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a run uses one, and idle ones spin when NumPy starts
    out = out or Path("runs", config.stem)
    with _chart_helper(threads):
        with _importing():
            import pyarrow as pa

            from ccportfolio.batch.job import Job
            from ccportfolio.batch.settings import check_arguments
            from ccportfolio.cli.progress import display
            from ccportfolio.report import summary_table
            from ccportfolio.report.terminal import terminal_parts
            from ccportfolio.report.view import RunView

        given = {"scenarios": scenarios, "precision": precision, "seed": seed}
        changes, thread_count = check_arguments(given, threads, "--")
        pa.set_cpu_count(thread_count)
        with display(quiet) as observer:
            job = Job(
                config=config,
                out=out,
                observer=observer,
                threads=thread_count,
                overrides=overrides or (),
                changes=changes,
                overwrite=overwrite,
                resume=resume,
                scheduler=scheduler,
                against=against,
                explain=not no_explain,
                keep_inputs=not no_inputs,
                started=started,
            )
            data = job.run()
    if not quiet:
        show_table(*summary_table(data))
        for part in terminal_parts(RunView(data)):
            if isinstance(part, str):
                show(f"\n{part}")
            else:
                show_table(*part)
        show(f"\n{counted(data.run['scenarios'], 'scenario')}, seed {data.run['seed']}. Report: {out / 'report.html'}")
