"""A second process that draws a command's charts.

Importing matplotlib and drawing both hold the GIL, and together take longer than a small book's simulation. The helper
imports while the command does, and draws while the command writes its tables. If it fails, the command draws.

The answer comes back in a file, since anything that Python loads at its start may print on standard output.
"""

import gc
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

_waiting: list[subprocess.Popen[bytes]] = []
_SERVING = "CCPORTFOLIO_CHART_HELPER"  # is set in the helper's environment


@contextmanager
def started(module: str) -> Iterator[None]:
    """Keep a helper, which has imported ``module``, for the next ``call``."""
    with ExitStack() as stack:
        with suppress(OSError):
            # With a read-only home matplotlib makes a temporary folder, which a killed helper could not remove.
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, module, os.path.join(scratch, "answer")],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": scratch, _SERVING: "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _waiting.append(stack.enter_context(process))
            stack.callback(process.kill)
            stack.callback(_waiting.clear)
        yield


@contextmanager
def call(module: str, function: str, argument: Any) -> Iterator[Callable[[], Any]]:
    """Set the helper, if there is one, to work on a function of a module. Give a way to get its value."""
    here = partial(_apply, module, function, argument)
    if not _waiting:
        yield here
        return
    process = _waiting.pop()

    def value() -> Any:
        try:
            return reply.result()
        except (OSError, EOFError, pickle.UnpicklingError):
            return here()

    with ThreadPoolExecutor(1) as pool:
        try:
            reply = pool.submit(_ask, process, pickle.dumps(here.args))
            yield value
        finally:
            process.kill()


def in_halves(function: Callable[[Sequence[Any]], dict[str, Any]], items: Sequence[Any]) -> dict[str, Any]:
    """Return ``function(items)``. The helper, which has no threads, forks to do every other item on a second core."""
    if _SERVING not in os.environ or sys.platform != "linux":
        return function(items)
    reading, writing = os.pipe()
    if os.fork() == 0:
        try:
            os.close(reading)  # so that it ends at once if the helper has been killed
            with open(writing, "wb") as pipe:
                pickle.dump(function(items[1::2]), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        return function(items[::2]) | dict(pickle.load(pipe))  # fails, as the helper then must, if the other half did


def _ask(process: Any, question: bytes) -> Any:
    with process.stdin:  # in one piece: Popen.communicate would wait for the GIL after every few kilobytes
        process.stdin.write(question)
    if process.wait() != 0:
        raise ChildProcessError("the helper failed")
    return pickle.loads(Path(process.args[-1]).read_bytes())


def _apply(module: str, function: str, argument: Any) -> Any:
    return getattr(import_module(module), function)(argument)


def _serve(module: str, answer: Path) -> None:
    gc.disable()
    import_module(module)
    from ccportfolio.charts.figure import Chart
    from ccportfolio.charts.style import styled

    with styled():
        chart = Chart("Loads the fonts", "and all else that a first chart does")
        chart.add_key([(chart.add_plot().plot([0, 1])[0], "line")])
        chart.png()
    question = pickle.load(sys.stdin.buffer)  # fails, and so ends the helper, if the command was killed
    answer.write_bytes(pickle.dumps(_apply(*question)))
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
