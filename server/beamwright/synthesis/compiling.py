"""Declares kernels, and keeps the time spent compiling them out of every job's clock."""

import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])


def _stamped(function: F) -> F:
    """Name a function after its source and that of the kernels it imports.

    Numba's cache notices only a change to the function's own file, and would keep running old helpers.
    """
    imported = [
        value.py_func.__qualname__
        for value in function.__globals__.values()
        if numba.extending.is_jitted(value) and value.py_func.__module__ != function.__module__
    ]
    source = Path(function.__code__.co_filename).read_bytes()
    function.__qualname__ += f"_{zlib.crc32(source + ' '.join(imported).encode()):08x}"
    return function


def kernel(function: F) -> F:
    """A compiled function that may reorder its sums. It must never meet NaN or infinity."""
    return cast(F, numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")(_stamped(function)))


def inlined(function: F) -> F:
    """A helper for kernels' inner loops, which would not vectorise around a call."""
    return cast(F, numba.njit(inline="always", fastmath=True, error_model="numpy")(_stamped(function)))


class _Busy(event.Listener):  # type: ignore[misc]
    """Adds up the wall time during which any thread is inside a Numba event."""

    def __init__(self, kind: str) -> None:
        self._lock = threading.Lock()
        self._since = 0.0
        self._total_s = 0.0
        self.depth = 0
        event.register(kind, self)

    def on_start(self, _: object) -> None:
        with self._lock:
            if not self.depth:
                self._since = time.monotonic()
            self.depth += 1

    def on_end(self, _: object) -> None:
        with self._lock:
            self.depth -= 1
            if not self.depth:
                self._total_s += time.monotonic() - self._since

    def idle_clock_s(self) -> float:
        with self._lock:
            return (self._since if self.depth else time.monotonic()) - self._total_s


_compiling_or_loading = _Busy("numba:compiler_lock")
_compiling = _Busy("numba:compile")


def is_compiling() -> bool:
    return _compiling.depth > 0


class Stopwatch:
    """Stands still while Numba compiles kernels or loads them from its cache."""

    def __init__(self) -> None:
        self._start = _compiling_or_loading.idle_clock_s()

    @property
    def elapsed_s(self) -> float:
        return _compiling_or_loading.idle_clock_s() - self._start
