"""The one way in which kernels are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels take their buffers as arguments, so numba's reference counting (_nrt) would be pure cost.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


@cache
def _source_digest(package: str) -> str:
    """Hash the sources whose code a kernel of ``package`` may inline."""
    root = Path(__file__).parent
    folders = ["model", "engine", package] if package in ("engine", "risk") else [package]
    sources = [path.read_bytes() for folder in folders for path in sorted((root / folder).glob("*.py"))]
    return hashlib.sha256(b"".join(text for text in sources if b"ccportfolio.jit" in text)).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk where that is possible. It cannot allocate."""
    # numba's cache only notices changes to the function's own file, so the name carries those of the others.
    function.__qualname__ += "_" + _source_digest(function.__module__.split(".")[1])
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder: compile at each start
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    options: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))
