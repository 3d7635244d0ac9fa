"""The one reader for tables of numbers, as people and spreadsheets save them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from beamwright.files import workbooks
from beamwright.files.errors import InputError, shown
from beamwright.files.headers import (
    HEADER_WITHIN_LINES,
    NUMBER,
    SEPARATORS,
    Header,
    Lines,
    Wanted,
    find_header,
    is_comment,
    match_headings,
    no_header,
    refuse_unknown_unit,
    split_line,
    uncommented,
)
from beamwright.files.text import decode, plain_signs, read_bytes

MAX_ROWS = 131_072
_ZIP = b"PK\x03\x04"
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TRUTH = {"true": "1", "yes": "1", "on": "1", "false": "0", "no": "0", "off": "0"}


@dataclass(frozen=True)
class Column:
    name: str  # which of the wanted names the file used
    unit: str  # empty if the heading has none
    values: list[float]


@dataclass(frozen=True)
class Table:
    preamble: list[str]  # the lines above the header
    headings: list[str]
    header_line: int
    lines: list[int]
    columns: dict[str, Column]


def read_table(path: Path, wanted: Mapping[str, Wanted], example: str, decimal: str | None = None) -> Table:
    """The wanted columns that the file has, by key. Other columns are ignored."""
    if decimal not in (None, ".", ","):
        raise InputError("decimal", f'is {shown(decimal)}, but it should be "." or ",".')
    file, sheet = workbooks.split_sheet(path)
    data = read_bytes(file)
    if not sheet and not data.startswith(_ZIP):
        lines = _filled(decode(data, path).split("\n"))
        return _parse(path, lines, find_header(path, lines, wanted, example, SEPARATORS), wanted, decimal, False)
    sheets = workbooks.read_sheets(file, data, sheet, 2 * MAX_ROWS)
    title, lines, header = _choose_sheet(file, sheets, wanted, example)
    return _parse(Path(f"{file}#{title}"), lines, header, wanted, decimal, True)


def read_lines(path: Path) -> Lines:
    """A text file's numbered lines, but for empty ones and comments. A workbook has none."""
    file, sheet = workbooks.split_sheet(path)
    data = read_bytes(file)
    lines = [] if sheet or data.startswith(_ZIP) else _filled(decode(data, path).split("\n"))
    return [(number, line) for number, line in lines if not is_comment(line)]


def _filled(lines: list[str]) -> Lines:
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"|')]


def _choose_sheet(
    path: Path, sheets: dict[str, list[str]], wanted: Mapping[str, Wanted], example: str
) -> tuple[str, Lines, Header]:
    found = []
    for title, rows in sheets.items():
        if len(rows) >= 2 * MAX_ROWS and _filled(rows[MAX_ROWS + HEADER_WITHIN_LINES :]):
            raise InputError("", f"has more rows than the limit of {MAX_ROWS:,}.", path)
        lines = _filled(list(map(plain_signs, rows)))
        with suppress(InputError):
            found.append((title, lines, find_header(path, lines, wanted, example, (workbooks.SEPARATOR,))))
    if not found:
        raise no_header(path, example)
    found = [each for each in found if each[2].over_numbers] or found
    if len(found) > 1:
        titles = ", ".join(shown(title) for title, _, _ in found[:10])
        raise InputError("", f"has such a table on several sheets: {titles}. Name one, as {path.name}#SHEET.", path)
    return found[0]


def _parse(
    path: Path, lines: Lines, start: Header, wanted: Mapping[str, Wanted], decimal: str | None, is_sheet: bool
) -> Table:
    place, separator, _ = start
    if len(lines) > MAX_ROWS + HEADER_WITHIN_LINES:
        raise InputError("", f"has more rows than the limit of {MAX_ROWS:,}.", path)
    header_line, header = lines[place]
    headings = split_line(uncommented(header), separator)
    found = match_headings(headings, wanted)
    rows = [(number, split_line(line, separator)) for number, line in lines[place + 1 :] if not is_comment(line)]
    if is_sheet:  # whose cells cannot shift, and may have notes beside them
        rows = [(number, cells) for number, cells in rows if any(cells[: len(headings)])]
    for number, cells in [] if is_sheet else rows:
        # With spaces, a missing cell would shift the rest unseen.
        if len(cells) > len(headings) or (separator == " " and len(cells) < len(headings)):
            raise InputError(
                "",
                f"line {number} has {len(cells)} values, but line {header_line} names {len(headings)} columns.",
                path,
            )
    if not rows:
        raise InputError("", f"has no rows under line {header_line}.", path)
    columns: dict[str, Column] = {}
    texts = {index: [(n, cells[index] if index < len(cells) else "") for n, cells in rows] for index in found}
    mark = decimal or _decimal_mark(path, [cell for column in texts.values() for cell in column])
    for index, (key, name, unit) in found.items():
        if key in columns:
            raise InputError("", f"line {header_line} has two columns for {key}. Remove or rename one.", path)
        values = [_number(path, n, headings[index], text, mark, wanted[key].is_flag) for n, text in texts[index]]
        columns[key] = Column(name, unit, values)
    for heading in headings:
        refuse_unknown_unit(path, header_line, heading, wanted, columns)
    return Table([line for _, line in lines[:place]], headings, header_line, [number for number, _ in rows], columns)


def _decimal_mark(path: Path, cells: list[tuple[int, str]]) -> str:
    commas = [(number, text) for number, text in cells if "," in text]
    if commas and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in commas):
        number, text = commas[0]
        raise InputError(
            "",
            f"line {number}: {text} could be {text.replace(',', '.')} or {text.replace(',', '')}. "
            'Name the decimal mark with the decimal option: "," or ".".',
            path,
        )
    return "," if commas else "."


def _number(path: Path, line: int, heading: str, text: str, mark: str, is_flag: bool) -> float:
    plain = _TRUTH.get(text.lower(), text) if is_flag else text
    if mark == ",":
        plain = "" if "." in plain else plain.replace(",", ".")
    elif re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+(\.\d*)?", plain):
        plain = plain.replace(",", "")
    if not NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        why = " where other rows have decimal commas" if mark == "," and "." in text else ""
        what = shown(text) if text else "empty"
        raise InputError("", f"line {line}: {shown(heading)} is {what}{why}, but it should be a number.", path)
    return value
