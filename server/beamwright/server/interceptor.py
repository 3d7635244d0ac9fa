"""Around every call: the token is checked, and errors become status codes."""

import hmac
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from beamwright.files.errors import InputError
from beamwright.hardware.errors import ApplyError, DeviceError, UnsupportedError
from beamwright.server.errors import BusyError, NotFoundError, OvertakenError, StoreError
from beamwright.synthesis.errors import SpecError

log = logging.getLogger("beamwright.server")
Handler = Any
_MAX_DETAIL = 1500  # the status travels in headers, which are small
_CODES: dict[type[Exception], grpc.StatusCode] = {
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    SpecError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    UnsupportedError: grpc.StatusCode.FAILED_PRECONDITION,
    StoreError: grpc.StatusCode.FAILED_PRECONDITION,
    ApplyError: grpc.StatusCode.ABORTED,
    DeviceError: grpc.StatusCode.ABORTED,
    OvertakenError: grpc.StatusCode.ABORTED,
    BusyError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    MemoryError: grpc.StatusCode.RESOURCE_EXHAUSTED,
}


class Gate(grpc.ServerInterceptor):
    def __init__(self, token: str | None) -> None:
        self._expected = f"Bearer {token}".encode() if token else None

    def intercept_service(self, continuation: Callable[[Any], Handler], details: grpc.HandlerCallDetails) -> Handler:
        handler = continuation(details)
        if handler is None or details.method.startswith("/grpc.health."):
            return handler
        shape = "_".join("stream" if s else "unary" for s in (handler.request_streaming, handler.response_streaming))
        inner = getattr(handler, shape)
        admitted = self._admits(details)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with _statuses(context, admitted):
                return inner(request, context)

        def streaming(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with _statuses(context, admitted):
                yield from inner(request, context)

        return handler._replace(**{shape: streaming if handler.response_streaming else unary})

    def _admits(self, details: grpc.HandlerCallDetails) -> bool:
        given = dict(details.invocation_metadata).get("authorization", "")
        return self._expected is None or hmac.compare_digest(str(given).encode(), self._expected)


@contextmanager
def _statuses(context: grpc.ServicerContext, admitted: bool) -> Iterator[None]:
    if not admitted:
        context.abort(grpc.StatusCode.UNAUTHENTICATED, "the token is missing or wrong. Set BEAMWRIGHT_TOKEN.")
    try:
        yield
    except grpc.RpcError:  # the caller went away
        raise
    except Exception as error:
        code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), grpc.StatusCode.INTERNAL)
        text = str(error)[:_MAX_DETAIL] or "the server is out of memory."
        if code is grpc.StatusCode.INTERNAL:
            log.exception("a call failed")
            text = f"a fault in the server ({type(error).__name__}); its log has the details."
        status = status_pb2.Status(code=code.value[0], message=text)
        if isinstance(error, InputError | SpecError):
            violation = {"field": error.field, "description": error.problem[:_MAX_DETAIL]}
            status.details.add().Pack(error_details_pb2.BadRequest(field_violations=[violation]))
        context.abort_with_status(rpc_status.to_status(status))
