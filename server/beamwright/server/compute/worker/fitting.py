"""Tasks that fit a calibration's models to its readings."""

from beamwright.server.calibration.fit import Readings, fit_errors, fit_shared
from beamwright.server.calibration.patterns import PatternReadings
from beamwright.server.calibration.states import FittedStates, StateReadings
from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.search.watch import Watch
from beamwright.synthesis.spec import MeasuredPatterns


def gains(_: Watch, readings: list[Readings]) -> list[tuple[Complexes, Floats]]:
    return [fit_errors(each) for each in readings]


def shared_gains(_: Watch, weights: Complexes, voltages: Complexes) -> tuple[Complexes, Floats]:
    return fit_shared(weights, voltages)


def states(_: Watch, readings: StateReadings) -> FittedStates:
    from beamwright.server.compute.worker.state_fit import StateFit

    return StateFit(readings).solve()


def patterns(_: Watch, readings: PatternReadings) -> MeasuredPatterns:
    from beamwright.server.compute.worker.pattern_fit import fit_patterns

    return fit_patterns(readings)
