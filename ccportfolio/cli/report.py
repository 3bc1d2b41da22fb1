"""ccportfolio report"""

from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import show


def report(run_dir: Annotated[Path, typer.Argument(help="The folder of a complete run.")]) -> None:
    """Rebuild report.html, report.xlsx and the plots from a run folder alone."""
    from ccportfolio.api import read_result
    from ccportfolio.report import write_report

    write_report(read_result(run_dir), run_dir)
    show(f"Wrote {run_dir / 'report.html'}")
