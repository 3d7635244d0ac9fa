"""A measured pattern cut from a table."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError
from beamwright.files.headers import Wanted
from beamwright.files.tables import read_table

_COLUMNS = {
    "theta": Wanted(("theta",), ("deg",)),
    "phi": Wanted(("phi",), ("deg",)),
    "power": Wanted(("power", "level", "gain", "measured"), ("db", "dbm", "dbi")),
    "predicted": Wanted(("predicted",), ("db",)),
    "swept": Wanted(("swept",), is_flag=True),
}


def read_cut(path: Path, decimal: str | None = None) -> dict[str, NDArray[np.float64]]:
    """The columns that it has, of theta, phi, power, predicted and swept."""
    table = read_table(path, _COLUMNS, "theta_deg,power_db", decimal)
    columns = {key: np.array(column.values) for key, column in table.columns.items()}
    varied = [key for key in ("theta", "phi") if key in columns and np.ptp(columns[key])]
    if (
        "power" not in columns
        or len(varied) != 1
        or not all(table.columns[key].unit for key in set(columns) - {"swept"})
    ):
        raise InputError(
            "", f"line {table.header_line} should name power_db, and theta_deg or phi_deg, one of which varies.", path
        )
    order = np.argsort(columns[varied[0]])
    return {
        key: values[:1] if key in {"theta", "phi"} - {*varied} else values[order] for key, values in columns.items()
    }
