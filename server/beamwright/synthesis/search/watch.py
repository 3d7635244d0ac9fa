"""How another thread follows a search, and ends it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Progress:
    fraction: float = 0.0
    elapsed_s: float = 0.0
    evaluations: int = 0
    best_sidelobe_db: float | None = None
    bound_db: float | None = None


@dataclass
class Watch:
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress = field(default_factory=Progress)
    # Makes the best result so far, or None, for when the search is too busy to notice `stop`.
    best_so_far: Callable[[], Any] = lambda: None
