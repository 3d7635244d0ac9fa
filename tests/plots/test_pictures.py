"""Pictures are checked by the data that they draw."""

import json
import threading

import numpy as np
import pytest
from matplotlib.figure import Figure

from beamwright.client import Design, Direction, Goal, Grid, InvalidInputError, Line, Mask, Measurement, Null, Ring
from support.commands import call
from support.reference import levels_db, unit
from support.rigs import line_rig

THINNING = {"array": {"linear": {"elements": 40}}, "thinning": {"active": 28}, "search": {"max_evaluations": 20_000}}


def drawn(figure):
    return {line.get_label(): line.get_xydata() for line in figure.axes[0].lines}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


@pytest.fixture(scope="module")
def line(client):
    masks, nulls = [Mask(-90, -30, -40, -20)], [Null(50, depth_db=-45, width_deg=4)]
    goal = Goal(beam=Direction(20), main_lobe_half_width_deg=9, sidelobe_db=-12, masks=masks, nulls=nulls)
    return client.evaluate(Line(16, failed=[3]), goal=goal)


def test_a_cut_has_the_pattern_and_the_goal(client, line):
    axes = Figure().add_subplot()
    lines = drawn(client.plot(line, ax=axes))
    angles, levels = lines["Pattern"][lines["Pattern"][:, 1] > -60].T
    assert levels == pytest.approx(levels_db(line.positions_wl, line.weights, unit(angles), unit(20)), abs=1e-6)
    assert lines["Mask"][[0, len(lines["Mask"]) // 2, -1]] == pytest.approx(
        np.array([[-90, -40], [-60, -30], [-30, -20]])
    )
    assert lines["Null asked for"].tolist() == [[50, -45]]
    assert lines["Side-lobe goal"][[0, -1]].tolist() == [[-90, -12], [11, -12]]
    assert "degrees" in axes.get_xlabel() and "dB" in axes.get_ylabel()


def test_a_long_line_shows_its_true_peaks(client):
    design = client.evaluate(Line(3000), goal=Goal(beam=Direction(13.37), main_lobe_half_width_deg=0.04))
    angles, levels = drawn(client.plot(design, "cut"))["Pattern"].T
    assert len(angles) < 20_000 and levels.max() == pytest.approx(0, abs=0.01)
    assert levels[abs(angles - 13.37) > 0.04].max() == pytest.approx(-13.26, abs=0.02)


def test_a_ring_is_polar_and_its_mask_crosses_the_seam(client):
    figure = client.plot(client.evaluate(Ring(12, 1), goal=Goal(beam=Direction(90, 120), masks=[Mask(350, 20, -9)])))
    assert figure.axes[0].name == "polar"
    angles, levels = drawn(figure)["Pattern"].T
    assert np.degrees(angles[levels.argmax()]) == pytest.approx(120)
    arcs = [np.degrees(each.get_xdata()[[0, -1]]) for each in figure.axes[0].lines if each.get_ydata()[0] == -9]
    assert np.array(arcs) == pytest.approx(np.array([[0, 20], [350, 360]]))


def test_a_map_has_u_across_and_v_up(client):
    design = client.evaluate(Grid(9, 5), goal=Goal(beam=Direction(30, 160), nulls=[Null(40, 340, depth_db=-30)]))
    image = client.plot(design, ax=Figure().add_subplot()).axes[0].images[0]
    levels = image.get_array()
    row, column = np.unravel_index(levels.argmax(), levels.shape)
    axis = np.linspace(-1, 1, len(levels))
    assert image.origin == "lower" and [axis[column], axis[row]] == pytest.approx(unit(30, 160)[:2], abs=0.003)
    assert levels.mask[0, 0] and not levels.mask[0, len(levels) // 2]
    assert drawn(client.plot(design, "cut"))["Null asked for"] == pytest.approx(np.array([[-40, -30]]))
    with pytest.raises(InvalidInputError, match="from 2 to 1,401"):
        client.uv_map(design, 5000)


@pytest.mark.parametrize("layout", [Line(6, failed=[1]), Grid(3, 2, failed=[1])])
def test_a_layout_counts_on_off_and_failed(client, layout):
    design = client.evaluate(layout, [1, 1, 0, 0, 1, 1])
    figure = client.plot(design, "layout")
    assert sorted(legend(figure.axes[0])) == ["Failed (1)", "Off (2)", "On (3)"]
    assert drawn(figure)["Failed (1)"][0, 0] == design.positions_wl[1, 0]


def test_weights_and_overlays_with_awkward_names(client):
    designs = {"_a $x^$": client.evaluate(Line(3), [0.5, 1, 0.5j]), "b": client.evaluate(Line(3), [1, -1j, 1])}
    amplitudes, phases = (list(drawn(client.plot(designs, kind)).values()) for kind in ("amplitudes", "phases"))
    assert amplitudes[0].tolist() == [[-0.5, 0.5], [0, 1], [0.5, 0.5]] and phases[1][:, 1].tolist() == [0, -90, 0]
    figure = client.plot(designs, "cut")
    figure.draw_without_rendering()
    assert legend(figure.axes[0])[0].startswith(r" _a \$x^\$")
    discs = client.plot(client.evaluate(Grid(2, 2), [1, 0.5, 0, 0.25]), "amplitudes").axes[0].collections[0]
    assert discs.get_array().tolist() == [1, 0.5, 0.25]


def test_convergence_ends_at_the_design(client):
    design = client.synthesize({**THINNING, "search": {"max_evaluations": 3_000_000}}, method="iga")
    levels = [each.level_db for each in design.history]
    assert len(levels) > 1 and levels == sorted(levels, reverse=True) and levels[-1] == design.objective_db
    assert design.history[-1].elapsed_s < design.elapsed_s and design.history[-1].evaluations <= design.evaluations
    steps = client.plot(design, "convergence").axes[0].lines[1].get_ydata()
    assert list(steps) == [*levels, levels[-1]]


def test_predicted_against_measured(serve, tmp_path):
    client = serve(line_rig(8, probe={"driver": "simulated"}))
    design = client.evaluate(Line(8), goal=Goal(beam=Direction(10)))
    client.array().apply(design)
    client.array().measure_cut(181).save(tmp_path / "cut.csv")
    lines = drawn(client.plot(design, "cut", measured=Measurement.load(tmp_path / "cut.csv")))
    angles, levels = lines["Measured"][lines["Measured"][:, 1] > -30].T
    assert levels == pytest.approx(np.interp(angles, *lines["Predicted"].T), abs=0.05)
    client.array().sweep(19).save(tmp_path / "sweep.csv")
    sweep = Measurement.load(tmp_path / "sweep.csv")
    assert client.plot(sweep).axes[0].get_xlabel().startswith("Steered")
    with pytest.raises(InvalidInputError, match="a sweep moves the beam"):
        client.plot(design, measured=sweep)


def test_what_cannot_be_drawn_says_why(client, line):
    for what, kind, options, message in [
        (line, "pie", {}, "should be one of"),
        (line, "convergence", {}, "did not come from a search"),
        ([line, line], "map", {}, "shows one design"),
        ([line, client.evaluate(Ring(8, 1))], "cut", {}, "cannot share"),
        (line, "polar", {"ax": Figure().add_subplot()}, "projection"),
        (line, "map", {"ax": Figure().add_subplot(polar=True)}, "projection"),
        ("design.json", None, {}, "Design.load"),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            client.plot(what, kind, **options)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_command_writes_each_format(line, server, tmp_path, name, start):
    line.save(design := tmp_path / "design.json")
    call("plot", design, "--kind", "layout", "--out", tmp_path / name, "--server", server.address)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert ".png, .svg, .pdf" in call("plot", design, "--out", tmp_path / "a.gif", expect=2).stderr


def test_compare_gives_what_single_runs_give(client, server, tmp_path):
    spec = {**THINNING, "search": {**THINNING["search"], "method": "iga", "seed": 7, "parameters": {"chromosomes": 99}}}
    (path := tmp_path / "spec.json").write_text(json.dumps(spec))
    options = ("--seeds", 3, "--out", tmp_path / "c.svg", "--server", server.address)
    best, other = json.loads(call("compare", path, "--methods", "iga", "auto", *options, "--json").stdout)["methods"]
    levels = [client.synthesize(THINNING, seed=seed).objective_db for seed in (7, 8, 9)]
    assert (best["method"], best["levels_db"], best["median_db"]) == ("auto", levels, np.median(levels))
    assert other["evaluations"] < 200 and (tmp_path / "c.svg").is_file()
    assert "takes: auto, iga" in call("compare", path, "--methods", "auto,nga", *options, expect=2).stderr


def test_a_stopped_comparison_keeps_whole_runs_only(client):
    stop = threading.Event()
    spec = {**THINNING, "search": {"time_limit_s": 0.4}}
    found = client.compare(spec, ["auto"], seeds=100, on_progress=lambda done: done >= 0.01 and stop.set(), stop=stop)
    assert [design.stop_reason for design in found.designs["auto"]] == ["time_limit"]
    assert isinstance(found.designs["auto"][0], Design)
