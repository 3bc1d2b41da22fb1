"""A lock that the operating system holds, so that it ends with its process however that ends."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:  # some network file systems have no locks, and a run must still be possible there
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
    return True


def acquire(path: Path) -> int | None:
    """Lock a file, making it and its folder if need be. Return its descriptor, or None if it is taken."""
    descriptor = None
    with suppress(FileNotFoundError):  # its holder is just removing it
        path.parent.mkdir(exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        # A lock on a file that was removed after we opened it would keep nobody out.
        if _try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    if descriptor is not None:
        os.close(descriptor)
    return None


def release(path: Path, descriptor: int) -> None:
    if sys.platform == "win32":  # an open file cannot be removed there
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
