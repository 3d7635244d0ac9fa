"""Reads a stream ahead, to tell which of its commands are already superseded."""

import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import grpc

T = TypeVar("T")
_MOST_WAITING = 1024


@dataclass(frozen=True)
class _End:
    error: Exception | None = None


def with_superseded(requests: Iterator[T], context: grpc.ServicerContext) -> Iterator[tuple[T, bool]]:
    """Each request, and whether a newer one has arrived. A flood cannot starve the hardware of commands."""
    waiting: queue.Queue[T | _End] = queue.Queue(_MOST_WAITING)

    def offer(item: T | _End) -> None:
        while context.is_active():
            with suppress(queue.Full):
                return waiting.put(item, timeout=0.2)
        return None

    def read() -> None:
        try:
            for request in requests:
                offer(request)
        except Exception as error:
            offer(_End(error))
        else:
            offer(_End())

    threading.Thread(target=read, name="steering", daemon=True).start()
    while context.is_active():
        try:
            batch = [waiting.get(timeout=0.2)]
        except queue.Empty:
            continue
        batch += [waiting.get() for _ in range(waiting.qsize())]
        commands = [item for item in batch if not isinstance(item, _End)]
        for index, command in enumerate(commands, 1):
            yield command, index < len(commands)
        if isinstance(end := batch[-1], _End):
            if end.error:
                raise end.error
            return
