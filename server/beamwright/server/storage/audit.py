"""The trail of who changed what, and when."""

import json
import time
from typing import Any

from beamwright.files.messages import to_table
from beamwright.server.storage.recorder import Recorder
from beamwright.server.storage.store import Store
from beamwright.v1.control_service_pb2 import AuditEntry

MAX_ENTRIES = 1_000_000
_MOST_CHARACTERS = 1000
_SECRET = "lease_id"


class Audit:
    def __init__(self, store: Store, recorder: Recorder) -> None:
        self._store = store
        self._recorder = recorder

    def record(self, who: str, action: str, detail: str, result: str, wait: bool = True) -> None:
        """It waits only briefly, if at all, and never fails."""
        values = (time.time(), who, action, detail, result)
        pending = self._recorder.submit(
            lambda: self._store.run("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?)", *values)
        )
        if wait:
            self._recorder.wait(pending)

    def page(self, size: int, before: int) -> list[tuple[int, AuditEntry]]:
        rows = self._store.run("SELECT * FROM audit WHERE number < ? ORDER BY number DESC LIMIT ?", before, size)
        names = [field.name for field in AuditEntry.DESCRIPTOR.fields]
        return [(number, AuditEntry(**dict(zip(names, rest, strict=True)))) for number, *rest in rows]

    def prune(self, before_unix_s: float) -> None:
        query = "DELETE FROM audit WHERE time_unix_s < ? OR number <= (SELECT max(number) FROM audit) - ?"
        self._store.run(query, before_unix_s, MAX_ENTRIES)


def summary(request: Any) -> str:
    """A request's small fields, in bounded time. A design is told by its goal."""
    fields: dict[str, object] = {}
    for field, value in request.ListFields():
        if field.name == "design":
            fields["goal"] = _brief(value.spec.goal, _MOST_CHARACTERS)
        elif field.is_repeated:
            fields[field.name] = len(value) if field.message_type else list(value[:32])
        elif field.message_type:
            fields[field.name] = _brief(value, 300)
        elif field.name != _SECRET:
            fields[field.name] = value[:_MOST_CHARACTERS] if isinstance(value, str) else value
    return json.dumps(fields)[:_MOST_CHARACTERS]


def _brief(message: Any, most_bytes: int) -> object:
    size = message.ByteSize()
    return to_table(message) if size < most_bytes else f"{size} bytes"
