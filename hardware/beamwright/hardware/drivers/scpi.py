"""A SCPI power meter as the probe."""

import re

import numpy as np
from pydantic import Field

from beamwright.hardware.device import Bench, LineKeys, Probe, ProbeDriver
from beamwright.hardware.dialect.framing import readings_of
from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.scpi import PowerMeterEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import Complexes, Floats

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_PLAUSIBLE_DBM = 400  # meters report "no value" as 9.91E37 and the like


class ScpiDriver(ProbeDriver, LineKeys):
    timeout_s: float = Field(5.0, gt=0, le=60)
    frequency_command: str = Field("SENS:FREQ", pattern=r"^[A-Za-z0-9:]{1,60}$")
    unit_command: str = Field("UNIT:POW", pattern=r"^[A-Za-z0-9:]{1,60}$")

    def connect(self, bench: Bench) -> Probe:
        link = self.link(bench)
        return _PowerMeter(
            link, f"{self.unit_command} DBM\nINIT:CONT OFF\n{self.frequency_command} {bench.frequency_hz:.0f}"
        )

    def emulator(self, simulated: SimulatedArray) -> Emulator:
        return PowerMeterEmulator(simulated, self.theta_deg or 0.0, self.phi_deg)


class _PowerMeter(Probe):
    def __init__(self, link: Link, set_up: str) -> None:
        self._link = link
        self._set_up = set_up

    def open(self) -> None:
        self._link.open()
        self._link.drain()
        self._ask("*IDN?", r"[^,]*(,[^,]*){3}")
        self._link.write(f"*CLS\n{self._set_up}\n".encode())
        error = self._ask("SYST:ERR?", r'[+-]?\d+, ?".*"')
        if error.partition(",")[0].strip("+-0"):
            raise DeviceError(f"refused its set-up with {error[:80]!r}. See frequency_command and unit_command")

    def close(self) -> None:
        self._link.close()

    def read(self, theta_deg: Floats, phi_deg: Floats) -> Complexes:
        readings = np.array([self._reading() for _ in theta_deg])
        if abs(readings).max() > _PLAUSIBLE_DBM:
            raise DeviceError(f"has no valid reading: it answered {readings[abs(readings).argmax()]:g}")
        return 10 ** (readings / 20) + 0j

    def _reading(self) -> float:
        """Some meters put a condition code first, which is 1 for a good reading."""
        code, _, level = self._ask("READ?", rf"([+-]?\d, ?)?{_NUMBER}").rpartition(",")
        if code and int(code) != 1:
            raise DeviceError(f"has no valid reading: it gave the condition code {code}")
        return float(level)

    def _ask(self, query: str, answer: str) -> str:
        """Other lines are an echo or a banner."""
        self._link.discard()
        self._link.write(f"{query}\n".encode())
        deadline = self._link.deadline()
        other = ""
        try:
            while not re.fullmatch(answer, line := readings_of(self._link.read_line(deadline))[-1], re.ASCII):
                other = other if line == query else line
        except DeviceError as error:
            raise DeviceError(f"answered {other[:60]!r} to {query}" if other else f"{error}, after {query}") from None
        return line
