"""Convex weights as a cone program on a given set of rows.

The taper is `basis @ x` with x real, scaled so that the field in the beam direction is 1. The last variable
is the level to lower:

    minimise t    with    |F(u_k)| <= t,    |F(v_j)| <= c_j,    F(beam) = 1

Lebret and Boyd, "Antenna array pattern synthesis via convex optimization".
"""

import threading
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.goals.samples import Samples
from beamwright.synthesis.methods.convex.certificate import Certificate
from beamwright.synthesis.model.symmetry import opposites
from beamwright.synthesis.numerics.cones.program import Answer, Multipliers, Program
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
    gain_loss_db: float  # at the band's edges and middle
    certificate: Certificate | None = None


class _CommonRules(NamedTuple):
    program: Program
    signs: Multipliers | None
    gain_limits: list[Multipliers]  # for each edge of the band


class ConeProgram:
    def __init__(self, problem: WeightsProblem, ended: threading.Event) -> None:
        self._problem = problem
        self._ended = ended
        self._amplitudes_only = problem.control == "amplitude"
        members = problem.members
        opposite = opposites(problem.usable_model)
        if opposite is not None and problem.symmetric and not (members == members[opposite]).all():
            opposite = None
        if problem.model.elements_differ:
            opposite = None
        odd = members
        # Reflecting and conjugating a taper keeps its levels. So, by convexity, some optimum is its own
        # reflection. That halves the variables and makes the field real.
        if opposite is not None:
            first = np.flatnonzero(problem.usable_model.working & (opposite >= np.arange(len(opposite))))
            own = np.eye(len(opposite))[:, first]
            other = np.eye(len(opposite))[:, opposite[first]]
            members = np.maximum(own, other)
            odd = (own - other)[:, opposite[first] != first]
        self.basis: Complexes = members + 0j if self._amplitudes_only else np.c_[members, 1j * odd]
        self._tapers = self.basis[members.argmax(axis=0)]
        self._sharing = members / members.sum(axis=0)  # of a group's multiplier among its elements
        self.size = self.basis.shape[1]
        # Each variable sets only an element or two.
        self._elements = np.argsort(self.basis == 0, axis=0)[: (self.basis != 0).sum(axis=0).max()]
        self.is_real = opposite is not None
        self._beam = self.rows(Samples.of(problem.beam, problem.beam))[0]
        goal = problem.spec.goal
        beam_turns = self._amplitudes_only and abs(self._beam.imag).max() > 1e-9
        # Each level is a ratio to its own beam's field. If those differ, they are linearised at the last optimum.
        self.has_other_beams = bool(
            goal.bandwidth_hz or (problem.model.elements_differ and (goal.scan_deg or beam_turns))
        )
        self._last_x = (problem.fallback() @ self.basis.conj()).real / (abs(self.basis) ** 2).sum(axis=0)
        self._last_x = self._last_x / max(abs(self._beam @ self._last_x), 1e-9)
        self._last_level = 0.0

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
        rules = self._common_rules(least_beam_field)
        program = rules.program
        by_limit = self._add_limits(program, limits)
        rows = self.rows(lobes)
        if len(shares):
            rows = rows * np.sqrt(shares)[:, None]
            by_lobe = program.norm_under_level(np.asarray(np.linalg.qr(np.r_[rows.real, rows.imag], mode="r")) / scale)
        elif self.has_other_beams:  # Dinkelbach's step
            beams = np.asarray(self._beams(lobes)[1])
            sizes = np.maximum(beams @ self._last_x, 1e-3)[:, None]
            pull = self._last_level / scale
            by_lobe = program.magnitudes(rows / sizes / scale, 1.0, -pull, pull * beams / sizes)
        else:
            by_lobe = program.magnitudes(rows / scale, 1.0, 0.0)
        program.at_least_zero(np.zeros((1, self.size)), 1.0, -LOWEST_LEVEL / scale)
        answer = solve(program, self._ended)
        found = self._optimum(answer, scale)
        if found is None or answer.duals is None:
            return None
        self._last_x = found.x
        self._last_level = found.level
        if found.level < 1.1 * LOWEST_LEVEL:
            return found
        # The rule |a x| <= f with the multiplier z acts as |a x|^2 <= f^2 with z / 2f.
        duals = np.maximum(answer.duals, 0) * scale / found.level
        for_lobes = by_lobe(duals) * (shares if len(shares) else 1) / (scale * found.level * self._fields(lobes) ** 2)
        for_limits = np.full(len(limits.samples), 1 / (_EXACT_NULL * found.level))
        loose = limits.ceilings >= _EXACT_NULL
        for_limits[loose] = by_limit(duals) / (limits.ceilings**2 * self._fields(limits.samples))[loose]
        edges = self._fields(self._problem.band_edges)
        for_gain = np.zeros((len(edges), len(self.basis)))
        for edge, by_gain in enumerate(rules.gain_limits):
            for_gain[edge] = self._sharing @ by_gain(duals) / edges[edge]
        for_signs = self._sharing @ rules.signs(duals) * len(self.basis) if rules.signs else np.zeros(len(self.basis))
        proof = Certificate(self._problem, found.taper, lobes, for_lobes, limits, for_limits, for_gain, for_signs)
        return replace(found, certificate=proof)

    def most_gain(self, limits: Limits, least_beam_field: float) -> Optimum | None:
        """Its level is the largest amplitude, over that of equal ones."""
        program = self._common_rules(least_beam_field).program
        self._add_limits(program, limits)
        program.magnitudes(self._tapers * len(self.basis), 1.0, 0.0)
        found = self._optimum(solve(program, self._ended), 1.0)
        if found:
            self._last_x = found.x
        return found

    def deepest_nulls(self, limits: Limits, least_beam_field: float) -> Optimum | None:
        """Its level is the least factor by which every ceiling must rise."""
        program = self._common_rules(least_beam_field).program
        ceilings = limits.ceilings
        relative = (ceilings.max() / ceilings).clip(max=1e6) * limits.samples.references.gains(self._problem.model)
        program.magnitudes(self.rows(limits.samples) * relative[:, None], 1.0, 0.0)
        return self._optimum(solve(program, self._ended), 1 / ceilings.max())

    def _add_limits(self, program: Program, limits: Limits) -> Multipliers:
        rows = self.rows(limits.samples)
        loose = limits.ceilings >= _EXACT_NULL
        program.equal(np.r_[rows[~loose].real, rows[~loose].imag[: 0 if self.is_real else None]], 0.0)
        return program.magnitudes((rows / limits.ceilings[:, None])[loose], 0.0, *self._beams(limits.samples[loose]))

    def _fields(self, samples: Samples) -> Floats:
        """Each row's beam field, at the last optimum."""
        if not self.has_other_beams:
            return np.ones(len(samples))
        return np.maximum(abs(self.rows(samples.references) @ self._last_x), 1e-9)

    def _beams(self, samples: Samples) -> tuple[float, Floats | float]:
        """Each row's beam field, as a constant and a matrix."""
        if not self.has_other_beams:
            return 1.0, 0.0
        rows = self.rows(samples.references)
        return 0.0, (rows * np.exp(-1j * np.angle(rows @ self._last_x))[:, None]).real

    def _common_rules(self, least_beam_field: float) -> _CommonRules:
        program = Program(self.size)
        signs = None
        if self._amplitudes_only:  # whose beam field may have any phase, if the elements differ
            program.equal((self._beam * np.exp(-1j * np.angle(self._beam @ self._last_x))).real[None], 1.0)
            signs = program.at_least_zero(np.eye(self.size) * len(self.basis), 0.0, 0.0)
        else:
            program.equal(self._beam.real[None], 1.0)
            program.equal(self._beam.imag[None][: int(abs(self._beam.imag).max() > 1e-12)], 0.0)
        edges = self._problem.band_edges
        gain_limits = [
            program.magnitudes(self._tapers * least_beam_field, 0.0, *self._beams(edges[np.array([edge])]))
            for edge in range(len(edges) if least_beam_field else 0)
        ]
        return _CommonRules(program, signs, gain_limits)

    def _optimum(self, answer: Answer, scale: float) -> Optimum | None:
        if answer.variables is None:
            return None
        x = answer.variables[:-1]
        if abs(self._beam @ x) < 0.999:  # the solver gave up far from any answer
            return None
        taper = self.basis @ (np.maximum(x, 0) if self._amplitudes_only else x)
        weakest = abs(self.rows(self._problem.band_edges) @ x).min()
        gain_loss_db = 20 * float(np.log10(len(taper) * abs(taper).max() / max(weakest, 1e-30)))
        return Optimum(x, taper, answer.variables[-1] * scale, gain_loss_db)
