"""A phase shifter's measured states, from a table or from one Touchstone file per state."""

import re
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError
from beamwright.files.headers import Wanted
from beamwright.files.levels import PLACES, angles_deg, levels_db
from beamwright.files.notes import note
from beamwright.files.quantities import ANGLES
from beamwright.files.source import Source
from beamwright.files.tables import NO_OPTIONS, TableOptions, read_table
from beamwright.files.touchstone import read_touchstone

MAX_STATES = 65_536
_NAMING = {"code": Wanted(("code", "state")), "value": Wanted(("value", "voltage", "volts", "dac"), ("v",))}
_COLUMNS = {
    "phase": Wanted(("phase", "s21_phase"), ANGLES, guesses=("angle",)),
    "gain": Wanted(("gain", "loss", "insertion_loss"), ("db",), guesses=("s21", "magnitude", "mag", "amplitude")),
}


class ShifterStates(NamedTuple):
    values: tuple[float, ...]  # what is sent for each state, rising: its code, or its own value
    gains: NDArray[np.complex128]  # S21, relative to the first state's phase and to the strongest state


def read_shifter_table(
    path: Path, count: int | None, frequency_hz: float, options: TableOptions = NO_OPTIONS, by_value: bool = False
) -> ShifterStates:
    """`count` states, or as many as there are. They are named by codes from 0, or `by_value` by any numbers."""
    found = _from_touchstone(path, frequency_hz, by_value) if path.is_dir() else _from_table(path, options, by_value)
    found.sort(key=lambda state: state[0])
    values = [value for value, _ in found]
    if count is None and not 2 <= len(found) <= MAX_STATES:
        raise InputError("", f"has {len(found):,} states, but it should have 2 to {MAX_STATES:,}.", path)
    count = count or len(found)
    if not by_value and values != list(range(count)):
        missing = sorted(set(range(count)) - set(values))
        what = f"code {missing[0]} is missing" if missing else "some are repeated or too large"
        hint = "To send other numbers, such as volts, use {phase_value} in a text driver's set."
        raise InputError("", f"should give each code from 0 to {count - 1} once, but {what}. {hint}", path)
    if repeated := [first for first, second in pairwise(values) if first == second]:
        raise InputError("", f"gives the value {repeated[0]:g} twice.", path)
    if len(found) != count:
        raise InputError("", f"has {len(found)} states, but phase_bits gives {count}. Leave phase_bits out.", path)
    gains = np.array([gain for _, gain in found])
    if not (np.isfinite(gains).all() and abs(gains).min() > 1e-3 * abs(gains).max()):
        raise InputError("", "has states whose losses differ by over 60 dB.", path)
    return ShifterStates(tuple(values), gains / abs(gains).max() * np.exp(-1j * np.angle(gains[0])))


def _from_table(path: Path, options: TableOptions, by_value: bool) -> list[tuple[float, complex]]:
    name = "value" if by_value else "code"
    table = read_table(Source(path), {name: _NAMING[name], **_COLUMNS}, f"{name},phase_deg,gain_db", options)
    table.require(name, "phase")
    table.allow_default("gain", _NAMING | PLACES)
    phases = np.radians(angles_deg(table, "phase"))
    levels = np.zeros(len(phases))
    if gain := table.columns.get("gain"):
        levels = levels_db(table, "gain") * (-1 if "loss" in gain.name else 1)
    return list(zip(table.columns[name].values.tolist(), 10 ** (levels / 20) * np.exp(1j * phases), strict=True))


def _from_touchstone(folder: Path, frequency_hz: float, by_value: bool) -> list[tuple[float, complex]]:
    paths = sorted(folder.glob("*.[sS]2[pP]"))
    for path in [each for each in paths if re.fullmatch(r"(ref(erence)?|thru|through)[\W_]*\d*", each.stem.lower())]:
        note(folder, f"{path.name} was left out, as a reference: states are relative to the first")
        paths.remove(path)
    numbers = []
    for path in paths:
        if not (found := re.findall(r"-?\d{1,9}(?:\.\d+)?" if by_value else r"\d{1,9}", path.stem)):
            what, example = ("value", "V2.5") if by_value else ("code", "state_017")
            raise InputError("", f"has no {what} in its name. Name the files like {example}.s2p.", path)
        numbers.append(found[-1])
    if numbers and all(number.startswith("-") for number in numbers):
        raise InputError("", "has a - before every value, which may or may not be a sign. Use a table instead.", folder)
    return [(float(number), read_s21(path, frequency_hz)) for number, path in zip(numbers, paths, strict=True)]


def read_s21(path: Path, frequency_hz: float) -> complex:
    frequencies, matrices = read_touchstone(Source(path))
    s21 = matrices[:, 1, 0]
    lowest = frequencies[0]
    highest = frequencies[-1]
    if not lowest * (1 - 1e-9) <= frequency_hz <= highest * (1 + 1e-9):
        raise InputError("", f"covers {lowest:g} to {highest:g} Hz, but the rig is at {frequency_hz:g}.", path)
    size, phase = (np.interp(frequency_hz, frequencies, part) for part in (abs(s21), np.unwrap(np.angle(s21))))
    return complex(size * np.exp(1j * phase))
