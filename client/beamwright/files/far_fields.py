"""Far-field files of HFSS, NEC-2, CST and FEKO, and plain tables. Each gives one block per frequency."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError, shown
from beamwright.files.headers import Wanted
from beamwright.files.tables import read_lines, read_table
from beamwright.files.text import read_text

Floats = NDArray[np.float64]
Lines = list[tuple[int, str]]
_COLUMNS = {
    "theta": Wanted(("theta",), ("deg",)),
    "phi": Wanted(("phi",), ("deg",)),
    "gain": Wanted(("gain", "directivity", "level"), ("db", "dbi")),
    "magnitude": Wanted(("magnitude", "amplitude", "field")),
}


@dataclass(frozen=True)
class Block:
    frequency_hz: float | None
    rows: Floats  # theta, phi, Re Etheta, Im Etheta, Re Ephi, Im Ephi
    polarised: bool = True


def read_blocks(path: Path, decimal: str | None = None) -> list[Block]:
    reader: Callable[[Lines], list[Block]] | None = {".ffd": _hfss, ".ffs": _cst, ".ffe": _feko}.get(
        path.suffix.lower()
    )
    if reader is None and not any("RADIATION PATTERNS" in line for _, line in read_lines(path)):
        return [_table(path, decimal)]
    if decimal:
        raise InputError("array.element.decimal", "is for a plain table, but this is a simulator's file.")
    text = read_text(path)
    try:
        blocks = (reader or _nec)([(n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip()])
    except InputError as error:
        raise InputError("", error.problem, path) from None
    except IndexError:
        raise InputError("", "ends before its header does.", path) from None
    if not blocks or not all(len(block.rows) for block in blocks):
        raise InputError("", "holds no pattern.", path)
    return blocks


def _numbers(line: tuple[int, str], count: int) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[\s,;]+", line[1].strip(",; "))]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) < 1e100 for value in values):
        raise InputError("", f"line {line[0]} should hold {count} numbers, but is {shown(line[1])}.")
    return values


def _rows(lines: Iterable[tuple[int, str]], count: int) -> Floats:
    return np.array([_numbers(line, count) for line in lines]).reshape(-1, count)


def _check_length(start: int, found: int, promised: float) -> None:
    if found != promised:
        raise InputError("", f"line {start} promises {promised:g} rows in a block, but there are {found}.")


def _hfss(lines: Lines) -> list[Block]:
    """Rows hold no angles, and phi varies fastest."""
    axes = _rows(lines[:2], 3)
    groups: list[tuple[float | None, Lines]] = [(None, [])]
    for number, line in lines[2:]:
        if line.lower().startswith("frequency"):
            groups.append((_numbers((number, line[len("frequency") :]), 1)[0], []))
        elif not line.lower().startswith("frequencies"):
            groups[-1][1].append((number, line))
    blocks = []
    for frequency_hz, rows in groups[1:] or groups:
        _check_length(lines[0][0], len(rows), abs(axes[0, 2].round() * axes[1, 2].round()))
        angles = np.meshgrid(
            *(np.linspace(first, last, abs(round(count))) for first, last, count in axes), indexing="ij"
        )
        blocks.append(Block(frequency_hz, np.c_[angles[0].ravel(), angles[1].ravel(), _rows(rows, 4)]))
    return blocks


def _cst(lines: Lines) -> list[Block]:
    """Items go by position, since writers word the titles differently. Rows start with phi."""
    lines = [line for line in lines if not line[1].startswith("//")]
    count = int(np.clip(_numbers(lines[2], 1)[0], 0, len(lines)))
    if not np.allclose(_rows(lines[4:6], 3), [[0, 0, 1], [1, 0, 0]]):
        raise InputError("", f"line {lines[4][0]} turns the axes. Export the pattern in the array's own frame.")
    blocks = []
    place = 6 + 4 * count
    size = 0.0
    for index in range(count):
        if len(lines[place][1].split()) == 2:
            size = float(np.prod(_numbers(lines[place], 2)))
            place = place + 1
        rows = _rows(lines[place : place + int(np.clip(size, 0, len(lines)))], 6)
        _check_length(lines[place - 1][0], len(rows), size)
        blocks.append(Block(_numbers(lines[9 + 4 * index], 1)[0], rows[:, [1, 0, 2, 3, 4, 5]]))
        place += len(rows)
    return blocks


def _feko(lines: Lines) -> list[Block]:
    groups: list[tuple[float | None, list[str], Lines]] = []
    frequency_hz = None
    wanted = ["theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]
    for number, line in lines:
        if line.lower().startswith("#frequency:"):
            frequency_hz = _numbers((number, line.partition(":")[2]), 1)[0]
        elif line.startswith("#") and (names := re.findall(r'"([^"]*)"', line.lower())):
            if not set(wanted) <= set(names):
                raise InputError("", f"line {number} should name Theta, Phi, and Re and Im of Etheta and Ephi.")
            groups.append((frequency_hz, names, []))
        elif not line.startswith(("#", "**")):
            groups[-1][2].append((number, line))
    return [Block(hz, _rows(rows, len(names))[:, [names.index(name) for name in wanted]]) for hz, names, rows in groups]


def _nec(lines: Lines) -> list[Block]:
    blocks = []
    frequency_hz = None
    for place, (_, line) in enumerate(lines):
        if match := re.search(r"FREQUENCY\s*[:=]\s*(\d+\.?\d*(?:E[+-]?\d\d?)?)\s*MHZ", line.upper()):
            frequency_hz = 1e6 * float(match[1])
        if "RADIATION PATTERNS" in line:
            rows = []
            for number, text in lines[place + 4 :]:
                # The polarisation's sense is blank at a null, so the fields are counted from both ends.
                if len(words := text.split()) not in (11, 12) or not re.fullmatch(r"-?[\d.]+", words[0]):
                    break
                rows.append((number, " ".join(words[:2] + words[-4:])))
            table = _rows(rows, 6)
            fields = table[:, 2::2] * np.exp(1j * np.radians(table[:, 3::2]))
            blocks.append(Block(frequency_hz, np.c_[table[:, :2], np.ascontiguousarray(fields).view(float)]))
    return blocks


def _table(path: Path, decimal: str | None) -> Block:
    table = read_table(path, _COLUMNS, "theta_deg,phi_deg,gain_db", decimal)
    columns = table.columns
    if (
        "theta" not in columns
        or ("gain" in columns) == ("magnitude" in columns)
        or not all(columns[key].unit for key in set(columns) - {"magnitude"})
    ):
        raise InputError(
            "", f"line {table.header_line} should name theta_deg, optionally phi_deg, and gain_db or magnitude.", path
        )
    rows = np.zeros((len(table.lines), 6))
    rows[:, 0] = columns["theta"].values
    rows[:, 1] = columns["phi"].values if "phi" in columns else 0
    rows[:, 2] = (
        10 ** (np.clip(columns["gain"].values, -999, 999) / 20) if "gain" in columns else columns["magnitude"].values
    )
    return Block(None, rows, polarised=False)
