from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, Literal

from beamwright.client._connection import Connection
from beamwright.client._searching import OnProgress, search_request
from beamwright.files.messages import fill, to_table
from beamwright.v1 import job_service_pb2 as messages
from beamwright.values.design import Design
from beamwright.values.errors import BeamwrightError, translated
from beamwright.values.results import Progress, enum_name, record
from beamwright.values.spec import SpecLike


class Job:
    """A search on the server, as it stood when it was asked for.

    Attributes:
        id, owner, submitted_at: Its name, who submitted it, and when, in UTC.
        state: queued, running, done, cancelled or failed.
        attempts: How often it has been started.
        progress: While it runs.
        design: Once it has one.
        error: Why it failed.
    """

    def __init__(self, message: messages.Job) -> None:
        self._message = message
        self.id: str = message.id
        self.state: str = enum_name(messages.JobState, message.state) or "unknown"
        self.owner: str = message.owner
        self.submitted_at = datetime.fromtimestamp(message.submitted_unix_s, UTC)
        self.attempts: int = message.attempts
        self.progress = record(Progress, message.progress) if message.HasField("progress") else None
        self.design = Design(message.design) if message.HasField("design") else None
        self.error: str = message.error

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return to_table(self._message)

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.state}>"


class Jobs:
    """Searches that outlive the caller and the server. This is `Client.jobs`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._stub = connection.jobs

    def submit(
        self,
        spec: SpecLike,
        *,
        array: str | None = None,
        request_id: str = "",
        method: str | None = None,
        seed: int | None = None,
        time_limit_s: float | None = None,
    ) -> Job:
        """Queue a search.

        Args:
            spec: A TOML or JSON file, or a mapping of the same shape.
            array: Design for this served array; "" is the only one.
            request_id: With one, a retry returns the same job.
            method, seed, time_limit_s: Replace those of its [search].
        """
        search, source = search_request(spec, array, method=method, seed=seed, time_limit_s=time_limit_s)
        request = messages.SubmitJobRequest(spec=search.spec, array=array, request_id=request_id)
        return Job(self._connection.call(self._stub.SubmitJob, request, source).job)

    def get(self, id: str) -> Job:
        """The job with this `id`."""
        return Job(self._connection.call(self._stub.GetJob, messages.GetJobRequest(id=id)).job)

    def list(self, state: Literal["queued", "running", "done", "cancelled", "failed"] | None = None) -> Iterator[Job]:
        """All jobs, or those in one `state`: newest first, without their designs."""
        with translated():
            request = fill(messages.ListJobsRequest(), {"state": state})
        return (Job(job) for page in self._connection.pages(self._stub.ListJobs, request) for job in page.jobs)

    def wait(self, id: str, *, on_progress: OnProgress | None = None) -> Job:
        """Returns the job with this `id` once it has ended, in whatever way. `on_progress` gets each `Progress`."""
        with self._connection.stream(self._stub.WatchJob, messages.WatchJobRequest(id=id)) as events:
            for job in (Job(event.job) for event in events):
                if job.state not in ("queued", "running"):
                    return job
                if on_progress and job.progress:
                    on_progress(job.progress)
        raise BeamwrightError(f"the server stopped reporting on job {id}.")

    def cancel(self, id: str) -> Job:
        """End the job with this `id`, and wait for that. It keeps its best design so far."""
        self._connection.call(self._stub.CancelJob, messages.CancelJobRequest(id=id))
        return self.wait(id)

    def delete(self, id: str) -> None:
        """Forget the ended job with this `id`."""
        self._connection.call(self._stub.DeleteJob, messages.DeleteJobRequest(id=id))
