from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamwright.files.cuts import read_cut
from beamwright.files.notes import collecting_notes
from beamwright.files.tables import TableOptions
from beamwright.files.text import csv_bytes, write_atomically
from beamwright.values.errors import translated
from beamwright.values.results import Floats
from beamwright.values.spec import PathLike


@dataclass(frozen=True, eq=False)
class Measurement:
    """Readings from a probe, shaped as a `Pattern`.

    Attributes:
        theta_deg, phi_deg: The probe's angles, or the beam's if it was swept.
        power_db: The readings.
        predicted_db: Relative to every slot in phase at full amplitude.
        swept: Whether the beam moved, and the probe stood still.
        notes: How its file was read, where that took a guess.
    """

    theta_deg: Floats
    phi_deg: Floats
    power_db: Floats
    predicted_db: Floats | None
    swept: bool = False
    notes: Sequence[str] = ()

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        decimal: str | None = None,
        columns: Mapping[str, str | int] | None = None,
        units: Mapping[str, str] | None = None,
        rows: Mapping[str, str | float] | None = None,
    ) -> "Measurement":
        """A cut, from an HFSS report or a table with power_db and theta_deg or phi_deg.

        Args:
            path: The file.
            decimal: The decimal mark, "." or ",", if it is in doubt.
            columns, units, rows: The column and unit of theta, phi or power, and the values that a row must have.
        """
        with translated(), collecting_notes() as notes:
            cut = read_cut(Path(path), TableOptions(decimal, columns or {}, units or {}, rows or {}))
        thetas = cut.get("theta", np.array([90.0]))
        swept = "swept" in cut and bool(cut["swept"].any())
        return cls(thetas, cut.get("phi", np.zeros(1)), cut["power"], cut.get("predicted"), swept, notes)

    def save(self, path: PathLike) -> None:
        """As CSV, with a row for each direction."""
        thetas, phis = np.meshgrid(self.theta_deg, self.phi_deg, indexing="ij")
        columns = {"theta_deg": thetas, "phi_deg": phis, "power_db": self.power_db, "predicted_db": self.predicted_db}
        values = {name: column.ravel().tolist() for name, column in columns.items() if column is not None}
        if self.swept:
            values["swept"] = [1] * thetas.size
        with translated():
            write_atomically(Path(path), csv_bytes([list(values), *zip(*values.values(), strict=True)]))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {name: [] if value is None else np.asarray(value).tolist() for name, value in vars(self).items()}
