"""One controller's exclusive hold on an array. A timer ends it unless it is renewed."""

import hashlib
import hmac
import secrets
import threading
from collections.abc import Callable

from beamwright.files.errors import InputError
from beamwright.server.control.records import ArrayRecords, HeldLease
from beamwright.server.errors import NotNowError

MakeTimer = Callable[[float, Callable[[], None]], threading.Timer]


def _digest(lease_id: str) -> bytes:
    return hashlib.sha256(lease_id.encode()).digest()


class Lease:
    def __init__(
        self,
        array: str,
        records: ArrayRecords | None,
        on_lapse: Callable[[str], None],
        timer: MakeTimer = threading.Timer,
    ) -> None:
        """With `records`, a lease outlives the server. `on_lapse` is told the holder, and must not wait."""
        self._array = array
        self._records = records
        self._on_lapse = on_lapse
        self._make_timer = timer
        self._lock = threading.Lock()  # never held while the store is used
        self._acquiring = threading.Lock()
        self._timer: threading.Timer | None = None
        self._held: HeldLease | None = None

    @property
    def holder(self) -> str:
        return held.holder if (held := self._held) else ""

    def resume(self) -> None:
        """Take up a stored lease, whose time-out starts again."""
        held = self._records.lease() if self._records else None
        with self._lock:
            self._hold(held)

    def admit(self, lease_id: str) -> None:
        held = self._held
        if held and not hmac.compare_digest(_digest(lease_id), held.digest):
            raise NotNowError(f"{self._array} is leased to {held.holder}.")
        if lease_id and not held:
            raise NotNowError(f"this lease on {self._array} has lapsed or been released. Acquire another.")

    def acquire(self, holder: str, timeout_s: float) -> str:
        if not 0.1 <= timeout_s <= 3600:
            raise InputError("timeout_s", f"is {timeout_s:g}, but it should be from 0.1 to 3600.")
        lease_id = secrets.token_urlsafe(24)
        held = HeldLease(_digest(lease_id), holder, timeout_s)
        with self._acquiring:
            self.admit("")
            if self._records:
                self._records.set_lease(held)
            with self._lock:
                self._hold(held)
        return lease_id

    def renew(self, lease_id: str) -> None:
        with self._lock:
            self.admit(lease_id or "none")
            self._hold(self._held)

    def release(self, lease_id: str) -> None:
        with self._lock:
            self.admit(lease_id or "none")
            held = self._held
            self._hold(None)
        self._forget(held)

    def close(self) -> None:
        with self._lock:
            self._hold(None)

    def _hold(self, held: HeldLease | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._held = held
        self._timer = None
        if held:
            timer: threading.Timer = self._make_timer(held.timeout_s, lambda: self._lapse(timer))
            timer.daemon = True
            self._timer = timer
            timer.start()

    def _lapse(self, timer: threading.Timer) -> None:
        with self._lock:
            held = self._held
            if held is None or timer is not self._timer:
                return
            # No id fits meanwhile, so that neither the holder nor a newcomer gets a command in before `safe`.
            self._held = held._replace(digest=b"")
            self._on_lapse(held.holder)
            self._hold(None)
        self._forget(held)

    def _forget(self, held: HeldLease | None) -> None:
        if self._records and held:
            self._records.end_lease(held)
