"""ccportfolio compare"""

from pathlib import Path
from typing import Annotated

import typer

from ccportfolio.cli.console import say, show, show_table


def compare(
    run_a: Annotated[Path, typer.Argument(help="The folder of the earlier run.")],
    run_b: Annotated[Path, typer.Argument(help="The folder of the later run.")],
    out: Annotated[Path | None, typer.Option(help="A folder for the page and tables; else only a summary.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier comparison there.")] = False,
) -> None:
    """Show what changed between two runs, and whether it exceeds the noise."""
    from ccportfolio.api import read_result
    from ccportfolio.files import writing_to
    from ccportfolio.report import comparison_page, comparison_text
    from ccportfolio.report.comparison import Comparison
    from ccportfolio.report.summary import plain

    if out:
        with writing_to(out):
            comparison_page.check_folder(out, overwrite)
    pair = Comparison(read_result(run_a), read_result(run_b))
    if out:
        with writing_to(out):
            comparison_page.write_comparison(pair, out, (str(run_a), str(run_b)))
    for caution in comparison_text.cautions(pair):
        say(f"warning: {plain(caution)}")
    show(plain(comparison_text.meaning(pair)) + "\n")
    show_table(*comparison_text.terminal_table(pair))
    show("")
    for line in comparison_text.terminal_lines(pair):
        show(plain(line))
    if out:
        show(f"Wrote {out / comparison_page.PAGE}")
