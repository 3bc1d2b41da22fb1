"""The processors and memory that this process may use, which in a container are less than the machine's."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ccportfolio import limits

ROOT = Path("/")
# A cgroup's file with a limit, its file with the usage, and the prefix of the keys in its memory.stat.
_MEMORY_LIMITS = (
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),  # above it the process is not killed, but slowed nearly to a halt
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),  # version 1
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except (OSError, ValueError):
        return []


def _number(path: Path, after: str | None = None) -> int | None:
    """Read a file's first word, or the one after a key. "max" and -1, which mean no limit, give None."""
    words = _words(path)
    if after is not None:
        words = words[words.index(after) + 1 :] if after in words else []
    return int(words[0]) if words and words[0].isdecimal() else None


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of all above it, since each one's limit binds."""
    for line in _words(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if group and (not controllers or controller in controllers.split(",")):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")  # version 1, or version 2
            path = PurePosixPath(group.lstrip("/"))
            yield from (mount / each for each in (path, *path.parents))


def cpu_count(root: Path = ROOT) -> int:
    """Return the processors that the process may run on, or its CPU quota rounded up if that is less."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu", root):
        words = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdecimal() and int(word) > 0 for word in words):
            count = min(count, math.ceil(int(words[0]) / int(words[1])))
    return min(count, limits.THREADS)


def _room_in_groups(root: Path) -> Iterator[int]:
    for group in _control_groups("memory", root):
        for limit_file, usage_file, prefix in _MEMORY_LIMITS:
            if (limit := _number(group / limit_file)) is not None:
                # The usage counts cached files, which the kernel gives back on demand.
                cache = sum(_number(group / "memory.stat", f"{prefix}{age}active_file") or 0 for age in ("", "in"))
                yield limit - max((_number(group / usage_file) or 0) - cache, 0)


def _room_in_machine(root: Path) -> Iterator[int]:
    if (available := _number(root / "proc/meminfo", "MemAvailable:")) is not None:
        yield 1024 * (available + (_number(root / "proc/meminfo", "SwapFree:") or 0))
    else:  # not Linux, where the file is quicker to read than psutil is to import
        import psutil

        swap = 0
        with suppress(OSError, RuntimeError):  # as where Windows' performance counters are off
            swap = psutil.swap_memory().free
        yield psutil.virtual_memory().available + swap
    if (cap := _number(root / "proc/self/limits", "space")) is not None:  # "Max address space", from ulimit -v
        yield cap - 1024 * (_number(root / "proc/self/status", "VmSize:") or 0)


def free_memory(root: Path = ROOT) -> float:
    """Return the bytes that the process can still take."""
    return max(min([*_room_in_machine(root), *_room_in_groups(root)]), 0)
