from itertools import combinations

import numpy as np
import pytest

from beamwright.client import Custom, Direction, Goal, Grid, Line, Null, Ring, Search
from beamwright.synthesis.search.loop import Pool
from beamwright.synthesis.spec import Spec
from beamwright.synthesis.synthesize import synthesize
from support import reference
from support.reference import unit

METHODS = pytest.mark.parametrize("method", ["auto", "iga"])


def brief(method="auto", evaluations=20_000, **more):
    return Search(method=method, max_evaluations=evaluations, **more)


@METHODS
@pytest.mark.parametrize(("slots", "active"), [(40, 28), (41, 27)])
def test_every_rule_holds_on_a_line(client, method, slots, active):
    goal = Goal(beam=Direction(-20), main_lobe_half_width_deg=4.5)
    rules = {"symmetric": True, "keep_ends": True, "core_fraction": 0.3}
    design = client.thin(Line(slots, failed=[5]), active, **rules, goal=goal, search=brief(method))
    on, points = design.on, design.positions_wl
    assert on.sum() == active and (on == on[::-1]).all() and on[0] and not on[5]
    assert on[abs(points[:, 0]) <= 2.75].all()
    assert design.weights == pytest.approx(on * np.exp(-2j * np.pi * points @ unit(-20)))
    assert design.metrics.peak_sidelobe_db == pytest.approx(
        reference.line_sidelobe_db(points, design.weights, -20, 4.5), abs=0.003
    )


@METHODS
@pytest.mark.parametrize(("columns", "rows", "active"), [(8, 6, 28), (7, 7, 27), (7, 6, 26)])
def test_grids_are_symmetric_about_both_axes(client, method, columns, rows, active):
    design = client.thin(Grid(columns, rows), active, symmetric=True, keep_ends=True, search=brief(method))
    on = design.on.reshape(rows, columns)
    assert on.sum() == active and (on == on[::-1]).all() and (on == on[:, ::-1]).all() and on[0, 0]


@METHODS
def test_rings_triangles_and_solids(client, method):
    goal = Goal(beam=Direction(phi_deg=355), main_lobe_half_width_deg=14)
    ring = client.thin(Ring(30, 2), 20, goal=goal, search=brief(method))
    assert ring.metrics.peak_sidelobe_db == pytest.approx(
        reference.ring_sidelobe_db(ring.positions_wl, ring.weights, 355, 14), abs=0.003
    )
    assert ring.metrics.peak_sidelobe_db < -9  # the full ring has -7.9
    triangle = client.thin(Grid(6, 6, lattice="triangular"), 20, symmetric=True, search=brief(method))
    assert triangle.on.sum() == 20 and triangle.positions_wl[triangle.on].sum(axis=0) == pytest.approx(np.zeros(3))
    solid = Custom.from_positions(np.random.default_rng(0).uniform(0, 3, (30, 3)), "wl")
    assert client.thin(solid, 18, search=brief(method)).on.sum() == 18


@pytest.mark.parametrize(("theta_deg", "null_deg"), [(0, None), (35, None), (10, -30)])
def test_auto_finds_the_optimum_of_a_small_problem(client, theta_deg, null_deg):
    x = np.arange(14) * 0.5
    choices = np.array([[n in chosen for n in range(14)] for chosen in combinations(range(14), 9)])
    angles = np.r_[np.linspace(-90, theta_deg - 14, 900), np.linspace(theta_deg + 14, 90, 900)]

    def levels(angles_deg):
        offsets = np.sin(np.radians(angles_deg)) - np.sin(np.radians(theta_deg))
        return 20 * np.log10(abs(choices @ np.exp(2j * np.pi * np.outer(x, offsets))).max(axis=1) / 9)

    nulls = [] if null_deg is None else [Null(null_deg, depth_db=-32)]
    allowed = levels([null_deg]) < -32 if nulls else slice(None)
    goal = Goal(beam=Direction(theta_deg), main_lobe_half_width_deg=14, nulls=nulls)
    design = client.thin(Line(14), 9, goal=goal, search=brief(evaluations=10**9))
    assert design.goal_met and design.stop_reason == "completed"
    assert design.metrics.peak_sidelobe_db == pytest.approx(levels(angles)[allowed].min(), abs=0.01)


def test_auto_reaches_known_levels(client):
    line = client.thin(
        Line(100),
        80,
        symmetric=True,
        keep_ends=True,
        goal=Goal(main_lobe_half_width_deg=1.6),
        search=brief(evaluations=10**7),
    )
    grid = client.thin(
        Grid(16, 16), 128, symmetric=True, goal=Goal(main_lobe_half_width_deg=11), search=brief(evaluations=3 * 10**6)
    )
    assert line.metrics.peak_sidelobe_db < -21.2 and grid.metrics.peak_sidelobe_db < -21.7


def test_nulls_on_a_steered_grid(client):
    goal = Goal(beam=Direction(20, 30), nulls=[Null(40, 200, depth_db=-50), Null(60, 90, depth_db=-50)])
    design = client.thin(Grid(12, 12), 80, goal=goal, search=brief(evaluations=10**6))
    depths = reference.levels_db(design.positions_wl, design.weights, unit([40, 60], [200, 90]), unit(20, 30))
    assert design.goal_met and depths.max() <= -50 and design.metrics.peak_sidelobe_db < -17


def iga_level_db(client, slots, active):
    goal = Goal(main_lobe_half_width_deg=250 / slots)
    design = client.thin(Line(slots), active, symmetric=True, keep_ends=True, goal=goal, search=brief("iga", 300_000))
    assert design.on[3 * slots // 10 : 7 * slots // 10].all()
    assert 80_000 < design.evaluations < 160_000  # the paper found about half to be duplicates
    return client.evaluate(Line(slots), design.weights).metrics.peak_sidelobe_db


@pytest.mark.parametrize(
    ("slots", "active", "printed_db"), [(100, 80, -20.24), (100, 70, -19), (100, 60, -18.4), (200, 120, -20)]
)
def test_iga_reaches_its_papers_levels(client, slots, active, printed_db):
    assert iga_level_db(client, slots, active) < printed_db + 0.1  # one seed


def test_iga_misses_its_papers_level_for_160_of_200_as_the_manual_says_and_auto_reaches_it(client):
    assert -22.4 < iga_level_db(client, 200, 160) < -21.5
    goal = Goal(main_lobe_half_width_deg=0.8, sidelobe_db=-22.4)
    search = brief(evaluations=10**9, stop_at_goal=True)
    assert client.thin(Line(200), 160, symmetric=True, keep_ends=True, goal=goal, search=search).goal_met


def test_a_missing_half_width_is_derived_and_reported(client):
    design = client.thin(Line(100), 70, search=brief())
    assert design.spec["goal"]["main_lobe_half_width_deg"] == pytest.approx(1.4 * np.degrees(np.arcsin(0.02)), rel=0.02)
    assert "derived" in design.notes[0]


@METHODS
@pytest.mark.parametrize("array", [{"linear": {"elements": 90}}, {"planar": {"columns": 9, "rows": 10}}])
@pytest.mark.long
def test_a_seed_repeats_on_any_number_of_threads(method, array):
    def run(threads, seed):
        search = {"method": method, "seed": seed, "max_evaluations": 30_011}
        design = synthesize(
            Spec.model_validate({"array": array, "thinning": {"active": 50}, "search": search}), Pool(threads)
        )
        assert design.evaluations == 30_011
        return design.excitation.weights.tolist()

    assert run(1, 7) == run(2, 7) == run(5, 7) != run(2, 8)


@METHODS
@pytest.mark.parametrize("active", [1, 11, 12])
def test_problems_with_little_or_no_choice_end_by_themselves(client, method, active):
    design = client.thin(Line(12), active, search=brief(method, 10**9))
    assert design.on.sum() == active and design.stop_reason == "completed"


def test_stopping_at_the_goal(client):
    design = client.thin(Line(100), 70, goal=Goal(sidelobe_db=-18), search=Search(stop_at_goal=True, time_limit_s=100))
    assert design.stop_reason == "goal_met" and design.metrics.peak_sidelobe_db <= -18


def test_a_missed_goal_is_reported(client):
    design = client.thin(Line(40), 20, goal=Goal(sidelobe_db=-40, max_gain_loss_db=3), search=brief())
    assert not design.goal_met and "side lobe" in design.misses[0] and "6.02 dB" in design.misses[1]
