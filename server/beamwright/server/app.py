"""Puts the server together, and takes it apart."""

import logging
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from threadpoolctl import threadpool_limits

from beamwright.hardware import link
from beamwright.server.compute.job_runner import JobRunner
from beamwright.server.control.arrays import ServedArrays
from beamwright.server.control.beam_tables import Tables
from beamwright.server.control.controller import ArrayController
from beamwright.server.errors import StartError, StoreError
from beamwright.server.rigs import LoadedRig, load_rigs
from beamwright.server.rpc.access import Access, server_credentials
from beamwright.server.rpc.array_servicer import ArrayServicer
from beamwright.server.rpc.beam_table_servicer import BeamTableServicer
from beamwright.server.rpc.calibration_servicer import CalibrationServicer
from beamwright.server.rpc.control_servicer import ControlServicer
from beamwright.server.rpc.interceptor import RpcInterceptor
from beamwright.server.rpc.job_servicer import JobServicer
from beamwright.server.rpc.synthesis_servicer import SynthesisServicer
from beamwright.server.settings import Settings, checked_address
from beamwright.server.storage.audit import Audit
from beamwright.server.storage.job_records import JobRecords
from beamwright.server.storage.store import Store, default_data_dir
from beamwright.server.telemetry import Telemetry
from beamwright.synthesis.search import Pool
from beamwright.v1.array_service_pb2_grpc import add_ArrayServiceServicer_to_server
from beamwright.v1.beam_table_service_pb2_grpc import add_BeamTableServiceServicer_to_server
from beamwright.v1.calibration_service_pb2_grpc import add_CalibrationServiceServicer_to_server
from beamwright.v1.control_service_pb2_grpc import add_ControlServiceServicer_to_server
from beamwright.v1.job_service_pb2_grpc import add_JobServiceServicer_to_server
from beamwright.v1.synthesis_service_pb2_grpc import add_SynthesisServiceServicer_to_server

log = logging.getLogger("beamwright.server")
_SERVICES = [
    f"beamwright.v1.{name}Service" for name in ("Array", "BeamTable", "Calibration", "Control", "Job", "Synthesis")
]
_GRACE_S = 5.0
_SWITCH_S = 2e-4  # a steer needs the GIL several times, and would wait 5 ms for a search's Python each time
_PRUNE_EVERY_S = 600
_OPTIONS = [
    ("grpc.max_receive_message_length", 64 * 2**20),
    ("grpc.so_reuseport", 0),
    ("grpc.max_concurrent_streams", 256),
    # A peer that vanished without a word gives up its streams within half a minute.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
]


class Server:
    def __init__(self, settings: Settings) -> None:
        access, credentials = Access(settings), settings.tls and server_credentials(settings.tls)
        host, _ = checked_address(settings.listen, "listen", bool(credentials) and access.authenticates, settings)
        metrics = settings.metrics_listen and checked_address(
            settings.metrics_listen, "metrics_listen", False, settings
        )
        rigs = load_rigs(settings.rigs)
        if settings.trace:
            link.trace.setLevel(logging.DEBUG)
        # Islands already use every core, and a product's rounding must not depend on the thread count.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        threadpool_limits(1)
        sys.setswitchinterval(_SWITCH_S)
        self._settings, self._health, self._arrays = settings, health.HealthServicer(), ServedArrays()
        folder, telemetry = settings.data_dir or default_data_dir(), Telemetry()
        with ExitStack() as stack:
            stack.callback((store := Store(folder)).close)
            self._audit, self._jobs = Audit(store), JobRecords(store)
            stack.callback((gate := RpcInterceptor(access, self._audit, telemetry)).close)
            self._grpc = grpc.server(ThreadPoolExecutor(4, "health"), interceptors=[gate], options=_OPTIONS)
            self.address = f"{host}:{self._listen(credentials or None)}"
            stack.callback((pool := _pool(settings)).close)
            self._open_arrays(rigs, store, stack)
            if metrics:
                stack.callback(telemetry.serve(*metrics, self._arrays, self._jobs.count))
            self._runner = JobRunner(self._jobs, folder, self._arrays, pool, settings)
            stack.callback(self._runner.close)
            if not settings.embedded:  # which touches the store only if it must
                self._jobs.count("queued")
                self._runner.started()
            if rigs or not settings.embedded:
                threading.Thread(target=self._keep_pruning, name="prune", daemon=True).start()
            self._start(pool)
            self._parts = stack.pop_all()

    def close(self) -> None:
        """Calls drain, and searches answer with their best design so far. Then each rig's on_exit is honoured."""
        self._health.enter_graceful_shutdown()
        stopped = self._grpc.stop(_GRACE_S)
        self._synthesis.interrupt_all()
        self._runner.closing.set()
        stopped.wait()
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listen(self, credentials: grpc.ServerCredentials | None) -> int:
        address = self._settings.listen
        try:
            return (
                self._grpc.add_secure_port(address, credentials)
                if credentials
                else self._grpc.add_insecure_port(address)
            )
        except RuntimeError:
            raise StartError(f"cannot listen on {address}: it is in use, or not this machine's.") from None

    def _open_arrays(self, rigs: list[LoadedRig], store: Store, stack: ExitStack) -> None:
        for loaded in rigs:
            controller = ArrayController(loaded, store, self._report_health, keeps_leases=not self._settings.embedded)
            self._arrays[loaded.rig.name] = controller
            stack.callback(controller.close)
            for _, _, fault in controller.snapshot.devices:
                if fault:
                    log.warning("%s", fault)

    def _start(self, pool: Pool) -> None:
        server, arrays, tables = self._grpc, self._arrays, Tables()
        self._synthesis = SynthesisServicer(pool, arrays)
        jobs = JobServicer(self._jobs, self._runner, arrays, self._settings.max_queued_jobs)
        add_SynthesisServiceServicer_to_server(self._synthesis, server)
        add_ArrayServiceServicer_to_server(ArrayServicer(arrays, tables), server)
        add_CalibrationServiceServicer_to_server(CalibrationServicer(arrays), server)
        add_BeamTableServiceServicer_to_server(BeamTableServicer(arrays, tables, pool), server)
        add_ControlServiceServicer_to_server(ControlServicer(arrays, self._audit), server)
        add_JobServiceServicer_to_server(jobs, server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection([*_SERVICES, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
        self._report_health()
        server.start()

    def _report_health(self) -> None:
        well = {
            f"array/{name}": not any(fault for _, _, fault in controller.snapshot.devices)
            for name, controller in list(self._arrays.items())
        }
        whole = dict.fromkeys(["", "beamwright.v1.ArrayService"], all(well.values()))
        answers = health_pb2.HealthCheckResponse
        for name, serving in (dict.fromkeys(_SERVICES, True) | well | whole).items():
            self._health.set(name, answers.SERVING if serving else answers.NOT_SERVING)

    def _keep_pruning(self) -> None:
        # An embedded server does not know the retention that the folder's own server was given.
        age_s = self._settings.retention_days * 86_400 if not self._settings.embedded else time.time()
        while not self._runner.closing.is_set():
            try:
                self._audit.prune(time.time() - age_s)
                self._jobs.prune(time.time() - age_s)
            except StoreError as error:
                log.warning("old records cannot be removed: %s", error)
            self._runner.closing.wait(_PRUNE_EVERY_S)


def _pool(settings: Settings) -> Pool:
    if not settings.scheduler:
        return Pool(settings.threads, gives_way=bool(settings.rigs))
    try:
        from beamwright.server.compute.worker.cluster import ClusterPool
    except ImportError:
        raise StartError("--scheduler needs Dask. Install Beamwright with its dask extra.") from None
    return ClusterPool(settings.scheduler, settings.threads, gives_way=bool(settings.rigs))
