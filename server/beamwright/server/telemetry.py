"""Logs and Prometheus metrics. Neither ever sees a call's metadata, where the secrets are."""

import json
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from typing import Any

from beamwright.server.control.arrays import ServedArrays
from beamwright.server.control.controller import ArrayController
from beamwright.server.errors import StartError

log = logging.getLogger("beamwright.calls")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": time,
            "level": record.levelname,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def start_logging(form: str) -> None:
    """Text is for a person, so it has only warnings. JSON has a line for every call."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines() if form == "json" else logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    log.setLevel(logging.INFO if form == "json" else logging.WARNING)


class Telemetry:
    def __init__(self) -> None:
        self._calls: Any = None
        self._seconds: Any = None

    def call_ended(self, rpc: str, who: str, code: str, seconds: float) -> None:
        log.info("call", extra={"fields": {"rpc": rpc, "who": who, "code": code, "seconds": round(seconds, 6)}})
        if self._calls:
            self._calls.labels(rpc, code).inc()
            self._seconds.labels(rpc).observe(seconds)

    def serve(self, host: str, port: int, arrays: ServedArrays, count_jobs: Callable[[str], int]) -> Callable[[], None]:
        """Start the metrics page, and return what stops it."""
        import prometheus_client as prometheus

        registry = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=registry)
        self._seconds = prometheus.Histogram("beamwright_call_seconds", "Length of calls", ["rpc"], registry=registry)
        self._calls = prometheus.Counter("beamwright_calls", "Calls ended", ["rpc", "code"], registry=registry)
        jobs = prometheus.Gauge("beamwright_jobs", "Unfinished jobs", ["state"], registry=registry)
        faults = prometheus.Gauge("beamwright_device_faults", "Devices with a fault", ["array"], registry=registry)
        for state in ("queued", "running"):
            jobs.labels(state).set_function(partial(count_jobs, state))
        for name, controller in arrays.items():
            faults.labels(name).set_function(partial(_faults, controller))
        try:
            server, _ = prometheus.start_http_server(port, host.strip("[]"), registry)
        except OSError as error:
            raise StartError(f"cannot serve metrics on {host}:{port}: {error.strerror}.") from None

        def stop() -> None:
            server.shutdown()
            server.server_close()

        return stop


def _faults(controller: ArrayController) -> int:
    return sum(bool(fault) for _, _, fault in controller.snapshot.devices)
