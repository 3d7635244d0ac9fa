"""What outlives a server: an SQLite file in the data folder, which several servers may share."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import platformdirs

from beamwright.server.errors import StoreError

# One list of statements per schema version. Add versions; never edit one that is released.
_MIGRATIONS = [
    [
        # spec and beam are JSON. weights are little-endian complex128, as designed.
        """CREATE TABLE applied (array TEXT NOT NULL, fingerprint TEXT NOT NULL,
            spec TEXT NOT NULL, weights BLOB NOT NULL, PRIMARY KEY (array, fingerprint))""",
        # codes is a digest of what was sent. Later steers are in latest_beam.py's file.
        """CREATE TABLE steered (array TEXT NOT NULL, fingerprint TEXT NOT NULL,
            beam TEXT NOT NULL, codes BLOB NOT NULL, safe INTEGER NOT NULL,
            PRIMARY KEY (array, fingerprint)) WITHOUT ROWID""",
        """CREATE TABLE failures (array TEXT NOT NULL, fingerprint TEXT NOT NULL,
            elements TEXT NOT NULL, PRIMARY KEY (array, fingerprint))""",
        # message is a serialized beamwright.v1.Calibration, or BeamTable.
        """CREATE TABLE calibrations (id INTEGER PRIMARY KEY AUTOINCREMENT, array TEXT NOT NULL,
            fingerprint TEXT NOT NULL, frequency_hz REAL NOT NULL, message BLOB NOT NULL)""",
        """CREATE TABLE beam_tables (array TEXT NOT NULL, name TEXT NOT NULL,
            message BLOB NOT NULL, PRIMARY KEY (array, name))""",
        """CREATE TABLE leases (array TEXT NOT NULL, fingerprint TEXT NOT NULL,
            digest BLOB NOT NULL, holder TEXT NOT NULL, timeout_s REAL NOT NULL, PRIMARY KEY (array, fingerprint))""",
        # request is a serialized SubmitJobRequest, and design a Design. runner names the server that has the job.
        """CREATE TABLE jobs (number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, request_id TEXT,
            owner TEXT NOT NULL, array TEXT, runner TEXT NOT NULL, state TEXT NOT NULL DEFAULT 'queued',
            submitted_unix_s REAL NOT NULL, attempts INTEGER NOT NULL DEFAULT 0, cancelled INTEGER NOT NULL DEFAULT 0,
            error TEXT NOT NULL DEFAULT '', request BLOB NOT NULL, design BLOB, UNIQUE (owner, request_id))""",
        "CREATE INDEX jobs_by_state ON jobs (state)",
        """CREATE TABLE audit (number INTEGER PRIMARY KEY AUTOINCREMENT, time_unix_s REAL NOT NULL,
            who TEXT NOT NULL, action TEXT NOT NULL, detail TEXT NOT NULL, result TEXT NOT NULL)""",
    ],
]


def default_data_dir() -> Path:
    return Path(os.environ.get("BEAMWRIGHT_DATA_DIR") or platformdirs.user_data_dir("beamwright", False))


class Store:
    """Opened on first use."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path = folder, folder / "beamwright.sqlite3"
        self._lock = threading.RLock()
        self._opened: sqlite3.Connection | None = None

    @property
    def _db(self) -> sqlite3.Connection:
        if self._opened is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._opened = sqlite3.connect(self._path, timeout=5, isolation_level=None, check_same_thread=False)
            try:
                self._migrate()
            except BaseException:
                self._opened.close()
                self._opened = None
                raise
        return self._opened

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._reporting():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._reporting(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def close(self) -> None:
        with self._lock:
            if self._opened:
                self._opened.close()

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
        # This survives a killed process, without a disk flush for every write.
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
