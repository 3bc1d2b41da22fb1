"""The folder that a run is aimed at: whether it may be used, and holding it meanwhile."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from ccportfolio.analysis.schedule import OVERRUN, overrun_warning
from ccportfolio.batch import disk, lock, publish
from ccportfolio.batch.checkpoint import Checkpoint
from ccportfolio.errors import InputError
from ccportfolio.files import FileInUse
from ccportfolio.report import write_report
from ccportfolio.results.data import RunData
from ccportfolio.results.folder import RECORD, WORK, read_record, write_record, write_tables
from ccportfolio.results.inputs import INPUTS, write_inputs

_CLUTTER = {"lost+found", ".DS_Store", ".gitkeep", "Thumbs.db", "desktop.ini"}  # with only these a folder is empty


class Destination:
    """Making one changes nothing on the disk, and refuses a folder that is neither empty nor a run's."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.name, self.path = Path(folder), Path(os.path.realpath(folder))
        self._work = self.path / WORK
        self.checkpoint = Checkpoint(self._work / publish.CHECKPOINT)
        try:
            in_use = set(os.listdir(self.path)) - _CLUTTER
            if in_use and not self._work.is_dir() and not self.holds_run():
                raise InputError(
                    f"{self.name}: it is not empty and not a run folder, so it is never written to. "
                    "Choose a new or empty folder."
                )
        except FileNotFoundError:
            pass
        except NotADirectoryError:
            raise InputError(f"{self.name}: a file is in the way, so it cannot be a folder. Choose another.") from None
        except OSError as error:
            raise self._unwritable(error) from None

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"{self.name}: cannot write there ({error.strerror}). Choose another folder.")

    def holds_run(self) -> bool:
        return read_record(self.path / RECORD) is not None

    def is_settled(self) -> bool:
        return publish.is_settled(self.path)

    def refuse_replacing(self, overwrite: str) -> None:
        """Refuse a folder that holds any work. ``overwrite`` is how the caller would allow it."""
        if self.checkpoint.stored_bytes():
            raise InputError(
                f"{self.name}: it holds an unfinished run. Finish it with `run --resume`, or drop it with {overwrite}."
            )
        if self.holds_run():
            raise InputError(f"{self.name}: it already holds a run. Choose another folder, or use {overwrite}.")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make and lock the folder. Afterwards nothing of ours is left but a whole run, or a checkpoint."""
        made = list(takewhile(lambda path: not os.path.exists(path), [self.path, *self.path.parents]))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = lock.acquire(self._work / publish.LOCK)
        except OSError as error:
            raise self._unwritable(error) from None
        if descriptor is None:
            raise InputError(
                f"{self.name}: it is in use by another run. Wait for that to end, or choose another folder."
            )
        try:
            publish.recover(self.path)
            yield
        finally:
            self.checkpoint.close()
            with suppress(OSError, FileInUse):  # the error that brought us here says more
                publish.recover(self.path)
                if not self.checkpoint.record():
                    self.checkpoint.discard()
            lock.release(self._work / publish.LOCK, descriptor)
            with suppress(OSError):
                for path in [self._work, *made]:
                    path.rmdir()

    def write(self, data: RunData, limit: float | None = None, started: float = 0.0) -> list[str]:
        """Write a run into the claimed folder, in the place of any earlier one, and return warnings.

        ``limit`` is `max_seconds`, if it covers the writing. It counts from ``started``, on the monotonic clock.
        """
        start, draft = time.perf_counter(), self._work / publish.DRAFT
        draft.mkdir()
        run = data.run.copy()
        run["inputs"] = _write_files(data, draft) or None
        run["timings"] = run["timings"] | {"write": round(time.perf_counter() - start, 4)}
        codes = run.get("warning_codes", [])
        overrun = [] if OVERRUN in codes else overrun_warning(limit, started, run["timings"])
        if overrun:
            run["warnings"] = [*run["warnings"], *overrun]
            run["warning_codes"] = [*codes, OVERRUN]
        write_record(run, draft)
        self.checkpoint.close()
        moved = publish.publish(self.path)
        renamed = [f"{self.name / old} had the name of one of the run's files, and is now {new}." for old, new in moved]
        return overrun + renamed


def _write_files(data: RunData, folder: Path) -> dict[str, str]:
    """Write the report, and meanwhile the rest, as Parquet releases the GIL. Return the inputs' hashes."""
    abandoned = threading.Event()

    def parts(name: str) -> Iterator[Any]:
        return takewhile(lambda _: not abandoned.is_set(), data.batches(name))

    def tables() -> dict[str, str]:
        hashes = write_inputs(data.inputs, folder / INPUTS)
        write_tables(RunData(data.run, {name: partial(parts, name) for name in data.tables}), folder)
        for path in [*folder.glob("*.parquet"), *folder.glob(f"{INPUTS}/*")]:
            disk.sync(path)
        return hashes

    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(tables)
        try:
            write_report(data, folder)
            return written.result()
        finally:
            abandoned.set()
