"""Readings of each element's pattern in the array, in one pass of the positioner."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beamwright.hardware.errors import UnsupportedError
from beamwright.server.calibration.gains import Turning
from beamwright.server.calibration.run import Run
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.measurement.cuts import Cut
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis import limits
from beamwright.synthesis._typing import Complexes, Flags, Floats
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.spec import MeasuredPatterns

_LARGEST_STEP_DEG = 1.5
_PER_LOBE = 3.5  # a wave from the far end of the array needs 2
_MOST_ANGLES = 1441
_POWER_PHASES = 3


@dataclass(frozen=True, eq=False)
class PatternReadings:
    model: ArrayModel  # the nominal one
    in_azimuth: bool
    fixed_deg: float
    angles_deg: Floats  # as reached
    fields: Complexes  # (angles, elements): what a weight of 1 gives, times anything that all share at an angle
    alive: Flags
    probe_deg: float  # where the gains were measured
    keeps_gains: bool  # because they are a mean over the codes, and these readings are of one


def pattern_angles(cut: Cut, model: ArrayModel) -> Floats:
    step_deg = min(_LARGEST_STEP_DEG, np.degrees(1 / (_PER_LOBE * max(model.span, 1))))
    # Tenths of a degree, which any positioner takes.
    return cut.multiples(max(np.floor(10 * step_deg), 1) / 10)


def check_patterns(nominal: ElementErrors, prober: Prober, cut: Cut) -> tuple[int, int]:
    """Refuse what cannot be measured. Returns about how many readings and turns it takes."""
    model = nominal.loaded.model
    if not prober.can_turn:
        raise UnsupportedError("patterns are measured on a positioner, and the rig has no [positioner].")
    turns = len(pattern_angles(cut, model))
    if len(model) > limits.MAX_OWN_PATTERNS or not 5 <= turns <= _MOST_ANGLES:
        raise UnsupportedError(
            f"patterns are measured for {limits.MAX_OWN_PATTERNS:,} elements at most, at 5 to {_MOST_ANGLES:,} angles. "
            f"This array has {len(model):,}, and the positioner's range would give {turns:,}."
        )
    return turns * (1 + int(model.working.sum()) * (1 if prober.has_phase else _POWER_PHASES)), turns


def measure_patterns(run: Run, errors: ElementErrors, cut: Cut) -> MeasuredPatterns:
    model = errors.loaded.model
    probe_deg = run.prober.direction[cut.in_azimuth]
    from_centre = np.linalg.norm(model.points - model.points.mean(axis=0), axis=1)
    reference = int(np.where(errors.gains, from_centre, np.inf).argmin())
    angles = []
    taken: list[Any] = []
    for angle in pattern_angles(cut, model).tolist():
        run.turn_to(*cut.place(angle))
        angles.append(run.prober.direction[cut.in_azimuth])
        if run.prober.has_phase:
            taken.append(_each_alone(run, errors))
        else:
            taken.append(Turning(run, errors, _POWER_PHASES).powers(reference, _POWER_PHASES))
    fields = taken if run.prober.has_phase else [gains for gains, _ in run.in_worker("fitting.gains", taken)]
    readings = PatternReadings(
        model,
        cut.in_azimuth,
        cut.fixed_deg,
        np.array(angles),
        np.array(fields),
        errors.gains != 0,
        probe_deg,
        keeps_gains=not errors.stored.codes,
    )
    return run.in_worker("fitting.patterns", readings)


def _each_alone(run: Run, errors: ElementErrors) -> Complexes:
    space = errors.space
    resting = run.resting(errors)
    at_rest = space.weights(resting)
    # With a switch, another phase at each angle lets the errors of single codes average out.
    turns = np.exp(2j * np.pi * run.rng.random(len(at_rest))) if errors.stored.codes else 1
    on = space.nearest(np.where(at_rest, -np.exp(1j * np.angle(at_rest)) * abs(space.gains), space.gains * turns))
    changes = space.weights(on) - at_rest
    background = run.read(resting)
    fields = np.zeros(len(changes), complex)
    for element in np.flatnonzero(errors.gains):
        fields[element] = (run.read_changed(resting, element, on[element]) - background) / changes[element]
    return fields
