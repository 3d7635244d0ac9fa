"""Angles, frequencies and levels as pattern tables name them: by hand, or as HFSS's reports do."""

import re

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError
from beamwright.files.headers import Wanted
from beamwright.files.quantities import ANGLES, DEGREES
from beamwright.files.tables import Table

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
PLACES = {
    "theta": Wanted(("theta",), ANGLES, guesses=("angle",)),
    "phi": Wanted(("phi",), ANGLES),
    "frequency": Wanted(("frequency", "freq"), tuple(_HERTZ)),
}
# Without dB() it is a power ratio. A report with a column for each sweep adds " - Freq=..." to the heading.
HFSS_LEVEL = (
    r"((?:db(?:10)?(?:normalize)?\()?(?:realized)?(?:gain|dir)(?:total|theta|phi|rhcp|lhcp|l3x|l3y))\)? *\[ *\].*"
)


def angles_deg(table: Table, key: str) -> NDArray[np.float64]:
    values = table.columns[key].values
    return values if table.require_unit(key, "deg or rad") in DEGREES else np.degrees(values)


def frequencies_hz(table: Table) -> NDArray[np.float64]:
    return table.columns["frequency"].values * _HERTZ[table.require_unit("frequency", "Hz, MHz or GHz")]


def levels_db(table: Table, key: str) -> NDArray[np.float64]:
    column = table.columns[key]
    is_report = re.fullmatch(HFSS_LEVEL, f"{column.name} []")
    if column.name.startswith("db") if is_report else table.require_unit(key, "db") != "linear":
        return column.values.clip(-999, 999)
    if column.values.min() < 0:
        raise InputError(
            "", f"line {table.lines[column.values.argmin()]} has a negative power ratio.", table.cells.path
        )
    return 10 * np.log10(column.values.clip(1e-30, 1e99))
