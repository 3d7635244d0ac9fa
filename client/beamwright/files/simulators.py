"""The array files of HFSS and CST, in and out."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError, shown
from beamwright.files.headers import HEADER_WITHIN_LINES
from beamwright.files.tables import MAX_ROWS, Table, read_lines

Floats = NDArray[np.float64]
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)", re.ASCII | re.IGNORECASE)
_WATTS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "kW": 1e3}
_VOLTS = {"V": 1.0, "mV": 1e-3}
_RADIANS = {"deg": math.pi / 180, "rad": 1.0}
_SOURCE_HEADINGS = {"source", "magnitude", "phase"}
_CST_HEADINGS = ("Element", "X", "Y", "Z", "Magnitude", "Phase", "Phi", "Theta", "Gamma")


def read_hfss_index(path: Path) -> list[tuple[str, str, list[float]]] | None:
    """Each source's name, pattern file and position in metres, if this is an HFSS exportelement index."""
    lines = read_lines(path)
    if not lines or lines[0][1].lower().split() != ["source", "name", "file", "name", "x", "y", "z"]:
        return None
    entries = []
    for number, line in _rows_under_header(path, lines):
        try:
            source, name, *words = line.strip().rsplit(None, 4)
            position = [float(words[axis]) for axis in range(3)]
        except (ValueError, IndexError):
            position = [math.nan]
        if not all(map(math.isfinite, position)):
            raise InputError("", f"line {number} should hold a source, a file and three coordinates.", path)
        entries.append((source, Path(name).name, position))
    return entries


def read_hfss_sources(path: Path) -> NDArray[np.complex128] | None:
    """The weights, if this is an HFSS Edit Sources file. A magnitude in watts is the square of an amplitude."""
    lines = read_lines(path)
    headers = (set(_cells(line.lower())) >= _SOURCE_HEADINGS for _, line in lines[:HEADER_WITHIN_LINES])
    if (start := next((place for place, found in enumerate(headers) if found), None)) is None:
        return None
    weights = []
    for number, line in _rows_under_header(path, lines[start:]):
        # A name may hold an unquoted comma, so cells are known by their units.
        values = [(float(match[1]), match[2]) for match in map(_QUANTITY.fullmatch, _cells(line)) if match]
        sizes = [(value * _WATTS[unit]) ** 0.5 for value, unit in values if unit in _WATTS and value >= 0]
        sizes += [value * _VOLTS[unit] for value, unit in values if unit in _VOLTS]
        phases = [value * _RADIANS[unit] for value, unit in values if unit in _RADIANS]
        if (len(sizes), len(phases)) != (1, 1):
            raise InputError(
                "", f"line {number} should give units, as in Port1:1,0.25W,-90deg: W is power, and V amplitude.", path
            )
        weights.append(sizes[0] * np.exp(1j * phases[0]))
    return np.array(weights)


def _cells(line: str) -> list[str]:
    """Commas are decimal marks in a line that has semicolons or tabs."""
    cells = re.split(r"[;\t]" if re.search(r"[;\t]", line.strip(" \t;")) else r"[,;]", line)
    return [cell.strip(' \t"').replace(",", ".") for cell in cells]


def read_source_names(path: Path) -> list[str]:
    """From an exportelement index, or one to a line."""
    if index := read_hfss_index(path):
        return [source for source, _, _ in index]
    return [line.strip() for _, line in read_lines(path)]


def _rows_under_header(path: Path, lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    if not 1 < len(lines) <= MAX_ROWS + 1:
        raise InputError("", f"should have from 1 to {MAX_ROWS:,} rows under its header.", path)
    return lines[1:]


def is_cst_array(table: Table) -> bool:
    return {heading.strip("# ").title() for heading in table.headings} >= set(_CST_HEADINGS[1:])


def cst_unit(table: Table) -> str | None:
    """The unit of length, from the line `# unit: meters`."""
    stated = (re.match(r"\W*units?\s*:\s*(\w+)", line, re.IGNORECASE) for line in table.preamble)
    return next((match[1].lower() for match in stated if match), None)


def hfss_sources_text(names: Sequence[str], amplitudes: Floats, phases_deg: Floats) -> str:
    """For a modal design, whose magnitudes are incident power."""
    if len(names) != len(amplitudes):
        raise InputError("source_names", f"has {len(names)} names, but the design has {len(amplitudes)} elements.")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["Source", "Magnitude", "Phase"])
    for index, (name, amplitude, phase_deg) in enumerate(zip(names, amplitudes, phases_deg, strict=True)):
        # Escaping would change the name for HFSS, so one that a spreadsheet could run is refused.
        if not name.isprintable() or not name.strip() or re.search(r'(^|[,;])[\s"]*[=+@-]', name):
            raise InputError(
                f"source_names[{index}]",
                f"is {shown(name)}, which is empty, unprintable, or could run as a spreadsheet formula. Rename it.",
            )
        writer.writerow([name, f"{amplitude**2:.15g}W", f"{phase_deg:.15g}deg"])
    return text.getvalue()


def cst_array_text(positions_m: Floats, amplitudes: Floats, phases_deg: Floats, frequency_hz: float) -> str:
    header = ["# Created by Beamwright", "# unit: meters", f"# design frequency: {frequency_hz:.15g} Hz"]
    rows = np.c_[1 : len(amplitudes) + 1, positions_m, amplitudes, phases_deg, np.zeros((len(amplitudes), 3))]
    lines = ["\t".join(f"{value:.15g}" for value in row) for row in rows.tolist()]
    return "\n".join([*header, "# " + "\t".join(_CST_HEADINGS), *lines, ""])
