"""What the control process and a worker tell each other, as pickles on the worker's stdin and stdout."""

import pickle
from dataclasses import dataclass, field
from typing import IO, Any

from beamwright.synthesis.search.watch import Progress

_LENGTH_BYTES = 8


@dataclass(frozen=True)
class Run:
    task: str  # "module.function" in the worker package, named so that the control process need not import it
    arguments: tuple[object, ...]


class Stop:
    """End the running task early, with its best result so far."""


class Ready:
    """The worker has started."""


@dataclass(frozen=True)
class Status:
    progress: Progress = field(default_factory=Progress)
    compiling: bool = False
    busy_s: float = 0.0  # spent on the task, without loading and compiling


@dataclass(frozen=True)
class Done:
    value: object = None
    error: Exception | None = None
    reusable: bool = True  # false if the task is still running, and this is its best so far


def packed(message: object) -> bytes:
    return pickle.dumps(message, pickle.HIGHEST_PROTOCOL)


def send(pipe: IO[bytes], body: bytes) -> None:
    pipe.write(len(body).to_bytes(_LENGTH_BYTES))
    pipe.write(body)
    pipe.flush()


def receive(pipe: IO[bytes]) -> Any:
    """The next message, or None once the other side has gone."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    body = pipe.read(length)
    return pickle.loads(body) if length and len(body) == length else None
