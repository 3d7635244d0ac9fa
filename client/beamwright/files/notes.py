"""Sentences about how a file was read, for whoever is collecting them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_collected: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def note(path: Path, text: str) -> None:
    notes = _collected.get([])
    if (sentence := f"{path.name}: {text}") not in notes:
        notes.append(sentence)
