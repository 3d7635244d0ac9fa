"""Cuts what a device sends into lines or frames. Bytes are held as Latin-1 text."""

import re
from collections import deque
from collections.abc import Sequence

from beamwright.hardware.dialect.templates import Template

_LINE = re.compile(r"[\r\n]*([^\r\n]+)[\r\n]+")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_PROMPT = re.compile(r"(?:[\w@:~/.()\[\]-]{0,24}(?:>+ *|[$#] ))+")
_POSSIBLE_PROMPT = re.compile(r"[ -~]{0,60}[>:$#%?*\]]")
_MOST_KEPT = 200_000


def readings_of(line: str, prompts: Sequence[str] = ()) -> list[str]:
    """A line as it came, and without what may be a prompt before it."""
    line = (_COLOUR_CODE.sub("", line) if "\x1b" in line else line).strip()
    readings = [line]
    for prompt in prompts:
        rest = line
        while rest.startswith(prompt):
            rest = rest[len(prompt) :].lstrip()
        readings.append(rest)
    if prompt_like := _PROMPT.match(line):
        readings.append(line[prompt_like.end() :])
    return readings


class Framer:
    def __init__(self, answers: Sequence[Template], error: re.Pattern[str] | None) -> None:
        self.is_binary = any(answer.is_binary for answer in answers)
        self._answers = answers
        self._error = error
        self._heard = ""
        self._prompts: deque[str] = deque(maxlen=4)

    def feed(self, data: bytes) -> None:
        self._heard = self._heard[-_MOST_KEPT:] + data.decode("latin-1")

    @property
    def rest(self) -> str:
        """What has come but is not yet a whole line or frame, other than a prompt."""
        if self.is_binary or not self._heard:
            return self._heard
        return min(readings_of(self._heard, self._prompts), key=len)

    def drop_rest(self) -> str:
        """If it ends as a prompt might, it is known as one from now on."""
        rest = self.rest
        self._heard = ""
        if not self.is_binary and _POSSIBLE_PROMPT.fullmatch(rest):
            self._prompts.append(rest)
        return rest

    def take(self, echoes: Sequence[str], expected: Template | None) -> list[str] | None:
        """The next piece, as its possible readings. `echoes` are commands that would come back with no line end."""
        for echo in echoes:
            if self._heard.startswith(echo):
                return [self._cut(len(echo))]
        if self.is_binary:
            is_echoing = any(len(self._heard) > 1 and echo.startswith(self._heard) for echo in echoes)
            return None if is_echoing else self._take_frame(expected)
        if line := _LINE.match(self._heard):
            self._cut(line.end())
            return readings_of(line[1], self._prompts)
        return None

    def _take_frame(self, expected: Template | None) -> list[str] | None:
        """Only the awaited answer is looked for, since a shorter one may turn up inside it."""
        spans = [span for answer in ([expected] if expected else self._answers) if (span := answer.search(self._heard))]
        if not spans and self._error and (error := self._error.match(self._heard)) and error.end():
            spans = [error.span()]
        if not spans:
            return None
        start, end = min(spans)
        return [self._cut(start or end)]

    def _cut(self, length: int) -> str:
        piece = self._heard[:length]
        self._heard = self._heard[length:]
        return piece
