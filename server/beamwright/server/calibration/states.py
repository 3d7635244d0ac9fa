"""Readings that show what each code of each element does.

Every code is read alone, and then against another element that nearly cancels it. A receiver's noise grows with its
reading, so that difference is known far better than either element is. A power meter cannot tell the sign of so small a
difference, so it reads the pair twice, at three eighths of a turn to each side.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from beamwright.hardware.errors import UnsupportedError
from beamwright.server.calibration.run import Run
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.control.records import CodeErrors
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis._typing import Complexes, Flags, Integers
from beamwright.synthesis.model.state_space import Codes, Part

MAX_CODES = 1024
_MOST_WORK = 20_000_000  # elements times codes squared, which the fit's memory follows
_PAIRED_ABOVE = 10 ** (-12 / 20)  # fainter codes count for little in a pattern
_UNUSED_EACH = 2
_REFERENCE_EVERY = 40
_QUIET_READINGS = 12
_POWER_TURN = np.exp(0.75j * np.pi)


@dataclass(frozen=True, eq=False)
class StateReadings:
    """Elements are numbered among those that are alive."""

    parts: list[Part]  # each element's nominal tables
    gains: Complexes  # with the path to the probe
    resting: Codes
    background: complex
    changes: tuple[Integers, Integers, Codes]  # the reading, the element and its codes, wherever one did not rest
    voltages: Complexes  # on the gains' scale
    unused: Flags  # kept back, to check the fit
    has_phase: bool
    noise: float  # as a share of a reading
    floor: float


@dataclass(frozen=True, eq=False)
class FittedStates:
    gain_factors: Complexes
    codes: list[CodeErrors]
    pairing_error: float


class _Setting(NamedTuple):
    elements: list[int]
    codes: list[list[int]]
    is_unused: bool = False


def check_states(nominal: ElementErrors, prober: Prober) -> int:
    """Refuse what cannot be measured. Returns about how many readings it takes."""
    parts = nominal.space.parts
    most = max(max(len(part.shifts), len(part.losses)) for part in parts)
    if most > MAX_CODES:
        raise UnsupportedError(f"a device has {most:,} codes, and states are measured for {MAX_CODES:,} at most.")
    if sum(len(part.elements) * (len(part.shifts) + len(part.losses)) ** 2 for part in parts) > _MOST_WORK:
        raise UnsupportedError(f"states are measured while elements times codes squared is {_MOST_WORK:,} at most.")
    pairs = 1 if prober.has_phase else 2
    return sum(
        len(part.elements) * ((1 + pairs) * len(part.shifts) + len(part.losses) + pairs * len(_paired(part)) + 6)
        for part in parts
    )


def _paired(part: Part) -> Integers:
    return np.flatnonzero(abs(part.losses) > _PAIRED_ABOVE * abs(part.losses).max())


def measure_states(run: Run, errors: ElementErrors) -> FittedStates:
    alive = np.flatnonzero(errors.gains)
    part_of = {element: part for part in errors.space.parts for element in part.elements.tolist()}
    parts = [part_of[element] for element in alive.tolist()]
    path = errors.model.responses(run.toward)
    gains = (errors.space.gains * path)[alive]
    resting = run.resting(errors)
    settings = _settings(parts, gains, run)
    strongest = int(abs(gains).argmax())
    reference = _Setting([strongest], [[0, int(abs(parts[strongest].losses).argmax()), 1]])
    for place in range(len(settings), -1, -_REFERENCE_EVERY):
        settings[place:place] = [reference] * (2 if place % (4 * _REFERENCE_EVERY) < _REFERENCE_EVERY else 1)
    settings[:0] = [_Setting([], [])] * _QUIET_READINGS + [reference] * _QUIET_READINGS
    voltages = np.array(
        [run.read_changed(resting, alive[each.elements], np.reshape(each.codes, (-1, 3))) for each in settings]
    )
    rows = np.array([row for row, each in enumerate(settings) for _ in each.elements])
    elements = np.array([element for each in settings for element in each.elements])
    codes = np.array([own for each in settings for own in each.codes])
    at_rest = (errors.space.weights(resting) * path)[alive]
    nominal = np.full(len(settings), at_rest.sum())
    own = [
        parts[element].shifts[code[0]] * parts[element].losses[code[1]]
        for element, code in zip(elements, codes, strict=True)
    ]
    np.add.at(nominal, rows, gains[elements] * np.array(own) - at_rest[elements])
    nominal = nominal if run.prober.has_phase else abs(nominal)
    voltages *= np.vdot(nominal, nominal) / np.vdot(nominal, voltages)
    quiet, loud = voltages[:_QUIET_READINGS], voltages[_QUIET_READINGS : 2 * _QUIET_READINGS]
    parts_of_noise = np.sqrt(2 if run.prober.has_phase else 1)
    readings = StateReadings(
        parts,
        gains,
        resting[alive],
        complex(at_rest.sum()),
        (rows, elements, codes),
        voltages,
        np.array([each.is_unused for each in settings]),
        run.prober.has_phase,
        max(float(loud.std(ddof=1) / abs(loud.mean()) / parts_of_noise), 1e-4),
        max(float(quiet.std(ddof=1)), 3e-5),
    )
    return run.in_worker("fitting.states", readings)


def _settings(parts: list[Part], gains: Complexes, run: Run) -> list[_Setting]:
    """In random order, so that drift follows no code."""
    rng = run.rng
    settings = []
    for element, part in enumerate(parts):
        clearest = np.argsort(-abs(part.losses))
        phases = range(len(part.shifts))
        alone = [[phase, int(clearest[0]), 1] for phase in phases]
        alone += [[int(rng.choice(phases)), int(loss), 1] for loss in clearest[1:]]
        settings += [_Setting([element], [codes]) for codes in alone]
        for _ in range(_UNUSED_EACH):
            codes = [int(rng.choice(phases)), int(rng.choice(_paired(part))), 1]
            settings.append(_Setting([element], [codes], is_unused=True))
        near_full = clearest[abs(part.losses[clearest]) > 0.7 * abs(part.losses).max()]
        paired = [[phase, int(rng.choice(near_full)), 1] for phase in phases]
        paired += [[int(rng.choice(phases)), int(loss), 1] for loss in _paired(part)]
        turns = [-1.0] if run.prober.has_phase else [_POWER_TURN, _POWER_TURN.conjugate()]
        if not run.prober.has_phase:  # which has no other way to the phases of the faint ones
            paired += [[int(rng.choice(phases)), int(loss), 1] for loss in clearest[len(_paired(part)) :: 2]]
        for codes, turn in product(paired if len(parts) > 1 else [], turns):
            partner = (element + int(rng.integers(1, len(parts)))) % len(parts)
            wanted = turn * gains[element] * part.shifts[codes[0]] * part.losses[codes[1]] / gains[partner]
            # A louder partner ties each loss's phase to those of the losses above it.
            wanted *= 1 if run.prober.has_phase else rng.uniform(1, 1.6)
            settings.append(
                _Setting([element, partner], [codes, parts[partner].nearest(np.array([wanted]))[0].tolist()])
            )
    return [settings[index] for index in rng.permutation(len(settings))]
