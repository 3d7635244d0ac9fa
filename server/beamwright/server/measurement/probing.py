"""Reading the probe: in one state from many directions, or from one direction in many states."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from beamwright.files.errors import InputError
from beamwright.server.control.controller import ArrayController, Check
from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.geometry import unit
from beamwright.synthesis.pattern.radiator import radiator_for
from beamwright.synthesis.spec import Direction
from beamwright.synthesis.state_space import Codes
from beamwright.synthesis.steering import Steering

_MAX_SETTLE_S, _MAX_AVERAGES = 60, 1000


class Prober:
    """Sets passing states, and reads the probe where it stands."""

    def __init__(
        self, controller: ArrayController, write: Callable[[Codes], None], check: Check, averages: int, settle_s: float
    ) -> None:
        self._receiver, self._write, self._check, self._settle_s = controller.receiver, write, check, settle_s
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
        return complex(_collect(self._receiver.read_in_parts(*self._angles), self._check).mean())


def _collect(parts: Iterable[Complexes], check: Check) -> Complexes:
    collected = []
    for part in parts:
        collected.append(part)
        check()
    return np.concatenate(collected)


def scan_probe(
    controller: ArrayController, theta_deg: Floats, phi_deg: Floats, check: Check
) -> tuple[Complexes, Floats | None]:
    """The voltages read, and the powers predicted. `check` raises to end early."""
    with controller.watching(check):
        snapshot = controller.snapshot
        voltages = _collect(controller.receiver.read_in_parts(theta_deg, phi_deg), check)
    if snapshot.weights is None:
        return voltages, None
    return voltages, _predicted(controller, snapshot.weights * snapshot.corrections.strongest, unit(theta_deg, phi_deg))


def sweep_beam(
    controller: ArrayController, beams: list[Direction], settle_s: float, check: Check
) -> tuple[Complexes, Floats]:
    Prober.check_options(1, settle_s)
    probe, voltages, powers = controller.receiver.driver, [], []
    toward = unit([probe.theta_deg or 0.0], probe.phi_deg)
    with controller.borrowing(check) as write:
        prober, aim, known = (
            Prober(controller, write, check, 1, settle_s),
            controller.present_aim(),
            controller.corrections,
        )
        steering = Steering(known.space, controller.loaded.layout.points, aim.designed_weights)
        for beam in beams:
            codes = steering.codes(aim.toward(beam).shift)
            voltages.append(prober.read(codes))
            powers.append(_predicted(controller, known.space.weights(codes) * known.strongest, toward)[0])
    return np.array(voltages), np.array(powers)


def _predicted(controller: ArrayController, weights: Complexes, directions: Floats) -> Floats:
    if not weights.any():
        return np.zeros(len(directions))
    return radiator_for(controller.loaded.layout, weights).power_many(directions) / len(weights) ** 2
