"""Writing a study's summary into a page of the docs, so that no figure is copied by hand."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path


def _place(part: str) -> re.Pattern[str]:
    return re.compile(rf"(?<=<!-- {part}: begin -->\n).*?(?=<!-- {part}: end -->)", re.S)


def check(page: Path | None, part: str) -> None:
    """Refuse a page with no place for this part, before the study has taken its time."""
    if page is not None and not (page.is_file() and _place(part).search(page.read_text(encoding="utf-8"))):
        raise SystemExit(f"{page} must have the lines <!-- {part}: begin --> and <!-- {part}: end -->.")


@contextmanager
def copied_to(page: Path | None, part: str) -> Iterator[None]:
    """What is printed inside also replaces this part of the page, if there is a page."""
    if page is None:
        yield
        return
    with redirect_stdout(io.StringIO()) as printed:
        yield
    sys.stdout.write(printed.getvalue())
    text = page.read_text(encoding="utf-8")
    summary = f"\n{printed.getvalue().strip()}\n\n"
    page.write_text(_place(part).sub(lambda _: summary, text), encoding="utf-8")
