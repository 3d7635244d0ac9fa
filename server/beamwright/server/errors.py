"""The server's own errors, and what a caller is told of any error."""

import logging

from beamwright.files.errors import InputError
from beamwright.synthesis.errors import SpecError

log = logging.getLogger("beamwright.server")
MAX_DETAIL = 1000  # a status travels in headers, which are small


class ServerError(Exception):
    """One whose message is meant for the caller."""


class NotFoundError(ServerError):
    """A request names something that is not here."""


class BusyError(ServerError):
    """A limit on concurrent work, or on a worker's memory, is reached."""


class OvertakenError(ServerError):
    """A `safe` command came while this one was waiting or running."""


class StoreError(ServerError):
    """The data folder cannot be used."""


class StartError(ServerError):
    """The server cannot start, through no fault in its input."""


class NotNowError(ServerError):
    """The request is sound, but the present state forbids it."""


class UnauthenticatedError(ServerError):
    """The caller is not known."""


class ForbiddenError(ServerError):
    """The caller's role does not allow the call."""


class StoppingError(ServerError):
    """The server is stopping, and takes no new work."""


class WorkerError(ServerError):
    """A worker process crashed, or its task raised what no task should."""


class NoResultError(ServerError):
    """A computation was ended before it had anything to give."""


def told(error: Exception, *expected: type[Exception]) -> str:
    """What the caller is told. An error of no known kind is a fault of ours, so it is logged instead."""
    if isinstance(error, MemoryError):
        return "the server is out of memory."
    if isinstance(error, WorkerError):
        log.error("a call failed: %s", "\n".join([str(error), *getattr(error, "__notes__", [])]))
    if isinstance(error, (ServerError, InputError, SpecError, *expected)):
        return str(error)[:MAX_DETAIL]
    log.error("a call failed", exc_info=error)
    return f"a fault in the server ({type(error).__name__}); its log has the details."
