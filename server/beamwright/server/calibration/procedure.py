"""Measures every element's error, knowing the array only through its drivers and its probe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamwright.hardware.errors import UnsupportedError
from beamwright.server.calibration.fit import Readings
from beamwright.server.control.barrier import Check
from beamwright.server.control.controller import ArrayController
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis._typing import Complexes, Flags, Floats
from beamwright.synthesis.model.directions import unit
from beamwright.synthesis.model.state_space import Codes

_PHASES = 8
_DEAD_BELOW = 10 ** (-12 / 20)  # of a strong element
_MOST_UNCERTAINTY = np.radians(8)


@dataclass(frozen=True)
class Options:
    averages: int
    settle_s: float
    power_only: bool


@dataclass(frozen=True, eq=False)
class MeasuredErrors:
    gains: Complexes  # relative to the mean of the elements that are alive
    uncertainties: Floats  # relative: in nepers, and in radians
    alive: Flags
    readings: int


def calibrate(
    controller: ArrayController,
    guard: Check,
    options: Options,
    fit: Callable[[Readings], tuple[Complexes, Floats]],
    on_progress: Callable[[float], None],
) -> MeasuredErrors:
    """`fit` runs `fit_errors` in a worker."""
    probe = controller.receiver.driver
    model = controller.loaded.model
    nominal = ElementErrors(controller.loaded, controller.errors.beamformer)
    if any(len(part.shifts) < 4 for part in nominal.space.parts):
        raise UnsupportedError("calibration needs a phase shifter of at least 2 bits on every element.")
    with controller.borrowing(guard) as write:
        run = _Run(nominal, Prober(controller, write, guard, options.averages, options.settle_s), on_progress)
        readings = run.voltages() if probe.has_phase and not options.power_only else run.powers()
    gains, errors = fit(readings)
    toward = unit(probe.theta_deg or 0.0, probe.phi_deg)
    path = model.responses(toward)
    gains = gains / np.where(path, path, 1)
    errors = errors / np.where(path, abs(path), 1)
    alive = _alive(gains, errors, model.working)
    uncertainties = errors / np.where(alive, abs(gains), 1)
    gains /= np.exp(np.log(abs(gains[alive])).mean() + 1j * np.angle((gains[alive] / abs(gains[alive])).sum()))
    return MeasuredErrors(gains, uncertainties, alive, run.prober.readings)


def _alive(gains: Complexes, errors: Floats, working: Flags) -> Flags:
    sizes = abs(gains)
    alive = working & (sizes > _DEAD_BELOW * max(np.percentile(sizes[working], 85), sizes.max() / 8))
    advice = "Raise the signal or the averages, and check that the probe sees the array. Nothing was stored."
    if alive.sum() < min(2, working.sum()):
        raise UnsupportedError(f"the probe's readings do not follow the elements. {advice}")
    typical = np.median(errors[alive] / sizes[alive])
    if not typical < _MOST_UNCERTAINTY:
        raise UnsupportedError(
            f"the result is drowned in noise: phases are uncertain by {np.degrees(typical):.0f} degrees, "
            f"and {np.degrees(_MOST_UNCERTAINTY):.0f} is the most accepted. {advice}"
        )
    return alive


class _Run:
    """Takes the readings."""

    def __init__(self, nominal: ElementErrors, prober: Prober, on_progress: Callable[[float], None]) -> None:
        self.prober = prober
        self._on_progress = on_progress
        self._space = nominal.space
        model = nominal.loaded.model
        probe = prober.driver
        self._elements = np.flatnonzero(model.working)
        toward_probe = np.exp(1j * model.steering(unit(probe.theta_deg or 0.0, probe.phi_deg)))
        # Elements that cannot be turned off rest in phase at the probe, and serve as the reference.
        self._always_on = ~nominal.beamformer.can_turn_off & model.working
        self._resting = self._space.nearest(toward_probe * self._always_on)
        turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        self._turned = np.array([self._space.nearest(np.full(len(model), turn)) for turn in turns])
        self._done = 0
        self._total = (_PHASES + 2) * len(self._elements)

    def voltages(self) -> Readings:
        """Each element alone, at eight phases."""
        self._total = _PHASES * len(self._elements)
        return Readings(
            self._space.weights(self._resting), self._elements, *self._rotate(self._resting, self._elements)
        )

    def powers(self) -> Readings:
        """Each element beside a reference, which is the strongest. With all on, each would have two solutions."""
        base = self._resting.copy()
        others = self._elements
        reference = None
        if self._always_on.sum() < 2:
            alone = [abs(self._read(base, element, self._turned[0, element])) for element in others]
            reference = int(others[np.argmax(alone)])
            base[reference] = self._turned[0, reference]
            others = others[others != reference]
        levels = np.abs([self._read(base, 0, base[0]) for _ in range(min(len(self._elements), 2 * _PHASES))])
        return Readings(self._space.weights(base), others, *self._rotate(base, others), levels, reference)

    def _rotate(self, base: Codes, elements: Codes) -> tuple[Complexes, Complexes]:
        readings = [[self._read(base, element, codes) for codes in self._turned[:, element]] for element in elements]
        changes = np.array([self._space.weights(codes) for codes in self._turned]) - self._space.weights(base)
        return changes.T[elements], np.array(readings).reshape(-1, _PHASES)

    def _read(self, base: Codes, element: int | np.integer, own: Codes) -> complex:
        codes = base.copy()
        codes[element] = own
        self._on_progress(min(self._done / self._total, 1.0))
        self._done += 1
        return self.prober.read(codes)
