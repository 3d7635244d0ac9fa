import numpy as np
import pytest

from beamwright.client import Direction, Goal, Line, Null, Ring, Search
from beamwright.synthesis.design import resolve
from beamwright.synthesis.methods.descent import Descent
from beamwright.synthesis.problems.positions import PositionsProblem
from beamwright.synthesis.problems.smooth import PhaseModel, PositionsModel
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.spec import Spec
from support import reference

BRIEF = Search(max_evaluations=8000)


def test_a_small_problem_against_brute_force(client):
    goal = Goal(main_lobe_half_width_deg=14)
    design = client.optimize_positions(
        Line(6), aperture_wl=4, min_gap_wl=0.3, symmetric=True, keep_ends=True, goal=goal, search=BRIEF
    )
    inner, outer = np.meshgrid(np.arange(0.15, 1.4, 0.004), np.arange(0.45, 1.7, 0.004))
    x = np.c_[inner.ravel(), outer.ravel(), np.full(inner.size, 2)][(outer - inner).ravel() >= 0.3]
    u = np.linspace(np.sin(np.radians(14)), 1, 150)
    best = 20 * np.log10(abs(np.cos(2 * np.pi * x[..., None] * u).mean(axis=1)).max(axis=1).min())
    assert design.metrics.peak_sidelobe_db == pytest.approx(best, abs=0.08)


def test_a_steered_line_with_a_deep_null(client):
    goal = Goal(beam=Direction(20), main_lobe_half_width_deg=8, nulls=[Null(-15, depth_db=-90)])
    design = client.optimize_positions(Line(16), aperture_wl=9, min_gap_wl=0.35, goal=goal, search=BRIEF)
    points = design.positions_wl
    assert design.goal_met and np.diff(points[:, 0]).min() > 0.35 - 1e-9 and np.ptp(points[:, 0]) < 9 + 1e-9
    assert reference.line_sidelobe_db(points, design.weights, 20, 8) < -16
    assert client.evaluate(design).metrics.null_depths_db[0] < -90


@pytest.mark.parametrize(("count", "symmetric"), [(12, False), (12, True), (11, True)])
def test_a_ring_keeps_its_chords(client, count, symmetric):
    goal = Goal(beam=Direction(phi_deg=40), main_lobe_half_width_deg=12)
    design = client.optimize_positions(Ring(count, 2), symmetric=symmetric, goal=goal, search=BRIEF)
    turned = design.positions_wl @ [1, 1j, 0] * np.exp(-1j * np.radians(40))
    assert abs(turned) == pytest.approx(np.full(count, 2)) and abs(turned - np.roll(turned, 1)).min() > 0.5 - 1e-9
    assert not symmetric or np.sort(turned.imag) == pytest.approx(np.sort(-turned.imag), abs=1e-9)
    assert design.metrics.peak_sidelobe_db < -8


@pytest.mark.parametrize("objective", ["peak", "mean_power"])
@pytest.mark.parametrize(
    "table",
    [
        {"array": {"linear": {"elements": 9, "spacing_wl": 0.8}}, "positions": {}},
        {"array": {"circular": {"elements": 8, "radius_wl": 1.5}}, "positions": {}},
        {"array": {"planar": {"columns": 3, "rows": 4}}, "weights": {"control": "phase", "symmetric": True}},
    ],
)
def test_the_gradient_matches_finite_differences(table, objective):
    null = {"phi_deg": 100} if "circular" in table["array"] else {"theta_deg": 50}
    goal = {"main_lobe_half_width_deg": 15, "nulls": [{**null, "depth_db": -60}], "max_gain_loss_db": 0.01}
    spec, layout = resolve(Spec.model_validate({**table, "goal": {**goal, "objective": objective}}))
    problem = (PositionsProblem if spec.positions else WeightsProblem)(spec, layout)
    model = (PositionsModel if spec.positions else PhaseModel)(problem)
    descent, x = Descent(problem, model), model.draw(np.random.default_rng(1)) + 0.1
    steps = 1e-6 * np.eye(len(x))
    expected = [(descent.smooth_cost(x + s, 8, 10)[0] - descent.smooth_cost(x - s, 8, 10)[0]) / 2e-6 for s in steps]
    assert descent.smooth_cost(x, 8, 10)[1] == pytest.approx(expected, abs=1e-5)
    rows = problem.null_offsets
    changes = [(model.pose(x + s).field(rows) - model.pose(x - s).field(rows))[0] / 2e-6 for s in steps]
    assert model.pose(x).jacobian(rows)[0] == pytest.approx(changes, abs=1e-5)
