"""A rig's devices as one: a change is all or nothing, as far as the hardware allows."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Literal

import numpy as np

from beamwright.hardware.device import Bench, port_of
from beamwright.hardware.errors import Aftermath, ApplyError, DeviceError, UnsupportedError
from beamwright.hardware.rig import Rig
from beamwright.hardware.states import Complexes, Settings
from beamwright.hardware.unit import Unit

Outcome = Literal["verified", "sent"]
State = Sequence[Settings]  # one for each device
_MAX_PARALLEL_PORTS = 64


class Beamformer:
    """Not thread-safe: its owner runs one call at a time."""

    def __init__(self, rig: Rig, bench: Bench) -> None:
        self._slots = len(rig.points_wl)
        self._failed = list(rig.failed)
        self.units = [Unit(wired, wired.driver.connect(bench, wired.elements)) for wired in rig.devices]
        self._by_port: dict[str | None, list[Unit]] = {}
        for unit in self.units:
            self._by_port.setdefault(port_of(unit.wired.driver), []).append(unit)
        self._threads = ThreadPoolExecutor(min(len(self._by_port), _MAX_PARALLEL_PORTS), "port")
        self.safe_state = self.quantize(np.zeros(self._slots, complex))
        self.can_turn_off = np.zeros(self._slots, bool)
        for wired in rig.devices:
            self.can_turn_off[wired.elements] |= wired.states.has_switch or wired.states.attenuates
        self.state: State | None = None  # None while unknown
        self.outcome: Outcome | None = None
        self._last_good: State | None = None

    def quantize(self, weights: Complexes) -> State:
        weights = weights.copy()
        weights[self._failed] = 0
        return [unit.wired.states.nearest(weights[unit.wired.elements]) for unit in self.units]

    def response(self, state: State) -> Complexes:
        """The weights that a state gives, with the leakage of elements that have no switch."""
        weights = np.ones(self._slots, complex)
        for unit, settings in zip(self.units, state, strict=True):
            weights[unit.wired.elements] *= unit.wired.states.response(settings)
        weights[self._failed] = 0
        return weights

    def is_safe(self, state: State) -> bool:
        leakage = abs(self.response(self.safe_state))
        return bool(self.can_turn_off.all() and (abs(self.response(state)) <= leakage * (1 + 1e-9)).all())

    def start(self) -> None:
        """Open the devices and learn their state, changing nothing. A fault leaves the state unknown."""
        self._on_each(Unit.look)
        found = [unit.settings for unit in self.units if unit.settings is not None]
        if len(found) == len(self.units):
            self.state = self._last_good = found
            self.outcome = "verified"

    def write(self, state: State) -> None:
        fault = self._transact(state)
        if fault:
            raise ApplyError(fault, self._recover())

    def make_safe(self) -> None:
        """Turn off all that can be reached, whatever else fails. Never goes back to the earlier state."""
        self._last_good = self.safe_state
        # A second try gets past a passing fault.
        if (fault := self._transact(self.safe_state, persist=True)) and self._transact(self.safe_state, persist=True):
            raise ApplyError(fault, "unknown")
        if not self.can_turn_off.all():
            raise UnsupportedError(
                f"element {self.can_turn_off.argmin()} has neither a switch nor an attenuator, so it is still on."
            )

    def tend(self) -> bool:
        """Notice a lost or restarted device; once all are back, restore the last good state.

        Returns whether anything may have changed.
        """
        self._on_each(Unit.check)
        if not any(unit.needs_attention for unit in self.units):
            return False
        self.state = self.outcome = None
        if not self._on_each(Unit.look, only_in_need=True):
            if self._last_good is None:
                self.start()
            else:
                self._recover()
        return True

    def close(self) -> None:
        for unit in self.units:
            unit.device.close()
        self._threads.shutdown()

    def _recover(self) -> Aftermath:
        if self._last_good is not None and not self._transact(self._last_good):
            return "restored"
        if not self._transact(self.safe_state, persist=True) and self.can_turn_off.all():
            return "safe"
        return "unknown"

    def _transact(self, state: State, persist: bool = False) -> str:
        """Returns the first fault, or nothing. With `persist`, one device's fault does not stop the others."""
        for unit, settings in zip(self.units, state, strict=True):
            unit.wanted = settings
        steps = (Unit.write_alone,) if persist else (Unit.stage, Unit.commit, Unit.verify)
        for step in steps:
            if fault := self._on_each(step):
                for unit in self.units:
                    unit.doubt()
                self.state = self.outcome = None
                return fault
        self.state = self._last_good = state
        self.outcome = "verified" if all(unit.verified for unit in self.units) else "sent"
        return ""

    def _on_each(self, step: Callable[[Unit], None], only_in_need: bool = False) -> str:
        """Ports work in parallel, and the devices on one port in turn. Returns the first fault."""

        def run(units: list[Unit]) -> str:
            faults = []
            for unit in units:
                try:
                    if unit.needs_attention or not only_in_need:
                        step(unit)
                except DeviceError as error:
                    faults.append(unit.blame(error))
            return faults[0] if faults else ""

        ports = self._by_port.values()
        faults = list(map(run, ports) if len(ports) == 1 else self._threads.map(run, ports))
        return next(filter(None, faults), "")
