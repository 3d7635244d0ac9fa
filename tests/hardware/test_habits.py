"""Controllers with the habits that public bug reports describe. They power up with everything on."""

from contextlib import nullcontext

import numpy as np
import pytest

from beamwright.hardware.errors import ApplyError
from support.dialects import DIALECTS
from support.virtual import VirtualBench

CHANNELS = 32
LINES = [name for name in DIALECTS if name != "frames"]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    def make(dialect, habits=(), **keys):
        made = VirtualBench(tmp_path, monkeypatch, {**DIALECTS[dialect], "timeout_s": 1.0, **keys}, CHANNELS)
        made.emulator.powers_up_on = True
        made.emulator.power_up()
        vars(made).update(habits)
        made.array.start()
        return made

    return make


def beam(seed):
    return np.c_[np.random.default_rng(seed).integers(0, 60, (CHANNELS, 2)), np.ones(CHANNELS, int)]


def radiates(bench, codes):
    return np.allclose(bench.truth.weights(), bench.array.response(codes))


def is_off(bench):
    return not bench.truth.weights().any()


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_restart_with_a_banner_is_undone_each_time(bench, dialect):
    made = bench(dialect)
    made.array.make_safe()
    for _ in range(4):
        made.restart(made.now)
        made.idle(3)
        assert is_off(made)


@pytest.mark.parametrize("dialect", [name for name, keys in DIALECTS.items() if "query" in keys])
@pytest.mark.parametrize("change", ["silent restart", "another program"])
def test_a_change_in_silence_is_undone_within_five_seconds(bench, dialect, change):
    made = bench(dialect)
    made.array.write(beam(0))
    if change == "silent restart":
        made.lose_power()
    else:
        made.emulator._live[7] = [0, 0, 0]
        made.emulator._staged[7] = [0, 0, 0]
        made.emulator._latch()
    began = made.now
    while not radiates(made, beam(0)):
        made.idle(0.5)
        assert made.now < began + 5


@pytest.mark.parametrize("dialect", ["query only", "read back", "ack only", "frames"])
@pytest.mark.parametrize("from_the_start", [True, False])
def test_an_echo_is_never_an_answer(bench, dialect, from_the_start):
    made = bench(dialect, {"only_echoes": from_the_start})
    made.only_echoes = True
    with pytest.raises(ApplyError, match="only echoed"):
        made.array.make_safe()


@pytest.mark.parametrize("echo", [False, True])
def test_answers_in_the_very_words_of_the_command_are_still_answers(bench, echo):
    words = DIALECTS["query only"]["set"]
    for dialect, keys in (("query only", {}), ("ack only", {"ack": words})):
        made = bench(dialect, {"echo": echo}, **keys)
        for seed in range(2):
            made.array.write(beam(seed))
            assert radiates(made, beam(seed))


@pytest.mark.parametrize("dialect", LINES)
def test_an_error_line_is_an_error_with_or_without_an_ack(bench, dialect):
    made = bench(dialect, {"refusing": True})
    with pytest.raises(ApplyError, match="answered 'ERR'"):
        made.array.make_safe()


@pytest.mark.parametrize(
    ("line", "keys", "fails"),
    [
        (b"Error 3: range", {}, True),
        (b"> ERR", {}, True),
        (b"errors=0", {}, False),
        (b"err: 0", {}, False),
        (b"ERR", {"error": ""}, False),
        (b"?!", {"error": r"^\?!"}, True),
    ],
)
def test_the_pattern_of_errors(bench, line, keys, fails):
    made = bench("write only", banner="ready", **keys)
    made.say(line + b"\r\n", made.now + 0.1)
    if fails:
        with pytest.raises(ApplyError, match="answered"):
            made.array.write(beam(0))
    else:
        made.array.write(beam(0))
        assert made.array.outcome == "sent"


@pytest.mark.parametrize("habits", [{"command_s": 0.005, "buffer_bytes": 64}, {"baud": 9600}])
def test_a_device_that_answers_nothing_is_paced_and_waited_for(bench, habits):
    made = bench("write only", habits, baud=habits.get("baud", 115_200), **({"pace_s": 0} if "baud" in habits else {}))
    made.array.write(beam(0))
    made.sleep(0.002)
    assert radiates(made, beam(0))
    made.array.make_safe()
    assert is_off(made)


def test_without_pacing_that_small_buffer_does_overflow(bench):
    made = bench("write only", {"command_s": 0.005, "buffer_bytes": 64}, pace_s=0, error="", banner="ready")
    made.array.write(beam(0))
    made.sleep(1)
    assert not radiates(made, beam(0))


@pytest.mark.parametrize("late_s", [1.3, 2.5])
@pytest.mark.parametrize("command", ["write", "make_safe"])
def test_a_late_answer_is_not_taken_for_a_later_commands(bench, late_s, command):
    made = bench("ack only", {"late_s": late_s})
    made.array.write(beam(0))
    made.inject("late", 3)
    made.emulator.refused.add(CHANNELS - 1)
    with pytest.raises(ApplyError):
        made.array.write(beam(1)) if command == "write" else made.array.make_safe()
    with pytest.raises(ApplyError, match=r"channel 32.*'ERR'"):
        made.array.make_safe()
    made.emulator.refused.clear()
    made.array.write(beam(2))
    assert radiates(made, beam(2))


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize(
    "habits",
    [
        {"prompt": b"> "},
        {"prompt": b"\x1b[32mesp32>\x1b[0m "},
        {"prompt": b"Enter command: "},
        {"telemetry_hz": 1},
        {"telemetry_hz": 25},
    ],
    ids=str,
)
def test_prompts_and_telemetry_fail_nothing_and_cause_no_endless_rewriting(bench, dialect, habits):
    made = bench(dialect, habits)
    for seed in range(3):
        made.array.write(beam(seed))
        assert radiates(made, beam(seed))
    made.idle(5)
    made.emulator._set = None  # so that any further write fails the test
    made.idle(30)
    del made.emulator._set
    made.array.make_safe()
    assert is_off(made)


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("trouble", ["silent", "first refused"])
def test_safe_goes_out_to_every_channel_whatever_the_line_says(bench, dialect, trouble):
    made = bench(dialect)
    made.silent = trouble == "silent"
    if not made.silent and dialect not in ("lists", "frames"):  # which take all channels or none
        made.emulator.refused.add(0)
    with (
        pytest.raises(ApplyError)
        if made.emulator.refused or (made.silent and dialect != "write only")
        else nullcontext()
    ):
        made.array.make_safe()
    assert not made.truth.weights()[1:].any()


@pytest.mark.parametrize("device", [{"driver": "adar1000"}, {"driver": "adaura"}, {"driver": "pe43705"}], ids=str)
def test_safe_reaches_other_devices_that_hear_but_cannot_be_heard(tmp_path, monkeypatch, device):
    made = VirtualBench(tmp_path, monkeypatch, device)
    made.array.write(np.tile([0, 0, 1], (4, 1)))
    made.silent = True
    with pytest.raises(ApplyError, match="unknown"):
        made.array.make_safe()
    assert radiates(made, made.array.safe_codes)


def test_a_board_that_restarts_on_opening_needs_boot_s_and_the_error_says_so(bench):
    habits = {"resets_on_open": True, "boot_s": 1.6}
    assert "boot_s" in bench("read back", habits).array.units[0].fault
    made = bench("read back", habits, boot_s=2)
    assert made.array.outcome == "verified" and "restarted when its port was opened" in made.array.remarks[0]


@pytest.mark.parametrize("dialect", LINES)
def test_a_stray_byte_on_opening_loses_no_command(bench, dialect):
    made = bench(dialect, {"stray_on_open": b"\0"})
    made.array.write(beam(0))
    assert radiates(made, beam(0))


def test_a_heartbeat_keeps_the_firmware_on_until_the_server_dies(bench):
    made = bench("read back", {"baud": 1200}, heartbeat="PING\n", heartbeat_s=0.5, baud=1200)
    made.array.write(beam(0))  # which itself takes many beats
    made.idle(10)
    assert radiates(made, beam(0))
    made.sleep(2)
    assert is_off(made)


def test_a_switch_with_its_own_command_opens_first_and_closes_last(bench):
    made = bench("separate")
    made.array.write(beam(0))
    assert made.written.startswith(b"\nMODE MANUAL\nINIT\nPH 0") and made.written.rindex(b"AT ") < made.written.index(
        b"ENABLE"
    )
    made.written = b""
    made.array.make_safe()
    assert made.written.rindex(b"DISABLE") < made.written.index(b"PH ") and b"INIT" not in made.written


def test_an_answer_that_repeats_another_value_is_an_error(bench):
    made = bench("separate")
    receive = made.emulator.receive
    made.emulator.receive = lambda data: [reply.replace(b"PH5=0", b"PH5=1") for reply in receive(data)]
    with pytest.raises(ApplyError, match=r"answered 'PH5=1' to 'PH 5 0'"):
        made.array.make_safe()
