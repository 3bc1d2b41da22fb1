"""Running chunks side by side. Results come back in order, so the number of threads changes no digit."""

import math
from collections.abc import Generator
from typing import Protocol

import numpy as np

from ccportfolio.engine.simulator import VECTOR, Chunk, Simulator
from ccportfolio.parallel import ordered_map as ordered_map

_CHUNKS_A_WORKER = 4  # at least, so that the workers finish at about the same time
_FEWEST_SCENARIOS = 256  # below which that is not worth a further chunk
_CHUNKS_AHEAD = 3  # that a thread may finish before they are stored


class Runner(Protocol):
    def chunks(self, simulator: Simulator, start: int, stop: int) -> Generator[Chunk, None, None]:
        """Yield the scenarios from start up to stop, in order. The caller may close the generator early."""


def chunk_ranges(simulator: Simulator, start: int, stop: int, workers: int) -> Generator[tuple[int, int], None, None]:
    """Yield the first scenario of each chunk, and the end of it."""
    even_share = VECTOR * math.ceil((stop - start) / (VECTOR * _CHUNKS_A_WORKER * workers))
    size = min(simulator.chunk_size, max(even_share, _FEWEST_SCENARIOS))
    for first in range(start, stop, size):
        yield first, min(first + size, stop)


class ThreadRunner:
    def __init__(self, threads: int) -> None:
        self.threads = threads

    def chunks(self, simulator: Simulator, start: int, stop: int) -> Generator[Chunk, None, None]:
        ranges = chunk_ranges(simulator, start, stop, self.threads)
        return ordered_map(lambda span: simulator.simulate(np.arange(*span)), ranges, self.threads, ahead=_CHUNKS_AHEAD)
