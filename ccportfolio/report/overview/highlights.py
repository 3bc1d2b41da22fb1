"""A sentence from each section of the annex that has one for a director."""

from collections.abc import Iterator
from itertools import islice

from ccportfolio.report import annex
from ccportfolio.report.blocks import Block, Section, Text
from ccportfolio.report.view import RunView

MOST_SENTENCES = 7


def _blocks(view: RunView) -> Iterator[Block]:
    for section, sentence in islice(annex.highlights(view), MOST_SENTENCES):
        yield Text(sentence, "highlight", link=section)


SECTION = Section("also", "Also of note", _blocks)
