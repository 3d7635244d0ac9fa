"""Convex weights as a cone program for Clarabel, on a given set of rows.

The taper is `basis @ x` with x real, scaled so that the field in the beam direction is 1. The last variable
is the level to lower.
"""

import threading
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.symmetry import opposites

LOWEST_LEVEL = 1e-6  # -120 dB: below this, the solver's tolerance decides
_EXACT_NULL = 1e-7


@dataclass(frozen=True)
class Optimum:
    x: Floats
    taper: Complexes
    level: float
    lower_bound: float | None  # the dual's value, if the solver converged


class _Constraints:
    """Blocks that say: offset + matrix @ variables lies in a cone."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.matrices: list[Any] = []
        self.offsets: list[Floats] = []
        self.cones: list[Any] = []

    def add(self, matrix: Floats, level: Floats | float, offset: Floats | float, cones: list[Any]) -> None:
        if len(matrix):
            self.matrices.append(sparse.csr_matrix(np.c_[matrix, np.broadcast_to(level, len(matrix))]))
            self.offsets.append(np.broadcast_to(offset, len(matrix)))
            self.cones += cones

    def equal(self, matrix: Floats, value: Floats | float) -> None:
        self.add(matrix, 0.0, -value, [clarabel.ZeroConeT(len(matrix))])

    def at_least_zero(self, matrix: Floats, level: float, offset: float) -> None:
        self.add(matrix, level, offset, [clarabel.NonnegativeConeT(len(matrix))])

    def magnitudes(self, rows: Complexes, level: float, offset: float) -> None:
        """|rows @ x| is at most `level` times the last variable, plus `offset`."""
        real = abs(rows.imag).max(axis=1, initial=0) <= 1e-11 * abs(rows).max(initial=0)
        self.at_least_zero(np.r_[rows[real].real, -rows[real].real], level, offset)
        rest, first = rows[~real], np.tile([1.0, 0, 0], int((~real).sum()))
        triples = np.stack([0 * rest.real, rest.real, rest.imag], 1).reshape(-1, self._size)
        self.add(triples, level * first, offset * first, [clarabel.SecondOrderConeT(3)] * len(rest))


class ConeProgram:
    def __init__(self, problem: WeightsProblem, ended: threading.Event) -> None:
        self._problem, self._ended = problem, ended
        self._amplitudes_only = problem.control == "amplitude"
        members, opposite = problem.members, opposites(problem.usable_layout)
        if opposite is not None and problem.symmetric and not (members == members[opposite]).all():
            opposite = None
        odd = members
        # Reflecting and conjugating a taper keeps its levels. So, by convexity, some optimum is its own
        # reflection. That halves the variables and makes the field real.
        if opposite is not None:
            first = np.flatnonzero(problem.usable_layout.working & (opposite >= np.arange(len(opposite))))
            own, other = np.eye(len(opposite))[:, first], np.eye(len(opposite))[:, opposite[first]]
            members, odd = np.maximum(own, other), (own - other)[:, opposite[first] != first]
        self.basis: Complexes = members + 0j if self._amplitudes_only else np.c_[members, 1j * odd]
        self._tapers = self.basis[members.argmax(axis=0)]
        self.size = self.basis.shape[1]
        self._nulls = self.rows(problem.null_offsets)
        self.is_real = opposite is not None

    def rows(self, offsets: Floats) -> Complexes:
        return self._problem.responses(offsets) @ self.basis

    def lower_sidelobes(
        self, rows: Complexes, scale: float, least_beam_field: float, null_slack: float = 1.0
    ) -> Optimum | None:
        """Lower the largest |row|, or their root sum of squares for a mean. None if nothing is feasible.

        `scale` is a guess at the level. `null_slack` multiplies the nulls' ceilings.
        """
        rules = self._common_rules(least_beam_field)
        ceilings = (
            self._problem.null_ceilings * null_slack * (1 + 1e-6)
        )  # within a goal's tolerance; keeps the bound true
        exact = self._nulls[ceilings < _EXACT_NULL]
        rules.equal(np.r_[exact.real, exact.imag[: 0 if self.is_real else None]], 0.0)
        rules.magnitudes((self._nulls / ceilings[:, None])[ceilings >= _EXACT_NULL], 0.0, 1.0)
        if self._problem.wants_mean:
            root = np.asarray(np.linalg.qr(np.r_[rows.real, rows.imag], mode="r")) / scale
            first = np.arange(len(root) + 1) == 0
            rules.add(np.r_[np.zeros((1, self.size)), root], first * 1.0, 0.0, [clarabel.SecondOrderConeT(len(first))])
        else:
            rules.magnitudes(rows / scale, 1.0, 0.0)
        rules.at_least_zero(np.zeros((1, self.size)), 1.0, -LOWEST_LEVEL / scale)
        return self._solve(rules, scale)

    def deepest_nulls(self, least_beam_field: float) -> Optimum | None:
        """Its level is the least factor by which every null's ceiling must rise."""
        rules = self._common_rules(least_beam_field)
        ceilings = self._problem.null_ceilings
        rules.magnitudes(self._nulls * (ceilings.max() / ceilings[:, None]).clip(max=1e6), 1.0, 0.0)
        return self._solve(rules, 1 / ceilings.max())

    def _common_rules(self, least_beam_field: float) -> _Constraints:
        rules = _Constraints(self.size)
        beam = self.basis.sum(axis=0)
        rules.equal(beam.real[None], 1.0)
        if beam.imag.any():
            rules.equal(beam.imag[None], 0.0)
        if self._amplitudes_only:
            rules.at_least_zero(np.eye(self.size) * len(self.basis), 0.0, 0.0)
        if least_beam_field:
            rules.magnitudes(self._tapers * least_beam_field, 0.0, 1.0)
        return rules

    def _solve(self, rules: _Constraints, scale: float) -> Optimum | None:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"
        cost = np.r_[np.zeros(self.size), 1.0]
        no_square = sparse.csc_matrix((len(cost), len(cost)))
        matrix = -sparse.vstack(rules.matrices, format="csc")
        solver = clarabel.DefaultSolver(no_square, cost, matrix, np.concatenate(rules.offsets), rules.cones, settings)
        solver.set_termination_callback(lambda _: self._ended.is_set())
        result = solver.solve()
        status, x = str(result.status), np.array(result.x)
        if "Infeasible" in status or self._ended.is_set() or not np.isfinite(x).all() or not x[:-1].any():
            return None
        taper = self.basis @ (np.maximum(x[:-1], 0) if self._amplitudes_only else x[:-1])
        if abs(taper.sum() - 1) > 1e-3:  # the solver gave up far from any answer
            return None
        return Optimum(x[:-1], taper, x[-1] * scale, result.obj_val_dual * scale if status == "Solved" else None)
