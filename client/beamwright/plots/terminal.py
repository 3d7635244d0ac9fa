"""A pattern cut as text."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_COLUMNS = 72
_ROWS = 14
_DB_PER_ROW = 3


def sketch(angles_deg: Floats, predicted_db: Floats | None, measured_db: Floats) -> str:
    """Bars for the prediction and a mark for each reading. A column shows the highest of its samples."""
    columns = min(_COLUMNS, len(angles_deg))
    top = max(each.max() for each in (predicted_db, measured_db) if each is not None)
    cells = np.full((_ROWS, columns), " ")
    for levels, is_reading in ((predicted_db, False), (measured_db, True)):
        for column, part in enumerate(np.array_split(levels, columns) if levels is not None else []):
            row = round((top - part.max()) / _DB_PER_ROW)
            cells[row : row + 1 if is_reading else None, column] = "o" if is_reading else ":"
    lines = [f"{-row * _DB_PER_ROW:4d} |{''.join(cells[row])}".rstrip() for row in range(_ROWS)]
    first, middle, last = (f"{angle:g}" for angle in np.linspace(angles_deg[0], angles_deg[-1], 3))
    axis = first + middle.center(columns - len(first) - len(last)) + last
    legend = "dB below the highest level, against degrees     : predicted    o measured"
    return "\n".join([*lines, "     +" + "-" * columns, "      " + axis, "      " + legend])
