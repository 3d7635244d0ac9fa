"""What every driver must do, through a real server and a pseudo-terminal. Subclass one, and set its table."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext, suppress
from typing import Any, ClassVar

import numpy as np
import pytest

from beamwright.client import ArrayState, HardwareError, Line
from beamwright.hardware.emulators.line import ReplyFault
from beamwright.testing._bench import EmulatedArray

_PORT = "port"
_TIMEOUT_S = 0.25
_REPLY_FAULTS = pytest.mark.parametrize("fault", ["lost", "late", "garbled", "stale", "reset"])


def _rig(elements: int, **tables: object) -> dict[str, Any]:
    return {"frequency_hz": 2e9, "on_exit": "hold", "array": {"linear": {"elements": elements}}, **tables}


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


class DriverContract:
    """Tests that every device driver must pass. Subclass it under a name that pytest collects.

    Attributes:
        device: A [[devices]] table without its port.
        channels: How many to wire.
        outcome: "verified", or "sent" if it cannot read back.
        speaks_lines: If so, a prompt or telemetry must not fail a command.
    """

    device: ClassVar[Mapping[str, Any]]  # a [[devices]] table without its port
    channels: ClassVar[int] = 4
    outcome: ClassVar[str] = "verified"
    speaks_lines: ClassVar[bool] = False  # if so, a prompt or telemetry must not fail a command

    @pytest.fixture
    def bench(self) -> Iterator[EmulatedArray]:
        device = {"timeout_s": _TIMEOUT_S, **self.device, "port": _PORT}
        with EmulatedArray(_rig(self.channels, devices=[device])) as bench:
            bench.ports[_PORT].late_s = 1.4 * _TIMEOUT_S
            yield bench

    def weights(self, seed: int) -> Any:
        rng = np.random.default_rng(seed)
        return rng.uniform(0.1, 1, self.channels) * np.exp(2j * np.pi * rng.random(self.channels))

    def send(self, bench: EmulatedArray, weights: Any) -> ArrayState:
        state = bench.array.apply(bench.client.evaluate(Line(self.channels), weights))
        assert state.outcome == self.outcome
        assert bench.true_weights() == pytest.approx(state.weights, abs=1e-9)
        return state

    def test_it_radiates_what_it_reports_and_near_what_was_asked(self, bench: EmulatedArray) -> None:
        for seed in range(5):
            wanted = self.weights(seed)
            sent = self.send(bench, wanted).weights
            if not np.allclose(abs(sent), 1):
                assert 20 * np.log10(abs(sent / wanted)) == pytest.approx(np.zeros(self.channels), abs=1.6)
            if not np.allclose(sent.imag, 0):
                assert np.angle(sent / wanted, deg=True) == pytest.approx(np.zeros(self.channels), abs=46)

    def test_one_channel_changes_alone(self, bench: EmulatedArray) -> None:
        weights = self.weights(0)
        before = self.send(bench, weights).weights
        weights[-1] *= -0.3
        assert (self.send(bench, weights).weights != before).tolist() == [False] * (self.channels - 1) + [True]

    def test_a_new_server_changes_nothing(self, bench: EmulatedArray) -> None:
        sent = self.send(bench, self.weights(0)).weights
        bench.restart_server()
        assert bench.true_weights() == pytest.approx(sent)
        assert bench.array.state().weights == pytest.approx(sent if self.outcome == "verified" else [])

    def test_a_split_reply_does_no_harm(self, bench: EmulatedArray) -> None:
        for after in range(6):
            bench.ports[_PORT].inject("split", after)
        self.send(bench, self.weights(0))

    @_REPLY_FAULTS
    @pytest.mark.parametrize("after", [0, 1])
    def test_a_spoilt_reply_never_gives_a_false_report(
        self, bench: EmulatedArray, fault: ReplyFault, after: int
    ) -> None:
        before = self.send(bench, self.weights(0)).weights
        bench.ports[_PORT].inject(fault, after)
        try:
            self.send(bench, self.weights(1))
        except HardwareError as error:
            message = str(error)
            assert "devices[0]" in message
            assert "restored to" not in message or bench.true_weights() == pytest.approx(before)
        bench.ports[_PORT].heal()
        self.send(bench, self.weights(2))

    def test_stale_bytes_and_a_reset_between_commands(self, bench: EmulatedArray) -> None:
        weights = self.weights(0)
        self.send(bench, weights)
        bench.ports[_PORT].send(b"OK\r\n1 2 3\r\n\xff")
        time.sleep(0.05)
        self.send(bench, weights)
        bench.ports[_PORT].reset()
        time.sleep(0.05)
        weights[0] *= 0.5j
        self.send(bench, weights)

    def test_a_silent_device_is_an_error(self, bench: EmulatedArray) -> None:
        bench.ports[_PORT].mute = True
        with pytest.raises(HardwareError, match=r"devices\[0\].*unknown"):
            self.send(bench, self.weights(0))

    def test_a_stuck_channel_is_never_called_verified(self, bench: EmulatedArray) -> None:
        self.send(bench, self.weights(0))
        bench.ports[_PORT].emulator.stuck.add(0)
        design = bench.client.evaluate(Line(self.channels), self.weights(1))
        if self.outcome == "verified":
            with pytest.raises(HardwareError, match=r"\(element 0\).*restored to"):
                bench.array.apply(design)
        else:
            assert bench.array.apply(design).outcome == "sent"

    @pytest.mark.parametrize("habit", ["only_echoes", "refusing"])
    def test_a_device_that_does_nothing_is_never_vouched_for(self, bench: EmulatedArray, habit: str) -> None:
        self.send(bench, self.weights(0))
        setattr(bench.ports[_PORT], habit, True)
        with pytest.raises(HardwareError, match=r"devices\[0\].*unknown"):
            self.send(bench, self.weights(1))

    @pytest.mark.parametrize(("habit", "value"), [("prompt", b"> "), ("telemetry_hz", 25)])
    def test_a_prompt_or_telemetry_never_gives_a_false_report(
        self, bench: EmulatedArray, habit: str, value: object
    ) -> None:
        self.send(bench, self.weights(0))
        setattr(bench.ports[_PORT], habit, value)
        with nullcontext() if self.speaks_lines else suppress(HardwareError):
            self.send(bench, self.weights(1))
            self.send(bench, self.weights(2))

    def test_a_restart_in_silence_is_undone_if_the_device_can_be_read(
        self, bench: EmulatedArray, monkeypatch: pytest.MonkeyPatch
    ) -> None:
        monkeypatch.setattr("beamwright.hardware.unit.POLL_EVERY_S", 0.1)
        sent = self.send(bench, self.weights(0)).weights
        bench.ports[_PORT].emulator.power_up()
        if self.outcome == "verified":
            wait_until(lambda: np.allclose(bench.true_weights(), sent))
        else:
            assert bench.array.state().outcome != "verified"

    def test_after_a_replug_the_state_comes_back_by_itself(self, bench: EmulatedArray) -> None:
        sent = self.send(bench, self.weights(0)).weights
        bench.ports[_PORT].unplug()
        wait_until(lambda: bench.array.state().condition == "unknown")
        bench.ports[_PORT].plug()
        wait_until(lambda: bench.array.state().condition == "active")
        assert bench.true_weights() == pytest.approx(sent)


class ProbeContract:
    """Tests that every probe driver must pass. Subclass it under a name that pytest collects.

    Attributes:
        probe: A [probe] table without its port.
        tolerance_db: How near its emulator's readings are to the truth.
        offset_db: What it reads for all elements in phase.
    """

    probe: ClassVar[Mapping[str, Any]]  # a [probe] table without its port
    tolerance_db: ClassVar[float] = 1e-3
    offset_db: ClassVar[float] = 0.0

    @pytest.fixture
    def bench(self) -> Iterator[EmulatedArray]:
        shifters = {
            "driver": "text",
            "port": "shifters",
            "phase_bits": 8,
            "set": "{channel} {phase_code}\n",
            "ack": "OK",
        }
        probe = {"timeout_s": _TIMEOUT_S, **self.probe, "port": _PORT, "theta_deg": 10}
        with EmulatedArray(_rig(4, devices=[shifters], probe=probe)) as bench:
            bench.ports[_PORT].late_s = 1.4 * _TIMEOUT_S
            yield bench

    def read(self, bench: EmulatedArray, theta_deg: float) -> None:
        bench.array.steer(theta_deg)
        reading = bench.array.measure()
        assert reading.power_db - self.offset_db == pytest.approx(reading.predicted_db, abs=self.tolerance_db)

    def test_each_reading_is_fresh_despite_echo_banner_and_splits(self, bench: EmulatedArray) -> None:
        port = bench.ports[_PORT]
        self.read(bench, 10)
        port.echo = True
        port.inject("split")
        port.send(port.emulator.banner + b"-1.0\r\n")
        self.read(bench, -5)

    @_REPLY_FAULTS
    def test_a_spoilt_reply_never_gives_a_false_reading(self, bench: EmulatedArray, fault: ReplyFault) -> None:
        self.read(bench, 10)
        bench.ports[_PORT].inject(fault)
        with suppress(HardwareError):
            self.read(bench, 25)
        self.read(bench, -5)

    def test_it_is_reopened_after_a_replug(self, bench: EmulatedArray) -> None:
        self.read(bench, 10)
        bench.ports[_PORT].unplug()
        with pytest.raises(HardwareError, match="the probe"):
            bench.array.measure()
        bench.ports[_PORT].plug()
        self.read(bench, 0)
