"""What people read: the HTML report, its charts, the Excel workbook, and the comparison of two runs."""

from pathlib import Path

from ccportfolio.files import write_file
from ccportfolio.report.plots import Plots
from ccportfolio.report.summary import summary_html, summary_table
from ccportfolio.results.data import RunData

__all__ = ["Plots", "summary_html", "summary_table", "write_report"]


def write_report(data: RunData, folder: Path) -> None:
    """Write report.html, report.xlsx and plots/*.png into a folder. Each file replaces an older one atomically."""
    from ccportfolio.charts import helper
    from ccportfolio.report import markup
    from ccportfolio.report.page import TEMPLATES, Page
    from ccportfolio.report.view import RunView

    view = RunView(data)
    page = Page(view)
    with helper.call("ccportfolio.report.pictures", "report_pictures", (view, page.figures)) as drawn:
        from ccportfolio.report.workbook import workbook

        write_file(folder / "report.xlsx", workbook(view))
        markup.prepare(*TEMPLATES)
        pictures = drawn()
    for name, picture in pictures.items():
        write_file(folder / "plots" / f"{name}.png", picture.png)
    write_file(folder / "report.html", page.html(pictures))
