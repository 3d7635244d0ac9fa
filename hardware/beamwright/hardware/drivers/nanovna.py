"""A NanoVNA's S21 as the probe, through its text shell."""

import re

import numpy as np

from beamwright.hardware.device import Bench, PortKeys, Probe, ProbeDriver
from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.nanovna import NanoVnaEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import Complexes, Floats

_PROMPT = re.compile(rb"ch> ")
_POINT = re.compile(r"^(\d{1,20}) (-?\d{1,9}\.\d+) (-?\d{1,9}\.\d+) ?\r$", re.MULTILINE | re.ASCII)


def scan_command(frequency_hz: int) -> bytes:
    """Two points, since the firmware divides by one less than their number. Mask 5 is frequency and S21."""
    return f"scan {frequency_hz} {frequency_hz} 2 5\r".encode()


class NanoVnaDriver(ProbeDriver, PortKeys):
    has_phase = True

    def connect(self, bench: Bench) -> Probe:
        return _NanoVna(bench.link(self.port, self.baud, self.timeout_s), round(bench.frequency_hz))

    def emulator(self, simulated: SimulatedArray) -> Emulator:
        return NanoVnaEmulator(simulated, self.theta_deg or 0.0, self.phi_deg)


class _NanoVna(Probe):
    def __init__(self, link: Link, frequency_hz: int) -> None:
        self._link, self._frequency_hz = link, frequency_hz

    def open(self) -> None:
        self._link.open()
        self._link.write(b"\r")
        self._link.read_through(_PROMPT, self._link.deadline())
        self._link.drain()

    def close(self) -> None:
        self._link.close()

    def read(self, theta_deg: Floats, phi_deg: Floats) -> Complexes:
        return np.array([self._scan() for _ in theta_deg])

    def _scan(self) -> complex:
        command = scan_command(self._frequency_hz)
        self._link.discard()
        self._link.write(command)
        deadline, answer = self._link.deadline(), b""
        while command not in answer:  # a prompt before the echo is a banner's
            answer = self._link.read_through(_PROMPT, deadline)
        text = answer.rpartition(command)[2].decode("latin-1")
        points = _POINT.findall(text)
        if len(points) != 2 or any(int(point[0]) != self._frequency_hz for point in points):
            raise DeviceError(f"did not measure at {self._frequency_hz} Hz; it answered {text.strip()[:80]!r}")
        return sum(complex(float(real), float(imag)) for _, real, imag in points) / 2
