"""The one way in which kernels are compiled and cached."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any, NoReturn, TypeVar, cast, overload

import numba

from ccportfolio import sources
from ccportfolio.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# These options only save time, so they are left out where numba no longer has them.
# Kernels take their buffers as arguments, so numba's reference counting (_nrt) would be pure cost.
_NO_COUNTING = {"_nrt": False}
_HELPER = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_note_takers: list[Callable[[str], None]] = [warnings.warn]
_noted: set[str] = set()
_left_uncached: list[str] = []  # the kernels that an unknown numba has left without a cache


def _note_uncached(why: str, remedy: str = "Set NUMBA_CACHE_DIR to a folder that has room.") -> None:
    if why not in _noted:
        _noted.add(why)
        _note_takers[-1](f"The compiled code cannot be cached ({why}), so the next run will compile it again. {remedy}")


def _note_unknown_numba() -> None:
    if _left_uncached:
        _note_uncached(
            f"numba {numba.__version__} keeps its cache in a way that this release does not know",
            remedy="Install the numba that constraints.txt names, or a later ccportfolio.",
        )


def _attach_cache(dispatcher: Any, function: Any) -> None:
    """The cache rests on numba's private classes. With a numba that has changed them, the kernel has no cache."""
    try:
        from ccportfolio.kernel_cache import attach

        attach(dispatcher, function, _note_uncached)
    except Exception:  # a changed class may raise anything
        _left_uncached.append(function.__name__)


@cache
def _is_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


def _refuse_interpreting(*_: Any) -> NoReturn:
    raise InputError("NUMBA_DISABLE_JIT: it is set, and the simulation can only run compiled. Unset it.")


def _compiled(function: Any, reassociate: bool, **options: Any) -> Any:
    known: dict[str, Any] = {name: value for name, value in (_NO_COUNTING | options).items() if _is_option(name)}
    # fastmath is always given, or a helper would take that of whichever kernel was the first to call it.
    return numba.njit(fastmath={"reassoc"} if reassociate else False, **_OPTIONS, **known)(function)


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(*, reassociate: bool) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, *, reassociate: bool = False) -> Any:
    """Compile a function that Python calls, and cache it on disk where that is possible. It cannot allocate.

    With ``reassociate`` the compiler may reorder sums and products, so that they can use vector instructions.
    """
    if function is None:
        return partial(kernel, reassociate=reassociate)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refuse_interpreting
    # numba's cache only notices changes to the function's own file, so the name carries those of the others.
    function.__qualname__ += "_" + sources.digest(function.__module__)
    dispatcher = _compiled(function, reassociate)
    _attach_cache(dispatcher, function)
    return dispatcher


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call."""
    return cast(Function, _compiled(function, False, **_HELPER))


def _listening(compiling: Callable[[bool], None]) -> Any:
    from numba.core import event

    class Listener(event.Listener):
        depth = 0  # a kernel's helpers are compiled within it

        def on_start(self, event: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                compiling(True)

        def on_end(self, event: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                compiling(False)

    return event.install_listener("numba:compile", Listener())


@contextmanager
def watched(compiling: Callable[[bool], None], note: Callable[[str], None]) -> Iterator[None]:
    """Tell ``compiling`` as each compilation starts and ends, on its thread, and ``note`` if it cannot be cached."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        _refuse_interpreting()
    _note_takers.append(note)
    try:
        with ExitStack() as stack:
            with suppress(Exception):  # without numba's events, only the word on the progress line is lost
                stack.enter_context(_listening(compiling))
            _note_unknown_numba()
            yield
            _note_unknown_numba()  # for kernels that were imported meanwhile
    finally:
        _note_takers.remove(note)
