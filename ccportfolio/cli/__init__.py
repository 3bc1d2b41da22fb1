"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import sys

from ccportfolio.cli.console import say
from ccportfolio.cli.interrupts import interruptible
from ccportfolio.errors import InputError


def main() -> None:
    """Run the program. Exit status: 0 done, 2 bad input or usage, 130 interrupted, 1 anything else."""
    # The libraries make a million lasting objects, which the collector need not walk often, nor at all on exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with interruptible():
            from ccportfolio.cli.app import app

            app(prog_name="ccportfolio")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory. Give the program more, or ask for fewer horizons, levels or threads.")
        sys.exit(1)
