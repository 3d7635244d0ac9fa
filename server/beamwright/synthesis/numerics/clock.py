"""A job's clock, which leaves out the time spent compiling kernels. It does not import Numba."""

import threading
import time


class BusyTime:
    """Adds up the wall time during which any thread is between `start` and `end`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._since = 0.0
        self._total_s = 0.0
        self.depth = 0

    def start(self) -> None:
        with self._lock:
            if not self.depth:
                self._since = time.monotonic()
            self.depth += 1

    def end(self) -> None:
        with self._lock:
            self.depth -= 1
            if not self.depth:
                self._total_s += time.monotonic() - self._since

    def idle_clock_s(self) -> float:
        with self._lock:
            return (self._since if self.depth else time.monotonic()) - self._total_s


compiling_or_loading = BusyTime()
compiling = BusyTime()


def is_compiling() -> bool:
    return compiling.depth > 0


class Stopwatch:
    """Stands still while Numba compiles kernels or loads them from its cache."""

    def __init__(self) -> None:
        self._start = compiling_or_loading.idle_clock_s()

    @property
    def elapsed_s(self) -> float:
        return compiling_or_loading.idle_clock_s() - self._start
