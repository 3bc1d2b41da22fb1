"""Ctrl-C and SIGTERM, answered promptly whatever the program is doing.

Python runs a handler only between the main thread's instructions, so not during a kernel or a compilation, and a
library may swallow its exception. A second thread therefore ends the process if it has not unwound in time.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

STATUS = 130
GRACE_SECONDS = 0.7
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_advice = ""


class _Interrupted(BaseException):
    """Not a KeyboardInterrupt, which libraries catch."""


def on_interrupt(advice: str) -> None:
    """Set what to tell the user if the command is interrupted."""
    global _advice
    _advice = advice


class _Watch:
    def __init__(self) -> None:
        self.signalled = False
        self._leaving = threading.Lock()

    def handle(self, *_: object) -> None:
        if not self.signalled:  # a second signal must not break into the tidying up
            self.signalled = True
            raise _Interrupted

    def wait(self, wakeups: socket.socket) -> None:
        with wakeups:
            while number := wakeups.recv(1):
                if number[0] in _SIGNALS:
                    time.sleep(GRACE_SECONDS)
                    self.leave()

    def leave(self) -> NoReturn:
        """End the process without waiting for threads that are inside kernels."""
        self._leaving.acquire()
        with suppress(OSError):
            os.write(2, ("\n" * os.isatty(2) + f"Interrupted. {_advice}".rstrip() + "\n").encode())
        os._exit(STATUS)


@contextmanager
def interruptible() -> Iterator[None]:
    watch, (receiver, sender), report = _Watch(), socket.socketpair(), sys.unraisablehook
    sender.setblocking(False)
    threading.Thread(target=watch.wait, args=[receiver], daemon=True).start()
    wakeup = signal.set_wakeup_fd(sender.fileno())
    handlers = {number: signal.signal(number, watch.handle) for number in _SIGNALS}
    sys.unraisablehook = lambda error: None if watch.signalled else report(error)
    try:
        yield
    finally:
        if watch.signalled:
            watch.leave()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(wakeup)
        sys.unraisablehook = report
        sender.close()
