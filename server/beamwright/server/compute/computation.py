"""One task in a worker, as its caller holds it."""

import threading
from collections.abc import Callable
from time import monotonic
from typing import Any, Self

from beamwright.server.compute.protocol import Done, Status

_GRACE_S = 0.4  # most tasks end this soon when told to, which keeps their worker warm
_CHECK_EVERY_S = 0.05


class Computation:
    """Leaving its `with` block abandons it, if it has not ended."""

    def __init__(self, request: bytes, on_change: Callable[[], None]) -> None:
        self.request = request
        self.status = Status()
        self.interrupted = False
        self._on_change = on_change
        self._ended = threading.Event()
        self._outcome = Done()
        self._abandoned_at: float | None = None
        self._keeps_best = False

    def interrupt(self) -> None:
        """Ask for the best result so far. If there is none yet, the task first makes one."""
        self.interrupted = True
        self._on_change()

    def abandon(self, keep_best: bool = False) -> None:
        """End it within a second. With `keep_best`, one that has found something still delivers it."""
        if not self._ended.is_set():
            self._keeps_best = keep_best
            self._abandoned_at = self._abandoned_at or monotonic()
            self.interrupt()

    @property
    def is_abandoned(self) -> bool:
        return self._abandoned_at is not None

    @property
    def is_overdue(self) -> bool:
        """Whether its worker should be killed."""
        if self._abandoned_at is None or (self._keeps_best and self.status.progress.best_sidelobe_db is not None):
            return False
        return monotonic() > self._abandoned_at + _GRACE_S

    def end(self, outcome: Done) -> None:
        if not self._ended.is_set():
            self._outcome = outcome
            self._ended.set()

    def wait(self, timeout_s: float) -> bool:
        """Returns whether it has ended."""
        return self._ended.wait(timeout_s)

    def result(self, check: Callable[[], None] = lambda: None) -> Any:
        """Wait for the task's value, or raise its error. `check` raises to stop waiting."""
        while not self.wait(_CHECK_EVERY_S):
            check()
        if self._outcome.error:
            raise self._outcome.error
        return self._outcome.value

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.abandon()
