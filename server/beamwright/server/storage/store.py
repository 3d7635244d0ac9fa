"""What outlives a server: an SQLite file in the data folder, which several servers may share."""

import os
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

from beamwright.server.errors import StoreError

_BUSY_S = 5
_KEPT_CONNECTIONS = 3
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
    """Opened and checked on first use. Each use has its own connection, so a read never queues behind a write."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._path = folder / "beamwright.sqlite3"
        self._idle: deque[sqlite3.Connection] = deque()
        self._thread = threading.local()  # holds the connection of a transaction under way
        self._opening = threading.Lock()
        self._is_open = False
        self._damage = ""

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._connection() as db:
            return db.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._connection() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield

    def check(self) -> None:
        """Read every page. A damaged store is not used again."""
        with self._connection() as db:
            self._check(db)

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        if db := getattr(self._thread, "db", None):
            yield db
            return
        if self._damage:
            raise self._unusable(self._damage)
        try:
            try:
                db = self._idle.pop()
            except IndexError:
                db = self._connect()
            self._thread.db = db
            try:
                yield db
            finally:
                self._thread.db = None
                self._put_back(db)
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
                self._damage = str(error)
            raise self._unusable(error) from None

    def _put_back(self, db: sqlite3.Connection) -> None:
        if len(self._idle) < _KEPT_CONNECTIONS:
            self._idle.append(db)
        else:
            db.close()

    def _unusable(self, why: object) -> StoreError:
        return StoreError(f"{self._path} cannot be used: {why}. BEAMWRIGHT_DATA_DIR chooses another folder.")

    def _connect(self) -> sqlite3.Connection:
        self.folder.mkdir(parents=True, exist_ok=True)
        db = sqlite3.connect(self._path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)
        try:
            with self._opening:
                if not self._is_open:
                    self._check(db)
                    self._migrate(db)
                    self._is_open = True
            db.execute("PRAGMA synchronous = NORMAL")  # with WAL, this survives a killed process without a flush
        except BaseException:
            db.close()
            raise
        return db

    def _check(self, db: sqlite3.Connection) -> None:
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            self._damage = f"it is damaged ({verdict.splitlines()[-1]})"
            raise self._unusable(self._damage)

    def _migrate(self, db: sqlite3.Connection) -> None:
        if self._version(db) < len(_MIGRATIONS):  # an up-to-date store opens even while another process writes
            with db:
                db.execute("BEGIN IMMEDIATE")
                version = self._version(db)
                for number, statements in enumerate(_MIGRATIONS[version:], version + 1):
                    for statement in statements:
                        db.execute(statement)
                    db.execute(f"PRAGMA user_version = {number}")
        try:
            db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:  # another server is making the same switch
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise

    def _version(self, db: sqlite3.Connection) -> int:
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > len(_MIGRATIONS):
            raise StoreError(
                f"{self._path} has schema {version}, but this release knows up to {len(_MIGRATIONS)}. "
                "Upgrade Beamwright, or choose another data folder."
            )
        return version
