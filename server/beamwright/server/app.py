"""Puts the server together, and takes it apart."""

import ipaddress
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from threadpoolctl import threadpool_limits

from beamwright.files.errors import InputError, shown
from beamwright.hardware import link
from beamwright.server.array_servicer import ArrayServicer
from beamwright.server.beam_table_servicer import BeamTableServicer
from beamwright.server.beam_tables import Tables
from beamwright.server.calibration_servicer import CalibrationServicer
from beamwright.server.errors import StartError
from beamwright.server.interceptor import Gate
from beamwright.server.rigs import LoadedRig, load_rigs
from beamwright.server.station import Station
from beamwright.server.stations import Stations
from beamwright.server.store import Store, default_data_dir
from beamwright.server.synthesis_servicer import SynthesisServicer
from beamwright.synthesis.search import Pool
from beamwright.v1.array_service_pb2_grpc import add_ArrayServiceServicer_to_server
from beamwright.v1.beam_table_service_pb2_grpc import add_BeamTableServiceServicer_to_server
from beamwright.v1.calibration_service_pb2_grpc import add_CalibrationServiceServicer_to_server
from beamwright.v1.synthesis_service_pb2_grpc import add_SynthesisServiceServicer_to_server

log = logging.getLogger("beamwright.server")
MAX_MESSAGE_BYTES = 64 * 2**20
_SYNTHESIS, _ARRAYS = "beamwright.v1.SynthesisService", "beamwright.v1.ArrayService"
_OTHERS = ("beamwright.v1.CalibrationService", "beamwright.v1.BeamTableService")
_CALL_THREADS = 64
_GRACE_S = 3.0


@dataclass(frozen=True)
class Settings:
    rigs: tuple[Path, ...] = ()
    listen: str = "127.0.0.1:0"
    data_dir: Path | None = None
    threads: int | None = None
    allow_insecure: bool = False
    trace: bool = False
    token: str | None = field(default=None, repr=False)


class Server:
    def __init__(self, settings: Settings) -> None:
        host = _checked_host(settings)
        rigs = load_rigs(settings.rigs)
        if settings.trace:
            link.trace.setLevel(logging.DEBUG)
        # Islands already use every core, and a product's rounding must not depend on the thread count.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        threadpool_limits(1)
        self._health = health.HealthServicer()
        self._stations = Stations()
        options = [("grpc.max_receive_message_length", MAX_MESSAGE_BYTES), ("grpc.so_reuseport", 0)]
        calls = ThreadPoolExecutor(_CALL_THREADS, "call")
        self._grpc = grpc.server(calls, interceptors=[Gate(settings.token)], options=options)
        try:
            self.address = f"{host}:{self._grpc.add_insecure_port(settings.listen)}"
        except RuntimeError:
            raise StartError(f"cannot listen on {settings.listen}: it is in use, or not this machine's.") from None
        with ExitStack() as stack:
            self._open_stations(rigs, settings, stack)
            pool = Pool(settings.threads)
            stack.callback(pool.close)
            self._synthesis = SynthesisServicer(pool, self._stations)
            self._start(pool)
            self._parts = stack.pop_all()

    def close(self) -> None:
        """Running searches answer with their best design so far."""
        self._health.enter_graceful_shutdown()
        stopped = self._grpc.stop(_GRACE_S)
        self._synthesis.interrupt_all()
        stopped.wait()
        self._parts.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_stations(self, rigs: list[LoadedRig], settings: Settings, stack: ExitStack) -> None:
        if not rigs:
            return
        store = Store(settings.data_dir or default_data_dir())
        stack.callback(store.close)
        for loaded in rigs:
            station = self._stations[loaded.rig.name] = Station(loaded, store, self._report_health)
            stack.callback(station.close)
            for _, _, fault in station.snapshot.devices:
                if fault:
                    log.warning("%s", fault)

    def _start(self, pool: Pool) -> None:
        add_SynthesisServiceServicer_to_server(self._synthesis, self._grpc)
        tables = Tables()
        add_ArrayServiceServicer_to_server(ArrayServicer(self._stations, tables), self._grpc)
        add_CalibrationServiceServicer_to_server(CalibrationServicer(self._stations), self._grpc)
        add_BeamTableServiceServicer_to_server(BeamTableServicer(self._stations, tables, pool), self._grpc)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._grpc)
        names = [_SYNTHESIS, _ARRAYS, *_OTHERS, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._grpc)
        self._report_health()
        self._grpc.start()

    def _report_health(self) -> None:
        well = {
            f"array/{name}": not any(fault for _, _, fault in station.snapshot.devices)
            for name, station in list(self._stations.items())
        }
        all_well = all(well.values())
        answers = health_pb2.HealthCheckResponse
        for name, serving in {**well, "": all_well, _ARRAYS: all_well, _SYNTHESIS: True}.items():
            self._health.set(name, answers.SERVING if serving else answers.NOT_SERVING)


def _checked_host(settings: Settings) -> str:
    host, _, port = settings.listen.rpartition(":")
    if not host or not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) <= 65_535):
        raise InputError("--listen", f"is {shown(settings.listen)}, but it should be HOST:PORT, as in 127.0.0.1:50051.")
    try:
        loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        loopback = host == "localhost"
    if not loopback and not settings.allow_insecure:
        raise InputError(
            "--listen",
            f"is {shown(settings.listen)}, which other machines can reach without encryption. "
            "Use 127.0.0.1, or accept the risk with --allow-insecure.",
        )
    return host
