"""A rig's line templates, such as "SET {channel} {phase_code:02X}\\n": filled in, and matched in reverse."""

import re
from collections.abc import Collection, Mapping
from string import Formatter

from beamwright.files.errors import InputError, shown

_DECIMALS = ("phase_deg", "attenuation_db")
_FORMAT = re.compile(r"\+?(0?)(\d{0,2})(?:([dxXb]?)|(\.\d?\df|f|g))")
_BASES = {"x": (16, "[0-9a-fA-F]"), "X": (16, "[0-9a-fA-F]"), "b": (2, "[01]")}


class Template:
    def __init__(self, key: str, text: str, allowed: Collection[str]) -> None:
        if not text.isascii() or not 0 < len(text) <= 1000:
            raise InputError(key, "should be 1 to 1,000 ASCII characters.")
        try:
            parts = list(Formatter().parse(text))
        except ValueError as error:
            raise InputError(key, f"is {shown(text)}, which is not a template: {error}.") from None
        self.text = text
        self.formats: dict[str, str] = {}
        pattern = ""
        for literal, name, form, conversion in parts:
            pattern += re.escape(literal)
            if name is None:
                continue
            if name not in allowed:
                known = ", ".join(f"{{{each}}}" for each in allowed) or "none"
                raise InputError(key, f"has the unknown field {shown(name)}. It can use: {known}.")
            match = _FORMAT.fullmatch(form or "")
            if conversion or not match or (match[3] and name in _DECIMALS) or (match[4] and name not in _DECIMALS):
                example = ".2f" if name in _DECIMALS else "02d or 02X"
                raise InputError(key, f"has a format for {name} that cannot be used. Try one like {example}.")
            capture = "(?:" if name in self.formats else f"(?P<{name}>"
            self.formats.setdefault(name, form or "")
            if name in _DECIMALS:
                pattern += rf" *{capture}[+-]?\d{{1,9}}(?:\.\d*)?)"
            else:
                least = int(match[2] or 1) if match[1] else 1
                digit = _BASES.get(match[3], (10, r"\d"))[1]
                pattern += rf" *\+?{capture}{digit}{{{least},{least + 15}}}?)"
        self._pattern = re.compile(pattern)

    def fill(self, values: Mapping[str, float]) -> bytes:
        return self.text.format_map(values).encode()

    def match(self, line: str) -> dict[str, float] | None:
        match = self._pattern.fullmatch(line)
        if match is None:
            return None
        return {
            name: float(text) if name in _DECIMALS else int(text, _BASES.get(self.formats[name][-1:], (10,))[0])
            for name, text in match.groupdict().items()
        }
