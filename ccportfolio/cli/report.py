"""ccportfolio report"""

from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import show


def report(run_dir: Annotated[Path, typer.Argument(help="The folder of a complete run.")]) -> None:
    """Rebuild report.html, report.xlsx and the plots from a run folder alone."""
    from ccportfolio.api import read_result
    from ccportfolio.files import writing_to
    from ccportfolio.report import write_report

    result = read_result(run_dir)
    with writing_to(run_dir, remedy="Copy the run to a folder that can be written to, and give that."):
        write_report(result, run_dir)
    show(f"Wrote {run_dir / 'report.html'}")
