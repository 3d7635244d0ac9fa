"""Runs one call that searches."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from beamwright.client._connection import Connection
from beamwright.files.messages import fill
from beamwright.v1 import synthesis_service_pb2 as messages
from beamwright.values.design import Design
from beamwright.values.errors import BeamwrightError, InvalidInputError, ServerUnavailableError, translated
from beamwright.values.results import Progress, record
from beamwright.values.spec import SpecLike, load, spec_message

OnProgress = Callable[[Progress], object]


def search_request(spec: SpecLike, array: str | None, **search: object) -> tuple[messages.SynthesizeRequest, str]:
    """The request with `search` fields replaced, and the name of the spec's file if it has one."""
    table, source = load(spec)
    message = spec_message(table, source)
    with translated():
        fill(message.search, search, "search")
    return messages.SynthesizeRequest(spec=message, array=array), source


def search_events(
    connection: Connection,
    method: Callable[..., Any],
    request: object,
    source: str,
    on_progress: OnProgress | None,
    stop: threading.Event | None,
) -> dict[str, Any]:
    """The call's events by name, other than its progress. An error that follows the design carries it."""
    found: dict[str, Any] = {}
    try:
        with connection.stream(method, request, source) as events:
            for event in events:
                name = event.WhichOneof("event")
                if name != "progress":
                    found[name] = getattr(event, name)
                    continue
                if on_progress:
                    on_progress(record(Progress, event.progress))
                if stop and stop.is_set():
                    _interrupt(connection, event.progress.search_id)
    except BeamwrightError as error:
        error.design = Design(found["design"]) if "design" in found else None
        raise
    if "design" not in found:
        raise BeamwrightError("the server ended the search without a design.")
    return found


def run_search(
    connection: Connection,
    request: messages.SynthesizeRequest,
    source: str,
    on_progress: OnProgress | None,
    stop: threading.Event | None,
) -> Design:
    return Design(
        search_events(connection, connection.synthesis.Synthesize, request, source, on_progress, stop)["design"]
    )


def _interrupt(connection: Connection, search_id: str) -> None:
    # It may have just ended by itself, and a stopping server has interrupted it already.
    with suppress(InvalidInputError, ServerUnavailableError):
        connection.call(connection.synthesis.InterruptSearch, messages.InterruptSearchRequest(search_id=search_id))
