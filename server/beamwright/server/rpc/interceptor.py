"""Around every call: who may make it, room for it, its status code, and its record."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message

from beamwright.files.errors import InputError
from beamwright.server.errors import BusyError
from beamwright.server.rpc.access import Access, Caller, only_reads
from beamwright.server.rpc.statuses import status_of
from beamwright.server.storage.audit import Audit, summary
from beamwright.server.telemetry import Telemetry

Handler = Any
_SPARE_THREADS = 4  # to refuse calls with
# Each lane has its own threads, so no kind of call can starve another. Past its limit a call is refused.
_LANES = {
    "safe commands": (None, ["Safe"]),
    "steering commands": (32, ["Steer", "Apply", "GetState"]),
    "lease calls": (16, ["AcquireLease", "RenewLease", "ReleaseLease"]),
    "steering streams": (16, ["SteerStream"]),
    "watchers": (64, ["WatchJob"]),
    "searches": (8, ["Synthesize", "CreateBeamTable"]),
    "evaluations": (8, ["Evaluate", "GetPattern", "GetUvMap", "SubmitJob"]),
    "measurements": (16, ["Measure", "Calibrate"]),
    "other calls": (32, []),
}
_UNAUDITED = ("Synthesize", "InterruptSearch", "RenewLease")


class ConcurrencyLimit:
    def __init__(self, name: str, limit: int | None) -> None:
        self.threads = ThreadPoolExecutor((limit or 0) + _SPARE_THREADS, name)
        self._room = threading.Semaphore(limit or _SPARE_THREADS)
        self._refusal = f"the limit of {limit} {name} at once is reached. Try again when one has ended."

    @contextmanager
    def place(self) -> Iterator[None]:
        if not self._room.acquire(blocking=False):
            raise BusyError(self._refusal)
        try:
            yield
        finally:
            self._room.release()


def caller_of(context: grpc.ServicerContext) -> Caller:
    return vars(context)["caller"]


class RpcInterceptor(grpc.ServerInterceptor):
    def __init__(self, access: Access, audit: Audit, telemetry: Telemetry) -> None:
        self._access, self._audit, self._telemetry = access, audit, telemetry
        self._lanes = {name: ConcurrencyLimit(name, limit) for name, (limit, _) in _LANES.items()}
        self._lane_of = {rpc: self._lanes[name] for name, (_, rpcs) in _LANES.items() for rpc in rpcs}

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.threads.shutdown(wait=False)

    def intercept_service(self, continuation: Callable[[Any], Handler], details: grpc.HandlerCallDetails) -> Handler:
        handler = continuation(details)
        if handler is None or details.method.startswith("/grpc.health."):
            return handler
        shape = "_".join("stream" if s else "unary" for s in (handler.request_streaming, handler.response_streaming))
        inner, rpc = getattr(handler, shape), details.method.rpartition("/")[2]
        lane = self._lane_of.get(rpc, self._lanes["other calls"])

        def parsed(data: bytes) -> Message:
            # Parsed here, after the caller is known, so that bad bytes are bad input and not an internal error.
            try:
                return handler.request_deserializer(data)
            except DecodeError:
                raise InputError("request", f"is not a valid {rpc} message.") from None

        def unary(data: bytes, context: grpc.ServicerContext) -> Any:
            with self._around(rpc, lane, context) as noted:
                return inner(noted(parsed(data)), context)

        def streaming(data: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._around(rpc, lane, context) as noted:
                request = (noted(parsed(each)) for each in data) if handler.request_streaming else noted(parsed(data))
                yield from inner(request, context)

        outer = streaming if handler.response_streaming else unary
        vars(outer)["experimental_thread_pool"] = lane.threads
        return handler._replace(request_deserializer=None, **{shape: outer})

    @contextmanager
    def _around(
        self, rpc: str, lane: ConcurrencyLimit, context: grpc.ServicerContext
    ) -> Iterator[Callable[[Message], Message]]:
        started, who, code, failure = time.monotonic(), "", "CANCELLED", None
        audited = not only_reads(rpc) and rpc not in _UNAUDITED
        last: Message | None = None

        def noted(request: Message) -> Message:
            nonlocal last
            if last is None and rpc == "SteerStream":  # a stream's record is its first and last commands
                self._audit.record(who, rpc, summary(request), "OPENED")
            last = request
            return request

        try:
            caller = vars(context)["caller"] = self._access.identify(context)
            who = caller.name
            self._access.authorize(caller, rpc)
            with lane.place():
                yield noted
            code = "OK"
        except grpc.RpcError:  # the caller went away
            raise
        except Exception as error:
            failure = status_of(error)
            code = failure.code.name
        finally:
            self._telemetry.call_ended(rpc, who, code, time.monotonic() - started)
            if audited and who:
                self._audit.record(who, rpc, "" if last is None else summary(last), code)
        if failure:
            context.abort_with_status(failure)
