from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.signal import windows

from beamwright.client import Direction, Goal, Grid, Line, Null, Ring, Search
from support import reference
from support.reference import unit


def chebyshev_db(count, half_width_deg):
    return -20 * np.log10(np.cosh((count - 1) * np.arccosh(1 / np.cos(np.pi / 2 * np.sin(np.radians(half_width_deg))))))


def polygon_optimum_db(design, directions, beam, nulls, ceiling, least_beam_field):
    """The same problem as a dense linear program, with 48-sided polygons for circles."""
    points = design.positions_wl[design.on]
    turns = np.exp(2j * np.pi * np.arange(48) / 48)[:, None, None]

    def real(rows):
        turned = (turns * rows).reshape(-1, len(points))
        return np.c_[turned.real, -turned.imag]

    sides, quiet, toward = (np.exp(2j * np.pi * np.atleast_2d(each) @ points.T) for each in (directions, nulls, beam))
    blocks = [(real(sides), -1, 0), (real(quiet), 0, ceiling), (real(np.eye(len(points))), 0, 1 / least_beam_field)]
    result = linprog(
        np.r_[np.zeros(2 * len(points)), 1],
        np.concatenate([np.c_[rows, np.full(len(rows), level)] for rows, level, _ in blocks]),
        np.concatenate([np.full(len(rows), limit) for rows, _, limit in blocks]),
        np.c_[toward.real, -toward.imag, 0],
        [1],
        bounds=(None, None),
    )
    return 20 * np.log10(result.fun)


@pytest.mark.parametrize("control", ["amplitude", "complex"])
@pytest.mark.parametrize(("count", "half_width"), [(20, 10), (33, 4), (24, 17)])
def test_the_optimum_with_no_nulls_is_chebyshevs(client, control, count, half_width):
    design = client.optimize_weights(Line(count), control, goal=Goal(main_lobe_half_width_deg=half_width))
    optimum = chebyshev_db(count, half_width)
    assert optimum - 0.01 < design.bound_db <= optimum <= design.metrics.peak_sidelobe_db < optimum + 0.01
    assert design.algorithm == "cone program"


def test_failures_nulls_and_gain_loss_against_a_linear_program(client):
    goal = Goal(beam=Direction(15), main_lobe_half_width_deg=13, nulls=[Null(-30, depth_db=-50)], max_gain_loss_db=2.5)
    design = client.optimize_weights(Line(12, failed=[2]), "complex", goal=goal)
    angles = np.r_[np.linspace(-90, 2, 130), np.linspace(28, 90, 80)]
    optimum = polygon_optimum_db(design, unit(angles), unit(15), unit(-30), 10**-2.5, 12 / 10 ** (2.5 / 20))
    assert design.goal_met and not design.on[2] and design.metrics.gain_loss_db == pytest.approx(2.5, abs=1e-3)
    assert design.metrics.peak_sidelobe_db == pytest.approx(optimum, abs=0.08)


@pytest.mark.parametrize("layout", [Grid(5, 4), Ring(16, 1.2), Ring(15, 1.2)])
def test_other_layouts_reach_their_bound(client, layout):
    beam = Direction(20, 40) if isinstance(layout, Grid) else Direction(phi_deg=350)
    design = client.optimize_weights(layout, "complex", goal=Goal(beam=beam, main_lobe_half_width_deg=32))
    assert design.bound_db <= design.metrics.peak_sidelobe_db < min(design.bound_db + 0.02, -15)


def test_mean_power_against_its_closed_form(client):
    goal = Goal(beam=Direction(20), main_lobe_half_width_deg=9, objective="mean_power")
    design = client.optimize_weights(Line(14, failed=[3]), "complex", goal=goal)
    points, angles = design.positions_wl[design.on], np.arange(-89.995, 90, 0.01)
    rows = np.exp(2j * np.pi * unit(angles[abs(angles - 20) > 9]) @ points.T)
    beam = np.exp(2j * np.pi * unit(20) @ points.T)
    optimum = -10 * np.log10((beam @ np.linalg.solve(rows.conj().T @ rows / len(rows), beam.conj())).real)
    assert (design.metrics.mean_sidelobe_db, design.bound_db) == pytest.approx((optimum, optimum), abs=0.002)


def test_mean_power_on_a_hemisphere(client):
    design = client.evaluate(
        Grid(5, 4), goal=Goal(beam=Direction(60, 70), main_lobe_half_width_deg=35, objective="mean_power")
    )
    sky = unit(np.degrees(np.arccos(np.arange(0.001, 1, 0.002)))[:, None], np.arange(0, 360, 0.5)).reshape(-1, 3)
    sky = sky[sky @ unit(60, 70) < np.cos(np.radians(35))]
    expected = 10 * np.log10(np.mean(abs(reference.field(design.positions_wl, design.weights, sky) / 20) ** 2))
    assert design.metrics.mean_sidelobe_db == pytest.approx(expected, abs=0.01)


def test_an_impossible_goal_is_proved_so(client):
    goal = Goal(main_lobe_half_width_deg=5, sidelobe_db=-16, nulls=[Null(t, depth_db=-100) for t in (50, 45, 40)])
    design = client.optimize_weights(Line(10), symmetric=True, goal=goal)
    assert design.misses[-1] == "no amplitudes can beat -2.97 dB with this main lobe and these nulls"
    assert not design.goal_met and design.metrics.null_depths_db.max() < -99.999


def test_more_nulls_than_freedom_is_named(client):
    nulls = [Null(theta, depth_db=-80) for theta in (25, 35, 45, 60, 75)]
    design = client.optimize_weights(Line(6), symmetric=True, goal=Goal(main_lobe_half_width_deg=20, nulls=nulls))
    assert "no amplitudes can meet the nulls" in design.misses[-1] and "5 conditions on 2 free" in design.misses[-1]
    assert design.bound_db is None


def test_superdirective_weights_are_guarded_against_unless_allowed(client):
    guarded = client.optimize_weights(Line(12, 0.2), "complex", goal=Goal(main_lobe_half_width_deg=15))
    allowed = client.optimize_weights(
        Line(12, 0.2), "complex", goal=Goal(main_lobe_half_width_deg=15, max_gain_loss_db=40)
    )
    assert guarded.spec["goal"]["max_gain_loss_db"] == 12 and guarded.metrics.gain_loss_db < 12.001
    assert "superdirective" in guarded.notes[0]
    assert allowed.metrics.gain_loss_db > 39 and allowed.metrics.peak_sidelobe_db < guarded.bound_db - 1


def test_a_large_loss_that_is_not_superdirective_is_kept_with_a_warning(client):
    design = client.optimize_weights(Line(64), "complex", goal=Goal(main_lobe_half_width_deg=1))
    assert design.metrics.peak_sidelobe_db == pytest.approx(chebyshev_db(64, 1), abs=0.01)
    assert design.metrics.gain_loss_db > 12 and "gain loss is large" in design.notes[0]


def least_mean_db(points, beam_deg, half_width_deg, nulls_deg):
    """SciPy's SLSQP over the phases, from uniform weights, with exact nulls."""
    angles = np.arange(-89.99, 90, 0.02)
    sides, quiet = (
        np.exp(2j * np.pi * (unit(each) - unit(beam_deg)) @ points.T)
        for each in (angles[abs(angles - beam_deg) > half_width_deg], nulls_deg)
    )
    gram = sides.conj().T @ sides / len(sides)

    def mean_db(phases):
        weights = np.exp(1j * phases)
        return 10 * np.log10((weights.conj() @ gram @ weights).real / abs(weights.sum()) ** 2)

    nulls = {"type": "eq", "fun": lambda phases: (quiet @ np.exp(1j * phases)).view(float)}
    start = np.random.default_rng(0).normal(0, 0.01, len(points))
    found = minimize(mean_db, start, method="SLSQP", constraints=nulls)
    assert found.success
    return found.fun


@pytest.mark.parametrize("objective", ["peak", "mean_power"])
def test_phase_only_weights(client, objective):
    nulls = [Null(-30, depth_db=-70), Null(12, depth_db=-70)]
    goal = Goal(beam=Direction(-10), main_lobe_half_width_deg=6, nulls=nulls, max_gain_loss_db=1, objective=objective)
    design = client.optimize_weights(Line(24), "phase", goal=goal, search=Search(max_evaluations=6000))
    uniform = client.evaluate(Line(24), goal=goal).metrics
    assert design.goal_met and design.algorithm == "gradient multistart"
    assert design.amplitudes == pytest.approx(np.ones(24))
    if objective == "peak":
        assert design.metrics.peak_sidelobe_db < uniform.peak_sidelobe_db - 1
    else:
        assert design.metrics.mean_sidelobe_db < least_mean_db(design.positions_wl, -10, 6, [-30, 12]) + 0.02
        free = replace(goal, nulls=[])  # which uniform weights can meet too
        design = client.optimize_weights(Line(24), "phase", goal=free, search=Search(max_evaluations=6000))
        assert design.metrics.mean_sidelobe_db <= uniform.mean_sidelobe_db + 1e-6


@pytest.mark.parametrize(
    ("taper", "window"),
    [("chebyshev", windows.chebwin(40, 30)), ("taylor", windows.taylor(40, 4, 30)), ("hamming", windows.hamming(40))],
)
def test_tapers_are_scipys(client, taper, window):
    design = client.optimize_weights(Line(40), taper=taper, goal=Goal(beam=Direction(20), sidelobe_db=-30))
    assert design.amplitudes == pytest.approx(window / window.max()) and design.goal_met
    assert design.metrics.peak.theta_deg == pytest.approx(20)


def test_kaiser_just_reaches_its_level_on_a_grid(client):
    design = client.optimize_weights(Grid(20, 12), taper="kaiser", goal=Goal(sidelobe_db=-35))
    assert -35.05 < design.metrics.peak_sidelobe_db <= -35
