"""One controller's exclusive hold on an array. A timer ends it unless it is renewed."""

import hashlib
import hmac
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress

from beamwright.files.errors import InputError
from beamwright.server.errors import NotNowError, StoreError
from beamwright.server.storage.records import Records


def _digest(lease_id: str) -> bytes:
    return hashlib.sha256(lease_id.encode()).digest()


class Lease:
    def __init__(self, array: str, records: Records | None, on_lapse: Callable[[str], None]) -> None:
        """With `records`, a lease outlives the server, and its time-out starts again with the next one."""
        self._array, self._records, self._on_lapse = array, records, on_lapse
        self._lock = threading.RLock()
        self._timer: threading.Timer | None = None
        self._held = records.lease() if records else None  # the id's digest, the holder, and the time-out
        self._arm()

    @property
    def holder(self) -> str:
        return held[1] if (held := self._held) else ""

    def admit(self, lease_id: str) -> None:
        held = self._held
        if held and not hmac.compare_digest(_digest(lease_id), held[0]):
            raise NotNowError(f"{self._array} is leased to {held[1]}.")
        if lease_id and not held:
            raise NotNowError(f"this lease on {self._array} has lapsed or been released. Acquire another.")

    def acquire(self, holder: str, timeout_s: float) -> str:
        if not 0.1 <= timeout_s <= 3600:
            raise InputError("timeout_s", f"is {timeout_s:g}, but it should be from 0.1 to 3600.")
        lease_id = secrets.token_urlsafe(24)
        with self._lock:
            self.admit("")
            held = (_digest(lease_id), holder, timeout_s)
            if self._records:
                self._records.set_lease(held)
            self._held = held
            self._arm()
        return lease_id

    def renew(self, lease_id: str) -> None:
        with self._lock:
            self.admit(lease_id or "none")
            self._arm()

    def release(self, lease_id: str) -> None:
        with self._lock:
            self.admit(lease_id or "none")
            self._end()

    def close(self) -> None:
        with self._lock:
            self._held = None
            self._arm()

    def _end(self) -> None:
        self.close()
        if self._records:
            with suppress(StoreError):  # a stale record only lapses again
                self._records.set_lease(None)

    def _arm(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(self._held[2], self._lapse) if self._held else None
        if self._timer:
            self._timer.daemon = True
            self._timer.start()

    def _lapse(self) -> None:
        with self._lock:
            if self._timer is threading.current_thread():
                # While it is still held, so that no newcomer's first command is undone.
                self._on_lapse(self.holder)
                self._end()
