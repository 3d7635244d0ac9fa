"""Convex weights as a cone program on a given set of rows.

The taper is `basis @ x` with x real, scaled so that the field in the beam direction is 1. The last variable
is the level to lower.
"""

import threading
from dataclasses import dataclass, replace

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.goals.samples import Samples
from beamwright.synthesis.model.symmetry import opposites
from beamwright.synthesis.numerics.cones.program import Program
from beamwright.synthesis.numerics.cones.solve import solve
from beamwright.synthesis.problems.ceilings import Limits
from beamwright.synthesis.problems.weights import WeightsProblem

LOWEST_LEVEL = 1e-6  # -120 dB: below this, the solver's tolerance decides
_EXACT_NULL = 1e-7


@dataclass(frozen=True)
class Optimum:
    x: Floats
    taper: Complexes
    level: float
    lower_bound: float | None  # the dual's value, if the solver converged


class ConeProgram:
    def __init__(self, problem: WeightsProblem, ended: threading.Event) -> None:
        self._problem, self._ended = problem, ended
        self._amplitudes_only = problem.control == "amplitude"
        members, opposite = problem.members, opposites(problem.usable_model)
        if opposite is not None and problem.symmetric and not (members == members[opposite]).all():
            opposite = None
        if problem.model.element and problem.model.element.differs:
            opposite = None
        odd = members
        # Reflecting and conjugating a taper keeps its levels. So, by convexity, some optimum is its own
        # reflection. That halves the variables and makes the field real.
        if opposite is not None:
            first = np.flatnonzero(problem.usable_model.working & (opposite >= np.arange(len(opposite))))
            own, other = np.eye(len(opposite))[:, first], np.eye(len(opposite))[:, opposite[first]]
            members, odd = np.maximum(own, other), (own - other)[:, opposite[first] != first]
        self.basis: Complexes = members + 0j if self._amplitudes_only else np.c_[members, 1j * odd]
        self._tapers = self.basis[members.argmax(axis=0)]
        self.size = self.basis.shape[1]
        # Each variable sets only an element or two.
        self._elements = np.argsort(self.basis == 0, axis=0)[: (self.basis != 0).sum(axis=0).max()]
        self.is_real = opposite is not None
        self._beam = self.rows(Samples.of(problem.beam, problem.beam))[0]
        goal, element = problem.spec.goal, problem.model.element
        # Each level is a ratio to its own beam's field. If those differ, they are linearised at the last optimum.
        self.has_other_beams = bool(goal.bandwidth_hz or (goal.scan_deg and element and element.differs))
        self._last_x = np.linalg.lstsq(self.basis.real, problem.usable_model.working * 1.0)[0]
        self._last_x, self._last_level = self._last_x / abs(self._beam @ self._last_x), 0.0

    def rows(self, samples: Samples) -> Complexes:
        model = self._problem.model
        responses = samples.element_gains(model)[:, None] * samples.responses(model)
        columns = np.arange(self.size)
        return np.add.reduce([responses[:, own] * self.basis[own, columns] for own in self._elements])

    def levels(self, samples: Samples, x: Floats) -> Floats:
        beams = self.rows(samples.references) @ x if self.has_other_beams else self._beam @ x
        return abs(self.rows(samples) @ x / beams)

    def lower_sidelobes(
        self, lobes: Samples, shares: Floats, limits: Limits, scale: float, least_beam_field: float
    ) -> Optimum | None:
        """Lower the highest level, or with `shares` the mean. None if nothing is feasible. `scale` is a guess at it."""
        rules, rows = self._common_rules(least_beam_field), self.rows(lobes)
        ceilings = limits.ceilings * (1 + 1e-6)  # within a goal's tolerance; keeps the bound true
        nulls, loose = self.rows(limits.samples), ceilings >= _EXACT_NULL
        rules.equal(np.r_[nulls[~loose].real, nulls[~loose].imag[: 0 if self.is_real else None]], 0.0)
        rules.magnitudes((nulls / ceilings[:, None])[loose], 0.0, *self._beams(limits.samples[loose]))
        if len(shares):
            rows = rows * np.sqrt(shares)[:, None]
            root = np.asarray(np.linalg.qr(np.r_[rows.real, rows.imag], mode="r")) / scale
            rules.norm_under_level(root)
        elif self.has_other_beams:  # Dinkelbach's step
            beams = np.asarray(self._beams(lobes)[1])
            sizes, pull = np.maximum(beams @ self._last_x, 1e-3)[:, None], self._last_level / scale
            rules.magnitudes(rows / sizes / scale, 1.0, -pull, pull * beams / sizes)
        else:
            rules.magnitudes(rows / scale, 1.0, 0.0)
        rules.at_least_zero(np.zeros((1, self.size)), 1.0, -LOWEST_LEVEL / scale)
        found = self._solve(rules, scale)
        if found and self.has_other_beams:
            # It is a bound only where the step stands still, and only if the beams' phases are not in question.
            settled = self.is_real and found.lower_bound and abs(found.level / scale - self._last_level / scale) < 3e-4
            self._last_x, self._last_level = found.x, found.level
            return replace(found, lower_bound=found.level * (1 - 1e-3) if settled else None)
        return found

    def deepest_nulls(self, limits: Limits, least_beam_field: float) -> Optimum | None:
        """Its level is the least factor by which every ceiling must rise."""
        rules, ceilings = self._common_rules(least_beam_field), limits.ceilings
        relative = (ceilings.max() / ceilings).clip(max=1e6) * limits.samples.references.gains(self._problem.model)
        rules.magnitudes(self.rows(limits.samples) * relative[:, None], 1.0, 0.0)
        return self._solve(rules, 1 / ceilings.max())

    def _beams(self, samples: Samples) -> tuple[float, Floats | float]:
        """Each row's beam field, as a constant and a matrix."""
        if not self.has_other_beams:
            return 1.0, 0.0
        rows = self.rows(samples.references)
        return 0.0, (rows * np.exp(-1j * np.angle(rows @ self._last_x))[:, None]).real

    def _common_rules(self, least_beam_field: float) -> Program:
        rules = Program(self.size)
        if self._amplitudes_only:  # whose beam field may have any phase, if the elements differ
            rules.equal((self._beam * np.exp(-1j * np.angle(self._beam @ self._last_x))).real[None], 1.0)
        else:
            rules.equal(self._beam.real[None], 1.0)
            rules.equal(self._beam.imag[None][: int(abs(self._beam.imag).max() > 1e-12)], 0.0)
        if self._amplitudes_only:
            rules.at_least_zero(np.eye(self.size) * len(self.basis), 0.0, 0.0)
        for edge in range(len(self._problem.band_edges) if least_beam_field else 0):
            rules.magnitudes(
                self._tapers * least_beam_field, 0.0, *self._beams(self._problem.band_edges[np.array([edge])])
            )
        return rules

    def _solve(self, rules: Program, scale: float) -> Optimum | None:
        answer = solve(rules, self._ended)
        if (x := answer.variables) is None:
            return None
        taper = self.basis @ (np.maximum(x[:-1], 0) if self._amplitudes_only else x[:-1])
        if abs(self._beam @ x[:-1]) < 0.999:  # the solver gave up far from any answer
            return None
        return Optimum(x[:-1], taper, x[-1] * scale, answer.lower_bound and answer.lower_bound * scale)
