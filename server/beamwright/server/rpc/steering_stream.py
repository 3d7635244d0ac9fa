"""Reads a stream ahead, to tell which of its commands are already superseded."""

import queue
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeVar

import grpc

T = TypeVar("T")
_MOST_WAITING = 1024


def with_superseded(requests: Iterator[T], context: grpc.ServicerContext) -> Iterator[tuple[T, bool]]:
    """Each request, and whether a newer one has arrived. A flood cannot starve the hardware of commands."""
    waiting: queue.Queue[T | None] = queue.Queue(_MOST_WAITING)

    def offer(item: T | None) -> None:
        while context.is_active():
            with suppress(queue.Full):
                return waiting.put(item, timeout=0.2)
        return None

    def read() -> None:
        with suppress(grpc.RpcError):
            for request in requests:
                offer(request)
        offer(None)

    threading.Thread(target=read, name="steering", daemon=True).start()
    while context.is_active():
        try:
            batch = [waiting.get(timeout=0.2)]
        except queue.Empty:
            continue
        batch += [waiting.get() for _ in range(waiting.qsize())]
        commands = [item for item in batch if item is not None]
        for index, command in enumerate(commands, 1):
            yield command, index < len(commands)
        if batch[-1] is None:
            return
