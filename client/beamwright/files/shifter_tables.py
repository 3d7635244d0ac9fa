"""A phase shifter's measured states, from a table or from one Touchstone file per code."""

import io
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError
from beamwright.files.headers import Wanted
from beamwright.files.tables import read_table
from beamwright.files.text import read_text

_COLUMNS = {
    "code": Wanted(("code", "state")),
    "phase": Wanted(("phase",), ("deg", "rad")),
    "gain": Wanted(("gain", "loss"), ("db",)),
}


def read_shifter_table(
    path: Path, count: int, frequency_hz: float, decimal: str | None = None
) -> NDArray[np.complex128]:
    """S21 for each of `count` codes, relative to code 0's phase and to the strongest state."""
    found = _from_touchstone(path, frequency_hz) if path.is_dir() else _from_table(path, decimal)
    codes = [code for code, _ in found]
    if sorted(codes) != list(range(count)):
        missing = sorted(set(range(count)) - set(codes))
        what = f"code {missing[0]} is missing" if missing else "some are repeated or too large"
        raise InputError("", f"should give each code from 0 to {count - 1} once, but {what}.", path)
    gains = np.array([dict(found)[code] for code in range(count)])
    if not (np.isfinite(gains).all() and abs(gains).min() > 1e-3 * abs(gains).max()):
        raise InputError("", "has states whose losses differ by over 60 dB.", path)
    return gains / abs(gains).max() * np.exp(-1j * np.angle(gains[0]))


def _from_table(path: Path, decimal: str | None) -> list[tuple[float, complex]]:
    table = read_table(path, _COLUMNS, "code,phase_deg,gain_db", decimal)
    columns = table.columns
    if not {"code", "phase"} <= set(columns) or not all(columns[key].unit for key in set(columns) - {"code"}):
        raise InputError("", f"line {table.header_line} should name code, phase_deg and optionally gain_db.", path)
    phases = np.array(columns["phase"].values) * (np.pi / 180 if columns["phase"].unit == "deg" else 1)
    levels = np.zeros(len(phases))
    if gain := columns.get("gain"):
        levels = np.clip(gain.values, -1000, 1000) * (-1 if gain.name == "loss" else 1)
    return list(zip(columns["code"].values, 10 ** (levels / 20) * np.exp(1j * phases), strict=True))


def _from_touchstone(folder: Path, frequency_hz: float) -> list[tuple[float, complex]]:
    found: list[tuple[float, complex]] = []
    for path in sorted(folder.glob("*.[sS]2[pP]")):
        if not (numbers := re.findall(r"\d{1,9}", path.stem)):
            raise InputError("", "has no code in its name. Name the files like state_017.s2p.", path)
        found.append((int(numbers[-1]), read_s21(path, frequency_hz)))
    return found


def read_s21(path: Path, frequency_hz: float) -> complex:
    try:
        # Never skrf.Network(path): it tries to unpickle the file, which can run code.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise InputError("", "needs scikit-rf. Install Beamwright with its touchstone extra.", path) from None
    text = io.StringIO(read_text(path))
    text.name = "state.s2p"
    try:
        frequencies, matrices = Touchstone(text).get_sparameter_arrays()
        s21, lowest, highest = matrices[:, 1, 0], frequencies[0], frequencies[-1]
    except Exception as error:  # the parser raises whatever a bad line leads to
        raise InputError("", f"is not a two-port Touchstone file: {error}.", path) from None
    if not lowest * (1 - 1e-9) <= frequency_hz <= highest * (1 + 1e-9):
        raise InputError("", f"covers {lowest:g} to {highest:g} Hz, but the rig is at {frequency_hz:g}.", path)
    size, phase = (np.interp(frequency_hz, frequencies, part) for part in (abs(s21), np.unwrap(np.angle(s21))))
    return complex(size * np.exp(1j * phase))
