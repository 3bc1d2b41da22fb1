"""Putting a finished draft in the place of a folder's earlier run. A kill at any step leaves one of the two whole.

Where it can, it exchanges the whole folder for the draft in one step. Elsewhere it marks the draft as ready and moves
its files in, with no run.json in the folder meanwhile. ``recover`` ends either, if it was cut short.
"""

import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from ccportfolio.batch import disk
from ccportfolio.results.folder import RECORD, WORK, read_record

LOCK, CHECKPOINT, DRAFT, READY, REPLACED = "lock", "checkpoint", "draft", "ready", "replaced.json"


def _twin_of(folder: Path) -> Path:
    """Two folders can be exchanged only if neither holds the other, so the draft moves next door for a moment."""
    return folder.parent / f".{folder.name}.ccportfolio-swap"


def _own_files(record: Path) -> set[str]:
    run = read_record(record)
    files = run and run.get("files")
    return set() if run is None else {RECORD, *(files if isinstance(files, dict) else ())}


def _subfolders(files: set[str]) -> set[str]:
    return {str(PurePosixPath(name).parent) for name in files} - {"."}


def _entries(folder: Path, own: set[str]) -> list[str]:
    """List what a folder holds. Only the subfolders of its run's ``own`` files are entered, and no links."""
    names, subfolders = [], _subfolders(own)
    for path in sorted(folder.iterdir()):
        if path.name in subfolders and path.is_dir() and not path.is_symlink():
            names += [f"{path.name}/{inner.name}" for inner in sorted(path.iterdir())]
        elif path.name != WORK:
            names.append(path.name)
    return names


def _set_aside(folder: Path, old: set[str], new: set[str]) -> list[tuple[str, str]]:
    """Rename the user's files that have the names of new ones."""
    moved, taken = [], new | _subfolders(new)
    for name in _entries(folder, old | new):
        if name in taken and name not in old:
            path = PurePosixPath(name)
            names = (str(path.with_name(f"{path.stem}.kept-{number}{path.suffix}")) for number in count(1))
            moved.append((name, next(each for each in names if not os.path.lexists(folder / each))))
            os.rename(folder / name, folder / moved[-1][1])
    return moved


def _exchange(folder: Path, old: set[str]) -> bool:
    """Exchange the folder for its draft, with hard links to the user's files, or return False if that cannot be."""
    draft, twin = folder / WORK / DRAFT, _twin_of(folder)
    try:
        owners = {(status.st_uid, status.st_gid) for status in (folder.stat(), draft.stat())}
        if len(owners) > 1 or Path.cwd().is_relative_to(folder) or os.path.lexists(twin):
            return False
        os.rename(draft, twin)
    except OSError:  # a mount point, or a parent that we may not write to
        return False
    try:
        # With a link to the lock, the folder is ours after the exchange too. A user's subfolder cannot be linked.
        for name in [f"{WORK}/{LOCK}", *(name for name in _entries(folder, old) if name not in old)]:
            (twin / name).parent.mkdir(exist_ok=True)
            os.link(folder / name, twin / name, follow_symlinks=False)
        shutil.copystat(folder, twin)
        disk.sync(twin)
        disk.exchange(twin, folder)
    except (OSError, NotImplementedError):
        os.rename(twin, draft)
        return False
    disk.sync(folder.parent)
    return True


def _empty_twin(folder: Path) -> None:
    """Remove the run next door: the replaced one, or a draft that the checkpoint can make again."""
    twin = _twin_of(folder)
    own = _own_files(twin / RECORD)
    for name in sorted(_entries(twin, own), key=lambda name: name == RECORD):
        here, there = twin / name, folder / name
        if name in own or (os.path.lexists(there) and os.path.samestat(here.lstat(), there.lstat())):
            here.unlink()
        elif not os.path.lexists(there):  # the user added it during the exchange
            there.parent.mkdir(exist_ok=True)
            os.rename(here, there)
    shutil.rmtree(twin / WORK, ignore_errors=True)
    for path in [*twin.iterdir(), twin]:
        with suppress(OSError):
            path.rmdir()


def _move_in(folder: Path) -> None:
    """Move the ready run's files into the folder, run.json last. Every step may be repeated."""
    work = folder / WORK
    ready = work / READY
    if new := _own_files(ready / RECORD):
        if (folder / RECORD).exists():
            os.replace(folder / RECORD, work / REPLACED)
            disk.sync(folder)
        old = _own_files(work / REPLACED)
        for name in (old - new).intersection(_entries(folder, old)):
            (folder / name).unlink()
        for name in sorted(new - {RECORD}):
            if (ready / name).exists():
                (folder / name).parent.mkdir(exist_ok=True)
                os.replace(ready / name, folder / name)
        for name in [*_subfolders(new), "."]:
            disk.sync(folder / name)
        os.replace(ready / RECORD, folder / RECORD)
        disk.sync(folder)
    shutil.rmtree(work / CHECKPOINT, ignore_errors=True)
    (work / REPLACED).unlink(missing_ok=True)
    shutil.rmtree(ready)


def is_settled(folder: Path) -> bool:
    """Tell whether no run is under way in a folder, or was cut short there."""
    return not (os.path.isdir(folder / WORK) or os.path.isdir(_twin_of(folder)))


def recover(folder: Path) -> None:
    """End a publication that was cut short, and drop an unfinished draft. The caller holds the lock."""
    if os.path.isdir(_twin_of(folder)) and not os.path.islink(_twin_of(folder)):
        _empty_twin(folder)
    if (folder / WORK / READY).is_dir():
        _move_in(folder)
    shutil.rmtree(folder / WORK / DRAFT, ignore_errors=True)


def publish(folder: Path) -> list[tuple[str, str]]:
    """Make the draft the folder's run. Return the old and new names of any user's files that were in the way."""
    work = folder / WORK
    old, new = _own_files(folder / RECORD), _own_files(work / DRAFT / RECORD)
    for name in [*new, *_subfolders(new), "."]:
        disk.sync(work / DRAFT / name)
    moved = _set_aside(folder, old, new)
    if not (old and _exchange(folder, old)):
        os.rename(work / DRAFT, work / READY)
        disk.sync(work)
    recover(folder)
    return moved
