"""Checks a large request's sizes, since parsing millions of entries would hold up the control process."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from google.protobuf.message import Message

from beamwright.server import convert
from beamwright.synthesis import limits
from beamwright.synthesis.search.watch import Watch

_LIMITS = {"nulls": limits.MAX_NULLS, "masks": limits.MAX_NULLS, "coverage": limits.MAX_COVERAGES}


def screen(_: Watch, kind: type[Message], data: bytes) -> Message:
    """The parsed request, which is pickled without any padding that it came with."""
    with ThreadPoolExecutor(1, initializer=_give_way) as thread:
        return thread.submit(_screened, kind, data).result()


def _give_way() -> None:
    """Parsing must not delay steering, even in a worker of normal priority. Only Linux gives threads their own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(10)


def _screened(kind: type[Message], data: bytes) -> Message:
    request = convert.parse(kind, data)
    _check_counts(request, "")
    request.DiscardUnknownFields()
    return request


def _check_counts(message: Message, path: str) -> None:
    for field, value in message.ListFields():
        if field.is_repeated:
            most = limits.MAX_PATTERN_VALUES if field.type == field.TYPE_DOUBLE else limits.MAX_ELEMENTS
            convert.check_count(path + field.name, len(value), _LIMITS.get(field.name, most))
        elif field.message_type:
            # A field is named by its path within the spec or the design.
            _check_counts(value, "" if field.name in ("spec", "design", "calibration") else f"{path}{field.name}.")
