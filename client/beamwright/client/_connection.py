from collections.abc import Callable
from typing import Any, TypeVar

import grpc

from beamwright.client._errors import InvalidInputError, translated
from beamwright.v1.array_service_pb2_grpc import ArrayServiceStub
from beamwright.v1.synthesis_service_pb2_grpc import SynthesisServiceStub

Response = TypeVar("Response")


class Connection:
    """A channel, with the token and the deadline that go on every call."""

    def __init__(self, address: str, token: str | None, timeout_s: float | None) -> None:
        if token and not (token.isascii() and token.isprintable()):
            raise InvalidInputError("token should hold printable ASCII characters only.", "token")
        self.address = address
        options = [("grpc.max_receive_message_length", -1), ("grpc.enable_http_proxy", 0)]
        self._channel = grpc.insecure_channel(address, options)
        self.synthesis = SynthesisServiceStub(self._channel)
        self.arrays = ArrayServiceStub(self._channel)
        metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self.options: dict[str, Any] = {"metadata": metadata, "timeout": timeout_s}

    def call(self, method: Callable[..., Response], request: object, source: object = "") -> Response:
        with translated(self.address, source):
            return method(request, **self.options)

    def close(self) -> None:
        self._channel.close()
