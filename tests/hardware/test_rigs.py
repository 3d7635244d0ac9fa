import numpy as np
import pytest

from beamwright.files.errors import InputError
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import StateTable
from beamwright.server.rigs import load_rig
from beamwright.synthesis.model.state_space import Part
from support.rigs import ROOT, line_rig, text_device, write_rig


def parts(*tables):
    return {"devices": [{**table, "port": "port"} for table in tables]}


def one(**keys):
    return {"devices": [text_device("port", **keys)]}


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"frequncy_hz": 1}, "frequncy_hz", "Did you mean frequency_hz"),
        ({"array": {"linear": {"elements": 0}}}, "array.linear.elements", "1"),
        ({"devices": [{"driver": "usb"}]}, "devices[0].driver", "simulated"),
        ({"devices": [{"driver": "simulated", "elements": [0, 1]}]}, "devices", "element 2 and 5 more not wired"),
        ({"devices": [{"driver": "simulated"}] * 2}, "devices[1].elements", "twice"),
        ({"devices": [{"driver": "simulated", "elements": [*range(8), 3]}]}, "devices[0].elements", "3 twice"),
        ({"devices": [{"driver": "simulated", "elements": [8]}]}, "devices[0].elements[0]", "0 to 7"),
        ({"simulation": {"dead": [9]}}, "simulation.dead[0]", "0 to 7"),
        ({"simulation": {"noise": 1}}, "simulation.noise", "noise_db"),
        (one(phase_bits=None), "devices[0].phase_bits", "missing"),
        (one(phase_bits=True), "devices[0].phase_bits", "integer"),
        (one(attenuation_step_db=1e-9), "devices[0].attenuation_step_db", "steps"),
        (one(set="SET {channel} {phase_code} {on}\n"), "devices[0].attenuation_step_db", "no {attenuation_code}"),
        (one(set="{channel.__class__}\n"), "devices[0].set", "unknown field"),
        (one(set="{channel:999999999d}\n"), "devices[0].set", "format"),
        (one(set="{channel\n"), "devices[0].set", "not a template"),
        (one(set="{phase_code} {attenuation_code} {on}\n"), "devices[0].set", "no {channel}"),
        (one(set="{channel} {phase_code} {attenuation_db:.0f} {on}\n"), "devices[0].set", "too coarsely"),
        (one(commit="GO"), "devices[0].commit", "line end"),
        (one(reply=None), "devices[0].reply", "missing"),
        (one(reply="{phase_code}"), "devices[0].reply", "exactly what set sends"),
        ({"on_exit": "off"}, "on_exit", "'hold' or 'safe'"),
        (parts({"driver": "adar1000"}), "devices[0].elements", "8 channels, but chips gives only 4"),
        (parts({"driver": "adar1000", "chips": [1, 1]}), "devices[0].chips", "different"),
        (parts({"driver": "adaura"}), "devices[0].elements", "the device has 4"),
        (parts({"driver": "pe43711"}), "devices[0].elements", "no address"),
        (parts({"driver": "pe43705", "addresses": [*range(7), 8]}), "devices[0].addresses", "0 to 7"),
        (parts({"driver": "pe44820"}, {"driver": "pe43705", "latch": "a"}), "devices[1]", "clashes"),
        (parts({"driver": "pe44820", "latch": "b"}, {"driver": "pe43705", "baud": 9600}), "devices[1].baud", "differs"),
        (parts({"driver": "pe44820"}, {"driver": "adaura", "channels": 8}), "devices[1].port", "uses too"),
        ({**one(), "probe": {"driver": "simulated", "port": "port"}}, "probe.port", "devices[0] uses"),
    ],
)
def test_a_rig_is_checked_when_loaded(tmp_path, change, field, words):
    with pytest.raises(InputError) as caught:
        load_rig(write_rig(tmp_path, {**line_rig(), **change}))
    assert caught.value.field == field and words in str(caught.value) and "bench.json" in str(caught.value)


@pytest.mark.parametrize("path", sorted((ROOT / "examples/rigs").glob("*.toml")), ids=lambda path: path.stem)
def test_example_rigs_steer_toward_their_probe(path, emulated_array):
    array = emulated_array(path).array
    array.steer(0)
    reading = array.measure()
    # The Phaser's receiver counts from its own full scale.
    level_db = reading.power_db - (20 * np.log10(3600 / 2047) if path.stem == "phaser-cn0566" else 0)
    assert level_db == pytest.approx(reading.predicted_db, abs=1)
    # One bit costs 3.9 dB, and a horn lights the edges less.
    assert level_db == pytest.approx([-6 if path.stem == "open-source-ris" else 0], abs=1)


def test_quantizing_finds_the_nearest_of_uneven_states():
    rng = np.random.default_rng(0)
    states = StateTable.of(rng.uniform(-400, 400, 11), rng.uniform(0, 30, 9), has_switch=True)
    weights = rng.uniform(0.01, 1, 500) * np.exp(2j * np.pi * rng.uniform(size=500))
    phases, losses, _ = Part(np.arange(500), *states.factors, True).nearest(weights).T
    assert (phases == abs(np.angle(weights[:, None] / np.exp(1j * np.radians(states.phases_deg)))).argmin(axis=1)).all()
    assert (losses == abs(20 * np.log10(abs(weights))[:, None] + states.attenuations_db).argmin(axis=1)).all()


def test_simulated_errors_have_their_stated_spread():
    table = {"seed": 4, "gain_error_db": 1.0, "phase_error_deg": 15, "noise_db": 0.2}
    weights = SimulatedArray(np.zeros((5000, 3)), table).weights()
    readings = SimulatedArray(np.zeros((1, 3)), table).receive(np.zeros(5000), np.zeros(5000))
    spreads = [
        np.std(20 * np.log10(abs(weights))),
        np.std(np.angle(weights, deg=True)),
        np.std(20 * np.log10(abs(readings))),
    ]
    assert spreads == pytest.approx([1, 15, 0.2], rel=0.05)
    assert (weights == SimulatedArray(np.zeros((5000, 3)), table).weights()).all()
