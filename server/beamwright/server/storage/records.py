"""What the store holds of one array. Most of it counts only for the same rig, by fingerprint."""

import hashlib
import json
import zlib
from collections.abc import Set

import numpy as np

from beamwright.hardware.rig import Rig
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.storage.latest_beam import LatestBeam
from beamwright.server.storage.store import Store
from beamwright.synthesis.spec import Direction, Spec
from beamwright.v1.beam_table_service_pb2 import BeamTable
from beamwright.v1.calibration_service_pb2 import Calibration

_OWN = "WHERE array = ? AND fingerprint = ?"


def _checksum(beam: str, codes: bytes, safe: bool) -> int:
    return zlib.crc32(beam.encode() + codes + bytes([safe]))


class Records:
    def __init__(self, store: Store, rig: Rig) -> None:
        self._store, self._name, self._frequency_hz = store, rig.name, rig.file.frequency_hz
        self._key = (rig.name, rig.fingerprint)
        self._stored_weights: object = None
        self._stored_row = 0
        self._latest = LatestBeam(store.folder / f"beam-{hashlib.sha256(repr(self._key).encode()).hexdigest()[:16]}")

    def last_aim(self) -> tuple[CommandedBeam, bytes, bool] | None:
        """The aim, the digest of its codes, and whether the array has been made safe since."""
        rows = self._store.run(
            f"SELECT spec, weights, beam, codes, safe FROM applied NATURAL JOIN steered {_OWN}", *self._key
        )
        if not rows:
            return None
        spec, weights, beam, codes, safe = rows[0]
        latest = self._latest.read(_checksum(beam, codes, safe))
        beam, codes, safe = (*latest, False) if latest else (Direction.model_validate_json(beam), codes, safe)
        return CommandedBeam(Spec.model_validate_json(spec), np.frombuffer(weights, "<c16"), beam), codes, bool(safe)

    def remember(self, aim: CommandedBeam, codes: bytes, safe: bool) -> None:
        if aim.designed_weights is self._stored_weights and not safe:
            self._latest.write(self._stored_row, aim.beam, codes)
            return
        spec, weights = aim.designed.model_dump_json(exclude_none=True), aim.designed_weights.astype("<c16").tobytes()
        row = aim.beam.model_dump_json(), codes, safe
        with self._store.transaction():
            self._store.run("INSERT OR REPLACE INTO applied VALUES (?, ?, ?, ?)", *self._key, spec, weights)
            self._store.run("INSERT OR REPLACE INTO steered VALUES (?, ?, ?, ?, ?)", *self._key, *row)
        self._stored_weights, self._stored_row = aim.designed_weights, _checksum(*row)
        self._latest.clear()

    def close(self) -> None:
        self._latest.close()

    def failures(self) -> frozenset[int]:
        rows = self._store.run(f"SELECT elements FROM failures {_OWN}", *self._key)
        return frozenset(json.loads(rows[0][0]) if rows else ())

    def set_failures(self, elements: Set[int]) -> None:
        self._store.run("INSERT OR REPLACE INTO failures VALUES (?, ?, ?)", *self._key, json.dumps(sorted(elements)))

    def lease(self) -> tuple[bytes, str, float] | None:
        return next(iter(self._store.run(f"SELECT digest, holder, timeout_s FROM leases {_OWN}", *self._key)), None)

    def set_lease(self, held: tuple[bytes, str, float] | None) -> None:
        if held:
            self._store.run("INSERT OR REPLACE INTO leases VALUES (?, ?, ?, ?, ?)", *self._key, *held)
        else:
            self._store.run(f"DELETE FROM leases {_OWN}", *self._key)

    def calibrations(self) -> list[Calibration]:
        """Newest first. The first that was made for this rig and frequency is the one in use."""
        query = "SELECT id, fingerprint, frequency_hz, message FROM calibrations WHERE array = ? ORDER BY id DESC"
        found: list[Calibration] = []
        for number, fingerprint, frequency_hz, message in self._store.run(query, self._name):
            calibration = Calibration.FromString(message)
            fits = (fingerprint, frequency_hz) == (self._key[1], self._frequency_hz)
            calibration.id, calibration.in_use = str(number), fits and not any(each.in_use for each in found)
            found.append(calibration)
        return found

    def add_calibration(self, calibration: Calibration) -> None:
        values = (*self._key, self._frequency_hz, calibration.SerializeToString())
        self._store.run("INSERT INTO calibrations VALUES (NULL, ?, ?, ?, ?)", *values)

    def delete_calibration(self, calibration: Calibration) -> None:
        self._store.run("DELETE FROM calibrations WHERE id = ?", int(calibration.id))

    def table_names(self) -> list[str]:
        return [
            name
            for (name,) in self._store.run("SELECT name FROM beam_tables WHERE array = ? ORDER BY name", self._name)
        ]

    def table(self, name: str) -> BeamTable | None:
        rows = self._store.run("SELECT message FROM beam_tables WHERE array = ? AND name = ?", self._name, name)
        return BeamTable.FromString(rows[0][0]) if rows else None

    def set_table(self, table: BeamTable) -> None:
        self._store.run(
            "INSERT OR REPLACE INTO beam_tables VALUES (?, ?, ?)", self._name, table.name, table.SerializeToString()
        )

    def delete_table(self, name: str) -> None:
        self._store.run("DELETE FROM beam_tables WHERE array = ? AND name = ?", self._name, name)
