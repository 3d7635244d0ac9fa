from collections.abc import Iterator
from typing import Self

from beamwright.client._connection import Connection
from beamwright.v1 import array_service_pb2 as messages
from beamwright.values.errors import BeamwrightError, translated
from beamwright.values.results import ArrayState


class StateWatch:
    """Iterating gives an array's state now and after every change, and None twice a second in between.

    A state comes at once without its metrics, and again with them if it lasts. Get one from `Array.watch`.

    Attributes:
        may_command: Whether this client's role allows commands, once anything has come.
    """

    def __init__(self, connection: Connection, array: str) -> None:
        self.may_command = False
        self._address = connection.address
        self._is_closed = False
        request = messages.WatchStateRequest(array=array)
        self._call = connection.arrays.WatchState(request, metadata=connection.options["metadata"])

    def __iter__(self) -> Iterator[ArrayState | None]:
        try:
            with translated(self._address):
                for event in self._call:
                    self.may_command = event.may_command
                    yield ArrayState(event.state) if event.HasField("state") else None
        except BeamwrightError:
            if not self._is_closed:
                raise

    def close(self) -> None:
        """End it, from any thread."""
        self._is_closed = True
        self._call.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
