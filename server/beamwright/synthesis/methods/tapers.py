"""The classical tapers, from SciPy."""

import warnings

import numpy as np

from beamwright.synthesis._typing import Floats
from beamwright.synthesis.design import Excitation
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.assessment import Assessment
from beamwright.synthesis.goals.target import Target
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.directions import vector_of
from beamwright.synthesis.spec import Direction, Goal, Spec

_LEVELS_DB = (-150, -14)
_SHORT_LINE = 512
_BETA_PER_DB = 0.14


def tapered(spec: Spec, model: ArrayModel) -> Excitation:
    assert spec.weights and spec.weights.taper
    name = spec.weights.taper
    level_db = spec.goal.sidelobe_db
    grid = spec.array.planar
    if model.kind != "linear" and not (grid and grid.lattice == "rectangular"):
        raise SpecError("weights.taper", "needs a line or a rectangular grid. Leave it out to search instead.")
    if spec.weights.control != "amplitude":
        raise SpecError("weights.control", f"is {spec.weights.control}, but a taper sets amplitudes.")
    if spec.search and (spec.search.method != "auto" or spec.search.parameters):
        raise SpecError("search.method", "has nothing to search, since weights.taper is given. Remove one of them.")
    if name != "hamming" and not (level_db and _LEVELS_DB[0] <= level_db <= _LEVELS_DB[1]):
        raise SpecError("goal.sidelobe_db", f"sets a {name} taper's level. Give one from -150 to -14.")
    counts = (grid.rows, grid.columns) if grid else (1, len(model))
    amplitudes = np.outer(*(_window(name, count, level_db or 0.0) for count in counts)).ravel() * model.working
    if spec.weights.symmetric:
        amplitudes *= model.working[::-1]
    if not amplitudes.any():
        raise SpecError("weights.symmetric", "is true, but every element or its mirror image has failed.")
    steering = np.exp(1j * model.steering(vector_of(spec.goal.beam)))
    return Excitation(spec, model, amplitudes / amplitudes.max() * steering)


def _window(name: str, count: int, level_db: float) -> Floats:
    from scipy.signal import windows

    if name == "hamming":
        return windows.hamming(count)
    if name == "chebyshev":
        with warnings.catch_warnings(action="ignore"):  # its warning is about spectral analysis
            return windows.chebwin(count, -level_db)
    if name == "taylor":
        # The fewest equal side lobes for which the pattern still falls away from the beam.
        shape = np.arccosh(10 ** (-level_db / 20)) / np.pi
        return np.maximum(windows.taylor(count, max(4, int(np.ceil(2 * shape**2 + 0.5))), -level_db), 0)
    return windows.kaiser(count, _kaiser_beta(count, level_db))


def _kaiser_beta(count: int, level_db: float) -> float:
    """The least that reaches the level: by bisection on a short line, and then by small steps on the real one."""
    weak = 0.0
    strong = 25.0
    for _ in range(16):
        beta = (weak + strong) / 2
        if _kaiser_level_db(min(count, _SHORT_LINE), beta) <= level_db:
            strong = beta
        else:
            weak = beta
    while count > _SHORT_LINE and (excess_db := _kaiser_level_db(count, strong) - level_db) > 0:
        strong += (excess_db + 0.005) * _BETA_PER_DB
    return strong


def _kaiser_level_db(count: int, beta: float) -> float:
    line = ArrayModel("linear", np.outer(np.arange(count), [0.5, 0, 0]), np.ones(count, bool))
    target = Target(line, Goal(beam=Direction(theta_deg=0), region="cut"))
    return Assessment(target, np.kaiser(count, beta) + 0j).levels.peak_sidelobe_db
