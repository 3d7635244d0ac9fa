"""How one number is written in a template, and read back. Bytes are held as Latin-1 text."""

import re
from dataclasses import dataclass
from typing import Literal, Protocol

from beamwright.files.errors import InputError

_DECIMALS = ("phase_deg", "attenuation_db", "delay_ps")
_NUMBER = re.compile(r"\+?(0?)(\d{0,2})(?:([dxXb]?)|(\.\d?\df|f|g))")
_RAW = re.compile(r"u(?:8|(16|32)(le|be))")
_WORDS = re.compile(r"([!-.0-~]+)/([!-.0-~]+)")
_BASES = {"x": (16, "[0-9a-fA-F]"), "X": (16, "[0-9a-fA-F]"), "b": (2, "[01]")}

# How a field's end is found: from what follows, at the first character that cannot be its own, or by its width.
Extent = Literal["open", "delimited", "fixed"]


class Format(Protocol):
    def write(self, value: float) -> str: ...

    def pattern(self, extent: Extent) -> str:
        """A regular expression with no groups."""

    def read(self, text: str) -> float: ...


@dataclass(frozen=True)
class Decimal:
    form: str

    def write(self, value: float) -> str:
        return format(value, self.form)

    def pattern(self, extent: Extent) -> str:
        return r" *[+-]?\d{1,9}(?:\.\d*)?" if extent == "open" else r" *+[+-]?\d{1,9}+(?:\.\d*+)?+"

    def read(self, text: str) -> float:
        return float(text)


@dataclass(frozen=True)
class Whole:
    form: str
    least_digits: int
    base: int
    digit: str

    def write(self, value: float) -> str:
        return format(round(value), self.form)

    def pattern(self, extent: Extent) -> str:
        if extent == "fixed":
            return f"{self.digit}{{{self.least_digits}}}"
        return rf" *[+-]?{self.digit}{{{self.least_digits},{self.least_digits + 15}}}{'?' if extent == 'open' else '+'}"

    def read(self, text: str) -> float:
        return int(text, self.base)


@dataclass(frozen=True)
class Raw:
    size: int
    order: Literal["little", "big"]

    def write(self, value: float) -> str:
        return round(value).to_bytes(self.size, self.order).decode("latin-1")

    def pattern(self, extent: Extent) -> str:
        return f".{{{self.size}}}"

    def read(self, text: str) -> float:
        return int.from_bytes(text.encode("latin-1"), self.order)


@dataclass(frozen=True)
class Words:
    on: str
    off: str

    def write(self, value: float) -> str:
        return self.on if value else self.off

    def pattern(self, extent: Extent) -> str:
        return f"(?:{re.escape(self.on)}|{re.escape(self.off)})"

    def read(self, text: str) -> float:
        return int(text == self.on)


def parse_format(key: str, name: str, form: str) -> Format:
    if name == "on" and (words := _WORDS.fullmatch(form)) and words[1] != words[2]:
        return Words(words[1], words[2])
    if name not in _DECIMALS and (raw := _RAW.fullmatch(form)):
        return Raw(int(raw[1] or 8) // 8, "little" if raw[2] == "le" else "big")
    if number := _NUMBER.fullmatch(form):
        zeros, width, base, decimals = number.groups()
        if name == "phase_value" and not base:
            return Decimal(form if decimals else f"{form}.12g")
        if name in _DECIMALS and not base:
            return Decimal(form)
        if name not in _DECIMALS and not decimals:
            return Whole(form, int(width or 1) if zeros else 1, *_BASES.get(base, (10, "[0-9]")))
    example = ".2f" if name in _DECIMALS else "02d, 02X, u8 or u16le"
    raise InputError(key, f"has a format for {name} that cannot be used. Try one like {example}.")
