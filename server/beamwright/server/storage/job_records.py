"""Jobs in the store. Several servers may share it, so every change of state is one conditional statement."""

import secrets
import time
from collections.abc import Collection

from beamwright.files.errors import InputError, shown
from beamwright.files.messages import fill
from beamwright.server.errors import BusyError, NotFoundError, NotNowError
from beamwright.server.storage.store import Store
from beamwright.v1.job_service_pb2 import Job, SubmitJobRequest

MAX_ENDED_JOBS = 10_000
_COLUMNS = ("id", "request_id", "owner", "state", "submitted_unix_s", "attempts", "error")
_LISTED = ", ".join(_COLUMNS)
_UNFINISHED = "state IN ('queued', 'running')"


class JobRecords:
    def __init__(self, store: Store) -> None:
        self._store = store

    def earlier(self, request: SubmitJobRequest, owner: str) -> Job | None:
        """The job that this request made before, if it is a retry."""
        rows = self._store.run(
            "SELECT id, request FROM jobs WHERE owner = ? AND request_id = ?", owner, request.request_id
        )
        if rows and SubmitJobRequest.FromString(rows[0][1]) != request:
            raise InputError(
                "request_id", f"is {shown(request.request_id)}, which job {rows[0][0]} has for another spec."
            )
        return self.get(rows[0][0]) if rows else None

    def add(self, request: SubmitJobRequest, owner: str, array: str | None, runner: str, most_queued: int) -> Job:
        with self._store.transaction():
            if job := self.earlier(request, owner):
                return job
            if self.count("queued") >= most_queued:
                raise BusyError(f"the queue is full, with {most_queued} jobs. Try again later.")
            job_id = secrets.token_hex(6)
            self._store.run(
                "INSERT INTO jobs (id, request_id, owner, array, request, runner, submitted_unix_s) "
                "VALUES (?, ?, ?, ?, ?, ?, ?)",
                *(job_id, request.request_id or None, owner, array, request.SerializeToString(), runner, time.time()),
            )
            return self.get(job_id)

    def get(self, job_id: str) -> Job:
        rows = self._store.run(f"SELECT design, {_LISTED} FROM jobs WHERE id = ?", job_id)
        if not rows:
            raise NotFoundError(f"there is no job {shown(job_id)}.")
        design, *values = rows[0]
        job = fill(Job(), dict(zip(_COLUMNS, values, strict=True)))
        if design:
            job.design.ParseFromString(design)
        return job

    def page(self, size: int, before: int, state: str | None) -> list[tuple[int, Job]]:
        wanted = "number < ? AND state = coalesce(?, state)"
        query = f"SELECT number, {_LISTED} FROM jobs WHERE {wanted} ORDER BY number DESC LIMIT ?"
        rows = self._store.run(query, before, state, size)
        return [(number, fill(Job(), dict(zip(_COLUMNS, values, strict=True)))) for number, *values in rows]

    def count(self, state: str) -> int:
        return self._store.run("SELECT count(*) FROM jobs WHERE state = ?", state)[0][0]

    def unfinished(self) -> list[tuple[str, str, str | None]]:
        """The id, runner and array of each."""
        return self._store.run(f"SELECT id, runner, array FROM jobs WHERE {_UNFINISHED}")

    def take_over(self, job_id: str, old_runner: str, runner: str) -> None:
        state = "CASE WHEN cancelled THEN 'cancelled' ELSE 'queued' END"
        query = f"UPDATE jobs SET runner = ?, state = {state} WHERE id = ? AND runner = ? AND {_UNFINISHED}"
        self._store.run(query, runner, job_id, old_runner)

    def start_next(self, runner: str) -> tuple[str, SubmitJobRequest, str | None, int] | None:
        """The oldest queued job's id, request, array and number of attempts."""
        with self._store.transaction():
            wanted = "state = 'queued' AND runner = ?"
            query = f"SELECT id, request, array, attempts FROM jobs WHERE {wanted} ORDER BY number LIMIT 1"
            for job_id, request, array, attempts in self._store.run(query, runner):
                self._store.run("UPDATE jobs SET state = 'running', attempts = attempts + 1 WHERE id = ?", job_id)
                return job_id, SubmitJobRequest.FromString(request), array, attempts + 1
        return None

    def finish(self, job_id: str, design: bytes | None, error: str) -> None:
        state = "CASE WHEN ? != '' THEN 'failed' WHEN cancelled THEN 'cancelled' ELSE 'done' END"
        self._store.run(
            f"UPDATE jobs SET state = {state}, design = ?, error = ? WHERE id = ?", error, design, error, job_id
        )

    def cancel(self, job_id: str) -> None:
        state = "CASE state WHEN 'queued' THEN 'cancelled' ELSE state END"
        self._store.run(f"UPDATE jobs SET cancelled = 1, state = {state} WHERE id = ? AND {_UNFINISHED}", job_id)

    def cancelled(self) -> Collection[str]:
        return {job_id for (job_id,) in self._store.run("SELECT id FROM jobs WHERE state = 'running' AND cancelled")}

    def delete(self, job_id: str) -> None:
        with self._store.transaction():
            self.get(job_id)
            if self._store.run(f"SELECT 1 FROM jobs WHERE id = ? AND {_UNFINISHED}", job_id):
                raise NotNowError(f"job {job_id} has not ended. Cancel it first.")
            self._store.run("DELETE FROM jobs WHERE id = ?", job_id)

    def prune(self, before_unix_s: float) -> None:
        old = "submitted_unix_s < ? OR number <= (SELECT max(number) FROM jobs) - ?"
        self._store.run(f"DELETE FROM jobs WHERE NOT {_UNFINISHED} AND ({old})", before_unix_s, MAX_ENDED_JOBS)
