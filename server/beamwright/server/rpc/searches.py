"""The searches that calls are waiting for, by the id that interrupts them."""

import secrets
from collections.abc import Callable, Generator
from typing import TypeVar

import grpc

from beamwright.server.compute.computation import Computation
from beamwright.server.compute.pool import WorkerPool
from beamwright.server.control.built_array import BuiltArray
from beamwright.server.errors import NotFoundError
from beamwright.server.rpc.progress import following, progress_message
from beamwright.server.settings import Cores
from beamwright.v1.design_pb2 import Design
from beamwright.v1.spec_pb2 import Spec

Event = TypeVar("Event")


class Searches:
    def __init__(self, pool: WorkerPool, cores: Cores) -> None:
        self._pool = pool
        self._cores = cores
        self._running: dict[str, Computation] = {}
        self.stopping = False

    def run(
        self, spec: Spec, built: BuiltArray | None, response: Callable[..., Event], context: grpc.ServicerContext
    ) -> Generator[Event, None, Design]:
        """Yields responses with their `progress` field set."""
        search_id = secrets.token_hex(8)
        computation = self._running[search_id] = self._pool.submit("searching.search", self._cores, spec, built)
        try:
            if self.stopping:
                computation.interrupt()
            return (
                yield from following(
                    computation, lambda now: response(progress=progress_message(now, search_id)), context
                )
            )
        finally:
            del self._running[search_id]

    def interrupt(self, search_id: str) -> None:
        computation = self._running.get(search_id)
        if computation is None:
            raise NotFoundError("search_id names no running search.")
        computation.interrupt()

    def interrupt_all(self) -> None:
        self.stopping = True
        for computation in list(self._running.values()):
            computation.interrupt()
