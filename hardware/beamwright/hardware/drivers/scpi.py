"""A SCPI power meter as the probe."""

import re

import numpy as np
from pydantic import Field

from beamwright.hardware.device import Bench, PortKeys, Probe, ProbeDriver
from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.scpi import PowerMeterEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import Complexes, Floats

_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_PLAUSIBLE_DBM = 400  # meters report "no value" as 9.91E37 and the like


class ScpiDriver(ProbeDriver, PortKeys):
    timeout_s: float = Field(5.0, gt=0, le=60)
    frequency_command: str = Field("SENS:FREQ", pattern=r"^[A-Za-z0-9:]{1,60}$")

    def connect(self, bench: Bench) -> Probe:
        link = bench.link(self.port, self.baud, self.timeout_s)
        return _PowerMeter(link, f"{self.frequency_command} {bench.frequency_hz:.0f}")

    def emulator(self, simulated: SimulatedArray) -> Emulator:
        return PowerMeterEmulator(simulated, self.theta_deg or 0.0, self.phi_deg)


class _PowerMeter(Probe):
    def __init__(self, link: Link, tuning: str) -> None:
        self._link, self._tuning = link, tuning

    def open(self) -> None:
        self._link.open()
        self._link.drain()
        self._ask("*IDN?", r"[^,]*(,[^,]*){3}")
        self._link.write(f"*CLS\nUNIT:POW DBM\nINIT:CONT OFF\n{self._tuning}\n".encode())
        error = self._ask("SYST:ERR?", r'[+-]?\d+, ?".*"')
        if error.partition(",")[0].strip("+-0"):
            raise DeviceError(f"refused its set-up with {error[:80]!r}")

    def close(self) -> None:
        self._link.close()

    def read(self, theta_deg: Floats, phi_deg: Floats) -> Complexes:
        readings = np.array([float(self._ask("READ?", _NUMBER)) for _ in theta_deg])
        if abs(readings).max() > _PLAUSIBLE_DBM:
            raise DeviceError(f"has no valid reading: it answered {readings[abs(readings).argmax()]:g}")
        return 10 ** (readings / 20) + 0j

    def _ask(self, query: str, answer: str) -> str:
        """Other lines are an echo or a banner."""
        self._link.discard()
        self._link.write(f"{query}\n".encode())
        deadline = self._link.deadline()
        try:
            while not re.fullmatch(answer, line := self._link.read_line(deadline), re.ASCII):
                pass
        except DeviceError as error:
            raise DeviceError(f"{error}, after {query}") from None
        return line
