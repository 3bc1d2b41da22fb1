"""The command line. Each command imports what it needs when it runs, so that `--help` is instant."""

import sys

from ccportfolio.errors import InputError


def main() -> None:
    """Run the program. Exit status: 0 done, 2 bad input or usage, 130 interrupted, 1 anything else."""
    from ccportfolio.cli.app import app
    from ccportfolio.cli.console import say

    try:
        app(prog_name="ccportfolio")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except OSError as error:
        say(f"error: {error}")
        sys.exit(1)
