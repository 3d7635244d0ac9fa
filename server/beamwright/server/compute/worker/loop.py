"""Takes tasks from the control process, runs each on a thread, and reports on it."""

import gc
import os
import queue
import threading
import time
import traceback
from collections.abc import Callable
from importlib import import_module
from typing import IO

from beamwright.files.errors import InputError
from beamwright.server import errors
from beamwright.server.compute import protocol
from beamwright.server.compute.worker import evaluating
from beamwright.server.compute.worker.designs import write_design
from beamwright.synthesis.design import Design
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model import sums
from beamwright.synthesis.numerics.clock import Stopwatch, is_compiling
from beamwright.synthesis.search.watch import Watch

_REPORT_EVERY_S = 0.05
_PATIENCE_S = 0.3  # for a task to notice a stop, before its best so far is taken from it
_EXPECTED = (InputError, SpecError, errors.NotNowError, errors.StartError, MemoryError)


class _Running:
    def __init__(self) -> None:
        self.watch = Watch()
        self.clock: Stopwatch | None = None
        self.stopped_at = float("inf")
        self.answered = False


class _Loop:
    def __init__(self, replies: IO[bytes]) -> None:
        self._replies = replies
        self._lock = threading.Lock()
        self._tasks: queue.SimpleQueue[tuple[protocol.Run, _Running]] = queue.SimpleQueue()
        self._busy = threading.Event()
        self._current = _Running()
        for target in (self._work, self._report):
            threading.Thread(target=target, daemon=True).start()

    def hear(self, message: protocol.Run | protocol.Stop) -> None:
        if isinstance(message, protocol.Run):
            self._current = _Running()
            self._busy.set()
            self._tasks.put((message, self._current))
        else:
            self._current.stopped_at = time.monotonic()
            self._current.watch.stop.set()

    def _work(self) -> None:
        while True:
            self._run(*self._tasks.get())

    def _run(self, run: protocol.Run, running: _Running) -> None:
        def call() -> object:
            module, _, name = run.task.partition(".")
            task = getattr(import_module(f"{__package__}.{module}"), name)
            running.clock = Stopwatch()
            return task(running.watch, *run.arguments)

        self._tell(running, _outcome(call))

    def _report(self) -> None:
        while self._busy.wait():
            time.sleep(_REPORT_EVERY_S)
            running = self._current
            busy_s = running.clock.elapsed_s if running.clock else 0.0
            self._tell(running, protocol.Status(running.watch.progress, is_compiling(), busy_s))
            if time.monotonic() > running.stopped_at + _PATIENCE_S and not running.answered:
                best = _outcome(running.watch.best_so_far)
                if best.value is not None or best.error:
                    self._tell(running, protocol.Done(best.value, best.error, reusable=False))

    def _tell(self, running: _Running, message: protocol.Status | protocol.Done) -> None:
        with self._lock:
            if running.answered:
                return
            if isinstance(message, protocol.Done):
                running.answered = True
                self._busy.clear()
            try:
                protocol.send(self._replies, protocol.packed(message))
            except BrokenPipeError:
                os._exit(0)
            except Exception:  # silence would leave the caller waiting for ever
                traceback.print_exc()
                os._exit(1)


def _outcome(call: Callable[[], object]) -> protocol.Done:
    try:
        value = call()
        return protocol.Done(write_design(value) if isinstance(value, Design) else value)
    except _EXPECTED as error:
        return protocol.Done(error=MemoryError() if isinstance(error, MemoryError) else error)
    except Exception as error:
        fault = errors.WorkerError(f"a fault in the server ({type(error).__name__}); its log has the details.")
        fault.add_note(traceback.format_exc())
        return protocol.Done(error=fault)


def serve(requests: IO[bytes], replies: IO[bytes], warm: bool) -> None:
    """Returns when the control process has gone."""
    if warm:
        import_module(f"{__package__}.searching")
        sums.load_kernels()
    else:
        sums.put_off_kernels()
    evaluating.prepare()
    gc.freeze()
    gc.enable()
    loop = _Loop(replies)
    protocol.send(replies, protocol.packed(protocol.Ready()))
    while (message := protocol.receive(requests)) is not None:
        loop.hear(message)
