"""Keeps a background worker from delaying a streamed steer by a whole scheduler tick.

Linux now and then prefers even an idle-priority thread to one that has just woken, and looks again only at its next
tick, up to 4 ms later. Any other wake-up on that core makes it look at once, so one is supplied every millisecond.
"""

import os
import sys
import threading
import time
from contextlib import suppress

_PERIOD_S = 0.001
_LINGER_S = 1.0
_MOST_CORES = 8  # each wake-up takes the GIL for a moment


class Preemption:
    def __init__(self) -> None:
        self._until = 0.0

    def hasten(self) -> None:
        """For the next second."""
        now = time.monotonic()
        has_lapsed = now > self._until
        self._until = now + _LINGER_S
        if has_lapsed and sys.platform == "linux":
            for core in sorted(os.sched_getaffinity(0))[:_MOST_CORES]:
                threading.Thread(target=self._wake, args=(core,), name="preemption", daemon=True).start()

    def _wake(self, core: int) -> None:
        with suppress(OSError):
            os.sched_setaffinity(0, {core})  # this thread's alone
        while time.monotonic() < self._until:
            time.sleep(_PERIOD_S)
