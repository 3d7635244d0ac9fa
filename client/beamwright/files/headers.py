"""Finding a table's header among titles and comments, and splitting its lines."""

import csv
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from beamwright.files.errors import InputError, shown

Lines = list[tuple[int, str]]
HEADER_WITHIN_LINES = 200
SEPARATORS = (";", ",", "\t", "|", " ")
_COMMENTS = ("#", "%", "!", "//")
# A row that starts with one is a broken row, which must not vanish as a comment.
_SPREADSHEET_ERROR = re.compile(r'#(N/A\b|NV\b|[A-Z][A-Z/0]+[!?]|#{4,}(?="?[,;\t]"?[+-]?\d))')
_HEADING = re.compile(r"([a-z]+)(?:[\s_/-]*[(\[]?\s*(?:in\s+)?([^\s()\[\]]+?)\s*[)\]]?)?")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Wanted:
    """A column that a caller can use."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ()
    is_flag: bool = False


class Header(NamedTuple):
    place: int
    separator: str
    over_numbers: bool


def no_header(path: Path, example: str) -> InputError:
    return InputError("", f"has no header line with rows under it. Start it with one like: {example}", path)


def is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(text)


def uncommented(line: str) -> str:
    """NumPy and others write the header as a comment. A lone # heads a column of row numbers."""
    return re.sub(r"^\s*(#|%|!|//)+ *(?![,;\t])", "", line)


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def match_headings(headings: list[str], wanted: Mapping[str, Wanted]) -> dict[int, tuple[str, str, str]]:
    found = {}
    for index, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading.lower()[:80]):
            name = match[1]
            unit = match[2] or ""
            for key, column in wanted.items():
                if name in column.names and unit in ("", *column.units):
                    found[index] = (key, name, unit)
    return found


def refuse_unknown_unit(
    path: Path, line: int, heading: str, wanted: Mapping[str, Wanted], columns: Collection[str]
) -> None:
    """Ignoring "z (yd)" as just another column would silently flatten the array."""
    match = _HEADING.fullmatch(heading.lower()[:80])
    for key, column in wanted.items():
        if match and match[2] != "code" and match[1] in column.names and column.units and key not in columns:
            units = ", ".join(column.units[:8])
            raise InputError("", f"line {line}: the unit of {shown(heading)} is unknown. Use one of: {units}.", path)


def find_header(
    path: Path, lines: Lines, wanted: Mapping[str, Wanted], example: str, separators: tuple[str, ...]
) -> Header:
    """The line and separator that give the most wanted columns over a row of numbers."""
    best = (0, 0, False, 0)
    choice = None
    for place, (_, line) in enumerate(lines[:HEADER_WITHIN_LINES]):
        below = next((text for _, text in lines[place + 1 : place + 50] if not is_comment(text)), "")
        for separator in separators:
            headings = split_line(uncommented(line[:10_000]), separator)
            found = match_headings(headings, wanted)
            cells = split_line(below[:10_000], separator)
            numeric = sum(
                bool(NUMBER.fullmatch(cells[index].replace(",", "."))) for index in found if index < len(cells)
            )
            score = (numeric, len(found), len(cells) == len(headings), place)
            if found and below and score > best:
                best = score
                choice = Header(place, separator, numeric > 0)
    if choice is None:
        raise no_header(path, example)
    return choice
