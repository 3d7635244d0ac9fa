"""A rig's templates, such as "SET {channel} {phase_code:02X}\\n": filled in, and matched in reverse."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from string import Formatter
from typing import Any

from beamwright.files.errors import InputError, shown
from beamwright.hardware.dialect.checksums import Checksum
from beamwright.hardware.dialect.fields import Extent, Format, Raw, Whole, parse_format

Values = Mapping[str, Any]  # by field: a number, or inside a group a list with one for each channel
_GROUPS = ("each", "hex", "bytes")
_BYTES = re.compile(r"0x((?:[0-9a-fA-F]{2})+)")
_START = "start"
_CHECKSUM = "checksum"


@dataclass(frozen=True)
class _Field:
    name: str
    format: Format


_Part = str | _Field


class _Group:
    """Its body, once for each channel. What ends the body separates the channels, and is left off the last."""

    def __init__(self, key: str, kind: str, body: list[_Part], channels: int) -> None:
        self.fields = [part for part in body if isinstance(part, _Field)]
        if not self.fields:
            raise InputError(
                key, f"has an {{{kind}}} with no field in it. Write it like {{{kind}:{{phase_code:06b}}}}."
            )
        if kind != "each" and not all(map(_is_bits, body)):
            raise InputError(key, f"should have only bits in {{{kind}}}: 0, 1, and fields like {{phase_code:06b}}.")
        self.kind = kind
        self._channels = channels
        ends_in_text = kind == "each" and isinstance(body[-1], str)
        self._separator = str(body[-1]) if ends_in_text else ""
        self._body = body[:-1] if ends_in_text else body
        self._patterns = [
            re.escape(part) if isinstance(part, str) else part.format.pattern(_extent(following))
            for part, following in zip(self._body, [*self._body[1:], self._separator], strict=True)
        ]
        captured = "".join(
            pattern if isinstance(part, str) else f"({pattern})"
            for part, pattern in zip(self._body, self._patterns, strict=True)
        )
        self._item = re.compile(f"{captured}(?:{re.escape(self._separator)})?", re.DOTALL)

    @property
    def pattern(self) -> str:
        if self.kind == "each":
            item = "".join(self._patterns)
            return f"(?:{item}{re.escape(self._separator)}){{{self._channels - 1}}}{item}"
        return f"[0-9a-fA-F]{{{self._packed_length}}}" if self.kind == "hex" else f".{{{self._packed_length}}}"

    def write(self, values: Values) -> str:
        text = self._separator.join(
            "".join(part if isinstance(part, str) else part.format.write(values[part.name][n]) for part in self._body)
            for n in range(self._channels)
        )
        if self.kind == "each":
            return text
        length = self._packed_length
        packed = int(text.ljust(length * self._bits_each, "0"), 2)
        return f"{packed:0{length}X}" if self.kind == "hex" else packed.to_bytes(length).decode("latin-1")

    def read(self, text: str) -> Values | None:
        if self.kind != "each":
            packed = int(text, 16) if self.kind == "hex" else int.from_bytes(text.encode("latin-1"))
            text = f"{packed:0{len(text) * self._bits_each}b}"
        found: dict[str, list[float]] = {field.name: [0] * self._channels for field in self.fields}
        place = 0
        for channel in range(self._channels):
            if not (item := self._item.match(text, place)):
                return None
            for field, digits in zip(self.fields, item.groups(), strict=True):
                found[field.name][channel] = field.format.read(digits)
            place = item.end()
        return found

    @property
    def _bits_each(self) -> int:
        return 4 if self.kind == "hex" else 8

    @property
    def _packed_length(self) -> int:
        bits = sum(len(part if isinstance(part, str) else part.format.write(0)) for part in self._body)
        return -(-bits * self._channels // self._bits_each)


def _is_bits(part: _Part) -> bool:
    if isinstance(part, str):
        return set(part) <= {"0", "1"}
    return isinstance(part.format, Whole) and set(part.format.write(0)) == {"0"} and part.format.base == 2


def _extent(following: _Part) -> Extent:
    return "delimited" if isinstance(following, str) and following and not following[0].isalnum() else "fixed"


class Template:
    def __init__(
        self, key: str, text: str, allowed: Collection[str], channels: int = 1, checksum: Checksum | None = None
    ) -> None:
        if not text.isascii() or not 0 < len(text) <= 1000:
            raise InputError(key, "should be 1 to 1,000 ASCII characters. Write other bytes like {0xAA}.")
        self.key = key
        self.text = text
        self.formats: dict[str, Format] = {}
        self.listed: set[str] = set()  # the fields that are in groups
        self.is_binary = False
        self._allowed = allowed
        self._channels = channels
        self._checksum = checksum
        self._parts = self._parse(text, inside=False)
        self._slots = [part for part in self._parts if not isinstance(part, str)]
        if both := self.listed & {slot.name for slot in self._slots if isinstance(slot, _Field)}:
            raise InputError(key, f"has {{{min(both)}}} both inside a group and outside one.")
        self._pattern = re.compile("".join(map(self._pattern_of, self._parts)), re.DOTALL)

    def fill(self, values: Values) -> bytes:
        text = ""
        start = 0
        for part in self._parts:
            if isinstance(part, str):
                text += part
            elif isinstance(part, _Group):
                text += part.write(values)
            elif part.name == _START:
                start = len(text)
            else:
                text += part.format.write(self._sum(text[start:]) if part.name == _CHECKSUM else values[part.name])
        return text.encode("latin-1")

    def match(self, text: str) -> Values | None:
        """Its values, if the whole text has this shape and a right checksum."""
        match = self._pattern.fullmatch(text)
        return self._values(match) if match else None

    def search(self, text: str) -> tuple[int, int] | None:
        """The start and end of the first such piece of the text."""
        place = 0
        while match := self._pattern.search(text, place):
            if self._values(match) is not None:
                return match.span()
            place = match.start() + 1
        return None

    def _values(self, match: re.Match[str]) -> Values | None:
        values: dict[str, Any] = {}
        start = match.start()
        for number, slot in enumerate(self._slots, 1):
            if isinstance(slot, _Group):
                if (listed := slot.read(match[number])) is None:
                    return None
                values = {**listed, **values}
            elif slot.name == _START:
                start = match.start(number)
            elif slot.name != _CHECKSUM:
                values.setdefault(slot.name, slot.format.read(match[number]))
            elif slot.format.read(match[number]) != self._sum(match.string[start : match.start(number)]):
                return None
        return values

    def _sum(self, text: str) -> int:
        assert self._checksum
        return self._checksum(text.encode("latin-1"))

    @staticmethod
    def _pattern_of(part: _Part | _Group) -> str:
        if isinstance(part, str):
            return re.escape(part)
        if isinstance(part, _Group):
            return f"({part.pattern})"
        return "()" if part.name == _START else f"({part.format.pattern('open')})"

    def _parse(self, text: str, inside: bool) -> list[Any]:
        try:
            pieces = list(Formatter().parse(text))
        except ValueError as error:
            raise InputError(self.key, f"is {shown(self.text)}, which is not a template: {error}.") from None
        parts: list[_Part | _Group] = []
        for literal, name, form, conversion in pieces:
            if literal:
                parts.append(literal)
            if name is not None:
                parts.append(self._part(name, f"!{conversion}" if conversion else form or "", inside))
        return parts

    def _part(self, name: str, form: str, inside: bool) -> _Part | _Group:
        if (raw := _BYTES.fullmatch(name)) and not form:
            self.is_binary = True
            return bytes.fromhex(raw[1]).decode("latin-1")
        if name in _GROUPS and not inside:
            self.is_binary |= name == "bytes"
            return _Group(self.key, name, self._parse(form, inside=True), self._channels)
        if name in (_START, _CHECKSUM) and not inside:
            if self._checksum is None:
                raise InputError("checksum", f"is missing, and {self.key} has {{{name}}}.")
        elif name not in self._allowed:
            known = ", ".join(f"{{{each}}}" for each in self._allowed) or "none"
            raise InputError(self.key, f"has the unknown field {shown(name)}. It can use: {known}.")
        field = _Field(name, parse_format(self.key, name, form))
        self.formats.setdefault(name, field.format)
        self.is_binary |= isinstance(field.format, Raw)
        if inside:
            self.listed.add(name)
        return field
