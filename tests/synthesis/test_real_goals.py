"""Masks, element patterns, bands, scan ranges and tolerances, against dense sampling and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, linprog

from beamwright.client import (
    Direction,
    ElementPattern,
    Goal,
    Grid,
    InvalidInputError,
    Line,
    Mask,
    Null,
    Ring,
    Search,
    States,
    Tolerances,
)
from support import reference
from support.reference import unit
from support.rigs import ROOT, line_rig

COSINE = ElementPattern(cosine_exponent=1.5)


def line_db(design, angles, theta, scale=1.0, exponent=0.0, steered=None):
    """Levels on a line's cut, at `scale` times the frequency, after steering from `theta` to `steered`."""
    steered, points = theta if steered is None else steered, design.positions_wl
    weights = design.weights * np.exp(-2j * np.pi * points @ (unit(steered) - unit(theta)))
    element = 20 * exponent * np.log10(np.cos(np.radians(angles)) / np.cos(np.radians(steered)))
    return reference.levels_db(scale * points, weights, unit(angles), unit(steered)) + element


def outside(theta, half_width, count=4000):
    return np.r_[np.linspace(-90, theta - half_width, count), np.linspace(theta + half_width, 90, count)]


def real_rows(count, angles, theta, scale=1.0, exponent=0.0):
    """A conjugate-symmetric taper's real field, for a half-wave line."""
    phases = np.outer(
        scale * np.sin(np.radians(angles)) - np.sin(np.radians(theta)), np.pi * (np.arange(count) - (count - 1) / 2)
    )
    return (np.cos(phases) + np.sin(phases)) * (np.cos(np.radians(np.atleast_1d(angles))) ** exponent)[:, None]


def lowest_level_db(lobes, limits):
    """Each item is (rows, their beam's row, ceilings). Bisection on a dense linear program."""

    def slack(level_db):
        blocks = [(rows, beam, 10 ** (level_db / 20)) for rows, beam in lobes] + limits
        matrix = np.concatenate(
            [sign * rows / np.reshape(top, (-1, 1)) - beam for rows, beam, top in blocks for sign in (1, -1)]
        )
        cost, beam = np.r_[np.zeros(matrix.shape[1]), 1], np.c_[lobes[0][1], 0]
        return linprog(
            cost, np.c_[matrix, -np.ones(len(matrix))], np.zeros(len(matrix)), beam, [1], bounds=(None, None)
        ).fun

    return brentq(slack, -60, -3, xtol=0.005)


def test_the_masked_line_is_optimal_and_holds_between_samples(client):
    design = client.synthesize(ROOT / "examples/mask-and-nulls.toml")
    sector, beam = np.linspace(-90, 21, 20_000), real_rows(51, [25], 25)
    margin = (np.interp(sector, (-90, 21), (-50, -30)) - line_db(design, sector, 25)).min()
    depths = [
        line_db(design, np.linspace(theta - half, theta + half, 999), 25).max()
        for theta, half in ((-45, 1), (-35, 1), (40, 0))
    ]
    assert design.goal_met and design.metrics.mask_margins_db == pytest.approx([margin], abs=1e-3)
    assert design.metrics.null_margins_db == pytest.approx(-70 - np.array(depths), abs=1e-3)
    sector, quiet = sector[::40], np.r_[-46:-44:30j, -36:-34:30j, 40]
    limits = [
        (real_rows(51, sector, 25), beam, 10 ** (np.interp(sector, (-90, 21), (-50, -30)) / 20)),
        (real_rows(51, quiet, 25), beam, 10**-3.5),
    ]
    optimum = lowest_level_db([(real_rows(51, outside(25, 4, 500), 25), beam)], limits)
    assert (design.metrics.peak_sidelobe_db, design.bound_db) == pytest.approx((optimum, optimum), abs=0.1)


def test_a_band_with_an_element_pattern_is_optimal(client):
    design, scales = client.synthesize(ROOT / "examples/wideband-patches.toml"), np.linspace(0.97, 1.03, 31)
    lobes = [line_db(design, outside(30, 9), 30, scale, 1.2).max() for scale in scales]
    depths = [line_db(design, [-20], 30, scale, 1.2)[0] for scale in np.linspace(0.97, 1.03, 601)]
    metrics = design.metrics
    assert design.goal_met and (metrics.peak_sidelobe_db, metrics.null_depths_db[0]) == pytest.approx(
        (max(lobes), max(depths)), abs=0.005
    )

    def rows(angles, scale):
        return real_rows(24, angles, 30, scale, 1.2), real_rows(24, [30], 30, scale, 1.2)

    optimum = lowest_level_db(
        [rows(outside(30, 9, 300), s) for s in (0.97, 1, 1.03)], [(*rows([-20], s), 1e-3) for s in scales]
    )
    assert (metrics.peak_sidelobe_db, design.bound_db) == pytest.approx((optimum, optimum), abs=0.1)


def test_a_scan_range_with_an_element_pattern_is_optimal(client):
    design = client.optimize_weights(Line(16, element=COSINE), goal=Goal(main_lobe_half_width_deg=10, scan_deg=40))

    def away(steered, count):
        sines = np.sin(np.radians(steered)) + np.array([-1, 1]) * np.sin(np.radians(10))
        return np.degrees(np.arcsin(np.r_[np.linspace(-1, sines[0], count), np.linspace(sines[1], 1, count)]))

    worst = max(line_db(design, away(s, 2000), 0, exponent=1.5, steered=s).max() for s in np.linspace(-40, 40, 41))
    lobes = [(real_rows(16, away(s, 150), s, 1, 1.5), real_rows(16, [s], s, 1, 1.5)) for s in (-40, -30, 0, 30, 40)]
    assert design.metrics.peak_sidelobe_db == pytest.approx(worst, abs=0.005)
    assert (worst, design.bound_db) == pytest.approx([lowest_level_db(lobes, [])] * 2, abs=0.1)


def test_squint_and_its_loss_in_closed_form(client):
    metrics = client.evaluate(Line(40, frequency_hz=1e9), goal=Goal(beam=Direction(45), bandwidth_hz=4e7)).metrics
    slip = np.pi / 2 * 0.02 * np.sin(np.pi / 4)
    assert metrics.squint_deg == pytest.approx(np.degrees(np.arcsin(np.sin(np.pi / 4) / 0.98)) - 45, abs=1e-3)
    assert metrics.gain_loss_db == pytest.approx(-20 * np.log10(np.sin(40 * slip) / (40 * np.sin(slip))))
    assert metrics.worst_frequency_hz in (pytest.approx(0.98e9), pytest.approx(1.02e9))


def test_a_grids_scan_finds_the_grating_lobe_just_entering(client):
    design = client.evaluate(
        Grid(8, 8, 0.7, 0.5), goal=Goal(beam=Direction(1, 10), main_lobe_half_width_deg=17, scan_deg=20)
    )
    reach = np.sin(np.radians(20 + np.cos(np.radians(10))))
    slip = np.pi * 0.7 * (1 + reach)
    assert design.metrics.peak_sidelobe_db == pytest.approx(
        20 * np.log10(abs(np.sin(8 * slip) / (8 * np.sin(slip)))), abs=0.03
    )


def test_a_sparse_line_scans_with_no_grating_lobe(client):
    goal = Goal(main_lobe_half_width_deg=2.5, scan_deg=45)
    design = client.optimize_positions(
        Line(32), aperture_wl=28, keep_ends=True, goal=goal, search=Search(max_evaluations=5000)
    )
    offsets = np.linspace(np.sin(np.radians(2.5)), 1 + np.sin(np.pi / 4), 20_000)
    level = 20 * np.log10(abs(np.exp(2j * np.pi * np.outer(offsets, design.positions_wl[:, 0])).mean(axis=1)).max())
    assert design.metrics.peak_sidelobe_db == pytest.approx(level, abs=0.005) and level < -12
    assert client.evaluate(Line(32, 28 / 31), goal=goal).metrics.peak_sidelobe_db == pytest.approx(0, abs=1e-4)


def test_cones_and_bands_on_a_grid_and_a_sector_across_a_rings_seam(client):
    goal = Goal(
        main_lobe_half_width_deg=25, nulls=[Null(50, 70, depth_db=-45, width_deg=14)], masks=[Mask(60, 90, -24, -30)]
    )
    design = client.optimize_weights(Grid(6, 6), "complex", goal=goal)
    theta, phi = (axis.ravel() for axis in np.meshgrid(np.linspace(40, 90, 501), np.arange(0, 360, 0.25)))
    levels = reference.levels_db(design.positions_wl, design.weights, unit(theta, phi), unit(0))
    depth = levels[unit(theta, phi) @ unit(50, 70) >= np.cos(np.radians(7))].max()
    margin = (np.interp(theta, (60, 90), (-24, -30)) - levels)[theta >= 60].min()
    assert design.goal_met and (design.metrics.null_depths_db[0], design.metrics.mask_margins_db[0]) == pytest.approx(
        (depth, margin), abs=0.03
    )
    ring = client.evaluate(Ring(12, 1), goal=Goal(beam=Direction(phi_deg=150), masks=[Mask(340, 30, -10, -20)]))
    sector = np.linspace(-20, 30, 5000)
    margin = (
        np.linspace(-10, -20, 5000)
        - reference.levels_db(ring.positions_wl, ring.weights, unit(90, sector), unit(90, 150))
    ).min()
    assert ring.metrics.mask_margins_db[0] == pytest.approx(margin, abs=1e-3) and "exceeded by" in ring.misses[0]


@pytest.mark.parametrize("kind", ["thinning", "positions", "phase", "states", "imea"])
@pytest.mark.long
def test_everything_at_once_for_every_kind_of_problem(client, kind):
    line = Line(48 if kind == "thinning" else 24, frequency_hz=1e9, element=COSINE)
    goal = Goal(
        beam=Direction(10),
        main_lobe_half_width_deg=7,
        bandwidth_hz=2e7,
        scan_deg=10,
        masks=[Mask(40, 70, -27, -30)],
        nulls=[Null(-25, depth_db=-36, width_deg=2)],
    )
    few, many = (
        Search(max_evaluations=2500),
        Search(method="imea" if kind == "imea" else "auto", max_evaluations=60_000),
    )
    design = {
        "thinning": lambda: client.thin(line, 36, goal=goal, search=replace(many, max_evaluations=600_000)),
        "positions": lambda: client.optimize_positions(line, aperture_wl=13, min_gap_wl=0.3, goal=goal, search=few),
        "phase": lambda: client.optimize_weights(line, "phase", goal=goal, search=few),
        "states": lambda: client.optimize_weights(line, "complex", states=States(6, 0.5, 31.5), goal=goal, search=many),
        "imea": lambda: client.optimize_weights(line, symmetric=True, goal=goal, search=many),
    }[kind]()
    assert design.goal_met and not client.evaluate(line, goal=goal).goal_met
    for scale in np.linspace(0.99, 1.01, 5):
        assert line_db(design, np.linspace(-26, -24, 200), 10, scale, 1.5).max() <= -36
        assert (line_db(design, np.linspace(40, 70, 2000), 10, scale, 1.5) <= np.linspace(-27, -30, 2000)).all()
        assert line_db(design, outside(10, 7), 10, scale, 1.5).max() <= design.metrics.peak_sidelobe_db + 1e-6


@pytest.mark.parametrize("exponent", [0, 0.5, 1, 6])
def test_a_cosine_elements_directivity_and_scan_loss(client, exponent):
    metrics = client.evaluate(
        Line(1, element=ElementPattern(cosine_exponent=exponent)), goal=Goal(beam=Direction(30))
    ).metrics
    loss_db = -20 * exponent * np.log10(np.cos(np.pi / 6))
    assert (metrics.scan_loss_db, metrics.directivity_dbi) == pytest.approx(
        (loss_db, 10 * np.log10(4 * exponent + 2) - loss_db), abs=1e-3
    )


def test_a_grating_lobe_that_the_element_lifts_is_still_not_the_beam(client):
    metrics = client.evaluate(Line(16, 1.0, element=COSINE), goal=Goal(beam=Direction(60))).metrics
    assert metrics.peak.theta_deg == pytest.approx(60, abs=1.5) and metrics.peak_sidelobe_db > 8
    assert [round(lobe.theta_deg, 1) for lobe in metrics.grating_lobes] == [-7.7]


def test_the_simulated_array_has_the_element_pattern(serve):
    rig = line_rig(probe={"driver": "simulated"})
    rig["array"]["element"] = {"cosine_exponent": 2}
    array = serve(rig).array()
    array.steer(60)
    reading = array.measure(60)
    assert (reading.power_db[0], reading.predicted_db[0]) == pytest.approx([40 * np.log10(0.5)] * 2, abs=1e-4)


def test_tolerances_against_closed_forms(client):
    goal = Goal(nulls=[Null(30, depth_db=-40)])
    report = client.evaluate(
        Line(32), goal=goal, tolerances=Tolerances(gain_error_db=0.4343, phase_error_deg=2.865, trials=800)
    ).tolerance_report
    mean_power = 2 * 0.05**2 / 32  # in a perfect null the errors' field is Rayleigh
    expected = 10 * np.log10(-mean_power * np.log(1 - report.percents / 100))
    assert report.null_depths_db[1:4, 0] == pytest.approx(expected[1:4], abs=0.6)
    assert report.share_meeting_goal == pytest.approx(1 - np.exp(-1e-4 / mean_power), abs=0.05)
    failing = client.evaluate(
        Line(8), goal=Goal(max_gain_loss_db=0.1), tolerances=Tolerances(failure_rate=0.05)
    ).tolerance_report
    assert failing.share_meeting_goal == pytest.approx(0.95**8, abs=0.05) and failing.peak_sidelobes_db[
        0
    ] == pytest.approx(-12.8, abs=0.01)


@pytest.mark.parametrize(
    ("goal", "field"),
    [
        (Goal(masks=[Mask(-10, 10, -20)]), "goal.masks[0]"),
        (Goal(masks=[Mask(50, 40, -20)]), "goal.masks[0]"),
        (Goal(nulls=[Null(20, depth_db=-40, width_deg=40)]), "goal.nulls[0]"),
        (Goal(bandwidth_hz=1e6), "frequency_hz"),
        (Goal(beam=Direction(50), scan_deg=45), "goal.scan_deg"),
        (Goal(scan_deg=5, objective="mean_power"), "goal.objective"),
    ],
)
def test_contradictions_are_named(client, goal, field):
    with pytest.raises(InvalidInputError) as caught:
        client.optimize_weights(Line(16), goal=goal)
    assert caught.value.field == field
