"""Runs one Synthesize call."""

import threading
from collections.abc import Callable
from contextlib import suppress

from beamwright.client._connection import Connection
from beamwright.files.messages import fill
from beamwright.v1 import synthesis_service_pb2 as messages
from beamwright.values.design import Design
from beamwright.values.errors import BeamwrightError, InvalidInputError, translated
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


def run_search(
    connection: Connection,
    request: messages.SynthesizeRequest,
    source: str,
    on_progress: OnProgress | None,
    stop: threading.Event | None,
) -> Design:
    with connection.stream(connection.synthesis.Synthesize, request, source) as events:
        for event in events:
            if event.HasField("design"):
                return Design(event.design)
            if on_progress:
                on_progress(record(Progress, event.progress))
            if stop and stop.is_set():
                interrupt = messages.InterruptSearchRequest(search_id=event.progress.search_id)
                with suppress(InvalidInputError):  # it has just ended by itself
                    connection.call(connection.synthesis.InterruptSearch, interrupt)
    raise BeamwrightError("the server ended the search without a design.")
