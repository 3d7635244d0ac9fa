"""The one reader for tables of numbers, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from beamwright.files import workbooks
from beamwright.files.errors import InputError, shown
from beamwright.files.text import decode, plain_signs, read_bytes

Lines = list[tuple[int, str]]
MAX_ROWS = 131_072
_ZIP = b"PK\x03\x04"
HEADER_WITHIN_LINES = 200
_SEPARATORS = (";", ",", "\t", "|", " ")
_COMMENTS = ("#", "%", "!", "//")
# A row that starts with one is a broken row, which must not vanish as a comment.
_SPREADSHEET_ERROR = re.compile(r'#(N/A\b|NV\b|[A-Z][A-Z/0]+[!?]|#{4,}(?="?[,;\t]"?[+-]?\d))')
_HEADING = re.compile(r"([a-z]+)(?:[\s_/-]*[(\[]?\s*(?:in\s+)?([^\s()\[\]]+?)\s*[)\]]?)?")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_TRUTH = {"true": "1", "yes": "1", "on": "1", "false": "0", "no": "0", "off": "0"}


@dataclass(frozen=True)
class Wanted:
    """A column that a caller can use."""

    names: tuple[str, ...]
    units: tuple[str, ...] = ()
    is_flag: bool = False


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


class _Header(NamedTuple):
    place: int
    separator: str
    over_numbers: bool


def read_table(path: Path, wanted: Mapping[str, Wanted], example: str, decimal: str | None = None) -> Table:
    """The wanted columns that the file has, by key. Other columns are ignored."""
    if decimal not in (None, ".", ","):
        raise InputError("decimal", f'is {shown(decimal)}, but it should be "." or ",".')
    file, sheet = workbooks.split_sheet(path)
    data = read_bytes(file)
    if not sheet and not data.startswith(_ZIP):
        lines = _filled(decode(data, path).split("\n"))
        return _parse(path, lines, _find_header(path, lines, wanted, example, _SEPARATORS), wanted, decimal, False)
    sheets = workbooks.read_sheets(file, data, sheet, 2 * MAX_ROWS)
    title, lines, header = _choose_sheet(file, sheets, wanted, example)
    return _parse(Path(f"{file}#{title}"), lines, header, wanted, decimal, True)


def read_lines(path: Path) -> Lines:
    """A text file's numbered lines, but for empty ones and comments. A workbook has none."""
    file, sheet = workbooks.split_sheet(path)
    data = read_bytes(file)
    lines = [] if sheet or data.startswith(_ZIP) else _filled(decode(data, path).split("\n"))
    return [(number, line) for number, line in lines if not _is_comment(line)]


def _filled(lines: list[str]) -> Lines:
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"|')]


def _choose_sheet(
    path: Path, sheets: dict[str, list[str]], wanted: Mapping[str, Wanted], example: str
) -> tuple[str, Lines, _Header]:
    found = []
    for title, rows in sheets.items():
        if len(rows) >= 2 * MAX_ROWS and _filled(rows[MAX_ROWS + HEADER_WITHIN_LINES :]):
            raise InputError("", f"has more rows than the limit of {MAX_ROWS:,}.", path)
        lines = _filled(list(map(plain_signs, rows)))
        with suppress(InputError):
            found.append((title, lines, _find_header(path, lines, wanted, example, (workbooks.SEPARATOR,))))
    if not found:
        raise _no_header(path, example)
    found = [each for each in found if each[2].over_numbers] or found
    if len(found) > 1:
        titles = ", ".join(shown(title) for title, _, _ in found[:10])
        raise InputError("", f"has such a table on several sheets: {titles}. Name one, as {path.name}#SHEET.", path)
    return found[0]


def _no_header(path: Path, example: str) -> InputError:
    return InputError("", f"has no header line with rows under it. Start it with one like: {example}", path)


def _parse(
    path: Path, lines: Lines, start: _Header, wanted: Mapping[str, Wanted], decimal: str | None, is_sheet: bool
) -> Table:
    place, separator, _ = start
    if len(lines) > MAX_ROWS + HEADER_WITHIN_LINES:
        raise InputError("", f"has more rows than the limit of {MAX_ROWS:,}.", path)
    header_line, header = lines[place]
    headings = _split(_uncommented(header), separator)
    found = _match_headings(headings, wanted)
    rows = [(number, _split(line, separator)) for number, line in lines[place + 1 :] if not _is_comment(line)]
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
        _refuse_unknown_unit(path, header_line, heading, wanted, columns)
    return Table([line for _, line in lines[:place]], headings, header_line, [number for number, _ in rows], columns)


def _is_comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(text)


def _uncommented(line: str) -> str:
    """NumPy and others write the header as a comment. A lone # heads a column of row numbers."""
    return re.sub(r"^\s*(#|%|!|//)+ *(?![,;\t])", "", line)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _match_headings(headings: list[str], wanted: Mapping[str, Wanted]) -> dict[int, tuple[str, str, str]]:
    found = {}
    for index, heading in enumerate(headings):
        if match := _HEADING.fullmatch(heading.lower()[:80]):
            name, unit = match[1], match[2] or ""
            for key, column in wanted.items():
                if name in column.names and unit in ("", *column.units):
                    found[index] = (key, name, unit)
    return found


def _refuse_unknown_unit(
    path: Path, line: int, heading: str, wanted: Mapping[str, Wanted], columns: Mapping[str, Column]
) -> None:
    """Ignoring "z (yd)" as just another column would silently flatten the array."""
    match = _HEADING.fullmatch(heading.lower()[:80])
    for key, column in wanted.items():
        if match and match[2] != "code" and match[1] in column.names and column.units and key not in columns:
            units = ", ".join(column.units[:8])
            raise InputError("", f"line {line}: the unit of {shown(heading)} is unknown. Use one of: {units}.", path)


def _find_header(
    path: Path, lines: Lines, wanted: Mapping[str, Wanted], example: str, separators: tuple[str, ...]
) -> _Header:
    """The line and separator that give the most wanted columns over a row of numbers."""
    best, choice = (0, 0, False, 0), None
    for place, (_, line) in enumerate(lines[:HEADER_WITHIN_LINES]):
        below = next((text for _, text in lines[place + 1 : place + 50] if not _is_comment(text)), "")
        for separator in separators:
            headings = _split(_uncommented(line[:10_000]), separator)
            found = _match_headings(headings, wanted)
            cells = _split(below[:10_000], separator)
            numeric = sum(
                bool(_NUMBER.fullmatch(cells[index].replace(",", "."))) for index in found if index < len(cells)
            )
            score = (numeric, len(found), len(cells) == len(headings), place)
            if found and below and score > best:
                best, choice = score, _Header(place, separator, numeric > 0)
    if choice is None:
        raise _no_header(path, example)
    return choice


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
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
        why = " where other rows have decimal commas" if mark == "," and "." in text else ""
        what = shown(text) if text else "empty"
        raise InputError("", f"line {line}: {shown(heading)} is {what}{why}, but it should be a number.", path)
    return value


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """For our own headings and numbers, which need no quoting."""
    return "".join(",".join(map(str, row)) + "\n" for row in rows).encode()
