"""The dense interior-point method beside Clarabel."""

import threading

import numpy as np
import pytest

from beamwright.synthesis.numerics.cones import solve
from beamwright.synthesis.numerics.cones.interior_point import solve_dense
from beamwright.synthesis.numerics.cones.program import Program


def minimax(seed, complex_share):
    rng = np.random.default_rng(seed)
    program, size = Program(8), (40, 8)
    program.magnitudes(rng.normal(size=size) + 1j * rng.normal(size=size) * (rng.random((40, 1)) < complex_share), 1, 0)
    program.magnitudes(1e5 * (rng.normal(size=(1, 8)) + 1j * rng.normal(size=(1, 8))), 0, 1)  # a deep null
    program.equal(np.ones((2, 8)), 1)  # twice, as mirrored nulls give
    return program


@pytest.mark.parametrize("complex_share", [0, 0.5, 1])
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_and_its_multipliers(seed, complex_share):
    program = minimax(seed, complex_share)
    ours, theirs = solve_dense(program, threading.Event()), solve.solve_with_clarabel(program, threading.Event())
    assert ours.variables == pytest.approx(theirs.variables, abs=1e-3)
    assert ours.variables[-1] == pytest.approx(theirs.variables[-1], rel=1e-5)
    assert ours.duals == pytest.approx(theirs.duals, abs=2e-3)


def test_an_infeasible_program_is_proven_so():
    program = minimax(0, 0.5)
    program.magnitudes(np.eye(8) + 0j, 0, 0.1)  # eight of these cannot add up to 1
    assert solve_dense(program, threading.Event()).variables is None


def test_clarabel_takes_what_the_dense_method_cannot():
    program = Program(3)
    program.magnitudes(np.array([[1 + 0j, 0, 0]]), 1, 0)
    program.equal(np.array([[1.0, 0, 0]]), 2)  # the other two variables are in no rule
    assert solve_dense(program, threading.Event()) is None
    assert solve.solve(program, threading.Event()).variables[-1] == pytest.approx(2)
