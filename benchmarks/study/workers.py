"""Processes for many short runs side by side. The tests' processes are set up in the same way."""

import ctypes
import multiprocessing
import platform
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import scipy.linalg  # noqa: F401  threadpool_limits binds only the libraries that are loaded
from threadpoolctl import threadpool_limits

M_TOP_PAD = -2  # of glibc's mallopt
M_MMAP_THRESHOLD = -3
KEPT_BYTES = 128 << 20
LARGEST_KEPT_ARRAY = 32 << 20  # the most that glibc allows


def economise() -> None:
    """Keep BLAS to one thread, and reuse freed memory: the page faults of fresh arrays can be half a solver's time."""
    threadpool_limits(1)
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_TOP_PAD, KEPT_BYTES)
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)


def spread(function: Callable[[Any], Any], jobs: Iterable[Any], workers: int) -> Iterator[Any]:
    """Yield each job's result, in order. One worker is this process."""
    if workers == 1:
        economise()
        yield from map(function, jobs)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), economise) as pool:
        yield from pool.map(function, jobs)
