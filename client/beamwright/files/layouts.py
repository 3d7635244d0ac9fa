"""Element positions from a table."""

import math
from pathlib import Path

from beamwright.files.errors import InputError, shown
from beamwright.files.headers import Wanted
from beamwright.files.simulators import cst_unit, is_cst_array, read_hfss_index
from beamwright.files.tables import Table, read_table

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {
    **dict.fromkeys(["metre", "metres", "meter", "meters"], "m"),
    **dict.fromkeys(["millimetres", "millimeters"], "mm"),
    **dict.fromkeys(["centimetres", "centimeters"], "cm"),
    **dict.fromkeys(["wavelength", "wavelengths", "lambda", "λ"], "wl"),
    **dict.fromkeys(["inch", "inches"], "in"),
}
_UNITS = ("wl", *_METRES, *_SPELLINGS)
_AXES = {
    **{axis: Wanted((axis,), _UNITS) for axis in "xyz"},
    "east": Wanted(("east", "e", "easting"), _UNITS),
    "north": Wanted(("north", "n", "northing"), _UNITS),
    "up": Wanted(("up", "u", "height"), _UNITS),
}
_EARTH_RADIUS_M = (6.3e6, 6.4e6)


def read_layout(
    path: Path, unit: str | None = None, decimal: str | None = None, has_pattern: bool = False
) -> list[dict[str, float]]:
    """Points keyed as in a spec. `unit` is for columns whose heading has none."""
    if unit is not None and unit not in _UNITS:
        raise InputError("array.custom.unit", f"is {shown(unit)}, but it should be one of: wl, {', '.join(_METRES)}.")
    if entries := read_hfss_index(path):
        return [dict(zip(("x_m", "y_m", "z_m"), position, strict=True)) for _, _, position in entries]
    table = read_table(path, _AXES, "x_m,y_m,z_m", decimal)
    if is_cst_array(table):
        unit = _cst_unit(path, table, unit)
        if has_pattern:
            _refuse_turned_elements(path, decimal)
    surveyed = "x" not in table.columns
    if surveyed and "east" not in table.columns:
        raise InputError("", f"line {table.header_line} has no column named x or east.", path)
    # Beside x, a column named n numbers the rows.
    keys = {"x": "east", "y": "north"} if surveyed else {"x": "x", "y": "y"}
    keys["z"] = "z" if "z" in table.columns else "up"
    found = {axis: table.columns[key] for axis, key in keys.items() if key in table.columns}
    columns = {}
    for axis, column in sorted(found.items()):
        # East, north and up are in metres by the custom of station layouts.
        own = column.unit or unit or ("m" if surveyed else None)
        if own is None:
            raise InputError(
                "",
                f"line {table.header_line}: column {column.name} has no unit. Name it {axis}_m or {axis}_wl, "
                'or set unit = "m" (or "mm", "wl") in [array.custom].',
                path,
            )
        own = _SPELLINGS.get(own, own)
        key = f"{axis}_wl" if own == "wl" else f"{axis}_m"
        columns[key] = [value * _METRES.get(own, 1.0) for value in column.values]
    points = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if _EARTH_RADIUS_M[0] < math.hypot(*points[0].values()) < _EARTH_RADIUS_M[1] and "z_m" in columns:
        raise InputError(
            "",
            f"line {table.lines[0]} looks Earth-centred. Convert the positions to local east, north and up.",
            path,
        )
    return points


def _cst_unit(path: Path, table: Table, given: str | None) -> str | None:
    stated = cst_unit(table)
    if stated not in (None, *_UNITS):
        raise InputError("", f"states the unknown unit {shown(stated)}. Use meters or millimeters.", path)
    if stated and given and _SPELLINGS.get(stated, stated) != _SPELLINGS.get(given, given):
        raise InputError("array.custom.unit", f"is {given}, but {path.name} says {stated}. Remove it.")
    return stated or given


def _refuse_turned_elements(path: Path, decimal: str | None) -> None:
    table = read_table(path, {name: Wanted((name,)) for name in ("phi", "theta", "gamma")}, "", decimal)
    for line, *angles in zip(table.lines, *(column.values for column in table.columns.values()), strict=True):
        if any(angles):
            raise InputError("", f"line {line} turns its element, but element patterns all face +z here.", path)
