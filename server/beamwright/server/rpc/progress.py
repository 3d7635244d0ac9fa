"""Long work behind a streaming call."""

import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from typing import TypeVar

import grpc

from beamwright.server.errors import OvertakenError

T = TypeVar("T")
Event = TypeVar("Event")
_PROGRESS_EVERY_S = 0.1


def check_wanted(context: grpc.ServicerContext) -> None:
    if not context.is_active():
        raise OvertakenError("the call was cancelled.")


def with_progress(
    work: Callable[[Callable[[float], None]], T], event: Callable[[float], Event], context: grpc.ServicerContext
) -> Generator[Event, None, T]:
    """Run `work` on its own thread, which a slow reader cannot hold up. Reporting raises if the caller has gone."""
    result: Future[T] = Future()
    fraction = 0.0

    def report(done: float) -> None:
        nonlocal fraction
        fraction = done
        check_wanted(context)

    def run() -> None:
        try:
            result.set_result(work(report))
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="work").start()
    while not wait([result], _PROGRESS_EVERY_S).done:
        yield event(fraction)
    return result.result()
