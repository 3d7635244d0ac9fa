import json
from pathlib import Path
from typing import Any

import numpy as np

from beamwright.client._errors import InvalidInputError, translated
from beamwright.client._results import record
from beamwright.client._spec import Direction, PathLike
from beamwright.files.messages import to_table
from beamwright.files.text import write_atomically
from beamwright.v1 import beam_table_service_pb2


class BeamTable:
    """Precomputed beams. The codes are (beams, elements). A listed table has a size but no beams."""

    def __init__(self, message: beam_table_service_pb2.BeamTable) -> None:
        self._message, beams = message, message.beams
        self.name: str = message.name
        self.size: int = message.size
        self.stale: bool = message.stale
        self.directions = [record(Direction, beam.goal.beam) for beam in beams]
        self.peak_sidelobes_db = np.array([beam.peak_sidelobe_db for beam in beams], float)
        self.gain_losses_db = np.array([beam.gain_loss_db for beam in beams], float)
        self.misses = [list(beam.misses) for beam in beams]
        self.phase_codes = np.array([list(beam.phase_codes) for beam in beams], int)
        self.attenuation_codes = np.array([list(beam.attenuation_codes) for beam in beams], int)
        self.on = np.array([list(beam.on) for beam in beams], bool)

    def to_dict(self) -> dict[str, Any]:
        return to_table(self._message)

    def save(self, path: PathLike) -> None:
        """As .json, or as .csv with a row for each element of each beam."""
        suffix = Path(path).suffix.lower()
        if suffix not in (".json", ".csv"):
            raise InvalidInputError(f"{path}: a beam table is saved as .json or .csv.")
        text = json.dumps(self.to_dict(), indent=1) if suffix == ".json" else self._csv()
        with translated():
            write_atomically(Path(path), text.encode() + b"\n")

    def _csv(self) -> str:
        lines = ["beam,theta_deg,phi_deg,element,phase_code,attenuation_code,on"]
        for (beam, element), phase in np.ndenumerate(self.phase_codes):
            where, loss, on = self.directions[beam], self.attenuation_codes[beam, element], self.on[beam, element]
            lines.append(f"{beam},{where.theta_deg},{where.phi_deg},{element},{phase},{loss},{int(on)}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<BeamTable {self.name}: {self.size} beams>"
