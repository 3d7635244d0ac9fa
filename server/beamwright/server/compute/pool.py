"""Worker processes, each running one task at a time, so that any task can be ended by killing its worker.

No kept pool fits: loky can only kill all its workers at once, pebble notices a cancel by polling and is LGPL, and
neither carries a task's progress out or an interrupt in.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from beamwright.server.compute import protocol
from beamwright.server.compute.computation import Computation
from beamwright.server.compute.process import Priority, WorkerProcess
from beamwright.server.errors import BusyError, NoResultError, StoppingError, WorkerError

DEFAULT_MEMORY_MIB = 4096
_TICK_S = 0.05
_GROW_AFTER_S = 0.1  # a busy worker is often free sooner than a new one would be
_SPARE_AFTER_S = 0.5
_KEPT_IDLE = 2
_RETIRE_AFTER_S = 120
_MOST_STARTING = max(os.cpu_count() or 1, 2)


@dataclass(eq=False)
class _Worker:
    process: WorkerProcess
    ready: bool = False
    computation: Computation | None = None
    since: float = field(default_factory=time.monotonic)  # when it last became busy, or idle
    sent: bool = False
    told_to_stop: bool = False


class WorkerPool:
    """It grows with demand, which the limits on calls bound."""

    def __init__(self, memory_mib: int, *, warm: bool, gives_way: bool = False, spare: bool = False) -> None:
        """With `spare`, a worker is started ahead of need whenever all have long tasks."""
        self._memory_mib = memory_mib
        self._warm = warm
        self._gives_way = gives_way
        self._spare = spare
        self._lock = threading.Lock()
        self._workers: list[_Worker] = []
        self._idle: list[_Worker] = []  # the last was used last, and has the most kernels loaded
        self._queue: deque[tuple[Computation, float]] = deque()
        self._listeners: list[threading.Thread] = []
        self._wake = threading.Event()
        self._closed = False
        self._can_start = True
        threading.Thread(target=self._keep_house, name="workers", daemon=True).start()

    def warm_up(self) -> None:
        """Start a worker now, if there is none."""
        if not self._workers:
            self._start_worker()

    @property
    def is_busy(self) -> bool:
        return len(self._workers) > len(self._idle)

    def submit(self, task: str, *arguments: object) -> Computation:
        computation = Computation(protocol.packed(protocol.Run(task, arguments)), self._wake.set)
        with self._lock:
            if self._closed:
                raise StoppingError("the server is stopping.")
            self._queue.append((computation, time.monotonic()))
        self._dispatch()
        if self._queue:
            self._wake.set()
        return computation

    def run(self, task: str, *arguments: object, check: Callable[[], None] = lambda: None) -> Any:
        """The task's value. If `check` raises, the task is abandoned."""
        with self.submit(task, *arguments) as computation:
            return computation.result(check)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            workers = list(self._workers)
        self._wake.set()
        stopping = StoppingError("the server is stopping.")
        while self._fail_oldest(stopping):
            pass
        for worker in workers:
            self._kill(worker, stopping)
        for listener in self._listeners:
            listener.join()

    def _dispatch(self) -> None:
        while True:
            with self._lock:
                if not (self._queue and self._idle):
                    return
                worker = min(reversed(self._idle), key=lambda each: each.process.priority == "idle")
                self._idle.remove(worker)
                computation, _ = self._queue.popleft()
                worker.computation = computation
                worker.since = time.monotonic()
                worker.sent = worker.told_to_stop = False
            worker.process.send(computation.request)
            worker.sent = True

    def _start_worker(self) -> None:
        try:
            worker = _Worker(WorkerProcess(warm=self._warm, priority=self._next_priority()))
        except OSError as error:
            self._can_start = False
            self._fail_oldest(BusyError(f"no worker process can be started: {error.strerror}."))
            return
        listener = threading.Thread(target=self._listen, args=(worker,), name="worker", daemon=True)
        with self._lock:
            self._workers.append(worker)
            listener.start()
            self._listeners = [*filter(threading.Thread.is_alive, self._listeners), listener]
            if self._closed:
                worker.process.kill()

    def _next_priority(self) -> Priority:
        """One worker keeps a share of a busy machine. Any more could crowd out steering, so they get only idle time."""
        if not self._gives_way:
            return "normal"
        return "idle" if any(worker.process.priority == "low" for worker in list(self._workers)) else "low"

    def _listen(self, worker: _Worker) -> None:
        try:
            while (message := worker.process.receive()) is not None:
                if isinstance(message, protocol.Ready):
                    self._can_start = worker.ready = True
                    self._free(worker)
                elif computation := worker.computation:
                    self._hear(worker, computation, message)
        finally:
            with self._lock:
                self._forget(worker)
            crash = WorkerError(f"the worker process of this call ended ({worker.process.bury()}). Others go on.")
            if worker.computation:
                worker.computation.end(protocol.Done(error=crash))
            elif not worker.ready:
                self._can_start = False
                self._fail_oldest(crash)
            self._wake.set()

    def _hear(self, worker: _Worker, computation: Computation, message: protocol.Status | protocol.Done) -> None:
        if isinstance(message, protocol.Status):
            computation.status = message
            return
        if message.reusable:
            self._free(worker)
        else:
            self._kill(worker)
        computation.end(message)

    def _free(self, worker: _Worker) -> None:
        with self._lock:
            if worker in self._workers:
                worker.computation = None
                worker.since = time.monotonic()
                self._idle.append(worker)
        self._dispatch()

    def _forget(self, worker: _Worker) -> None:
        for group in (self._workers, self._idle):
            if worker in group:
                group.remove(worker)

    def _kill(self, worker: _Worker, error: Exception | None = None) -> None:
        with self._lock:
            self._forget(worker)
        self._finish_off(worker, error)

    @staticmethod
    def _finish_off(worker: _Worker, error: Exception | None) -> None:
        computation = worker.computation
        worker.computation = None
        worker.process.kill()
        if computation and error:
            computation.end(protocol.Done(error=error))

    def _fail_oldest(self, error: Exception) -> bool:
        with self._lock:
            if not self._queue:
                return False
            computation, _ = self._queue.popleft()
        computation.end(protocol.Done(error=error))
        return True

    def _keep_house(self) -> None:
        while not self._closed:
            self._wake.wait(_TICK_S if self._workers or self._queue else None)
            self._wake.clear()
            with self._lock:
                self._drop_abandoned()
                for worker in list(self._workers):
                    self._supervise(worker)
                grows = not self._closed and self._needs_another()
            if grows:
                self._start_worker()

    def _drop_abandoned(self) -> None:
        for entry in [entry for entry in self._queue if entry[0].is_abandoned]:
            self._queue.remove(entry)
            entry[0].end(protocol.Done(error=NoResultError("it was ended before it began.")))

    def _supervise(self, worker: _Worker) -> None:
        """Under the lock, so that the worker cannot move on to another caller's task meanwhile."""
        computation = worker.computation
        error: Exception | None = None
        if computation is None:
            is_surplus = worker in self._idle[:-_KEPT_IDLE] and time.monotonic() > worker.since + _RETIRE_AFTER_S
            if not is_surplus or worker.process.priority == "low":
                return
        elif computation.is_overdue:
            error = NoResultError("it was ended before it had found anything.")
        elif worker.process.memory_mib() > self._memory_mib:
            error = BusyError(f"this call needs more than a worker's {self._memory_mib:,} MiB (worker_memory_mib).")
        else:
            if computation.interrupted and worker.sent and not worker.told_to_stop:
                worker.told_to_stop = True
                worker.process.send(protocol.packed(protocol.Stop()))
            return
        self._forget(worker)
        self._finish_off(worker, error)

    def _needs_another(self) -> bool:
        now = time.monotonic()
        starting = sum(not worker.ready for worker in self._workers)
        if self._queue:
            is_due = not self._workers or now > self._queue[0][1] + _GROW_AFTER_S
            return is_due and starting < min(len(self._queue), _MOST_STARTING)
        if not (self._spare and self._can_start) or starting or self._idle:
            return False
        return all(now > worker.since + _SPARE_AFTER_S for worker in self._workers)
