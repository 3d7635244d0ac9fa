"""A primal-dual interior-point method on dense normal equations.

It lowers cost @ x, with matrix @ x + offset in the cone and ties @ x = targets. Mehrotra's predictor and corrector
run on the homogeneous self-dual embedding, so an infeasible program ends with a proof of that.
"""

import threading
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.cones.algebra import Cone, Scaling
from beamwright.synthesis.cones.program import Answer, Program

_MOST_STEPS = 60
_FEASIBLE, _GAP = 1e-7, 2e-6


class _Point(NamedTuple):
    """The program's own x, and so on, are these over tau."""

    x: Floats
    slack: Floats
    dual: Floats
    tie_dual: Floats
    tau: float
    kappa: float

    def plus(self, length: float, way: "_Point") -> "_Point":
        return _Point._make(mine + length * theirs for mine, theirs in zip(self, way, strict=True))  # type: ignore[operator]


def solve_dense(program: Program, ended: threading.Event) -> Answer | None:
    """None if rounding got in the way."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return _Solver(program).run(ended)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None


class _Solver:
    def __init__(self, program: Program) -> None:
        rows, (ties, positives, discs) = program.stacked()
        if len(rows) <= program.size:
            raise np.linalg.LinAlgError
        # Orthonormal columns keep deep nulls and superdirective weights from squaring the condition number.
        self._root = np.linalg.qr(rows[:, :-1], mode="r")
        whole = solve_triangular(self._root, rows[:, :-1].T, trans="T", check_finite=False).T
        self.cost = solve_triangular(self._root, np.eye(program.size + 1)[-1], trans="T", check_finite=False)
        self.ties, self.matrix = whole[:ties], np.ascontiguousarray(whole[ties:])
        self.targets, self.offset = -rows[:ties, -1], rows[ties:, -1].copy()
        sizes = np.maximum(np.linalg.norm(self.ties, axis=1), 1e-300)
        self.ties, self.targets = self.ties / sizes[:, None], self.targets / sizes
        self.cone, self.scaled = Cone(positives, discs // 3), np.empty_like(self.matrix)

    def run(self, ended: threading.Event) -> Answer | None:
        one = self.cone.identity
        point = _Point(np.zeros(len(self.cost)), one, one / np.sqrt(len(one)), np.zeros(len(self.ties)), 1.0, 1.0)
        for _ in range(_MOST_STEPS):
            x, slack, dual, tie_dual, tau, kappa = point
            pulls = dual @ self.matrix + tie_dual @ self.ties
            value, bound = self.cost @ x, self.targets @ tie_dual - self.offset @ dual
            if ended.is_set() or np.linalg.norm(pulls) < 1e-9 * bound:
                return Answer(None)
            errors = self.cost * tau - pulls, self.offset * tau + self.matrix @ x - slack
            untied = self.targets * tau - self.ties @ x
            doubt = abs(value - bound) + np.linalg.norm(errors[0]) * np.linalg.norm(x) / tau
            if max(abs(errors[1]).max(), abs(untied).max(initial=0)) < _FEASIBLE * tau and doubt < _GAP * abs(value):
                return Answer(solve_triangular(self._root, x / tau), float(min(value, bound) / tau))
            point = self._step(point, (*errors, untied), float(bound - value - kappa))
        return None

    def _step(self, point: _Point, errors: tuple[Floats, Floats, Floats], gap_error: float) -> _Point:
        cone, scaling = self.cone, Scaling(self.cone, point.slack, point.dual)
        newton, centre, tau, kappa = _Newton(self, scaling), scaling(point.slack), point.tau, point.kappa
        by_tau, tau_gap = newton.solve(self.cost, self.offset, self.targets, 0 * centre)

        def way(share: float, aim: Floats, tau_aim: float) -> tuple[_Point, float]:
            """With its slack and dual scaled, and how far it can go."""
            fixed, gap = newton.solve(share * errors[0], share * errors[1], share * errors[2], aim)
            rise = (tau_aim / tau - share * gap_error - gap) / (tau_gap + kappa / tau)
            found = fixed.plus(rise, by_tau)._replace(tau=rise, kappa=(tau_aim - kappa * rise) / tau)
            limits = cone.shrinking(centre, found.slack), cone.shrinking(centre, found.dual)
            return found, 1 / max(*limits, -found.tau / tau, -found.kappa / kappa, 0.5)

        guess, reach = way(1.0, -centre, -tau * kappa)
        easing = (1 - min(reach, 1)) ** 3
        target = easing * float(centre @ centre + tau * kappa) / (cone.degree + 1)
        aim = cone.quotient(target * cone.identity - cone.product(guess.slack, guess.dual), centre) - centre
        found, reach = way(1 - easing, aim, target - tau * kappa - guess.tau * guess.kappa)
        slack = self.matrix @ found.x + found.tau * self.offset + (1 - easing) * errors[1]
        return point.plus(min(0.99 * reach, 1), found._replace(slack=slack, dual=scaling(found.dual)))


class _Newton:
    """One factorisation, for several right-hand sides."""

    def __init__(self, solver: _Solver, scaling: Scaling) -> None:
        self._solver, self._scaling, ties = solver, scaling, solver.ties
        self._matrix, self._offset = scaling(solver.matrix, solver.scaled), scaling(solver.offset)
        normal = self._matrix.T @ self._matrix
        self._stiffness = float(np.median(normal.diagonal()))  # adding the ties keeps it definite
        normal += self._stiffness * (ties.T @ ties)
        normal.flat[:: len(normal) + 1] *= 1 + 1e-14
        self._factor = np.linalg.cholesky(normal).T, False
        self._by_tie = cho_solve(self._factor, ties.T, check_finite=False)
        self._tie_inverse = np.linalg.pinv(ties @ self._by_tie, 1e-14, hermitian=True)  # ties may repeat

    def solve(self, pull: Floats, shift: Floats, tied: Floats, aim: Floats) -> tuple[_Point, float]:
        """The way whose duals pull so, whose slack is matrix @ x + shift, and whose scaled pair adds up to `aim`."""
        solver, ties = self._solver, self._solver.ties
        x, tie_dual, dual = np.zeros(len(pull)), np.zeros(len(tied)), aim - self._scaling(shift)
        for _ in range(2):  # the second pass mends the first one's rounding
            untied = tied - ties @ x
            side = dual @ self._matrix + (tie_dual + self._stiffness * untied) @ ties - pull
            free = cho_solve(self._factor, side, check_finite=False)
            holding = self._tie_inverse @ (untied - ties @ free)
            free += self._by_tie @ holding
            x, tie_dual, dual = x + free, tie_dual + holding, dual - self._matrix @ free
        gap = solver.targets @ tie_dual - solver.cost @ x - self._offset @ dual
        return _Point(x, aim - dual, dual, tie_dual, 0.0, 0.0), float(gap)
