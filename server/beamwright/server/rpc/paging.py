"""Pages of numbered rows, newest first. A page's token is the number of its last row."""

from collections.abc import Callable
from typing import Any, TypeVar

from beamwright.files.errors import InputError, shown

T = TypeVar("T")


def page(request: Any, fetch: Callable[[int, int], list[tuple[int, T]]]) -> tuple[list[T], str]:
    """A list request's rows, and the next token. `fetch` takes a count, and the number that rows come before."""
    token = request.page_token
    size = request.page_size or 100
    if not 0 <= request.page_size <= 1000:
        raise InputError("page_size", f"is {request.page_size}, but it should be from 0 to 1000.")
    if token and not (token.isascii() and token.isdigit() and len(token) < 18):
        raise InputError("page_token", f"is {shown(token)}, which no page gave.")
    rows = fetch(size + 1, int(token) if token else 2**62)
    return [row for _, row in rows[:size]], str(rows[size - 1][0]) if len(rows) > size else ""
