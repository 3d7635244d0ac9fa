"""Reading the probe: in one state from many directions, or from one direction in many states."""

import time
from collections.abc import Callable

import numpy as np

from beamwright.files.errors import InputError
from beamwright.hardware.errors import PreemptedError
from beamwright.hardware.receiver import Receiver
from beamwright.server.control.barrier import Check
from beamwright.server.control.beam_coder import BeamCoder
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.controller import ArrayController
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.control.snapshot import Snapshot
from beamwright.server.errors import NotNowError, OvertakenError
from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.model.state_space import Codes
from beamwright.synthesis.spec import Direction

_MAX_SETTLE_S = 60
_MAX_AVERAGES = 1000


class Prober:
    """Sets passing states, and reads the probe where it stands."""

    def __init__(
        self, controller: ArrayController, write: Callable[[Codes], None], check: Check, averages: int, settle_s: float
    ) -> None:
        self._receiver = controller.receiver
        self._write = write
        self._check = check
        self._settle_s = settle_s
        self.driver = controller.receiver.driver
        self._angles = np.full(averages, self.driver.theta_deg), np.full(averages, self.driver.phi_deg)
        self.readings = 0

    @staticmethod
    def check_options(averages: int, settle_s: float) -> None:
        if not 1 <= averages <= _MAX_AVERAGES:
            raise InputError("averages", f"is {averages}, but it should be from 1 to {_MAX_AVERAGES}.")
        if not 0 <= settle_s <= _MAX_SETTLE_S:
            raise InputError("settle_s", f"is {settle_s:g}, but it should be from 0 to {_MAX_SETTLE_S}.")

    def read(self, codes: Codes) -> complex:
        self._check()
        self._write(codes)
        settled = time.monotonic() + self._settle_s
        while (left := settled - time.monotonic()) > 0:
            time.sleep(min(left, 0.05))
            self._check()
        self.readings += len(self._angles[0])
        return complex(_read(self._receiver, *self._angles, self._check).mean())


def _read(receiver: Receiver, theta_deg: Floats, phi_deg: Floats, check: Check) -> Complexes:
    ending: Exception | None = None

    def is_unwanted() -> bool:
        nonlocal ending
        try:
            check()
        except (OvertakenError, NotNowError) as error:
            ending = error
        return ending is not None

    parts = []
    try:
        for part in receiver.read_in_parts(theta_deg, phi_deg, is_unwanted):
            parts.append(part)
            check()
    except PreemptedError as error:
        raise ending or error from None
    return np.concatenate(parts)


def scan_probe(
    controller: ArrayController, theta_deg: Floats, phi_deg: Floats, guard: Check
) -> tuple[Complexes, Snapshot]:
    """The voltages read, and the state that they were read in."""
    with controller.watching(guard):
        snapshot = controller.snapshot
        return _read(controller.receiver, theta_deg, phi_deg, guard), snapshot


def sweep_beam(
    controller: ArrayController, beams: list[Direction], settle_s: float, guard: Check
) -> tuple[Complexes, CommandedBeam, ElementErrors]:
    """The voltages read, with the command that was steered and the errors that it was corrected for."""
    Prober.check_options(1, settle_s)
    with controller.borrowing(guard) as write:
        prober = Prober(controller, write, guard, 1, settle_s)
        commanded = controller.present_beam()
        errors = controller.errors
        coder = BeamCoder(controller.loaded.model)
        voltages = [prober.read(coder.codes(commanded.toward(beam), errors.space)) for beam in beams]
    return np.array(voltages), commanded, errors
