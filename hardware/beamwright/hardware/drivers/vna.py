"""A network analyser as the probe, by SCPI. Each reading triggers its own sweep, and the instrument is never reset."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from beamwright.hardware.device import Bench, PortKeys, Probe, ProbeDriver
from beamwright.hardware.emulators.base import Emulator
from beamwright.hardware.emulators.vna import AnalyserEmulator
from beamwright.hardware.errors import DeviceError
from beamwright.hardware.link import Link, quoted
from beamwright.hardware.simulation import SimulatedArray
from beamwright.hardware.states import Complexes, Floats

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SPAN_HZ = 1000  # not every model sweeps a span of 0, or one point. Only the first point is used
_NO_VALUE = 1e30


class _Family(NamedTuple):
    set_up: str  # with {parameter}
    trigger: str
    read: str
    sweep: str = "SENS1:SWE:TYPE LIN;SENS1:AVER:STAT OFF;SENS1:SWE:POIN 2"
    start: str = "SENS1:FREQ:STAR"
    stop: str = "SENS1:FREQ:STOP"
    bandwidth: str = "SENS1:BWID"
    power: str = "SOUR:POW"
    errors: str = "SYST:ERR?"
    data: str = rf"({_NUMBER}), ?({_NUMBER})(, ?{_NUMBER}){{2}}"


_ENA = _Family(
    "CALC1:PAR1:DEF {parameter};CALC1:PAR1:SEL;TRIG:SOUR BUS;INIT1:CONT ON;FORM:DATA ASC",
    "TRIG:SING",
    "CALC1:SEL:DATA:SDAT?",
)
_FAMILIES = {
    "pna": _Family(
        "CALC1:PAR:EXT 'bw',{parameter};CALC1:PAR:SEL 'bw';TRIG:SOUR IMM;SENS1:SWE:MODE HOLD;FORM ASC,0",
        "SENS1:SWE:MODE SING",
        "CALC1:DATA? SDATA",
    ),
    "ena": _ENA,
    "copper-mountain": _ENA,
    "rohde-schwarz": _Family(
        "CALC1:PAR:SDEF 'bw','{parameter}';CALC1:PAR:SEL 'bw';INIT1:CONT OFF;FORM ASC,0",
        "INIT1:IMM",
        "CALC1:DATA? SDAT",
    ),
    "siglent": _Family(
        "CALC:PAR1:DEF {parameter};TRIG:SOUR MAN;INIT:CONT 1;FORM:DATA ASC", "TRIG:SING", "SENS:DATA:CORR? {parameter}"
    ),
    "librevna": _Family(
        "DEV:MODE VNA",
        "VNA:ACQ:SINGLE TRUE",
        "VNA:TRAC:DATA? {parameter}",
        sweep="VNA:SWEEP FREQUENCY;VNA:ACQ:AVG 1;VNA:ACQ:POINTS 2",
        start="VNA:FREQ:START",
        stop="VNA:FREQ:STOP",
        bandwidth="VNA:ACQ:IFBW",
        power="VNA:STIM:LVL",
        errors="*ESR?",
        data=rf"\[{_NUMBER},({_NUMBER}),({_NUMBER})\],\[{_NUMBER}(,{_NUMBER}){{2}}\]",
    ),
}


class VnaDriver(ProbeDriver, PortKeys):
    has_phase = True

    model: Literal["pna", "ena", "copper-mountain", "rohde-schwarz", "siglent", "librevna"]
    parameter: str = Field("S21", pattern=r"^S[1-9][1-9]$")
    if_bandwidth_hz: float | None = Field(None, ge=1, le=1e8)
    power_dbm: float | None = Field(None, ge=-150, le=30)
    timeout_s: float = Field(5.0, gt=0, le=60)

    def connect(self, bench: Bench) -> Probe:
        return _Analyser(bench.link(self.port, self.baud, self.timeout_s), self, round(bench.frequency_hz))

    def emulator(self, simulated: SimulatedArray) -> Emulator:
        return AnalyserEmulator(simulated, self.theta_deg or 0.0, self.phi_deg, self.model)


class _Analyser(Probe):
    def __init__(self, link: Link, keys: VnaDriver, frequency_hz: int) -> None:
        self._link = link
        self._keys = keys
        self._family = _FAMILIES[keys.model]
        self._frequency_hz = frequency_hz

    def open(self) -> None:
        self._link.open()
        self._link.drain()
        self._ask("*IDN?", r"[^,]*[A-Za-z][^,]*(,[^,]*){3,}")
        if self._keys.model == "librevna" and self._ask("DEV:CONN?", r"[ -~]+")[0] == "Not connected":
            self._link.write(b"DEV:CONN\n")
            if self._ask("DEV:CONN?", r"[ -~]+")[0] == "Not connected":
                raise DeviceError("has no device connected to its program")
        if self._keys.model == "pna":  # which refuses to define a trace twice. *CLS clears the error if there is none
            self._link.write(b"CALC1:PAR:DEL 'bw'\n")
        self._set_up()

    def close(self) -> None:
        self._link.close()

    def read(self, theta_deg: Floats, phi_deg: Floats) -> Complexes:
        return np.array([self._reading() for _ in theta_deg])

    def _set_up(self) -> None:
        family = self._family
        keys = self._keys
        commands = ["*CLS", *family.set_up.format(parameter=keys.parameter).split(";"), *family.sweep.split(";")]
        commands += [f"{family.start} {self._frequency_hz}", f"{family.stop} {self._frequency_hz + _SPAN_HZ}"]
        for header, value in ((family.bandwidth, keys.if_bandwidth_hz), (family.power, keys.power_dbm)):
            if value is not None:
                commands.append(f"{header} {value:g}")
        self._check_errors(commands, "its set-up. See model and parameter")
        self._check_frequency()

    def _reading(self) -> complex:
        family = self._family
        self._ask("*OPC?", r"\+?1", after=[family.trigger])
        found = self._ask(family.read.format(parameter=self._keys.parameter), family.data)
        # A trigger that was refused leaves the last sweep's data, and someone at the panel can change the sweep.
        self._check_errors([], "a sweep")
        self._check_frequency()
        value = complex(float(found[1]), float(found[2]))
        if not abs(value) < _NO_VALUE:
            raise DeviceError(f"has no valid reading: it answered {quoted(found[0])}")
        return value

    def _check_errors(self, commands: list[str], what: str) -> None:
        is_register = self._family.errors == "*ESR?"
        found = self._ask(self._family.errors, r"\+?(\d+)" if is_register else r'([+-]?\d+), ?".*"', after=commands)
        if int(found[1]) & 0b111100 if is_register else int(found[1]):
            raise DeviceError(f"reported the error {quoted(found[0])} after {what}")

    def _check_frequency(self) -> None:
        found = float(self._ask(f"{self._family.start}?", _NUMBER)[0])
        if abs(found - self._frequency_hz) > max(_SPAN_HZ, 1e-6 * self._frequency_hz):
            raise DeviceError(f"is sweeping from {found:g} Hz, not from {self._frequency_hz:g}")

    def _ask(self, query: str, answer: str, after: Sequence[str] = ()) -> re.Match[str]:
        """Other lines are an echo or a banner."""
        lines = [*after, query]
        self._link.discard()
        self._link.write("".join(f"{line}\n" for line in lines).encode())
        deadline = self._link.deadline()
        other = ""
        try:
            while (line := self._link.read_line(deadline)) in lines or not (
                found := re.fullmatch(answer, line, re.ASCII)
            ):
                other = other if line in lines else line
        except DeviceError as error:
            raise DeviceError(f"answered {quoted(other)} to {query}" if other else f"{error}, after {query}") from None
        return found
