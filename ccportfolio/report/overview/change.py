"""Why the capital moved since the earlier run."""

from collections.abc import Iterator

from ccportfolio.report.blocks import Block, Section, Text
from ccportfolio.report.earlier import change_in_words
from ccportfolio.report.view import RunView


def _blocks(view: RunView) -> Iterator[Block]:
    if view.run.get("against"):
        yield Text(change_in_words(view))


SECTION = Section("moved", "Why it moved", _blocks)
