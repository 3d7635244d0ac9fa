"""Reading the probe: in one state from many directions, or from one direction in many states."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from beamwright.files.errors import InputError
from beamwright.hardware.errors import PreemptedError
from beamwright.server.control.barrier import Check
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.controller import ArrayController
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.errors import NotNowError, OvertakenError
from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.model.state_space import Codes
from beamwright.synthesis.spec import Direction

_MAX_SETTLE_S = 60
_MAX_AVERAGES = 1000


OnProgress = Callable[[float], None]


class Prober:
    """Turns the array, and reads the probe."""

    def __init__(
        self,
        controller: ArrayController,
        check: Check,
        averages: int = 1,
        settle_s: float = 0.0,
        power_only: bool = False,
    ) -> None:
        self._receiver = controller.receiver
        self._turntable = controller.turntable
        self._check = check
        self._averages = averages
        self._settle_s = settle_s
        self._ending: Exception | None = None
        self.driver = controller.receiver.driver
        self.mount = controller.loaded.rig.mount
        self.has_phase = self.driver.has_phase and not power_only
        self.can_turn = self.driver.movable or self.mount is not None
        self.home = (self.driver.theta_deg or 0.0, self.driver.phi_deg)
        self.direction = self.home  # theta and phi, as last reached
        self.readings = 0

    @staticmethod
    def check_options(averages: int, settle_s: float) -> None:
        if not 1 <= averages <= _MAX_AVERAGES:
            raise InputError("averages", f"is {averages}, but it should be from 1 to {_MAX_AVERAGES}.")
        if not 0 <= settle_s <= _MAX_SETTLE_S:
            raise InputError("settle_s", f"is {settle_s:g}, but it should be from 0 to {_MAX_SETTLE_S}.")

    def turn_to(self, theta_deg: float, phi_deg: float) -> None:
        self.direction = (theta_deg, phi_deg)
        if self._turntable:
            with self._endings():
                self.direction = self._turntable.turn_to(theta_deg, phi_deg, self._is_unwanted)

    def stay(self) -> None:
        """Learn where the positioner stands."""
        if self._turntable:
            with self._endings():
                self.direction = self._turntable.direction(self._is_unwanted)

    def read_state(self, write: Callable[[Codes], None], codes: Codes) -> complex:
        self._check()
        write(codes)
        settled = time.monotonic() + self._settle_s
        while (left := settled - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))
            self._check()
        return self.read()

    def read(self) -> complex:
        theta_deg, phi_deg = self.direction if self.driver.movable else self.home
        voltages = self._read(np.full(self._averages, theta_deg), np.full(self._averages, phi_deg), lambda _: None)
        return complex((voltages if self.has_phase else abs(voltages)).mean())

    def scan(self, theta_deg: Floats, phi_deg: Floats, on_progress: OnProgress) -> tuple[Complexes, Floats]:
        """The voltages, and a row of the angles reached for each. Nothing moves unless all are within the limits."""
        if self.mount is None:
            return self._read(theta_deg, phi_deg, on_progress), np.c_[theta_deg, phi_deg]
        places = list(zip(theta_deg.tolist(), phi_deg.tolist(), strict=True))
        for place in places:
            self.mount.require(*place)
        voltages = []
        reached = []
        for place in places:
            self.turn_to(*place)
            voltages.append(self.read())
            reached.append(self.direction)
            on_progress(len(voltages) / len(places))
        return np.array(voltages), np.array(reached)

    def _read(self, theta_deg: Floats, phi_deg: Floats, on_progress: OnProgress) -> Complexes:
        parts = []
        done = 0
        with self._endings():
            for part in self._receiver.read_in_parts(theta_deg, phi_deg, self._is_unwanted):
                parts.append(part)
                done += len(part)
                on_progress(done / len(theta_deg))
                self._check()
        self.readings += done
        return np.concatenate(parts)

    def _is_unwanted(self) -> bool:
        try:
            self._check()
        except (OvertakenError, NotNowError) as error:
            self._ending = error
        return self._ending is not None

    @contextmanager
    def _endings(self) -> Iterator[None]:
        try:
            yield
        except PreemptedError as error:
            raise self._ending or error from None


def sweep_beam(
    controller: ArrayController, beams: list[Direction], prober: Prober, guard: Check, on_progress: OnProgress
) -> tuple[Complexes, CommandedBeam, ElementErrors]:
    """The voltages read, with the command that was steered and the errors that it was corrected for."""
    with controller.borrowing(guard) as write:
        commanded = controller.present_beam()
        errors = controller.errors
        prober.turn_to(*prober.home)
        voltages = []
        for beam in beams:
            voltages.append(prober.read_state(write, errors.coder.codes(commanded.toward(beam), errors.space)))
            on_progress(len(voltages) / len(beams))
    return np.array(voltages), commanded, errors
