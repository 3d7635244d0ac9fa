"""What outlives a server: an SQLite file in the data folder, which several servers may share."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

import platformdirs

from beamwright.server.errors import StoreError

# One list of statements per schema version. Add versions; never edit one that is released.
_MIGRATIONS = [
    [
        """CREATE TABLE applied (
            array TEXT NOT NULL, fingerprint TEXT NOT NULL,
            goal TEXT NOT NULL, weights BLOB NOT NULL, beam TEXT NOT NULL,
            settings BLOB NOT NULL, safe INTEGER NOT NULL,
            PRIMARY KEY (array, fingerprint))"""
    ],
]


@dataclass(frozen=True)
class Applied:
    goal: str  # JSON
    weights: bytes  # little-endian complex128, as designed
    beam: str  # JSON: where it is steered
    settings: bytes  # little-endian int32: three codes per channel, device after device
    safe: bool


def default_data_dir() -> Path:
    return Path(os.environ.get("BEAMWRIGHT_DATA_DIR") or platformdirs.user_data_dir("beamwright", False))


class Store:
    def __init__(self, folder: Path) -> None:
        self._path = folder / "beamwright.sqlite3"
        self._lock = threading.Lock()
        with self._reporting():
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(self._path, timeout=5, isolation_level=None, check_same_thread=False)
            self._migrate()

    def applied(self, array: str, fingerprint: str) -> Applied | None:
        with self._reporting():
            row = self._db.execute(
                "SELECT goal, weights, beam, settings, safe FROM applied WHERE array = ? AND fingerprint = ?",
                (array, fingerprint),
            ).fetchone()
        return Applied(*row) if row else None

    def set_applied(self, array: str, fingerprint: str, applied: Applied) -> None:
        with self._reporting():
            self._db.execute(
                "INSERT OR REPLACE INTO applied VALUES (?, ?, ?, ?, ?, ?, ?)",
                (array, fingerprint, *astuple(applied)),
            )

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def _migrate(self) -> None:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > len(_MIGRATIONS):
                raise StoreError(
                    f"{self._path} has schema {version}, but this release knows up to {len(_MIGRATIONS)}. "
                    "Upgrade Beamwright, or choose another data folder."
                )
            for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
                for statement in statements:
                    self._db.execute(statement)
                self._db.execute(f"PRAGMA user_version = {number}")
        # This survives a killed process, without a disk flush for every steer.
        try:
            self._db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:  # another server is making the same switch
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
        self._db.execute("PRAGMA synchronous = NORMAL")

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except (sqlite3.Error, OSError) as error:
            raise StoreError(
                f"{self._path} cannot be used: {error}. BEAMWRIGHT_DATA_DIR chooses another folder."
            ) from None
