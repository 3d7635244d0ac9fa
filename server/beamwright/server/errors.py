class NotFoundError(Exception):
    """A request names something that is not here."""


class BusyError(Exception):
    """A limit on concurrent work is reached."""


class OvertakenError(Exception):
    """A `safe` command came while this one was waiting or running."""


class StoreError(Exception):
    """The data folder cannot be used."""


class StartError(Exception):
    """The server cannot start, through no fault in its input."""


class NotNowError(Exception):
    """The request is sound, but the present state forbids it."""


class UnauthenticatedError(Exception):
    """The caller is not known."""


class ForbiddenError(Exception):
    """The caller's role does not allow the call."""
