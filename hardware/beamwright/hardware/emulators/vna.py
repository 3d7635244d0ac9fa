"""A network analyser in the simulated array's far field. It knows only its own family's commands.

Its data stay as they are until it is triggered in the way that its family needs, and has been waited for.
"""

import re
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from beamwright.hardware.emulators.base import LineEmulator
from beamwright.hardware.simulation import SimulatedArray

_TOP_HZ = 110e9
_SHORT = re.compile(r"([A-Z]{3})(?:[AEIOU][A-Z]+|([A-Z])[A-Z]*)")
_SWEEP = {"SENS:SWE:TYPE", "SENS:AVER:STAT", "SENS:SWE:POIN", "SENS:FREQ:STAR", "SENS:FREQ:STOP", "SENS:BWID"}
_SWEEP |= {"SOUR:POW", "FORM:BORD"}


class _Dialect(NamedTuple):
    settings: set[str]
    defines: str
    armed_by: dict[str, tuple[str, ...]]
    trigger: str
    read: str
    at_power_up: Mapping[str, str] = {}


_ENA = _Dialect(
    _SWEEP | {"CALC:PAR:SEL", "FORM:DATA"},
    "CALC:PAR:DEF",
    {"TRIG:SOUR": ("BUS",), "INIT:CONT": ("ON", "1")},
    "TRIG:SING",
    "CALC:SEL:DATA:SDAT?",
)
_DIALECTS = {
    "pna": _Dialect(
        _SWEEP | {"CALC:PAR:SEL", "CALC:PAR:DEL", "FORM", "SENS:SWE:MODE"},
        "CALC:PAR:EXT",
        {"TRIG:SOUR": ("IMM",)},
        "SENS:SWE:MODE SING",
        "CALC:DATA? SDAT",
        {
            "SYST:ACT:CHAN": "1",
            "DISP:WIND:CAT": '"1"',
            "DISP:WIND:TRAC:FEED": "",
            "FORM": "ASC,0",
            "SENS:SWE:MODE": "CONT",
            "SENS:SWE:TIME": "0.01",
            "SENS:AVER:STAT": "0",
            "SENS:AVER:MODE": "SWE",
            "SYST:CAP:HARD:PORT:COUN": "2",
        },
    ),
    "ena": _ENA,
    "copper-mountain": _ENA,
    "rohde-schwarz": _Dialect(
        _SWEEP | {"CALC:PAR:SEL", "FORM"}, "CALC:PAR:SDEF", {"INIT:CONT": ("OFF", "0")}, "INIT:IMM", "CALC:DATA? SDAT"
    ),
    "siglent": _Dialect(
        _SWEEP | {"FORM:DATA"},
        "CALC:PAR:DEF",
        {"TRIG:SOUR": ("MAN",), "INIT:CONT": ("ON", "1")},
        "TRIG:SING",
        "SENS:DATA:CORR? S",
    ),
    "librevna": _Dialect(
        {"DEV:CONN", "VNA:SWE", "VNA:FREQ:STAR", "VNA:FREQ:STOP", "VNA:STIM:LVL"}
        | {"VNA:ACQ:POIN", "VNA:ACQ:IFBW", "VNA:ACQ:AVG"},
        "DEV:MODE",
        {},
        "VNA:ACQ:SING TRUE",
        "VNA:TRAC:DATA? S",
    ),
}


def _short(words: str) -> str:
    """SCPI's short forms, without suffixes: four letters, or three if the fourth is a vowel of a longer word."""
    return _SHORT.sub(lambda word: word[1] + (word[2] or ""), re.sub(r"(?<=[A-Z])\d+", "", words))


class AnalyserEmulator(LineEmulator):
    def __init__(self, simulated: SimulatedArray, theta_deg: float, phi_deg: float, model: str) -> None:
        super().__init__()
        self._simulated = simulated
        self._angles = (theta_deg, phi_deg)
        self._dialect = _DIALECTS[model]
        self._is_libre = model == "librevna"
        self._prefix = "VNA" if self._is_libre else "SENS"
        self.heard: deque[str] = deque(maxlen=1000)
        self.power_up()

    def power_up(self) -> None:
        super().power_up()
        self.settings = {f"{self._prefix}:FREQ:STAR": "1e7", f"{self._prefix}:FREQ:STOP": "2e10", "DEV:CONN": "A1"}
        self.settings |= self._dialect.at_power_up
        self._errors: list[str] = []
        self._value = 0.5 - 0.25j
        self._is_sweeping = False

    def answer(self, line: str) -> str:
        self.heard.append(line.strip())
        replies = [self._obey(*part.strip().upper().lstrip(":").partition(" ")[::2]) for part in line.split(";")]
        return ";".join(filter(None, replies)) + "\n" if any(replies) else ""

    def _obey(self, long_header: str, argument: str) -> str:
        dialect = self._dialect
        header = _short(long_header)
        command = f"{header} {_short(argument)}".strip()
        if header.startswith("*") or header in ("SYST:ERR?", ""):
            return self._common(header)
        if command == dialect.trigger:
            self._is_sweeping = all(self.settings.get(key) in values for key, values in dialect.armed_by.items())
            return "" if self._is_sweeping else self._fail('-211,"Trigger ignored"')
        if command == dialect.read:
            return self._data() if dialect.defines in self.settings else self._fail('-227,"No such measurement"')
        if header.removesuffix("?") not in {*dialect.settings, *dialect.armed_by, dialect.defines, *self.settings}:
            return self._fail('-113,"Undefined header"')
        if header.endswith("?"):
            return self.settings.get(header[:-1], "0")
        if ":FREQ:" in header and not (re.fullmatch(r"\d+\.?\d*(E\+?\d\d?)?", argument) and float(argument) < _TOP_HZ):
            return self._fail('-222,"Data out of range"')
        self.settings[header] = argument or "A1"
        return ""

    def _common(self, header: str) -> str:
        match header:
            case "*IDN?":
                return "BEAMWRIGHT,EMULATED ANALYSER,0,1.0"
            case "*OPC?":
                if self._is_sweeping:
                    self._value = complex(self._simulated.receive(*self._angles)[0])
                self._is_sweeping = False
                return "+1"
            case "SYST:ERR?":
                return self._errors.pop(0) if self._errors else '+0,"No error"'
            case "*ESR?":
                register = 32 * bool(self._errors)
                self._errors.clear()
                return str(register)
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self.power_up()
        return ""

    def _fail(self, error: str) -> str:
        self._errors = [*self._errors[:29], error]
        return ""

    def _data(self) -> str:
        points = int(self.settings.get("VNA:ACQ:POIN" if self._is_libre else "SENS:SWE:POIN", "201"))
        pair = f"{self._value.real:+.9E},{self._value.imag:+.9E}"
        return ",".join([f"[{self.settings['VNA:FREQ:STAR']},{pair}]" if self._is_libre else pair] * points)
