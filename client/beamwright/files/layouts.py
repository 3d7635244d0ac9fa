"""Element positions from a table."""

import math
from pathlib import Path

from beamwright.files.element_patterns import read_hfss_index
from beamwright.files.errors import InputError, shown
from beamwright.files.tables import Wanted, read_table

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {
    **dict.fromkeys(["metre", "metres", "meter", "meters"], "m"),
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


def read_layout(path: Path, unit: str | None = None, decimal: str | None = None) -> list[dict[str, float]]:
    """Points keyed as in a spec. `unit` is for columns whose heading has none."""
    if unit is not None and unit not in _UNITS:
        raise InputError("array.custom.unit", f"is {shown(unit)}, but it should be one of: wl, {', '.join(_METRES)}.")
    if entries := read_hfss_index(path):
        return [dict(zip(("x_m", "y_m", "z_m"), position, strict=True)) for _, position in entries]
    table = read_table(path, _AXES, "x_m,y_m,z_m", decimal)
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
