import grpc

from beamwright.files.errors import InputError
from beamwright.server.rpc.arrays import ServedArrays
from beamwright.server.rpc.calls import call_of
from beamwright.server.rpc.paging import page
from beamwright.server.storage.audit import Audit
from beamwright.v1 import control_service_pb2 as messages
from beamwright.v1.control_service_pb2_grpc import ControlServiceServicer


class ControlServicer(ControlServiceServicer):
    def __init__(self, arrays: ServedArrays, audit: Audit) -> None:
        self._arrays = arrays
        self._audit = audit

    def AcquireLease(
        self, request: messages.AcquireLeaseRequest, context: grpc.ServicerContext
    ) -> messages.AcquireLeaseResponse:
        if len(request.holder) > 100 or not request.holder.isprintable():
            raise InputError("holder", "should be one line of up to 100 characters.")
        name = call_of(context).caller.name
        holder = f"{request.holder} ({name})" if request.holder else name
        return messages.AcquireLeaseResponse(
            lease_id=self._arrays.choose(request.array).controller.lease.acquire(holder, request.timeout_s)
        )

    def RenewLease(
        self, request: messages.RenewLeaseRequest, context: grpc.ServicerContext
    ) -> messages.RenewLeaseResponse:
        self._arrays.choose(request.array).controller.lease.renew(request.lease_id)
        return messages.RenewLeaseResponse()

    def ReleaseLease(
        self, request: messages.ReleaseLeaseRequest, context: grpc.ServicerContext
    ) -> messages.ReleaseLeaseResponse:
        self._arrays.choose(request.array).controller.lease.release(request.lease_id)
        return messages.ReleaseLeaseResponse()

    def ListAuditEntries(
        self, request: messages.ListAuditEntriesRequest, context: grpc.ServicerContext
    ) -> messages.ListAuditEntriesResponse:
        entries, token = page(request, self._audit.page)
        return messages.ListAuditEntriesResponse(entries=entries, next_page_token=token)
