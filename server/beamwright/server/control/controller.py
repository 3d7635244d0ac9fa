"""One served array. Its commands take turns, and its own thread makes it safe ahead of them all."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Set
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import replace

from beamwright.files.errors import InputError
from beamwright.hardware.beamformer import Beamformer
from beamwright.hardware.device import Bench
from beamwright.hardware.errors import PreemptedError
from beamwright.hardware.receiver import Receiver
from beamwright.hardware.turntable import Turntable
from beamwright.server.control.barrier import CHECK_EVERY_S, Check, CommandGuard, SafeBarrier, holding, no_check
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.control.lease import Lease
from beamwright.server.control.loaded_rig import LoadedRig
from beamwright.server.control.records import AppliedState, ArrayRecords
from beamwright.server.control.snapshot import DeviceHealth, Snapshot
from beamwright.server.errors import OvertakenError, StoreError
from beamwright.synthesis.model.state_space import Codes
from beamwright.synthesis.spec import Direction, RegionName

log = logging.getLogger("beamwright.server")
exit_log = logging.getLogger("beamwright.exit")
exit_log.setLevel(logging.INFO)  # shown even by an embedded server
TEND_EVERY_S = 0.5
_HEARTBEAT_TICK_S = 0.1


def _digest(codes: Codes) -> bytes:
    return hashlib.sha256(codes.astype("<u2").tobytes()).digest()


class ArrayController:
    """A command holds the turn from start to end, but the ports only while it writes. `safe` needs only the ports.

    Nothing that holds the ports waits for anything but a device.
    """

    def __init__(
        self, loaded: LoadedRig, records: ArrayRecords, on_change: Callable[[], object], embedded: bool
    ) -> None:
        rig = loaded.rig
        bench = Bench(rig.file.frequency_hz, rig.simulate())
        self.loaded = loaded
        self.name = rig.name
        self.receiver = Receiver(rig, bench)
        self.turntable = Turntable(rig.mount, bench) if rig.mount else None
        self.lease = Lease(rig.name, None if embedded else records, self._on_lapse)
        self._records = records
        self._on_change = on_change
        self._barrier = SafeBarrier()
        self._beamformer = Beamformer(rig, bench, self._barrier.preempts, lambda: self._is_awaited)
        self._is_awaited = False  # a command waits for the turn, so a poll should end
        self._was_read = self._was_commanded = False
        self._is_embedded = embedded
        self._turn_lock = threading.Lock()
        self._loading = threading.Lock()
        self._is_loaded = False
        self._load_problem = ""
        self._applied: AppliedState | None = None
        self._applied_codes: Codes | None = None
        self.errors = ElementErrors(loaded, self._beamformer)
        self.snapshot = self._describe()
        self._thread = threading.Thread(target=self._keep, name=f"array {rig.name}", daemon=True)
        self._thread.start()

    @property
    def store_problem(self) -> str:
        """Why the present state would be lost in a restart, or nothing."""
        return self._load_problem or self._records.applied.problem

    def load(self, check: Check = no_check) -> None:
        """Take up what the store holds. Everything but `safe` needs this first."""
        if self._is_loaded:
            return
        with holding(self._loading, check):
            if not self._is_loaded:
                errors = self._stored_errors()
                applied = self._records.applied.read()
                was_left_safe = applied.safe if applied else self._records.applied.is_marked_safe
                self.lease.resume()
                with self._ports(check):
                    self._resume(errors, applied)
                if self._beamformer.restarted_on_opening and self.snapshot.condition != "safe" and was_left_safe:
                    wait([self.request_safe()])  # opening a port must not undo `safe`
                self._load_problem = ""
                self._is_loaded = True

    def state(self) -> Snapshot:
        self._was_read = True
        return self.snapshot

    def guard(self, started_ns: int, lease_id: str, wanted: Check = no_check) -> CommandGuard:
        def admit() -> None:
            self.lease.admit(lease_id)
            wanted()

        return CommandGuard(self._barrier, started_ns, admit)

    def request_safe(self) -> Future[Snapshot]:
        """It never waits."""
        return self._barrier.request_safe()

    def safe(self, wanted: Check = no_check) -> Snapshot:
        """The array is turned off even if `wanted` raises, which only ends the wait."""
        request = self.request_safe()
        while not wait([request], CHECK_EVERY_S).done:
            wanted()
        self._save_safe()
        return replace(request.result(), errors=self.errors)  # which may have been loaded only now

    def apply(self, commanded: CommandedBeam, guard: Check) -> Snapshot:
        with self._turn(guard):
            if not (commanded.designed_weights * self.errors.gains).any():
                raise InputError("elements", "leave no working element on. To turn the array off, use safe.")
            return self._command(commanded, guard)

    def steer(self, beam: Direction, nulls: tuple[Direction, ...], guard: Check) -> Snapshot:
        with self._turn(guard):
            return self._command(self.present_beam().toward(beam, nulls), guard)

    @property
    def region(self) -> RegionName | None:
        """Where the applied design is judged, which says whether a line or a ring may be steered off its cut."""
        commanded = self.snapshot.commanded
        return commanded.designed.goal.region if commanded else None

    def present_beam(self) -> CommandedBeam:
        """With no design on record, keep the taper that the hardware holds, or else turn everything on."""
        if self._applied:
            return self._applied.commanded
        found = self.snapshot
        amplitudes = (self.errors.gains != 0) * 1.0
        if found.codes is not None and found.condition == "active":
            held = abs(self._beamformer.response(found.codes))
            amplitudes = held / held.max() if held.any() else amplitudes
        return CommandedBeam.tapered(self.loaded.spec, self.loaded.model, amplitudes).equalised_for(self.errors.model)

    def mark(self, failed: Set[int], working: Set[int], guard: Check) -> Snapshot:
        with self._turn(guard):
            marked = self.errors.with_marked(self.errors.stored.marked - working | failed)
            if not marked.gains.any():
                raise InputError("failed", "would leave no working element.")
            if still := working & set(marked.failed):
                raise InputError("working", f"has element {min(still)}, which the rig or the calibration says is dead.")
            self._records.set_failures(marked.stored.marked)
            snapshot = self._adopt(marked)
            return self._command(snapshot.commanded, guard) if snapshot.commanded else snapshot

    def reload_calibration(self) -> None:
        """The codes stay as they are until the next command; only the prediction changes."""
        with self._turn(no_check):
            self._adopt(self._stored_errors())

    @contextmanager
    def watching(self, guard: Check) -> Iterator[None]:
        """Keep other commands from changing the state."""
        with self._turn(guard):
            yield

    @contextmanager
    def borrowing(self, guard: Check) -> Iterator[Callable[[Codes], None]]:
        """Set passing states. The last good one comes back however this ends, and after `safe` that is off."""

        def write(codes: Codes) -> None:
            with self._ports(guard):
                self._beamformer.write_passing(codes)

        with self._turn(guard):
            try:
                yield write
            finally:
                with self._ports(no_check):
                    self._beamformer.restore()
                    self._publish()

    def begin_stopping(self) -> None:
        """Honour on_exit at once. It never waits, so that no array waits for another."""
        only_looked = self._is_embedded and self._was_read and not self._was_commanded  # as `status --rig` does
        may_have_changed = not only_looked or self._beamformer.restarted_on_opening
        if self.loaded.rig.on_exit == "safe" and may_have_changed and not self._barrier.stopping:
            self._barrier.stopping = True
            self._leave_safe("the server stopped")

    def close(self) -> None:
        self.begin_stopping()
        self.lease.close()
        self._barrier.close()
        self._thread.join()
        if self._barrier.last_safe_ns >= 0:
            self._save_safe()
        with self._turn_lock:
            self.receiver.close()
            if self.turntable:
                self.turntable.close()
            self._beamformer.close()

    @contextmanager
    def _turn(self, guard: Check) -> Iterator[None]:
        self.load(guard)
        self._is_awaited = self._was_commanded = True
        with holding(self._turn_lock, guard):
            guard()
            yield

    @contextmanager
    def _ports(self, guard: Check) -> Iterator[None]:
        while not self._barrier.acquire(CHECK_EVERY_S):
            guard()
        try:
            guard()
            yield
        except PreemptedError:
            raise OvertakenError("the command was overtaken by a safe command.") from None
        except BaseException:
            self._publish()
            raise
        finally:
            self._barrier.release()

    def _command(self, commanded: CommandedBeam, guard: Check) -> Snapshot:
        codes = self.errors.coder.codes(commanded, self.errors.space)
        with self._ports(guard):
            snapshot = self._radiate(commanded, codes)
        self._records.applied.save()
        return snapshot

    def _radiate(self, commanded: CommandedBeam, codes: Codes) -> Snapshot:
        self._beamformer.write(codes)
        self._applied_codes = codes
        self._note(AppliedState(commanded, _digest(codes), safe=False))
        return self._publish()

    def _note(self, applied: AppliedState) -> None:
        self._applied = applied
        self._records.applied.note(applied)

    def _adopt(self, errors: ElementErrors) -> Snapshot:
        with self._ports(no_check):
            self.errors = errors
            return self._publish()

    def _stored_errors(self) -> ElementErrors:
        found = ElementErrors(self.loaded, self._beamformer, self._records.errors())
        return found if found.gains.any() else found.with_marked(frozenset())

    def _resume(self, errors: ElementErrors, applied: AppliedState | None) -> None:
        rig = self.loaded.rig
        self.errors = errors
        self._applied = applied
        if applied and self._barrier.last_safe_ns >= 0:
            self._note(applied._replace(safe=True))
        elif applied and rig.is_simulated and rig.on_exit == "hold" and not (applied.safe or rig.transmits):
            self._radiate(
                applied.commanded, errors.coder.codes(applied.commanded, errors.space)
            )  # real devices would have held it
        self._publish()

    def _save_safe(self) -> None:
        try:
            self.load()
        except (StoreError, OvertakenError) as error:
            self._load_problem = str(error)
        if self._applied:
            self._records.applied.save()
        else:
            self._records.applied.mark_safe()

    def _on_lapse(self, holder: str) -> None:
        if self.loaded.rig.on_exit == "safe":
            self._leave_safe("its lease lapsed")
        log.warning("the lease of %s on %s has lapsed", holder, self.name)

    def _leave_safe(self, why: str) -> None:
        before = self.snapshot

        def tell(request: Future[Snapshot]) -> None:
            if error := request.exception():
                exit_log.error("%s could not be made safe: %s", self.name, error)
            elif before.condition != "safe":
                exit_log.info('%s was turned off as %s: its on_exit is "safe"', self.name, why)

        self.request_safe().add_done_callback(tell)

    def _keep(self) -> None:
        """The array's own thread: it looks at the devices, and then makes them safe when asked, or tends them."""
        self._look_after(self._beamformer.start)
        rig = self.loaded.rig
        has_heartbeat = any(wired.driver.has_heartbeat() for wired in rig.devices)
        tick_s = _HEARTBEAT_TICK_S if has_heartbeat else None if rig.is_simulated else TEND_EVERY_S
        tended_at = time.monotonic()
        while True:
            closed = self._barrier.closed  # read first, so that a request made before closing is still served
            if request := self._barrier.next_safe(tick_s):
                self._make_safe(request)
            elif closed:
                return
            elif not self._barrier.closed:
                if has_heartbeat and self._barrier.acquire(0):  # even while a calibration has the turn
                    self._look_after(self._beamformer.send_heartbeats)
                if time.monotonic() >= tended_at + TEND_EVERY_S:
                    self._tend()
                    tended_at = time.monotonic()

    def _tend(self) -> None:
        self._is_awaited = False
        if self._turn_lock.acquire(blocking=False):
            if self._barrier.acquire(0):
                self._look_after(self._beamformer.tend)
            self._turn_lock.release()

    def _look_after(self, step: Callable[[], bool | None]) -> None:
        """Run it on the ports, which are held, and release them. It returns False if nothing changed."""
        try:
            if step() is not False:
                self._publish()
        except PreemptedError:
            pass
        except Exception:  # a fault in a driver must not end the thread that `safe` needs
            log.exception("%s cannot be looked after", self.name)
        finally:
            self._barrier.release()

    def _make_safe(self, request: Future[Snapshot]) -> None:
        failure = None
        try:
            self._beamformer.make_safe()
        except Exception as error:
            failure = error
        if self._applied:
            self._note(self._applied._replace(safe=True))
        snapshot = self._publish()
        self._barrier.release()
        if failure:
            request.set_exception(failure)
        else:
            request.set_result(snapshot)

    def _describe(self) -> Snapshot:
        beamformer = self._beamformer
        applied = self._applied
        codes = beamformer.codes
        commanded = None
        if applied and codes is not None and (codes is self._applied_codes or _digest(codes) == applied.digest):
            commanded = applied.commanded
        devices = [DeviceHealth(unit.wired.name, unit.connected, unit.fault) for unit in beamformer.units]
        return Snapshot(self.errors, codes, beamformer.outcome, commanded, devices, beamformer.remarks)

    def _publish(self) -> Snapshot:
        earlier = self.snapshot
        self.snapshot = self._describe()
        if earlier.devices != self.snapshot.devices:
            for before, now in zip(earlier.devices, self.snapshot.devices, strict=True):
                if now.fault != before.fault:
                    log.warning("%s", now.fault or f"{now.name} is back")
            self._on_change()
        if earlier.remarks != self.snapshot.remarks:
            for remark in set(self.snapshot.remarks) - set(earlier.remarks):
                log.warning("%s", remark)
        return self.snapshot
