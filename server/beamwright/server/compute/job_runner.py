"""Runs this server's jobs, and takes over those whose server has gone.

Each server holds a lock file while it lives. However it ends, the lock is freed, and that is how others know.
"""

import logging
import secrets
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from beamwright.server.compute.computation import Computation
from beamwright.server.compute.pool import WorkerPool
from beamwright.server.control.built_array import BuiltArray
from beamwright.server.control.controller import ArrayController
from beamwright.server.errors import NoResultError, NotNowError, StoreError, told
from beamwright.server.settings import Settings
from beamwright.server.storage.job_records import JobRecords
from beamwright.v1.job_service_pb2 import SubmitJobRequest

log = logging.getLogger("beamwright.server")
_POLL_S = 0.25
_MOST_ATTEMPTS = 25  # a job that kills its server must not do so for ever


class JobRunner:
    def __init__(
        self,
        records: JobRecords,
        folder: Path,
        arrays: Mapping[str, ArrayController],
        pool: WorkerPool,
        settings: Settings,
    ) -> None:
        self._records = records
        self._arrays = arrays
        self._pool = pool
        self._settings = settings
        self._folder = folder / "servers"
        self._name = secrets.token_hex(8)
        self._alive = self._lock_of(self._name)
        self.running: dict[str, Computation | None] = {}
        self.wake = threading.Event()
        self.closing = threading.Event()
        self._threads = ThreadPoolExecutor(settings.running_jobs, "job")
        self._loop = threading.Thread(target=self._keep_running, name="jobs", daemon=True)
        self._starting = threading.Lock()

    def started(self) -> str:
        """This server's name as a runner. An embedded server starts only when it is asked about a job."""
        with self._starting:
            if not self._loop.ident:
                try:
                    self._folder.mkdir(parents=True, exist_ok=True)
                    self._alive.acquire()
                except OSError as error:
                    raise StoreError(f"{self._folder} cannot be used: {error.strerror}.") from None
                self._loop.start()
        return self._name

    def adopt(self, only: str | None = None) -> None:
        """Take over unfinished jobs whose servers have gone."""
        name = self.started()
        unfinished = self._records.unfinished()
        gone = {runner for runner in {row[1] for row in unfinished} if runner != name and self._has_gone(runner)}
        for job_id, runner, array in unfinished:
            if runner in gone and only in (None, job_id):
                if array is None or array in self._arrays:
                    self._records.take_over(job_id, runner, name)
                    self.wake.set()
                elif only:
                    raise NotNowError(f"job {job_id} is for the array {array}, which this server does not have.")

    def close(self) -> None:
        """Running jobs are left unfinished, to run again."""
        self.closing.set()
        self.wake.set()
        if self._loop.ident:
            self._loop.join()
            self._threads.shutdown()
            self._alive.release()
            Path(self._alive.lock_file).unlink(missing_ok=True)

    def _lock_of(self, runner: str) -> FileLock:
        return FileLock(self._folder / f"{runner}.lock", timeout=0, thread_local=False)

    def _has_gone(self, runner: str) -> bool:
        try:
            with self._lock_of(runner) as lock, suppress(OSError):
                Path(lock.lock_file).unlink()
        except (Timeout, OSError):
            return False
        return True

    def _keep_running(self) -> None:
        failing = False
        while not self.closing.is_set():
            self.wake.clear()
            try:
                self._step()
                failing = False
            except StoreError as error:
                if not failing:
                    log.error("jobs are held up: %s", error)
                failing = True
            self.wake.wait(_POLL_S)

    def _step(self) -> None:
        if not self._settings.embedded:
            self.adopt()
        for job_id in self._records.cancelled():
            if computation := self.running.get(job_id):
                computation.abandon(keep_best=True)
        while len(self.running) < self._settings.running_jobs and (job := self._records.start_next(self._name)):
            self.running[job[0]] = None
            self._threads.submit(self._run, *job)

    def _run(self, job_id: str, request: SubmitJobRequest, array: str | None, attempts: int) -> None:
        design = None
        problem = ""
        try:
            if attempts > _MOST_ATTEMPTS:
                raise NotNowError(f"its server ended {_MOST_ATTEMPTS} times while it ran.")
            design = self._search(job_id, request, array)
        except NoResultError:  # it was cancelled, or the server is stopping
            pass
        except Exception as error:
            problem = told(error)
        while True:
            with suppress(StoreError):  # a full disk may be cleared, and the result is worth keeping until then
                if design or problem or job_id in self._records.cancelled():
                    self._records.finish(job_id, design, problem)
                break
            if self.closing.wait(1):
                break
        del self.running[job_id]
        self.wake.set()

    def _search(self, job_id: str, request: SubmitJobRequest, array: str | None) -> bytes:
        def check() -> None:
            if self.closing.is_set() and not computation.is_abandoned:
                raise NoResultError

        built: BuiltArray | None = None
        if array is not None:
            self._arrays[array].load()
            built = self._arrays[array].errors.built
        with self._pool.submit("searching.search", self._settings.cores, request.spec, built) as computation:
            self.running[job_id] = computation
            return computation.result(check).SerializeToString()
