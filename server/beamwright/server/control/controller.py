"""One served array: its commands run one at a time, and `safe` overtakes the rest."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager
from dataclasses import replace

from beamwright.files.errors import InputError
from beamwright.hardware.beamformer import Beamformer
from beamwright.hardware.device import Bench
from beamwright.hardware.errors import ApplyError, UnsupportedError
from beamwright.hardware.receiver import Receiver
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.control.lease import Lease
from beamwright.server.control.snapshot import Snapshot
from beamwright.server.errors import OvertakenError, StoreError
from beamwright.server.rigs import LoadedRig
from beamwright.server.storage.records import Records
from beamwright.server.storage.store import Store
from beamwright.synthesis.spec import Direction
from beamwright.synthesis.state_space import Codes
from beamwright.synthesis.steering import Steering

log = logging.getLogger("beamwright.server")
exit_log = logging.getLogger("beamwright.exit")
exit_log.setLevel(logging.INFO)  # shown even by an embedded server
_TEND_EVERY_S = 0.5

Check = Callable[[], None]  # raises if the command should end


def _digest(codes: Codes) -> bytes:
    return hashlib.sha256(codes.astype("<u2").tobytes()).digest()


class ArrayController:
    def __init__(self, loaded: LoadedRig, store: Store, on_change: Callable[[], None], keeps_leases: bool) -> None:
        self.loaded, self._on_change = loaded, on_change
        rig = loaded.rig
        bench = Bench(rig.file.frequency_hz, rig.simulate())
        self.records, self.receiver = Records(store, rig), Receiver(rig, bench)
        self._beamformer = Beamformer(rig, bench)
        self._lock = threading.Lock()
        self._safe_calls = 0
        self._closing = threading.Event()
        self._aim: CommandedBeam | None = None
        self._steering: Steering | None = None
        self._aimed_codes: Codes | None = None
        self._aimed_digest, self._warning = b"", ""
        self.corrections = self._stored_corrections()
        self._resume()
        self.snapshot = self._describe()
        self.lease = Lease(rig.name, self.records if keeps_leases else None, self._on_lapse)
        self._tender = threading.Thread(target=self._tend, name=f"tend {rig.name}", daemon=True)
        self._tender.start()

    def guard(self, lease_id: str) -> Check:
        """A command's right to act. It ends with a later `safe`, another's lease, or the server."""
        arrived = self._safe_calls

        def check() -> None:
            if self._safe_calls != arrived or self._closing.is_set():
                by = "the server stopping" if self._closing.is_set() else "a safe command"
                raise OvertakenError(f"the command was overtaken by {by}.")
            self.lease.admit(lease_id)

        check()
        return check

    def apply(self, aim: CommandedBeam, guard: Check) -> Snapshot:
        with self._turn(guard):
            if not (aim.designed_weights * self.corrections.errors).any():
                raise InputError("elements", "leave no working element on. To turn the array off, use safe.")
            self._radiate(aim)
            return self._publish()

    def steer(self, beam: Direction, guard: Check) -> Snapshot:
        with self._lock:  # not `_turn`: on this path its cost shows
            guard()
            try:
                self._radiate(self.present_aim().toward(beam))
            finally:
                self._publish()
            return self.snapshot

    def safe(self) -> Snapshot:
        self._safe_calls += 1
        with self._lock:
            try:
                self._beamformer.make_safe()
            finally:
                self._remember(safe=True)
                self._publish()
            return self.snapshot

    def present_aim(self) -> CommandedBeam:
        """With no design on record, keep the taper that the hardware holds, or else turn everything on."""
        if self._aim:
            return self._aim
        found, amplitudes = self.snapshot, (self.corrections.errors != 0) * 1.0
        if found.codes is not None and not found.safe and (held := abs(self._beamformer.response(found.codes))).any():
            amplitudes = held / held.max()
        return CommandedBeam.tapered(self.loaded.spec, self.loaded.layout, amplitudes)

    def mark(self, failed: Set[int], working: Set[int], guard: Check) -> Snapshot:
        with self._turn(guard):
            marked = replace(self.corrections, marked=self.corrections.marked - working | failed)
            if not marked.errors.any():
                raise InputError("failed", "would leave no working element.")
            if still := working & set(marked.failed):
                raise InputError("working", f"has element {min(still)}, which the rig or the calibration says is dead.")
            self.records.set_failures(marked.marked)
            self.corrections = marked
            if self.snapshot.aim:
                self._radiate(self.snapshot.aim)
            return self._publish()

    def reload_calibration(self) -> None:
        """The codes stay as they are until the next command; only the prediction changes."""
        with self._lock:
            self.corrections = self._stored_corrections()
            self._publish()

    @contextmanager
    def watching(self, guard: Check) -> Iterator[None]:
        """Keep the state still."""
        with self._turn(guard):
            yield

    @contextmanager
    def borrowing(self, guard: Check) -> Iterator[Callable[[Codes], None]]:
        """Set passing states. The earlier one comes back however this ends, unless `safe` is next."""
        with self._turn(guard):
            since = self._safe_calls
            try:
                yield self._beamformer.write_passing
            finally:
                if self._safe_calls == since:
                    self._beamformer.restore()
                self._publish()

    def close(self) -> None:
        self._closing.set()
        self.lease.close()
        self._tender.join()
        if self.loaded.rig.on_exit == "safe":
            self._leave_safe("the server stopped")
        with self._lock:
            self.records.close()
            self.receiver.close()
            self._beamformer.close()

    def _leave_safe(self, why: str) -> None:
        name, was_safe = self.loaded.rig.name, self.snapshot.safe
        try:
            self.safe()
        except (ApplyError, UnsupportedError) as error:
            exit_log.error("%s could not be made safe: %s", name, error)
        else:
            if not was_safe:
                exit_log.info('%s was turned off as %s: its on_exit is "safe"', name, why)

    @contextmanager
    def _turn(self, guard: Check) -> Iterator[None]:
        with self._lock:
            guard()
            try:
                yield
            except BaseException:
                self._publish()
                raise

    def _on_lapse(self, holder: str) -> None:
        log.warning("the lease of %s on %s has lapsed", holder, self.loaded.rig.name)
        if self.loaded.rig.on_exit == "safe":
            self._leave_safe("its lease lapsed")

    def _stored_corrections(self) -> ElementErrors:
        calibrations = self.records.calibrations()
        in_use = next((each for each in calibrations if each.in_use), None)
        found = ElementErrors(self.loaded, self._beamformer, in_use, self.records.failures(), len(calibrations))
        return found if found.errors.any() else replace(found, marked=frozenset())

    def _radiate(self, aim: CommandedBeam) -> None:
        space, steering = self.corrections.space, self._steering
        if not (steering and steering.space is space and steering.weights is aim.designed_weights):
            steering = self._steering = Steering(space, self.loaded.layout.points, aim.designed_weights)
        codes = steering.codes(aim.shift)
        self._beamformer.write(codes)
        self._aim, self._aimed_codes, self._aimed_digest = aim, codes, _digest(codes)
        self._remember(safe=False)

    def _remember(self, safe: bool) -> None:
        self._warning = ""
        try:
            if self._aim:
                self.records.remember(self._aim, self._aimed_digest, safe)
        except StoreError as error:  # the hardware has changed, so the command must not be called a failure
            log.warning("%s", error)
            self._warning = f"this state will not be remembered after a restart: {error}"

    def _resume(self) -> None:
        self._beamformer.start()
        if last := self.records.last_aim():
            self._aim, self._aimed_digest, safe = last
            rig = self.loaded.rig
            if rig.is_simulated and rig.on_exit == "hold" and not (safe or rig.transmits):
                self._radiate(last[0])  # real devices would have held it

    def _describe(self) -> Snapshot:
        beamformer, codes = self._beamformer, self._beamformer.codes
        ours = codes is not None and (codes is self._aimed_codes or _digest(codes) == self._aimed_digest)
        devices = [(unit.wired.name, unit.connected, unit.fault) for unit in beamformer.units]
        return Snapshot(
            self.corrections, codes, beamformer.outcome, self._aim if ours else None, devices, self._warning
        )

    def _publish(self) -> Snapshot:
        earlier, self.snapshot = self.snapshot, self._describe()
        if earlier.devices != self.snapshot.devices:
            for name, _, fault in set(self.snapshot.devices) - set(earlier.devices):
                log.warning("%s", fault or f"{name} is back")
            self._on_change()
        return self.snapshot

    def _tend(self) -> None:
        while not self.loaded.rig.is_simulated and not self._closing.wait(_TEND_EVERY_S):
            with self._lock:
                if self._beamformer.tend():
                    self._publish()
