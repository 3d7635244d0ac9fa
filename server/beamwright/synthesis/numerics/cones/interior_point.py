"""A primal-dual interior-point method on dense normal equations.

It lowers cost @ x, with matrix @ x + offset in the cone and equalities @ x = targets. Mehrotra's predictor and
corrector run on the homogeneous self-dual embedding, so an infeasible program ends with a proof of that.
Vandenberghe, "The CVXOPT linear and quadratic cone program solvers".
"""

import threading
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from beamwright.synthesis._typing import Floats
from beamwright.synthesis.numerics.cones.algebra import Cone, Scaling
from beamwright.synthesis.numerics.cones.program import Answer, Program

_MOST_STEPS = 60
_FEASIBLE = 1e-7
_GAP = 2e-6


class _Point(NamedTuple):
    """The program's own x, and so on, are these over tau."""

    x: Floats
    slack: Floats
    dual: Floats
    equality_dual: Floats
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
        rows, (equalities, positives, discs) = program.stacked()
        if len(rows) <= program.size:
            raise np.linalg.LinAlgError
        # Orthonormal columns keep deep nulls and superdirective weights from squaring the condition number.
        self._root = np.linalg.qr(rows[:, :-1], mode="r")
        whole = solve_triangular(self._root, rows[:, :-1].T, trans="T", check_finite=False).T
        self.cost = solve_triangular(self._root, np.eye(program.size + 1)[-1], trans="T", check_finite=False)
        self.equalities = whole[:equalities]
        self.matrix = np.ascontiguousarray(whole[equalities:])
        self.targets = -rows[:equalities, -1]
        self.offset = rows[equalities:, -1].copy()
        sizes = np.maximum(np.linalg.norm(self.equalities, axis=1), 1e-300)
        self.equalities = self.equalities / sizes[:, None]
        self.targets = self.targets / sizes
        self.cone = Cone(positives, discs // 3)
        self.scaled = np.empty_like(self.matrix)

    def run(self, ended: threading.Event) -> Answer | None:
        one = self.cone.identity
        point = _Point(np.zeros(len(self.cost)), one, one / np.sqrt(len(one)), np.zeros(len(self.equalities)), 1.0, 1.0)
        for _ in range(_MOST_STEPS):
            x, slack, dual, equality_dual, tau, kappa = point
            dual_image = dual @ self.matrix + equality_dual @ self.equalities
            value = self.cost @ x
            bound = self.targets @ equality_dual - self.offset @ dual
            if ended.is_set() or np.linalg.norm(dual_image) < 1e-9 * bound:
                return Answer(None)
            errors = self.cost * tau - dual_image, self.offset * tau + self.matrix @ x - slack
            equality_residual = self.targets * tau - self.equalities @ x
            gap = abs(value - bound) + np.linalg.norm(errors[0]) * np.linalg.norm(x) / tau
            residual = max(abs(errors[1]).max(), abs(equality_residual).max(initial=0))
            if residual < _FEASIBLE * tau and gap < _GAP * abs(value):
                return Answer(solve_triangular(self._root, x / tau), dual / tau)
            point = self._step(point, (*errors, equality_residual), float(bound - value - kappa))
        return None

    def _step(self, point: _Point, errors: tuple[Floats, Floats, Floats], gap_error: float) -> _Point:
        cone = self.cone
        scaling = Scaling(self.cone, point.slack, point.dual)
        newton = _Newton(self, scaling)
        centre = scaling(point.slack)
        tau = point.tau
        kappa = point.kappa
        by_tau, tau_gap = newton.solve(self.cost, self.offset, self.targets, 0 * centre)

        def way(share: float, aim: Floats, tau_aim: float) -> tuple[_Point, float]:
            """With its slack and dual scaled, and how far it can go."""
            fixed, gap = newton.solve(share * errors[0], share * errors[1], share * errors[2], aim)
            rise = (tau_aim / tau - share * gap_error - gap) / (tau_gap + kappa / tau)
            found = fixed.plus(rise, by_tau)._replace(tau=rise, kappa=(tau_aim - kappa * rise) / tau)
            limits = cone.shrinking(centre, found.slack), cone.shrinking(centre, found.dual)
            return found, 1 / max(*limits, -found.tau / tau, -found.kappa / kappa, 0.5)

        guess, reach = way(1.0, -centre, -tau * kappa)
        centring = (1 - min(reach, 1)) ** 3
        target = centring * float(centre @ centre + tau * kappa) / (cone.degree + 1)
        aim = cone.quotient(target * cone.identity - cone.product(guess.slack, guess.dual), centre) - centre
        found, reach = way(1 - centring, aim, target - tau * kappa - guess.tau * guess.kappa)
        slack = self.matrix @ found.x + found.tau * self.offset + (1 - centring) * errors[1]
        return point.plus(min(0.99 * reach, 1), found._replace(slack=slack, dual=scaling(found.dual)))


class _Newton:
    """One factorisation, for several right-hand sides."""

    def __init__(self, solver: _Solver, scaling: Scaling) -> None:
        self._solver = solver
        self._scaling = scaling
        equalities = solver.equalities
        self._matrix = scaling(solver.matrix, solver.scaled)
        self._offset = scaling(solver.offset)
        normal = self._matrix.T @ self._matrix
        self._stiffness = float(np.median(normal.diagonal()))  # adding the equalities keeps it definite
        normal += self._stiffness * (equalities.T @ equalities)
        normal.flat[:: len(normal) + 1] *= 1 + 1e-14
        self._factor = np.linalg.cholesky(normal).T
        self._by_equality = self._divided(equalities.T)
        schur = equalities @ self._by_equality
        # Equalities may repeat.
        self._schur_inverse = 1 / schur if len(schur) == 1 else np.linalg.pinv(schur, 1e-14, hermitian=True)

    def _divided(self, side: Floats) -> Floats:
        """By the normal matrix. SciPy's own checks would take longer than the work."""
        return np.asarray(lapack.dpotrs(self._factor, side)[0]) if side.size else side

    def solve(self, dual_side: Floats, shift: Floats, equality_side: Floats, aim: Floats) -> tuple[_Point, float]:
        """The way with duals for `dual_side`, a slack of matrix @ x + shift, and a scaled pair that sums to `aim`."""
        solver = self._solver
        equalities = self._solver.equalities
        x = np.zeros(len(dual_side))
        equality_dual = np.zeros(len(equality_side))
        dual = aim - self._scaling(shift)
        for _ in range(2):  # the second pass mends the first one's rounding
            equality_residual = equality_side - equalities @ x
            side = dual @ self._matrix + (equality_dual + self._stiffness * equality_residual) @ equalities - dual_side
            free = self._divided(side)
            multipliers = self._schur_inverse @ (equality_residual - equalities @ free)
            free += self._by_equality @ multipliers
            x = x + free
            equality_dual = equality_dual + multipliers
            dual = dual - self._matrix @ free
        gap = solver.targets @ equality_dual - solver.cost @ x - self._offset @ dual
        return _Point(x, aim - dual, dual, equality_dual, 0.0, 0.0), float(gap)
