"""A rig's devices as one: a change is all or nothing, as far as the hardware allows."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from beamwright.hardware.device import Bench, port_of
from beamwright.hardware.errors import Aftermath, ApplyError, DeviceError, PreemptedError, UnsupportedError
from beamwright.hardware.rig import Rig
from beamwright.hardware.states import ATTENUATION, DELAY, ON, PHASE, Complexes, Settings
from beamwright.hardware.unit import Unit

Outcome = Literal["verified", "sent"]
_MAX_PARALLEL_PORTS = 64


class Beamformer:
    """It shares each element's codes out along its chain. Its owner runs one call at a time."""

    def __init__(
        self,
        rig: Rig,
        bench: Bench,
        preempted: Callable[[], bool] = lambda: False,
        awaited: Callable[[], bool] = lambda: False,
    ) -> None:
        """While `preempted` says so, calls raise PreemptedError at the first chance, and leave the state unknown.

        While `awaited` says so, a poll ends at its next command.
        """
        self._preempted = preempted
        self._polling = False
        bench = replace(bench, _preempted=preempted, _yields=lambda: self._polling and awaited())
        devices = [wired.connect(bench) for wired in rig.devices]
        self.units = [
            Unit(wired, device, bench._links.get(port_of(wired.driver) or ""))
            for wired, device in zip(rig.devices, devices, strict=True)
        ]
        self._by_port: dict[str | None, list[Unit]] = {}
        for unit in self.units:
            self._by_port.setdefault(port_of(unit.wired.driver), []).append(unit)
        self._threads = ThreadPoolExecutor(min(len(self._by_port), _MAX_PARALLEL_PORTS), "port")
        self.chains = rig.chains()
        self.safe_codes: Settings = np.zeros((len(rig.points_wl), 3), np.int64)
        self.can_turn_off = np.zeros(len(rig.points_wl), bool)
        for elements, states in self.chains:
            self.safe_codes[elements] = states.off
            self.can_turn_off[elements] = states.has_switch or states.attenuates
        self.codes: Settings | None = None  # None while unknown
        self.outcome: Outcome | None = None
        self._last_good: Settings | None = None

    def response(self, codes: Settings) -> Complexes:
        """The nominal weights, with the leakage of elements that have no switch."""
        weights = np.empty(len(codes), complex)
        for elements, states in self.chains:
            weights[elements] = states.response(codes[elements])
        return weights

    def is_safe(self, codes: Settings) -> bool:
        lowest = (codes[:, ATTENUATION] == self.safe_codes[:, ATTENUATION]) & (self.safe_codes[:, ON] == 1)
        return bool((self.can_turn_off & (lowest | (codes[:, ON] == 0))).all())

    def start(self) -> None:
        """Open the devices and learn their state, changing nothing. A fault leaves the state unknown."""
        self._on_each(Unit.look)
        has_delays = any(unit.wired.roles["delay"] for unit in self.units)
        codes = np.tile([0, 0, 1, 0][: DELAY + has_delays], (len(self.safe_codes), 1))
        for unit in self.units:
            if unit.settings is None:
                return
            elements, channels = unit.wired.driven
            if unit.wired.roles["delay"]:
                codes[elements, DELAY] = unit.settings[channels, PHASE]
            else:
                codes[elements, :ON] += unit.settings[channels, :ON]
                codes[elements, ON] &= unit.settings[channels, ON]
        self.codes = self._last_good = codes
        self.outcome = "verified"

    def write(self, codes: Settings) -> None:
        self.write_passing(codes)
        self._last_good = codes

    def write_passing(self, codes: Settings) -> None:
        """A step of a measurement, which is never a state to go back to."""
        if fault := self._transact(codes):
            raise ApplyError(fault, self._recover())

    def restore(self) -> None:
        """Go back to the last good state after passing ones, or to the safe state if there was none."""
        earlier = self.safe_codes if self._last_good is None else self._last_good
        if self.codes is not None and self.codes is not earlier:
            self.write(earlier)

    def make_safe(self) -> None:
        """Turn off all that can be reached, whatever else fails. Never goes back to the earlier state."""
        self._last_good = self.safe_codes
        # A second try gets past a passing fault.
        if self._transact(self.safe_codes, persist=True) and (fault := self._transact(self.safe_codes, persist=True)):
            raise ApplyError(fault, "unknown")
        if not self.can_turn_off.all():
            raise UnsupportedError(
                f"element {self.can_turn_off.argmin()} has neither a switch nor an attenuator, so it is still on."
            )

    def tend(self) -> bool:
        """Notice a lost, restarted or changed device; once all are back, restore the last good state.

        Returns whether anything may have changed.
        """
        self._on_each(Unit.check)
        self._polling = True
        try:
            with suppress(PreemptedError):
                self._on_each(Unit.poll, changes=False)
        finally:
            self._polling = False
        should_be_off = self._last_good is self.safe_codes
        if not any(unit.needs_attention for unit in self.units) and not (should_be_off and self.codes is None):
            return False
        self.codes = self.outcome = None
        if should_be_off:  # which waits for no other device to come back
            self._transact(self.safe_codes, persist=True)
        elif not self._on_each(Unit.look, only_in_need=True):
            if self._last_good is None:
                self.start()
            else:
                self._recover()
        return True

    def send_heartbeats(self) -> bool:
        """Returns whether a device failed."""
        fault = self._on_each(Unit.send_heartbeat, changes=False)
        if fault:
            self._doubt_all()
        return bool(fault)

    @property
    def remarks(self) -> list[str]:
        return [f"{unit.wired.name} {remark}" for unit in self.units for remark in unit.device.remarks()]

    @property
    def restarted_on_opening(self) -> bool:
        return any(unit.device.restarted_on_opening() for unit in self.units)

    def close(self) -> None:
        for unit in self.units:
            unit.device.close()
        self._threads.shutdown()

    def _recover(self) -> Aftermath:
        if self._last_good is not None and not self._transact(self._last_good):
            return "restored"
        if not self._transact(self.safe_codes, persist=True) and self.can_turn_off.all():
            self._last_good = self.safe_codes
            return "safe"
        return "unknown"

    def _transact(self, codes: Settings, persist: bool = False) -> str:
        """Returns the first fault, or nothing. With `persist`, one device's fault does not stop the others."""
        for unit in self.units:
            unit.want(codes)
        steps = (Unit.turn_off,) if persist else (Unit.stage, Unit.commit, Unit.verify)
        for step in steps:
            if fault := self._on_each(step):
                self._doubt_all()
                return fault
        self.codes = codes
        self.outcome = "verified" if all(unit.verified for unit in self.units) else "sent"
        return ""

    def _doubt_all(self) -> None:
        for unit in self.units:
            unit.doubt()
        self.codes = self.outcome = None

    def _on_each(self, step: Callable[[Unit], None], only_in_need: bool = False, changes: bool = True) -> str:
        """Ports work in parallel, and the devices on one port in turn. Returns the first fault."""

        def run(units: list[Unit]) -> str | None:
            """None if it gave way."""
            fault = ""
            for unit in units:
                try:
                    if self._preempted():
                        return None
                    if unit.needs_attention or not only_in_need:
                        step(unit)
                except DeviceError as error:
                    blamed = unit.blame(error)
                    fault = fault or blamed
                except PreemptedError as error:
                    unit.connected &= error.in_step
                    return None
            return fault

        faults = [run(self.units)] if len(self._by_port) == 1 else list(self._threads.map(run, self._by_port.values()))
        if None in faults:
            if changes:
                self._doubt_all()
            raise PreemptedError
        return next(filter(None, faults), "")
