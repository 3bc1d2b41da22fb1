"""Files that are whole or absent, and file names made from users' text."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path, which takes the place of ``path`` once it has been written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_file(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def file_names(names: Iterable[str]) -> dict[str, str]:
    """Give each name a distinct stem of lower-case letters, digits and underscores."""
    stems: dict[str, str] = {}
    for number, name in enumerate(names, 1):
        stem = re.sub("[^a-z0-9]+", "_", name.lower())[:40].strip("_") or str(number)
        while stem in stems.values():
            stem += f"_{number}"
        stems[name] = stem
    return stems
