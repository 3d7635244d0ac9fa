"""Under random faults, what is reported must be what the emulators hold. `make soak` runs 10,000."""

import os
from collections import Counter

import numpy as np
import pytest

from beamwright.hardware.beamformer import Beamformer
from beamwright.hardware.device import Bench
from beamwright.hardware.emulators.rig import EmulatedRig
from beamwright.hardware.errors import ApplyError
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.rigs import load_rig
from support.rigs import line_rig, text_device, write_rig

APPLIES, TIMEOUT_S = int(os.environ.get("SOAK_APPLIES", 250)), 0.04
REPLY_FAULTS = ["lost", "late", "split", "garbled", "stale", "reset"]


def inflict(port, rng, can_read_back):
    match rng.choice(
        ["reply"] * 10
        + ["noise", "restart", "silent restart", "stuck", "replug", "unplug", "echo", "mute"]
        + ["only_echoes", "refusing", "prompt", "telemetry"]
    ):
        case "reply":
            for _ in range(rng.integers(1, 4)):
                port.inject(rng.choice(REPLY_FAULTS), int(rng.geometric(0.15)) - 1)
        case "noise":
            port.send(rng.choice([b"OK\r\n", b"0 0 1\r\n", b"Channel 1: 0.0\r\n", rng.bytes(9)]))
        case "restart":
            port.reset()
        case "silent restart":
            port.emulator.power_up()
        case "stuck" if can_read_back:  # nothing can reveal a stuck write-only part, hence its outcome "sent"
            port.emulator.stuck.add(int(rng.integers(3)))
        case "replug":
            port.unplug()
            port.plug()
        case "unplug":
            port.unplug()
        case "echo":
            port.echo = True
        case "mute":
            port.mute = True
        case "only_echoes":
            port.only_echoes = True
        case "refusing":
            port.refusing = True
        case "prompt":
            port.prompt = b"> "
        case "telemetry":
            port.telemetry_hz = 25


@pytest.mark.long
def test_reports_are_true(tmp_path):
    def device(name, elements):
        return {"driver": name, "port": str(tmp_path / name), "elements": elements, "timeout_s": TIMEOUT_S}

    text = text_device(tmp_path / "text", elements=[0, 1, 2], timeout_s=TIMEOUT_S)
    devices = [text, device("adar1000", [3, 4, 5]), device("adaura", [6, 7, 8]), device("pe44820", [6, 7, 8])]
    loaded = load_rig(write_rig(tmp_path, line_rig(9, devices)))
    rig = loaded.rig
    rng, outcomes = np.random.default_rng(1), Counter()
    with EmulatedRig(rig) as emulated:
        ports = list(emulated.ports.values())
        array = Beamformer(rig, Bench(10e9, rig.simulate()))
        array.start()
        space = ElementErrors(loaded, array).space
        weights, last_good = np.ones(9, complex), None
        for number in range(APPLIES):
            for port in ports:
                port.late_s = 1.5 * TIMEOUT_S
                if rng.random() < 0.06:
                    inflict(port, rng, port is not ports[-1])
            changing = rng.random(9) < rng.choice([0.1, 1])
            weights = np.where(changing, rng.random(9) * np.exp(7j * rng.random(9)) * (rng.random(9) < 0.8), weights)
            state = space.nearest(weights)
            try:
                array.write(state)
                outcome, last_good = array.outcome, state
            except ApplyError as error:
                outcome = error.aftermath
                last_good = array.safe_codes if outcome == "safe" else last_good
            outcomes[outcome] += 1
            if outcome == "unknown":
                assert array.codes is None
            else:
                assert emulated.simulated.weights() == pytest.approx(array.response(last_good), abs=1e-9), number
            for port in ports:
                port.heal()
                port.plug()
        array.close()
    print(dict(outcomes))
    assert outcomes["sent"] > APPLIES / 2 and outcomes["restored"] and outcomes["unknown"]
