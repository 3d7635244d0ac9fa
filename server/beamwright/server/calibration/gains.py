"""One complex gain for each element, by turning its phase."""

from dataclasses import dataclass

import numpy as np

from beamwright.hardware.errors import UnsupportedError
from beamwright.server.calibration.fit import Readings
from beamwright.server.calibration.run import Run, always_on
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis._typing import Complexes, Flags, Floats, Integers
from beamwright.synthesis.model.directions import unit
from beamwright.synthesis.model.state_space import Codes

_PHASES = 8
_DEAD_BELOW = 10 ** (-12 / 20)  # of a strong element
_MOST_UNCERTAINTY = np.radians(8)
_HIDDEN_BELOW = 0.1  # of the element that the probe sees best
_MOST_SHARING = 1024


@dataclass(frozen=True, eq=False)
class MeasuredGains:
    gains: Complexes  # relative to the mean of the elements that are alive, and 0 for the others
    uncertainties: Floats  # relative: in nepers, and in radians


def check_gains(nominal: ElementErrors, prober: Prober) -> int:
    """Refuse what cannot be measured. Returns about how many readings it takes."""
    model = nominal.loaded.model
    if any(len(part.shifts) < 4 for part in nominal.space.parts):
        raise UnsupportedError("calibration needs a phase shifter of at least 2 bits on every element.")
    if nominal.space.leaders is not None and not (prober.has_phase and len(model) <= _MOST_SHARING):
        raise UnsupportedError(
            f"channels that drive subarrays need a probe with phase, and {_MOST_SHARING:,} elements at most."
        )
    seen = abs(model.element_shapes(unit(*prober.home)))
    if len(hidden := np.flatnonzero(model.working & (seen < _HIDDEN_BELOW * seen.max()))):
        raise UnsupportedError(f"element {hidden[0]} faces away from the probe, so it cannot be calibrated from there.")
    return (_PHASES + 2 * (not prober.has_phase)) * int(model.working.sum())


def measure_gains(run: Run, nominal: ElementErrors) -> MeasuredGains:
    model = nominal.loaded.model
    path = model.responses(run.toward)
    if nominal.space.leaders is not None:
        gains, errors = _with_shared_channels(run, nominal, path)
    else:
        turning = Turning(run, nominal, _PHASES)
        readings = turning.voltages() if run.prober.has_phase else turning.powers(turning.strongest(), 2 * _PHASES)
        ((gains, errors),) = run.in_worker("fitting.gains", [readings])
        gains = gains / np.where(path, path, 1)
        errors = errors / np.where(path, abs(path), 1)
    alive = _alive(gains, errors, model.working)
    return MeasuredGains(about_their_mean(gains * alive), errors / np.where(alive, abs(gains), 1))


def about_their_mean(gains: Complexes) -> Complexes:
    alive = gains[gains != 0]
    return gains / np.exp(np.log(abs(alive)).mean() + 1j * np.angle((alive / abs(alive)).sum()))


def _with_shared_channels(run: Run, nominal: ElementErrors, path: Complexes) -> tuple[Complexes, Floats]:
    """Each element is turned with all that its channels drive, and all readings are fitted at once."""
    space = nominal.space
    assert space.leaders is not None
    resting = run.resting(nominal)
    rows = []
    voltages = []
    for element in np.flatnonzero(nominal.gains):
        for turn in np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES):
            own = space.nearest(np.full(len(path), turn))[element]
            codes = np.where(space.leaders == space.leaders[element], own, resting)
            rows.append(space.weights(codes) * path)
            voltages.append(run.read(codes))
    return run.in_worker("fitting.shared_gains", np.array(rows), np.array(voltages))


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


class Turning:
    """Takes readings where the probe stands, with one element at a time at each of several phases."""

    def __init__(self, run: Run, errors: ElementErrors, phases: int) -> None:
        self._run = run
        self._space = errors.space
        self._elements = np.flatnonzero(errors.gains)
        self._has_own_reference = always_on(errors).sum() >= 2
        self._resting = run.resting(errors)
        turns = np.exp(2j * np.pi * np.arange(phases) / phases)
        self._turned = np.array([self._space.nearest(self._space.gains * turn) for turn in turns])

    def voltages(self) -> Readings:
        """Each element alone."""
        base = self._space.weights(self._resting)
        return Readings(base, self._elements, *self._rotate(self._resting, self._elements))

    def strongest(self) -> int | None:
        if self._has_own_reference:
            return None
        alone = [abs(self._run.read_changed(self._resting, each, self._turned[0, each])) for each in self._elements]
        return int(self._elements[np.argmax(alone)])

    def powers(self, reference: int | None, repeats: int) -> Readings:
        """Each element beside a reference. With all on, each would have two solutions."""
        base = self._resting.copy()
        others = self._elements
        if self._has_own_reference:
            reference = None
        else:
            base[reference] = self._turned[0, reference]
            others = others[others != reference]
        levels = np.abs([self._run.read(base) for _ in range(min(len(self._elements), repeats))])
        return Readings(self._space.weights(base), others, *self._rotate(base, others), levels, reference)

    def _rotate(self, base: Codes, elements: Integers) -> tuple[Complexes, Complexes]:
        readings = [[self._run.read_changed(base, each, codes) for codes in self._turned[:, each]] for each in elements]
        changes = np.array([self._space.weights(codes) for codes in self._turned]) - self._space.weights(base)
        return changes.T[elements], np.array(readings).reshape(-1, len(self._turned))
