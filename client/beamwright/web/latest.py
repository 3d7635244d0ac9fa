"""A slot that holds only the newest item, so that stale ones are dropped."""

import threading
from typing import Generic, TypeVar

T = TypeVar("T")


class Latest(Generic[T]):
    def __init__(self) -> None:
        self._filled = threading.Condition()
        self._item: T | None = None
        self.is_closed = False

    def put(self, item: T) -> None:
        with self._filled:
            self._item = item
            self._filled.notify()

    def take(self, timeout_s: float | None = None) -> T | None:
        """None if the time passes, or it is closed."""
        with self._filled:
            self._filled.wait_for(lambda: self._item is not None or self.is_closed, timeout_s)
            item = None if self.is_closed else self._item
            self._item = None
            return item

    def close(self) -> None:
        with self._filled:
            self.is_closed = True
            self._filled.notify_all()
