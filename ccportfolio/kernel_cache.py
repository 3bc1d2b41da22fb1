"""numba's disk cache, made so that it can only save time: whatever is wrong with it, the kernel is compiled.

All that rests on numba's private cache classes is here. `jit` does without this module if it fails to load or attach.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.serialize import dumps


class _Checksummed(CompileResultCacheImpl):
    """Damaged machine code would crash the process, or give wrong figures."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = dumps(super().reduce(compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, content = stored
        if zlib.crc32(content) != checksum:
            return None
        if b"NRT_" in content:  # the code links to numba's runtime
            context.refresh()
        return super().rebuild(context, pickle.loads(content))


class Cache(FunctionCache):
    _impl_class = _Checksummed

    def __init__(self, function: Any, note: Callable[[str], None]) -> None:
        super().__init__(function)
        if not isinstance(self._impl, _Checksummed) or not hasattr(self, "_load_overload"):
            raise TypeError("numba's cache has other hooks")
        self._note = note

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            # numba would first import all that it can compile, and SciPy's linear algebra: a third of a second.
            return self._load_overload(*arguments, **keywords)
        except Exception:  # unpickling a damaged file may raise anything
            with suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            super().save_overload(*arguments, **keywords)
        except Exception as error:
            self._note(getattr(error, "strerror", None) or "its files are damaged")


class _NoCache(NullCache):
    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        self._note("no folder for it can be written to")


def attach(dispatcher: Any, function: Any, note: Callable[[str], None]) -> None:
    """Give a compiled function its cache. ``note`` is told why, whenever the code cannot be saved."""
    if not isinstance(dispatcher._cache, NullCache):
        raise TypeError("numba keeps a function's cache elsewhere")
    try:
        dispatcher._cache = Cache(function, note)
    except RuntimeError:
        dispatcher._cache = _NoCache(note)
