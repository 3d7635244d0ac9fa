"""Measures every element's error, knowing the array only through its drivers and its probe."""

import time
from collections.abc import Callable

import numpy as np

from beamwright.files.formats import CALIBRATION_VERSION
from beamwright.hardware.errors import UnsupportedError
from beamwright.server.calibration.fit import fit_magnitudes, fit_voltages
from beamwright.server.control.controller import ArrayController, Check
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis.arrays import Complexes, Flags, Floats
from beamwright.synthesis.geometry import unit
from beamwright.synthesis.state_space import Codes
from beamwright.v1.calibration_service_pb2 import Calibration

_PHASES = 8
_DEAD_BELOW = 10 ** (-12 / 20)  # of a strong element
_MOST_UNCERTAINTY = np.radians(8)


def calibrate(
    controller: ArrayController,
    check: Check,
    averages: int,
    settle_s: float,
    power_only: bool,
    on_progress: Callable[[float], None],
) -> Calibration:
    """`on_progress` may raise to end the run."""
    probe, rig = controller.receiver.driver, controller.loaded.rig
    nominal = ElementErrors(controller.loaded, controller.corrections.beamformer, None, frozenset())
    if any(len(part.shifts) < 4 for part in nominal.space.parts):
        raise UnsupportedError("calibration needs a phase shifter of at least 2 bits on every element.")
    with controller.borrowing(check) as write:
        run = _Run(nominal, Prober(controller, write, check, averages, settle_s), on_progress)
        gains, errors = run.from_voltages() if probe.has_phase and not power_only else run.from_powers()
    layout, toward = controller.loaded.layout, unit(probe.theta_deg or 0.0, probe.phi_deg)
    path = np.exp(2j * np.pi * layout.points @ toward) * (layout.element.shapes(toward) if layout.element else 1)
    gains, errors = gains / np.where(path, path, 1), errors / np.where(path, abs(path), 1)
    alive = _alive(gains, errors, controller.loaded.layout.working)
    uncertainties = errors / np.where(alive, abs(gains), 1)
    gains /= np.exp(np.log(abs(gains[alive])).mean() + 1j * np.angle((gains[alive] / abs(gains[alive])).sum()))
    calibration = Calibration(
        format_version=CALIBRATION_VERSION,
        array=rig.name,
        frequency_hz=rig.file.frequency_hz,
        rig_fingerprint=rig.fingerprint,
        measured_unix_s=time.time(),
        readings=run.prober.readings,
    )
    for gain, uncertainty, works in zip(gains, uncertainties, alive, strict=True):
        element = calibration.elements.add(dead=not works)
        if works:
            element.gain_db, element.phase_deg = 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
            element.gain_uncertainty_db = 20 / np.log(10) * uncertainty
            element.phase_uncertainty_deg = np.degrees(uncertainty)
    return calibration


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
    """Gains here include the path to the probe."""

    def __init__(self, nominal: ElementErrors, prober: Prober, on_progress: Callable[[float], None]) -> None:
        self.prober, self._on_progress, self._space = prober, on_progress, nominal.space
        layout, probe = nominal.loaded.layout, prober.driver
        self._elements = np.flatnonzero(layout.working)
        toward_probe = np.exp(1j * layout.steering(unit(probe.theta_deg or 0.0, probe.phi_deg)))
        # Elements that cannot be turned off rest in phase at the probe, and serve as the reference.
        self._always_on = ~nominal.beamformer.can_turn_off & layout.working
        self._resting = self._space.nearest(toward_probe * self._always_on)
        turns = np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES)
        self._turned = np.array([self._space.nearest(np.full(len(layout), turn)) for turn in turns])
        self._done, self._total = 0, (_PHASES + 2) * len(self._elements)

    def from_voltages(self) -> tuple[Complexes, Floats]:
        """Each element alone, at eight phases. Over a whole turn its own field averages out, leaving the rest."""
        self._total = _PHASES * len(self._elements)
        changes, readings = self._rotate(self._resting, self._elements)
        terms = np.stack([np.ones(changes.shape), changes], -1)
        background = (np.linalg.pinv(terms) @ readings[..., None])[:, 0].mean()
        return self._spread(self._elements, *fit_voltages(changes, readings, background))

    def from_powers(self) -> tuple[Complexes, Floats]:
        """Each element beside a reference, which is the strongest. With all on, each would have two solutions."""
        base, others, reference = self._resting.copy(), self._elements, None
        if self._always_on.sum() < 2:
            alone = [abs(self._read(base, element, self._turned[0, element])) for element in others]
            reference = int(others[np.argmax(alone)])
            base[reference], others = self._turned[0, reference], others[others != reference]
        levels = np.abs([self._read(base, 0, base[0]) for _ in range(min(len(self._elements), 2 * _PHASES))])
        background = max(float(levels.mean()), 1e-30)
        changes, readings = self._rotate(base, others)
        gains, errors = self._spread(others, *fit_magnitudes(changes, abs(readings), background))
        if reference is not None:
            # The background is the reference's field and the others' leakage.
            weights = self._space.weights(base)
            gains[reference] = (background - weights @ gains) / weights[reference]
            errors[reference] = levels.std() / np.sqrt(len(levels))
        return gains, errors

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

    def _spread(self, elements: Codes, gains: Complexes, errors: Floats) -> tuple[Complexes, Floats]:
        all_gains, all_errors = np.zeros(len(self._resting), complex), np.zeros(len(self._resting))
        all_gains[elements], all_errors[elements] = gains, errors
        return all_gains, all_errors
