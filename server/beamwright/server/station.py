"""One served array: its commands run one at a time, and `safe` overtakes the rest."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from beamwright.files.errors import InputError
from beamwright.hardware.beamformer import Beamformer
from beamwright.hardware.device import Bench
from beamwright.hardware.errors import ApplyError, UnsupportedError
from beamwright.hardware.receiver import Receiver
from beamwright.server.aim import Aim, packed
from beamwright.server.errors import OvertakenError, StoreError
from beamwright.server.rigs import LoadedRig
from beamwright.server.snapshot import DeviceHealth, Snapshot
from beamwright.server.store import Store
from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.goals import resolve_goal
from beamwright.synthesis.spec import Direction, Goal

log = logging.getLogger("beamwright.server")
exit_log = logging.getLogger("beamwright.exit")
exit_log.setLevel(logging.INFO)  # shown even by an embedded server
_POSITION_TOLERANCE_WL = 1e-3
_TEND_EVERY_S = 0.5


class Station:
    def __init__(self, loaded: LoadedRig, store: Store, on_change: Callable[[], None] = lambda: None) -> None:
        self.loaded, self._store, self._on_change = loaded, store, on_change
        rig = loaded.rig
        self._key = (rig.name, rig.fingerprint)
        bench = Bench(rig.file.frequency_hz, rig.simulate())
        self._beamformer = Beamformer(rig, bench)
        self.receiver = Receiver(rig, bench)
        self._lock = threading.Lock()
        self._safe_calls = 0
        self._closing = threading.Event()
        self._aim: Aim | None = None
        self._aimed_settings = b""
        self._notes: list[str] = []
        self._resume()
        self.snapshot = self._describe()
        self._tender = threading.Thread(target=self._tend, name=f"tend {rig.name}", daemon=True)
        self._tender.start()

    def apply(self, goal: Goal, weights: Complexes, points: Floats) -> Snapshot:
        layout = self.loaded.layout
        self._check_positions(points)
        if not weights[layout.working].any():
            raise InputError("elements", "leave no working element on. To turn the array off, use safe.")
        goal = resolve_goal(goal, layout)
        assert goal.beam
        with self._turn():
            self._radiate(Aim(goal, weights, goal.beam))
            return self._publish()

    def steer(self, beam: Direction) -> Snapshot:
        beam = self.loaded.layout.resolve(beam, "beam")
        with self._turn():
            self._radiate(replace(self._aim or self._found_aim(), beam=beam))
            return self._publish()

    def safe(self) -> Snapshot:
        self._safe_calls += 1
        with self._turn(yielding=False):
            self._notes = []
            try:
                self._beamformer.make_safe()
            finally:
                self._remember(safe=True)
            return self._publish()

    def measure(self, theta_deg: Floats, phi_deg: Floats, check: Callable[[], None]) -> tuple[Complexes, Snapshot]:
        """Probe readings, and the state that they were taken in. `check` raises to end early."""
        with self._turn() as check_not_overtaken:
            parts = []
            for part in self.receiver.read_in_parts(theta_deg, phi_deg):
                parts.append(part)
                check_not_overtaken()
                check()
            return np.concatenate(parts), self.snapshot

    def close(self) -> None:
        self._closing.set()
        self._tender.join()
        if self.loaded.rig.on_exit == "safe":
            self._leave_safe()
        with self._lock:
            self.receiver.close()
            self._beamformer.close()

    def _leave_safe(self) -> None:
        name, was_safe = self.loaded.rig.name, self.snapshot.safe
        try:
            self.safe()
        except (ApplyError, UnsupportedError) as error:
            exit_log.error("%s could not be made safe: %s", name, error)
        else:
            if not was_safe:
                exit_log.info('%s was turned off as the server stopped: its on_exit is "safe"', name)

    @contextmanager
    def _turn(self, yielding: bool = True) -> Iterator[Callable[[], None]]:
        arrived = self._safe_calls

        def check_not_overtaken() -> None:
            if yielding and (self._safe_calls != arrived or self._closing.is_set()):
                by = "the server stopping" if self._closing.is_set() else "a safe command"
                raise OvertakenError(f"the command was overtaken by {by}.")

        with self._lock:
            check_not_overtaken()
            try:
                yield check_not_overtaken
            except BaseException:
                self._publish()
                raise

    def _check_positions(self, points: Floats) -> None:
        own, name = self.loaded.layout.points, self.loaded.rig.name
        if len(points) != len(own):
            raise InputError("elements", f"has {len(points)} entries, but the array {name} has {len(own)} elements.")
        if len(wrong := np.flatnonzero(abs(points - own).max(axis=1) > _POSITION_TOLERANCE_WL)):
            theirs, ours = (", ".join(f"{value:.4g}" for value in each[wrong[0]]) for each in (points, own))
            raise InputError(
                f"elements[{wrong[0]}]",
                f"has the position ({theirs}) wavelengths, but in the array {name} it is ({ours}). "
                "Make the design with the rig's [array] and frequency_hz.",
            )

    def _radiate(self, aim: Aim) -> None:
        weights = aim.weights(self.loaded.layout)
        state = self._beamformer.quantize(weights)
        self._beamformer.write(state)
        self._aim, self._aimed_settings = aim, packed(state)
        self._notes = self._shortfalls(aim)
        self._remember(safe=False)

    def _shortfalls(self, aim: Aim) -> list[str]:
        working, on = self.loaded.layout.working, aim.designed_weights != 0
        notes = []
        if count := int((on & ~working).sum()):
            notes.append(f"the design uses {count} of the rig's failed elements, which stay off")
        if count := int((~on & working & ~self._beamformer.can_turn_off).sum()):
            notes.append(f"{count} elements should be off, but have neither a switch nor an attenuator")
        if aim.is_moved and aim.designed_goal.nulls:
            notes.append("steering has moved the design's nulls off their directions")
        return notes

    def _found_aim(self) -> Aim:
        """With no design on record, keep the taper that the hardware holds, or else turn everything on."""
        layout, found = self.loaded.layout, self.snapshot
        amplitudes = layout.working if found.weights is None or found.safe else abs(found.weights)
        return Aim.tapered(layout, amplitudes / amplitudes.max() + 0j)

    def _remember(self, safe: bool) -> None:
        if self._aim is None:
            return
        try:
            self._store.set_applied(*self._key, self._aim.stored(self._aimed_settings, safe))
        except StoreError as error:  # the hardware has changed, so the command must not be called a failure
            log.warning("%s", error)
            self._notes = [*self._notes, f"this state will not be remembered after a restart: {error}"]

    def _resume(self) -> None:
        self._beamformer.start()
        if applied := self._store.applied(*self._key):
            self._aim, self._aimed_settings = Aim.restored(applied), applied.settings
            if self.loaded.rig.is_simulated and not applied.safe:
                self._radiate(self._aim)  # real devices would have held it

    def _describe(self) -> Snapshot:
        beamformer, state = self._beamformer, self._beamformer.state
        ours = self._aim if state is not None and packed(state) == self._aimed_settings else None
        return Snapshot(
            self.loaded,
            weights=None if state is None else beamformer.response(state),
            safe=state is not None and beamformer.is_safe(state),
            outcome=beamformer.outcome,
            goal=ours.goal if ours else Goal(),
            devices=[DeviceHealth(unit.wired.name, unit.connected, unit.fault) for unit in beamformer.units],
            notes=self._notes,
        )

    def _publish(self) -> Snapshot:
        earlier, self.snapshot = self.snapshot, self._describe()
        if earlier.devices != self.snapshot.devices:
            for was, now in zip(earlier.devices, self.snapshot.devices, strict=True):
                if was != now:
                    log.warning("%s", now.fault or f"{now.name} is back")
            self._on_change()
        return self.snapshot

    def _tend(self) -> None:
        while not self.loaded.rig.is_simulated and not self._closing.wait(_TEND_EVERY_S):
            with self._lock:
                if self._beamformer.tend():
                    self._publish()
