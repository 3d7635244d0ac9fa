import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from beamwright.client._connection import Connection
from beamwright.v1 import control_service_pb2 as messages
from beamwright.values.errors import BeamwrightError


@contextmanager
def leased(connection: Connection, array: str, holder: str, timeout_s: float) -> Iterator[Connection]:
    """A connection whose calls carry a lease, which a thread renews.

    After an exception the lease is left to lapse, so that the rig's on_exit is honoured.
    """
    stub = connection.control
    ended = threading.Event()
    lease_id = connection.call(
        stub.AcquireLease, messages.AcquireLeaseRequest(array=array, holder=holder, timeout_s=timeout_s)
    ).lease_id

    def keep_renewing() -> None:
        while not ended.wait(timeout_s / 3):
            # A lost lease fails the holder's next command, and a closed channel raises ValueError.
            with suppress(BeamwrightError, ValueError):
                connection.call(stub.RenewLease, messages.RenewLeaseRequest(array=array, lease_id=lease_id))

    threading.Thread(target=keep_renewing, name="lease", daemon=True).start()
    try:
        yield connection.carrying("beamwright-lease", lease_id)
    finally:
        ended.set()
    connection.call(stub.ReleaseLease, messages.ReleaseLeaseRequest(array=array, lease_id=lease_id))
