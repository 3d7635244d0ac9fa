"""Beam tables, the steering stream and sweeps."""

import csv

import numpy as np
import pytest

from beamwright.client import BeamwrightError, Direction, Goal, HardwareError, InvalidInputError, Line, Null, connect
from beamwright.synthesis.model.state_space import Part, StateSpace
from beamwright.synthesis.model.steering import Steering
from support.rigs import STEPS, line_rig, text_device, write_rig

RIG = line_rig(16, [{"driver": "simulated", **STEPS}], probe={"driver": "simulated", "theta_deg": 12})
FAN = [Direction(theta) for theta in (-20, 0, 25)]


def test_a_table_holds_what_steering_would_send_and_outlives_the_server(serve, tmp_path):
    client = serve(RIG)
    client.array().apply(client.optimize_weights(Line(16), taper="hamming"))
    client.array().create_beam_table("fan", FAN).save(tmp_path / "fan.csv")
    steered, array = client.array().steer(25), serve(RIG).array()
    array.safe()
    selected, table = array.select("fan", 2), array.beam_table("fan")
    assert (
        selected.codes.tolist()
        == steered.codes.tolist()
        == np.c_[table.phase_codes[2], table.attenuation_codes[2]].tolist()
    )
    assert selected.metrics.peak_sidelobe_db == pytest.approx(table.peak_sidelobes_db[2])
    rows = list(csv.DictReader((tmp_path / "fan.csv").read_text().splitlines()))
    assert [int(row["phase_code"]) for row in rows] == table.phase_codes.ravel().tolist()
    with pytest.raises(InvalidInputError, match="0 to 2"):
        array.select("fan", 3)
    array.mark_failed([3])
    assert array.beam_tables()[0].stale
    with pytest.raises(BeamwrightError, match="Make it again"):
        array.select("fan", 0)
    array.delete_beam_table("fan")
    assert array.beam_tables() == []


def test_searched_beams_keep_a_null_that_steering_moves(serve):
    array = serve(RIG).array()
    spec = {
        "goal": Goal(nulls=[Null(50, depth_db=-55)]),
        "weights": {"control": "complex"},
        "search": {"max_evaluations": 30_000},
    }
    array.create_beam_table("quiet", FAN, spec=spec)
    assert all(array.select("quiet", index).metrics.null_depths_db[0] <= -55 for index in range(3))
    moved = array.steer(5)
    assert "moved the design's nulls" in moved.notes[0] and "null at theta 50" in moved.misses[0]


def test_the_stream_acknowledges_in_order(emulated_array):
    bench = emulated_array(line_rig(8, [text_device("a")]))
    bench.array.create_beam_table("fan", FAN)
    with bench.array.steering() as stream:
        numbers = [stream.steer(theta) for theta in range(20)] + [stream.select("fan", 0)]
        answers = [stream.receive() for _ in numbers]
    assert [(answer.sequence, answer.outcome) for answer in answers] == [(number, "verified") for number in range(21)]
    assert bench.array.state().beam.theta_deg == -20 and bench.array.state().weights == pytest.approx(
        bench.true_weights()
    )


def test_superseded_commands_are_dropped_but_never_the_last(emulated_array):
    bench = emulated_array(line_rig(8, [text_device("a", timeout_s=5.0)]))
    bench.ports["a"].late_s = 0.5
    bench.ports["a"].inject("late")
    with bench.array.steering(drop_superseded=True) as stream:
        answers = [stream.receive() for _ in [stream.steer(theta) for theta in range(40)]]
    assert [answer.sequence for answer in answers] == list(range(40))
    assert sum(answer.outcome is None for answer in answers) > 30 and answers[-1].outcome == "verified"
    assert bench.array.state().beam.theta_deg == 39


def test_safe_and_bad_input_end_a_stream(serve):
    array = serve(RIG).array()
    with pytest.raises(InvalidInputError, match=r"beam\.theta_deg"), array.steering() as stream:
        stream.steer(float("nan"))
    stream = array.steering()
    stream.steer(5)
    stream.receive()
    array.safe()
    stream.steer(6)
    with pytest.raises(HardwareError, match="overtaken"):
        stream.close()
    assert array.state().condition == "safe"


def test_a_sweep_finds_the_probe_and_restores_the_beam(serve):
    array = serve(RIG).array()
    before, sweep = array.steer(-40), array.sweep(181)
    assert sweep.theta_deg[sweep.power_db.argmax()] == 12 and sweep.power_db == pytest.approx(
        sweep.predicted_db, abs=1e-4
    )
    assert array.state().to_dict() == before.to_dict()


@pytest.mark.parametrize("bits", [0, 1, 2, 6])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_quick_way_to_steer_gives_the_nearest_states(bits, sign):
    rng = np.random.default_rng(bits)
    points, shift = rng.uniform(-30, 30, (200, 3)), rng.uniform(-1, 1, 3)
    weights, gains = rng.uniform(0.1, 0.7, (2, 200)) * np.exp(7j * rng.random((2, 200))) * (rng.random((2, 200)) > 0.1)
    shifts = np.exp(2j * np.pi * sign * np.arange(2**bits) / 2**bits)
    space = StateSpace([Part(np.arange(200), shifts, 0.9 ** np.arange(30), has_switch=True)], gains)
    expected = space.nearest(weights * np.exp(-2j * np.pi * points @ shift))
    assert np.array_equal(Steering(space, points, weights).codes(shift), expected)


def test_the_last_acknowledged_beam_outlives_a_kill(process, tmp_path):
    server = process(rigs=[write_rig(tmp_path, RIG)])
    with connect(server.address) as client:
        with client.array().steering() as stream:
            for theta in (5, 10, 15):
                stream.steer(theta)
        server.kill()
    server.start()
    with connect(server.address) as client:
        assert client.array().state().beam.theta_deg == 15


@pytest.mark.parametrize("then", ["apply", "safe", "damage"])
def test_an_outdated_or_damaged_latest_beam_is_not_used(serve, tmp_path, then):
    client = serve(RIG)
    design = client.evaluate({"array": RIG["array"]})
    client.array().apply(design)
    client.array().steer(15)
    if then == "damage":
        (file,) = (tmp_path / "data").glob("beam-*")
        file.write_bytes(file.read_bytes()[:11] + b"?" + file.read_bytes()[12:])
    else:
        client.array().apply(design) if then == "apply" else client.array().safe()
    state = serve(RIG).array().state()
    assert state.condition == "safe" if then == "safe" else state.beam.theta_deg == 0
