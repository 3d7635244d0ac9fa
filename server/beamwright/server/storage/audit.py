"""The trail of who changed what, and when."""

import json
import logging
import time
from typing import Any

from beamwright.files.messages import to_table
from beamwright.server.errors import StoreError
from beamwright.server.storage.store import Store
from beamwright.v1.control_service_pb2 import AuditEntry

log = logging.getLogger("beamwright.server")
MAX_ENTRIES = 1_000_000
_SECRET = "lease_id"


class Audit:
    def __init__(self, store: Store) -> None:
        self._store = store

    def record(self, who: str, action: str, detail: str, result: str) -> None:
        """A store that cannot be written must never stand between an operator and `safe`."""
        try:
            self._store.run("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?, ?)", time.time(), who, action, detail, result)
        except StoreError as error:
            log.error("%s by %s is missing from the audit trail: %s", action, who, error)

    def page(self, size: int, before: int) -> list[tuple[int, AuditEntry]]:
        rows = self._store.run("SELECT * FROM audit WHERE number < ? ORDER BY number DESC LIMIT ?", before, size)
        names = [field.name for field in AuditEntry.DESCRIPTOR.fields]
        return [(number, AuditEntry(**dict(zip(names, rest, strict=True)))) for number, *rest in rows]

    def prune(self, before_unix_s: float) -> None:
        query = "DELETE FROM audit WHERE time_unix_s < ? OR number <= (SELECT max(number) FROM audit) - ?"
        self._store.run(query, before_unix_s, MAX_ENTRIES)


def summary(request: Any) -> str:
    """A request's small fields. A design is told by its goal."""
    fields: dict[str, object] = {}
    for field, value in request.ListFields():
        if field.name == "design":
            fields["goal"] = to_table(value.spec.goal)
        elif field.is_repeated:
            fields[field.name] = len(value) if field.message_type else list(value[:32])
        elif field.message_type:
            fields[field.name] = to_table(value) if value.ByteSize() < 300 else f"{value.ByteSize()} bytes"
        elif field.name != _SECRET:
            fields[field.name] = value
    return json.dumps(fields)[:1000]
