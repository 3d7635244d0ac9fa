"""A user's file, opened once however many readers look at it."""

from functools import cached_property
from pathlib import Path

from beamwright.files import workbooks
from beamwright.files.errors import InputError
from beamwright.files.headers import Lines, is_comment
from beamwright.files.text import decode, read_bytes

_ZIP = b"PK\x03\x04"


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.file, self.sheet = workbooks.split_sheet(path)
        self.data = read_bytes(self.file)
        self.suffix = self.file.suffix.lower()
        self.is_workbook = bool(self.sheet) or self.data.startswith(_ZIP)

    @cached_property
    def text(self) -> str:
        """A workbook has none."""
        return "" if self.is_workbook else decode(self.data, self.path)

    @cached_property
    def lines(self) -> Lines:
        """Numbered, without the empty ones."""
        return filled(self.text.split("\n"))

    @cached_property
    def content(self) -> Lines:
        """The same without comments."""
        return [(number, line) for number, line in self.lines if not is_comment(line)]

    def error(self, problem: str) -> InputError:
        return InputError("", problem, self.path)


def filled(lines: list[str]) -> Lines:
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"|')]
