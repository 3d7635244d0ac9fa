"""Each kind of device under mixed faults, on a virtual clock. `make soak` makes 100,000 applies in all.

A fault is inflicted only on devices that give some means of knowing of it.
"""

import os
import random
from collections import Counter

import numpy as np
import pytest

from beamwright.hardware.errors import ApplyError
from support.dialects import DIALECTS
from support.virtual import VirtualBench

DEVICES = {
    **DIALECTS,
    "adar1000": {"driver": "adar1000", "chips": [0, 2], "mode": "transmit", "pa_bias_on_v": -2, "pa_bias_off_v": -3},
    "adaura": {"driver": "adaura", "channels": 5},
    "pe43705": {"driver": "pe43705", "latch": "a"},
}
CHANNELS = 5
APPLIES = int(os.environ.get("SOAK_SWEEP", 2500)) // len(DEVICES)
REPLY_FAULTS = ["lost", "late", "split", "garbled", "stale", "reset"]
NOISE = [b"OK\r\n", b"0 0 1\r\n", b"0 63 0\r\n", b"Channel 1: 0.0\r\n", b"ERR\r\n", b"\x06", b"4", b"\xfe\x00"]


def knowable_faults(name):
    device = DEVICES[name]
    is_text, reads = device["driver"] == "text", "query" in device or name in ("adar1000", "adaura")
    faults = ["noise", "restart", "refusing"] + ["refused"] * ((is_text and name != "frames") or (reads and is_text))
    if name != "write only":
        faults += ["reply"] * 8 + ["mute", "only echoes", "silent"]
    if reads:
        faults += ["silent restart", "stuck", "lost byte", "lost byte"]
    return faults + ["habit"] * 2 * (is_text or name == "adaura")


def inflict(bench, fault, rng, name):
    match fault:
        case "reply":
            bench.late_s = rng.choice([0.4, 1.3, 1.3, 2.5]) * bench.rig.devices[0].driver.timeout_s
            for _ in range(rng.randint(1, 3)):
                bench.inject(rng.choice(REPLY_FAULTS), int(rng.expovariate(0.15)))
        case "noise":
            bench.say(rng.choice([*NOISE, rng.randbytes(9)]), bench.now + rng.choice([0, 0.008 * rng.random()]))
        case "restart":
            bench.restart(bench.now)
        case "silent restart":
            bench.lose_power()
        case "stuck":
            bench.emulator.stuck.add(rng.randrange(CHANNELS))
        case "refused":
            bench.emulator.refused.add(rng.choice([0, CHANNELS - 1]))
        case "lost byte":
            starts = [b"s", b"u", b"s\xc2\x00\x28", b"\xc2", b"s\x82", b"s\xc2\x00\x00"]
            bench.lose(rng.choice(starts if name == "adar1000" else [b"\n", b"1", b"S", b"\x01", b" "]))
        case "habit":
            habits = {"prompt": b"> ", "telemetry_hz": rng.choice([1, 25]), "echo": True}
            if name == "write only":
                habits |= {"baud": 115_200, "command_s": 0.005}
            habit = rng.choice(list(habits))
            setattr(bench, habit, habits[habit])
        case _:
            setattr(bench, fault.replace(" ", "_"), True)


def mend(bench, keep_habits):
    habits = {name: getattr(bench, name) for name in ("prompt", "telemetry_hz", "echo", "baud", "command_s")}
    bench.heal()
    getattr(bench.emulator, "refused", set()).clear()
    vars(bench).update(habits if keep_habits else {})


@pytest.mark.parametrize("name", DEVICES)
@pytest.mark.long
def test_reports_are_true(tmp_path, monkeypatch, name):
    banner = (
        {"banner": "ready"} if DEVICES[name]["driver"] == "text" else {}
    )  # a restart every second is no rarity here
    bench = VirtualBench(tmp_path, monkeypatch, {**DEVICES[name], **banner}, CHANNELS)
    bench.emulator.powers_up_on = True
    array, rng, outcomes, faults = bench.array, random.Random(name), Counter(), knowable_faults(name)
    array.start()
    states, codes = bench.rig.devices[0].states, array.safe_codes
    for number in range(APPLIES):
        inflicted = rng.choices(faults, k=rng.choices([0, 1, 2], [6, 3, 1])[0])
        for fault in inflicted:
            inflict(bench, fault, rng, name)
        codes = codes.copy()
        for row in rng.sample(range(CHANNELS), rng.choice([1, CHANNELS])):
            on = rng.random() < 0.8 or not states.has_switch
            codes[row] = rng.randrange(len(states.phases_deg)), rng.randrange(len(states.attenuations_db)), on
        try:
            array.make_safe() if rng.random() < 0.15 else array.write(codes)
            outcome = array.outcome
        except ApplyError as error:
            outcome = error.aftermath
        outcomes[outcome] += 1
        assert (array.codes is None) == (outcome == "unknown")
        if array.codes is not None:
            assert np.allclose(bench.truth.weights(), array.response(array.codes), atol=1e-9), (number, inflicted)
        mend(bench, keep_habits=rng.random() < 0.9)
        if rng.random() < 0.03:
            bench.lose_power() if "silent restart" in faults else bench.restart(bench.now)
            bench.idle(5)
            if array.codes is not None:
                assert np.allclose(bench.truth.weights(), array.response(array.codes), atol=1e-9), (number, "idle")
    print(name, dict(outcomes))
    assert outcomes["sent"] + outcomes["verified"] > APPLIES / 2 and outcomes["unknown"]
