"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import os
import sys
from contextlib import suppress

from ccportfolio.cli.console import say
from ccportfolio.cli.interrupts import interruptible
from ccportfolio.errors import GateFailed, InputError

# Options of glibc's allocator, by their numbers in malloc.h, with their values in bytes.
_ALLOCATOR_OPTIONS = {
    -1: 2**26,  # M_TRIM_THRESHOLD: so much freed memory is kept
    -2: 2**23,  # M_TOP_PAD: the heap grows by so much at a time
    -3: 2**24,  # M_MMAP_THRESHOLD: a smaller array comes from the heap
}


def _reuse_freed_memory() -> None:
    """By default glibc hands most freed arrays back to the system, and the next ones pay for their pages again."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # another C library
            for option, size in _ALLOCATOR_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, size)


def program() -> None:
    """Run the program as a process of its own, and spare it the tenth of a second that unloading modules takes."""
    status = None
    _reuse_freed_memory()

    @atexit.register  # before the libraries' own handlers, and so it is called after them
    def leave() -> None:
        if isinstance(status, int):
            with suppress(OSError, AttributeError):
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(status)

    try:
        main()
    except SystemExit as stop:
        status = stop.code
        raise


def main() -> None:
    """Run the program. Exit status: 0 done, 2 bad input or usage, 3 a failed gate, 130 interrupted, 1 anything else."""
    gc.set_threshold(100_000)  # the libraries make a million lasting objects, which need not be walked often
    try:
        with interruptible():
            from ccportfolio.cli.app import app

            app(prog_name="ccportfolio")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except GateFailed as error:
        say(str(error))
        sys.exit(3)
    except OSError as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory. Give the program more, or ask for fewer horizons, levels or threads.")
        sys.exit(1)
