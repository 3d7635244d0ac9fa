from collections.abc import Iterator

import grpc

from beamwright.files.errors import InputError
from beamwright.server.compute.job_runner import JobRunner
from beamwright.server.compute.pool import WorkerPool
from beamwright.server.control.barrier import CHECK_EVERY_S
from beamwright.server.errors import NotNowError
from beamwright.server.rpc.arrays import ServedArrays
from beamwright.server.rpc.calls import call_of, while_wanted
from beamwright.server.rpc.paging import page
from beamwright.server.rpc.progress import progress_message
from beamwright.server.storage.job_records import JobRecords
from beamwright.v1 import job_service_pb2 as messages
from beamwright.v1.job_service_pb2_grpc import JobServiceServicer

_WATCH_EVERY_S = 0.2
_MOST_CHECKING_S = 0.5
_UNFINISHED = (messages.JOB_STATE_QUEUED, messages.JOB_STATE_RUNNING)


class JobServicer(JobServiceServicer):
    def __init__(
        self, records: JobRecords, runner: JobRunner, arrays: ServedArrays, pool: WorkerPool, most_queued: int
    ) -> None:
        self._pool = pool
        self._records = records
        self._runner = runner
        self._arrays = arrays
        self._most_queued = most_queued

    def SubmitJob(
        self, request: messages.SubmitJobRequest, context: grpc.ServicerContext
    ) -> messages.SubmitJobResponse:
        if len(request.request_id) > 200:
            raise InputError("request_id", "is longer than 200 characters.")
        owner = call_of(context).caller.name
        if not (job := self._records.earlier(request, owner)):
            array = self._arrays.choose(request.array).name if request.HasField("array") else None
            self._check(request, array, context)
            job = self._records.add(request, owner, array, self._runner.started(), self._most_queued)
            self._runner.wake.set()
        return messages.SubmitJobResponse(job=job)

    def GetJob(self, request: messages.GetJobRequest, context: grpc.ServicerContext) -> messages.GetJobResponse:
        return messages.GetJobResponse(job=self._job(request.id))

    def WatchJob(
        self, request: messages.WatchJobRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.WatchJobResponse]:
        told = None
        while context.is_active():
            job = self._job(request.id)
            if job != told:
                yield messages.WatchJobResponse(job=(told := job))
            if job.state not in _UNFINISHED:
                return
            if not job.HasField("progress"):
                self._runner.adopt(only=job.id)
            if self._runner.closing.wait(_WATCH_EVERY_S):
                raise NotNowError(f"the server is stopping. Job {job.id} will run when one starts again.")

    def ListJobs(self, request: messages.ListJobsRequest, context: grpc.ServicerContext) -> messages.ListJobsResponse:
        if request.state not in messages.JobState.values():
            raise InputError("state", f"is {request.state}, which is no state.")
        state = messages.JobState.Name(request.state).removeprefix("JOB_STATE_").lower() if request.state else None
        jobs, token = page(request, lambda count, before: self._records.page(count, before, state))
        return messages.ListJobsResponse(jobs=map(self._with_progress, jobs), next_page_token=token)

    def CancelJob(
        self, request: messages.CancelJobRequest, context: grpc.ServicerContext
    ) -> messages.CancelJobResponse:
        self._records.cancel(request.id)
        self._runner.wake.set()
        return messages.CancelJobResponse(job=self._job(request.id))

    def DeleteJob(
        self, request: messages.DeleteJobRequest, context: grpc.ServicerContext
    ) -> messages.DeleteJobResponse:
        self._records.delete(request.id)
        return messages.DeleteJobResponse()

    def _check(self, request: messages.SubmitJobRequest, array: str | None, context: grpc.ServicerContext) -> None:
        """Bad input shows early in a search's set-up, so a long one is not waited for."""
        wanted = while_wanted(context)
        with self._pool.submit("searching.check", request.spec, self._arrays.built(array, context)) as checking:
            while not checking.wait(CHECK_EVERY_S):
                wanted()
                if checking.status.busy_s > _MOST_CHECKING_S:
                    return
            checking.result()

    def _job(self, job_id: str) -> messages.Job:
        return self._with_progress(self._records.get(job_id))

    def _with_progress(self, job: messages.Job) -> messages.Job:
        if job.state == messages.JOB_STATE_RUNNING and (computation := self._runner.running.get(job.id)):
            job.progress.CopyFrom(progress_message(computation.status))
        return job
