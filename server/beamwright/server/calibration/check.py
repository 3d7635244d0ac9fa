"""Reads a few tapered beams, and says how far the calibration's predictions of them are out.

Most readings are of side lobes, where errors show and a receiver adds little noise. Each is taken twice, so that noise
is not blamed on the model. The receiver's own gain and phase are fitted afresh in each direction.
"""

from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np

from beamwright.server.calibration.run import Options, Run
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.measurement.cuts import Cut
from beamwright.server.measurement.probing import Prober
from beamwright.synthesis.model.directions import unit

_BEAMS_AT_HOME = 12
_BEAMS_ELSEWHERE = 5
_PLACES = (0.15, 0.35, 0.65, 0.85)  # along the positioner's range
_PEDESTAL = 0.15
_EXPLAINED = 0.015  # of each weight: 16 elements then have errors 48 dB under the beam
_NOISE_MULTIPLE = 3.0
_WORSE_ELSEWHERE = 1.3
_MOST_LEVEL_SPREAD_DB = 1.0


@dataclass(frozen=True)
class BeamCheck:
    beams: int
    directions: int
    weight_error: float
    error_level_db: float
    explained: bool
    notes: list[str]
    pairing_error: float | None = None


class _Misfit(NamedTuple):
    """Variances, as shares of a weight's square."""

    model: float
    noise: float
    level_db: float


def check_cost(prober: Prober) -> tuple[int, int]:
    """Readings and turns."""
    turns = len(_PLACES) * prober.can_turn
    return 2 * (_BEAMS_AT_HOME + turns * _BEAMS_ELSEWHERE), turns + 1


def check_beams(run: Run, errors: ElementErrors, cut: Cut, options: Options) -> BeamCheck:
    """It ends with the probe at home."""
    elsewhere = []
    for share in _PLACES if run.prober.can_turn else ():
        run.turn_to(*cut.place(round(cut.first_deg + share * (cut.last_deg - cut.first_deg), 1)))
        if errors.model.element_gain(run.toward) > 0.05:
            elsewhere.append(_misfit(run, errors, cut, _BEAMS_ELSEWHERE))
    run.turn_to(*run.prober.home)
    home = _misfit(run, errors, cut, _BEAMS_AT_HOME)
    at_home = np.sqrt(max(home.model, 0))
    away = np.sqrt(max(fmean(each.model for each in elsewhere or [home]), 0))
    error = float(np.sqrt(max(fmean(each.model for each in [home, home, *elsewhere]), 1e-10)))
    allowed = max(_EXPLAINED, _NOISE_MULTIPLE * np.sqrt(home.noise))
    spread_db = np.ptp([each.level_db for each in [home, *elsewhere]])
    remedies = []
    if at_home > allowed and not options.states:
        remedies.append("--states, since the errors depend on the codes")
    if not options.patterns and (
        (away > allowed and away > _WORSE_ELSEWHERE * at_home) or spread_db > _MOST_LEVEL_SPREAD_DB
    ):
        remedies.append("--patterns, since they depend on the direction")
    if not remedies and error > allowed:
        remedies.append("--settle or --averages. If neither helps, the array drifts or its parts interact")
    level_db = float(20 * np.log10(error / np.sqrt(np.count_nonzero(errors.gains))))
    found = f"which leave errors {-level_db:.0f} dB under the beam"
    if error <= allowed:
        found = f"whose levels differ from it by up to {spread_db:.1f} dB"
    notes = [f"the calibration does not explain real beams, {found}; calibrate with {', and '.join(remedies)}"]
    beams = _BEAMS_AT_HOME + _BEAMS_ELSEWHERE * len(elsewhere)
    return BeamCheck(beams, 1 + len(elsewhere), error, level_db, not remedies, notes if remedies else [])


def _misfit(run: Run, errors: ElementErrors, cut: Cut, count: int) -> _Misfit:
    model = errors.model
    radii = np.linalg.norm(model.points - model.points.mean(axis=0), axis=1)
    taper = _PEDESTAL + (1 - _PEDESTAL) * np.cos(np.pi / 2 * radii / max(radii.max(), 1e-9)) ** 2
    reach_deg = 180 if cut.in_azimuth else 60
    beams = [run.toward, *(unit(*cut.place(angle)) for angle in run.rng.uniform(-reach_deg, reach_deg, count - 1))]
    states = [errors.space.nearest(taper * np.exp(1j * model.steering(beam))) for beam in beams]
    first, second = np.array([[run.read(codes), run.read(codes)] for codes in states]).T
    terms = np.array([errors.space.weights(codes) for codes in states]) * model.responses(run.toward)
    terms *= model.element_gain(run.toward)
    predicted = terms.sum(axis=1) if run.prober.has_phase else abs(terms.sum(axis=1))
    powers = (abs(terms) ** 2).sum(axis=1)
    trust = 1 / (powers + abs(predicted) ** 2)
    seen = (first + second) / 2
    # The receiver's scale comes from the main beam, which is the least changed by errors.
    scale = np.vdot(predicted / powers, seen) / np.vdot(predicted / powers, predicted) + 1e-30
    # A magnitude shows only half of an error's power.
    factor = (1 if run.prober.has_phase else 2) / (trust @ powers) / abs(scale) ** 2
    noise = factor * trust @ abs(first - second) ** 2 / 4
    misfit = factor * trust @ abs(seen - scale * predicted) ** 2
    return _Misfit(float(misfit - noise), float(noise), float(20 * np.log10(abs(scale))))
