"""Fitting a task into the time that `max_seconds` leaves it. Times are on the monotonic clock."""

import math
import time
from collections.abc import Callable


def affordable_share(until: float, trial: Callable[[], object], share_tried: float) -> float:
    """Return the share of a task that can be done in time, up to 1. ``trial`` does a known share of it."""
    if math.isinf(until):
        return 1.0
    trial()  # loads the kernels
    start = time.monotonic()
    trial()
    now = time.monotonic()
    left = max(until - now, 0.0) * share_tried
    return 1.0 if left > now - start else left / max(now - start, math.ulp(now))
