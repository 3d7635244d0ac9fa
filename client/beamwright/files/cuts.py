"""A measured pattern cut from a table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.headers import Wanted
from beamwright.files.levels import HFSS_LEVEL, PLACES, angles_deg, levels_db
from beamwright.files.source import Source
from beamwright.files.tables import NO_OPTIONS, TableOptions, read_table

_DECIBELS = ("db", "dbm", "dbi", "linear")
_COLUMNS = {
    **PLACES,
    "power": Wanted(
        ("power", "level", "gain", "measured"), _DECIBELS, ("s21", "magnitude", "amplitude"), pattern=HFSS_LEVEL
    ),
    "predicted": Wanted(("predicted",), _DECIBELS),
    "phase": Wanted(("phase",), ("deg", "rad")),
    "swept": Wanted(("swept",), is_flag=True),
}


def read_cut(path: Path, options: TableOptions = NO_OPTIONS) -> dict[str, NDArray[np.float64]]:
    """The columns that it has, of theta, phi, power, predicted, phase and swept."""
    table = read_table(Source(path), _COLUMNS, "theta_deg,power_db", options)
    table.require("power")
    if table.columns["power"].unit == "linear" and table.columns["power"].name in ("s21", "magnitude", "amplitude"):
        raise table.error("a cut's level should be in dB, or a linear power.")
    columns: dict[str, NDArray[np.float64]] = {
        key: angles_deg(table, key) for key in ("theta", "phi") if key in table.columns
    }
    varied = [key for key, values in columns.items() if np.ptp(values)]
    if "frequency" in table.columns and np.ptp(frequencies := table.columns["frequency"].values):
        raise table.error(f"it has several frequencies. Choose one, as with --row HEADING={frequencies[0]:g}.")
    if len(varied) != 1:
        advice = "Choose one cut, as with --row HEADING=0." if varied else "Name it theta_deg or phi_deg."
        raise table.error(f"exactly one of theta and phi should vary. {advice}")
    for key in ("theta", "phi"):
        table.allow_default(key)
    columns |= {key: levels_db(table, key) for key in ("power", "predicted") if key in table.columns}
    if "phase" in table.columns:
        columns["phase"] = angles_deg(table, "phase")
    if swept := table.columns.get("swept"):
        columns["swept"] = swept.values
    order = np.argsort(columns[varied[0]])
    return {
        key: values[:1] if key in {"theta", "phi"} - {*varied} else values[order] for key, values in columns.items()
    }
