import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal.windows import chebwin

from beamwright.client import Custom, Direction, Goal, Grid, Line, Null, Ring
from beamwright.synthesis.model.far_field import ArrayFactor
from support import reference
from support.reference import unit


def toward(theta_deg=None, phi_deg=0.0, **goal):
    return Goal(beam=Direction(theta_deg, phi_deg), **goal)


def test_sixteen_uniform_elements(client):
    metrics = client.evaluate(Line(16)).metrics
    half_power_u = brentq(lambda u: (np.sin(8 * np.pi * u) / 16 / np.sin(np.pi * u / 2)) ** 2 - 0.5, 0.01, 0.1)
    assert metrics.peak_sidelobe_db == pytest.approx(-13.147, abs=0.001)
    assert abs(metrics.peak_sidelobe.theta_deg) == pytest.approx(10.313, abs=0.002)
    assert metrics.half_power_width_deg == pytest.approx(2 * np.degrees(np.arcsin(half_power_u)), abs=1e-3)
    assert metrics.first_null_width_deg == pytest.approx(2 * np.degrees(np.arcsin(1 / 8)), abs=1e-3)
    assert metrics.grating_lobes == []


def test_directivity_is_not_the_element_count(client):
    assert client.evaluate(Line(10, 0.25)).metrics.directivity_dbi == pytest.approx(7.13, abs=0.005)
    assert client.evaluate(Line(10, 0.5)).metrics.directivity_dbi == pytest.approx(10)


def test_directivity_matches_an_integral_over_the_sphere(client):
    rng = np.random.default_rng(3)
    points, weights = rng.uniform(0, 2, (9, 3)), rng.uniform(0.2, 1, 9) * np.exp(1j * rng.normal(size=9))
    cosines, shares = np.polynomial.legendre.leggauss(60)
    sphere = unit(np.degrees(np.arccos(cosines))[:, None], np.arange(0, 360, 3)).reshape(-1, 3)
    mean = (abs(reference.field(points, weights, sphere)) ** 2).reshape(60, -1).mean(axis=1) @ shares / 2
    expected = 10 * np.log10(abs(reference.field(points, weights, unit(20, 50))[0]) ** 2 / mean)
    design = client.evaluate(Custom.from_positions(points, "wl"), weights, goal=toward(20, 50))
    assert design.metrics.directivity_dbi == pytest.approx(expected, abs=1e-6)


def test_a_grating_lobe_is_not_taken_for_the_beam(client):
    metrics = client.evaluate(Line(8, 0.7), goal=toward(30)).metrics
    assert metrics.peak.theta_deg == pytest.approx(30)
    assert [round(lobe.theta_deg, 1) for lobe in metrics.grating_lobes] == [-68.2]
    assert metrics.peak_sidelobe_db == pytest.approx(0, abs=1e-6)


def test_grating_lobes_of_a_grid(client):
    lobes = client.evaluate(Grid(6, 6, 1.25, 1.25)).metrics.grating_lobes
    assert sorted(round(lobe.phi_deg) % 360 for lobe in lobes) == [0, 90, 180, 270]
    assert [lobe.theta_deg for lobe in lobes] == pytest.approx([np.degrees(np.arcsin(0.8))] * 4, abs=0.01)


def test_steering_toward_plus_x_delays_the_elements_there(client):
    weights = client.evaluate(Line(4), goal=toward(30)).weights
    assert np.angle(weights[1:] / weights[:-1], deg=True) == pytest.approx([-90] * 3)


def test_weights_of_the_wrong_sign_show_their_true_beam(client):
    backwards = np.exp(2j * np.pi * 0.5 * np.arange(16) * np.sin(np.radians(25)))
    metrics = client.evaluate(Line(16), backwards, goal=toward(25)).metrics
    assert metrics.peak.theta_deg == pytest.approx(-25, abs=1e-3)
    assert metrics.peak_sidelobe_db > 10


def test_weights_without_a_beam_are_judged_at_their_own(client):
    design = client.evaluate(Line(16), 3 * np.exp(-1j * np.pi * np.arange(16) * np.sin(np.radians(40))))
    assert design.spec["goal"]["beam"]["theta_deg"] == pytest.approx(40, abs=1e-3)
    assert design.metrics.peak_sidelobe_db == pytest.approx(-13.147, abs=0.001)
    assert design.amplitudes == pytest.approx(np.ones(16))


@pytest.mark.parametrize(("count", "level"), [(7, 50), (20, 60), (65, 90), (300, 45)])
def test_a_wide_main_lobes_flank_is_no_side_lobe(client, count, level):
    assert client.evaluate(Line(count), chebwin(count, level)).metrics.peak_sidelobe_db == pytest.approx(
        -level, abs=0.01
    )


def test_a_given_half_width_does_count_the_flank(client):
    design = client.evaluate(Line(16), goal=Goal(main_lobe_half_width_deg=3))
    expected = reference.levels_db(design.positions_wl, design.weights, unit(3), unit(0))[0]
    assert design.metrics.peak_sidelobe_db == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("phi_deg", [0, 0.4, 359.5, 180])
def test_a_rings_beam_across_the_seam(client, phi_deg):
    metrics = client.evaluate(Ring(64, 2), goal=toward(phi_deg=phi_deg)).metrics
    # A full ring's pattern is J0(4 pi R sin(phi / 2)).
    assert metrics.peak_sidelobe_db == pytest.approx(-7.899, abs=0.005)
    assert metrics.first_null_width_deg == pytest.approx(4 * np.degrees(np.arcsin(2.4048 / (8 * np.pi))), abs=0.005)
    assert (metrics.peak.theta_deg, metrics.peak.phi_deg) == pytest.approx((90, phi_deg))


@pytest.mark.parametrize("theta_deg", [80, 89.5, 90, -90])
def test_a_beam_near_endfire(client, theta_deg):
    metrics = client.evaluate(Line(10, 0.25), goal=toward(theta_deg)).metrics
    null_deg = np.degrees(np.arcsin(abs(np.sin(np.radians(theta_deg))) - 0.4))
    assert metrics.peak.theta_deg == pytest.approx(theta_deg, abs=1e-4)
    assert metrics.peak_sidelobe_db == pytest.approx(-12.966, abs=0.001)
    assert metrics.first_null_width_deg == pytest.approx(2 * (90 - null_deg), abs=0.01)


def test_rows_and_columns_are_not_swapped(client):
    metrics = client.evaluate(Grid(columns=16, rows=4)).metrics
    assert metrics.first_null_width_deg == pytest.approx(2 * np.degrees(np.arcsin(1 / 8)), abs=0.01)
    assert metrics.cross_first_null_width_deg == pytest.approx(60, abs=0.01)
    assert metrics.peak_sidelobe_db == pytest.approx(-11.303, abs=0.001)  # a 4-element line's
    assert round(metrics.peak_sidelobe.phi_deg) in (90, 270)


def test_a_tapered_steered_grid_has_its_tapers_level(client):
    steered = client.evaluate(Grid(14, 10), goal=toward(15, 200)).weights
    weights = steered * np.outer(chebwin(10, 48), chebwin(14, 55)).ravel()
    assert client.evaluate(Grid(14, 10), weights, goal=toward(15, 200)).metrics.peak_sidelobe_db == pytest.approx(
        -48, abs=0.01
    )


@pytest.mark.parametrize(("seed", "height_wl"), list(enumerate([0, 0, 0.05, 0.8, 2.5])))
def test_random_skies_match_brute_force(client, seed, height_wl):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1, (14, 3)) * [4, 3, height_wl]
    theta, phi, half_width = rng.uniform(0, 80), rng.uniform(0, 360), rng.uniform(12, 30)
    weights = rng.uniform(0.3, 1, 14) * np.exp(-2j * np.pi * points @ unit(theta, phi))
    goal = toward(theta, phi, main_lobe_half_width_deg=half_width)
    found = client.evaluate(Custom.from_positions(points, "wl"), weights, goal=goal).metrics
    expected = reference.sky_sidelobe_db(points, weights, unit(theta, phi), half_width)
    assert expected - 1e-4 <= found.peak_sidelobe_db <= expected + 0.01
    where = unit(found.peak_sidelobe.theta_deg, found.peak_sidelobe.phi_deg)
    assert reference.levels_db(points, weights, where, unit(theta, phi))[0] == pytest.approx(
        found.peak_sidelobe_db, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_lines_match_brute_force(client, seed):
    rng = np.random.default_rng(seed)
    count, theta, half_width = int(rng.integers(3, 60)), rng.uniform(-88, 88), rng.uniform(1, 30)
    goal = toward(theta, main_lobe_half_width_deg=half_width)
    line = Line(count, rng.uniform(0.2, 0.9))
    weights = (
        client.evaluate(line, goal=goal).weights * rng.uniform(0, 1, count) * np.exp(0.3j * rng.normal(size=count))
    )
    design = client.evaluate(line, weights, goal=goal)
    expected = reference.line_sidelobe_db(design.positions_wl, weights, theta, half_width)
    assert design.metrics.peak_sidelobe_db == pytest.approx(expected, abs=0.003)


def test_null_depths_and_misses(client):
    design = client.evaluate(
        Line(4), goal=Goal(nulls=[Null(30, depth_db=-80), Null(45, depth_db=-40)], sidelobe_db=-11)
    )
    assert design.metrics.null_depths_db[0] == -300
    assert design.metrics.null_depths_db[1] == pytest.approx(
        reference.levels_db(design.positions_wl, np.ones(4), unit(45), unit(0))[0]
    )
    assert not design.goal_met and len(design.misses) == 1 and "null at theta 45" in design.misses[0]


def test_one_element_has_no_side_lobes_or_width(client):
    metrics = client.evaluate(Line(1)).metrics
    assert (metrics.peak_sidelobe_db, metrics.peak_sidelobe, metrics.half_power_width_deg) == (-300, None, None)


def test_patterns_for_plotting(client):
    design = client.evaluate(Grid(5, 3), goal=toward(20, 60))
    thetas, phis = np.linspace(0, 90, 7), np.linspace(0, 350, 11)
    expected = reference.levels_db(
        design.positions_wl, design.weights, unit(thetas[:, None], phis).reshape(-1, 3), unit(20, 60)
    )
    assert client.pattern(design, thetas, phis).level_db == pytest.approx(expected.reshape(7, 11), abs=1e-6)
    cut = client.pattern(design)
    assert cut.phi_deg.tolist() == [60] and cut.theta_deg[cut.level_db.argmax()] == 20


@pytest.mark.parametrize("extents", [(300, 0, 0), (30, 20, 0), (12, 12, 1)])
def test_the_fft_route_matches_direct_sums(extents):
    rng = np.random.default_rng(0)
    points, weights = rng.uniform(0, 1, (4000, 3)) * extents, rng.uniform(size=4000) + 0j
    directions = unit(rng.uniform(0, 90, 20_000), rng.uniform(0, 360, 20_000))
    found = np.sqrt(ArrayFactor(points, weights).power_many(directions))[:300]
    error = abs(found - abs(reference.field(points, weights, directions[:300]))).max()
    assert error < 1e-8 * weights.real.sum()


def test_the_promised_size_is_evaluated(client):
    metrics = client.evaluate(Grid(256, 256), goal=toward(20, 45)).metrics
    assert metrics.peak_sidelobe_db == pytest.approx(-13.261, abs=0.002)
