"""A NanoVNA's S21 as the probe, through its text shell."""

import re
from contextlib import suppress

import numpy as np
from pydantic import Field

from beamwright.hardware.device import Bench, PortKeys, Probe, ProbeDriver
from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.nanovna import NanoVnaEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import Complexes, Floats

_PROMPT = re.compile(rb"ch> ")
_RESUME = b"resume\r"
_POINT = re.compile(r"^(\d{1,20}) (-?\d{1,9}\.\d+) (-?\d{1,9}\.\d+) ?\r$", re.MULTILINE | re.ASCII)


def scan_command(frequency_hz: int) -> bytes:
    """Two points, since the firmware divides by one less than their number. Mask 5 is frequency and S21."""
    return f"scan {frequency_hz} {frequency_hz} 2 5\r".encode()


class NanoVnaDriver(ProbeDriver, PortKeys):
    has_phase = True

    max_frequency_hz: float = Field(2.7e9, gt=0, le=1e12)

    def connect(self, bench: Bench) -> Probe:
        return _NanoVna(
            bench.link(self.port, self.baud, self.timeout_s), round(bench.frequency_hz), self.max_frequency_hz
        )

    def emulator(self, simulated: SimulatedArray) -> Emulator:
        return NanoVnaEmulator(simulated, self.theta_deg or 0.0, self.phi_deg, self.max_frequency_hz)


class _NanoVna(Probe):
    def __init__(self, link: Link, frequency_hz: int, max_frequency_hz: float) -> None:
        self._link = link
        self._frequency_hz = frequency_hz
        self._max_frequency_hz = max_frequency_hz
        self._is_paused = False

    def open(self) -> None:
        if self._frequency_hz > self._max_frequency_hz:  # where the firmware prints noise as if it were a reading
            raise DeviceError(
                f"cannot measure at {self._frequency_hz:g} Hz, since it ends at {self._max_frequency_hz:g}. "
                "For a model that goes higher, set max_frequency_hz"
            )
        self._link.open()
        self._link.write(b"\r")
        self._link.read_through(_PROMPT, self._link.deadline())
        self._link.drain()

    def close(self) -> None:
        if self._is_paused:
            with suppress(DeviceError):
                self._link.write(_RESUME)
        self._link.close()

    def read(self, theta_deg: Floats, phi_deg: Floats) -> Complexes:
        self._is_paused = True  # by a scan, which would leave its screen frozen
        readings = np.array([self._scan() for _ in theta_deg])
        self._ask(_RESUME)
        self._is_paused = False
        return readings

    def _ask(self, command: bytes) -> str:
        self._link.discard()
        self._link.write(command)
        deadline = self._link.deadline()
        answer = b""
        while command not in answer:  # a prompt before the echo is a banner's
            answer = self._link.read_through(_PROMPT, deadline)
        return answer.rpartition(command)[2].decode("latin-1")

    def _scan(self) -> complex:
        text = self._ask(scan_command(self._frequency_hz))
        points = _POINT.findall(text.replace(",", "."))  # NanoVNA-D can print decimal commas
        if len(points) != 2 or any(int(point[0]) != self._frequency_hz for point in points):
            raise DeviceError(f"did not measure at {self._frequency_hz} Hz; it answered {text.strip()[:80]!r}")
        return sum(complex(float(real), float(imag)) for _, real, imag in points) / 2
