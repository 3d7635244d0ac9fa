import numpy as np
import pytest

from beamwright.client import Direction, Goal, Line, Null, Ring, Search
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
