"""One worker process, as the control process sees it."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from beamwright.server.compute import protocol

Priority = Literal["normal", "low", "idle"]
_NICENESS = 10


class WorkerProcess:
    def __init__(self, *, warm: bool, priority: Priority) -> None:
        """A `warm` one loads its kernels before it is ready."""
        self.priority = priority
        lifeline, self._lifeline = os.pipe()
        command = [sys.executable, "-P", "-m", "beamwright.server.compute.worker", "warm" if warm else "lazy"]
        options: dict[str, Any] = {}
        if sys.platform == "linux":
            command.append(str(lifeline))
            options = {"pass_fds": [lifeline], "process_group": 0}
        # Islands already use every core, and a product's rounding must not depend on the thread count.
        one_thread = dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | one_thread, **options
            )
        except OSError:
            os.close(self._lifeline)
            raise
        finally:
            os.close(lifeline)
        self._sending = threading.Lock()
        if sys.platform == "linux":
            with suppress(OSError):  # if the machine runs out of memory, a worker goes before the ports' owner does
                Path(f"/proc/{self._process.pid}/oom_score_adj").write_text("1000")
            with suppress(OSError):
                if priority == "low":
                    own = os.getpriority(os.PRIO_PROCESS, 0)
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, own + _NICENESS)
                elif priority == "idle":
                    os.sched_setscheduler(self._process.pid, os.SCHED_IDLE, os.sched_param(0))

    def send(self, body: bytes) -> None:
        """A worker that has died is noticed by `receive`."""
        assert self._process.stdin
        with self._sending, suppress(OSError, ValueError):
            protocol.send(self._process.stdin, body)

    def receive(self) -> Any:
        assert self._process.stdout
        return protocol.receive(self._process.stdout)

    def memory_mib(self) -> float:
        """Resident memory, or 0 where the system does not tell."""
        try:
            pages = int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        except (OSError, IndexError):
            return 0.0
        return pages * os.sysconf("SC_PAGE_SIZE") / 2**20

    def kill(self) -> None:
        self._process.kill()

    def bury(self) -> str:
        """Make sure that it has ended, free its pipes, and say how it ended."""
        self._process.kill()
        code = self._process.wait()
        os.close(self._lifeline)
        for pipe in (self._process.stdin, self._process.stdout):
            assert pipe
            with suppress(OSError):
                pipe.close()
        return f"exit code {code}" if code >= 0 else f"signal {-code}, {signal.strsignal(-code)}"
