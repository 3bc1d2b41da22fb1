"""Replacing files so that a failure leaves the old ones. Windows refuses to move or remove a file that is open."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ccportfolio.errors import InputError, printable

PAUSES = (0.02, 0.1, 0.4)  # seconds between attempts: virus scanners and indexers hold new files for a moment


class FileInUse(InputError):
    pass


@contextmanager
def writing_to(folder: Path, remedy: str = "Choose another folder.") -> Iterator[None]:
    """Turn the system's refusal to write in a folder into ours, which names the folder and a remedy."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            remedy = "Make room there, and try again."
        why = os.strerror(error.errno) if error.errno else error  # pyarrow's own text names our temporary file
        raise InputError(f"{printable(str(folder))}: cannot write there ({why}). {remedy}") from None


def move(source: Path, target: Path, name: Path) -> None:
    """Move a file or folder, over any file at ``target``. If that is refused, the user is told to close ``name``."""
    target.parent.mkdir(exist_ok=True)
    for pause in (0, *PAUSES):
        time.sleep(pause)
        try:
            return os.replace(source, target)
        except PermissionError as error:
            why = error.strerror
    raise FileInUse(
        f"{printable(str(name))}: it cannot be replaced ({why}). "
        "If Excel or another program has it open, close it there and try again."
    )


def write_file(path: Path, content: bytes) -> None:
    """Write a file that is never seen in part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        move(draft, path, path)
    finally:
        with suppress(OSError):  # it has been moved, or could not be made
            draft.unlink()


def write_new_file(path: Path, content: bytes) -> None:
    """Write a file whole or not at all. If there is one already, leave it and raise FileExistsError."""
    path.touch(exist_ok=False)  # takes the name, so that two writers cannot both succeed
    try:
        write_file(path, content)
    except BaseException:
        path.unlink()
        raise


@contextmanager
def replacing(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Give a folder to write in, whose files then take the place of all those ``names``, or of none.

    The first name goes first and comes back last, so that it never stands beside files of another set.
    """
    work = folder / f".ccportfolio-{secrets.token_hex(4)}"  # the files would keep a TemporaryDirectory's private rights
    draft = work / "new"
    draft.mkdir(parents=True)
    try:
        yield draft
        moves = [(folder / name, work / str(number), name) for number, name in enumerate(names)]
        with ExitStack() as undo:
            for source, target, name in [*moves, *((draft / name, folder / name, name) for name in reversed(names))]:
                if source.is_file() or source.is_symlink():
                    move(source, target, folder / name)
                    undo.callback(move, target, source, folder / name)
            undo.pop_all()
    finally:
        shutil.rmtree(work, ignore_errors=True)
