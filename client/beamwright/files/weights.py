"""Complex weights from a table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError, shown
from beamwright.files.headers import Wanted
from beamwright.files.simulators import is_cst_array, read_hfss_sources
from beamwright.files.tables import Table, read_table

_DEGREES = ("deg", "degree", "degrees", "°")
_RADIANS = ("rad", "radian", "radians")
_COLUMNS = {
    "amplitude": Wanted(("amplitude", "amp", "magnitude", "mag", "weight"), ("db", "v", "linear")),
    "attenuation": Wanted(("attenuation",), ("db",)),
    "phase": Wanted(("phase",), (*_DEGREES, *_RADIANS)),
    "real": Wanted(("real", "re")),
    "imag": Wanted(("imag", "im", "imaginary")),
    "on": Wanted(("on",), is_flag=True),
}
_NUMBERING = Wanted(("element", "index", "idx"))


def read_weights(path: Path, phase_unit: str | None = None, decimal: str | None = None) -> NDArray[np.complex128]:
    """One weight per element. `phase_unit` is for a phase column whose heading has none."""
    if phase_unit not in (None, *_DEGREES, *_RADIANS):
        raise InputError("phase_unit", f"is {shown(phase_unit)}, but it should be deg or rad.")
    if (sources := read_hfss_sources(path)) is not None:
        return sources
    table = read_table(path, _COLUMNS, "amplitude,phase_deg", decimal)
    from_cst = is_cst_array(table)
    if from_cst and phase_unit in _RADIANS:
        raise InputError("phase_unit", f"is {phase_unit}, but a CST array file is in degrees.")
    values = {key: np.array(column.values) for key, column in table.columns.items()}
    forms = set(values) - {"on"}
    if forms == {"real", "imag"}:
        weights = values["real"] + 1j * values["imag"]
    elif forms & {"real", "imag"} or forms >= {"amplitude", "attenuation"}:
        raise InputError(
            "",
            f"line {table.header_line} should name amplitude (or attenuation_db) and phase, or real and imag.",
            path,
        )
    else:
        weights = _amplitudes(path, table) * np.exp(1j * _phases(path, table, "deg" if from_cst else phase_unit))
    weights = weights * (values.get("on", 1) != 0)
    if from_cst or not any(heading.lower() in _NUMBERING.names for heading in table.headings):
        return weights  # CST's elements have labels, and stay in the file's order, as its positions do
    numbers = np.array(read_table(path, {**_COLUMNS, "element": _NUMBERING}, "", decimal).columns["element"].values)
    if numbers.min() not in (0, 1) or (np.diff(np.sort(numbers)) != 1).any():
        raise InputError("", "should number its elements from 0 or 1, with no gaps or repeats.", path)
    return weights[np.argsort(numbers)]


def _amplitudes(path: Path, table: Table) -> NDArray[np.float64]:
    column = table.columns.get("amplitude") or table.columns.get("attenuation")
    if column is None:
        return np.ones(len(table.lines))
    values = np.array(column.values)
    if column.name != "attenuation" and column.unit != "db":
        if values.max() <= 0 and values.min() < 0:
            raise InputError(
                "", f"line {table.header_line}: no amplitude is positive. For dB, name it amplitude_db.", path
            )
        return values
    if values.max() > 1000 or values.min() < -1000:
        raise InputError("", f"line {table.lines[abs(values).argmax()]} has a level beyond 1000 dB.", path)
    return 10 ** ((-values if column.name == "attenuation" else values) / 20)


def _phases(path: Path, table: Table, phase_unit: str | None) -> NDArray[np.float64]:
    column = table.columns.get("phase")
    if column is None or not any(column.values):
        return np.zeros(len(table.lines))
    unit = column.unit or phase_unit
    if unit is None:
        raise InputError(
            "",
            f"line {table.header_line}: phase has no unit. Name it phase_deg or phase_rad, or give --phase-unit.",
            path,
        )
    return np.radians(column.values) if unit in _DEGREES else np.array(column.values)
