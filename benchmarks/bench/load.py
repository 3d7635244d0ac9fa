"""The worst legal load on a server: every place for a search, an evaluation and a job, taken by hard problems."""

import itertools
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import grpc

from beamwright.client import BeamwrightError, connect
from beamwright.v1.array_service_pb2 import ApplyRequest
from bench.common import grid

_WIDE = {"scan_deg": 45, "bandwidth_hz": 1e9}
SLOW_SET_UP = grid(48, 48, 3, _WIDE, frequency_hz=1e10, thinning={"active": 1200}, search={"time_limit_s": 2})
LARGE_TAPER = grid(128, 128, 2, {**_WIDE, "sidelobe_db": -30}, frequency_hz=1e10, weights={"taper": "taylor"})
LARGE_EVALUATION = grid(128, 128, 2, _WIDE, frequency_hz=1e10)
PLAIN_SEARCH = grid(24, 24, 7, thinning={"active": 254}, search={"time_limit_s": 20})


def _run(address: str, array: str, started: Any, ended: Any) -> None:
    oversized = ApplyRequest(array=array)
    oversized.design.spec.goal.MergeFromString(b"".join([_empty_null()] * 2_000_000))
    body = oversized.SerializeToString()
    with connect(address) as client, grpc.insecure_channel(address) as channel:

        def repeat(call: Callable[[], object]) -> None:
            while not ended.wait(0.5):
                with suppress(BeamwrightError, grpc.RpcError, ValueError):
                    call()

        specs = itertools.islice(itertools.cycle([SLOW_SET_UP, PLAIN_SEARCH]), 8)
        calls: list[Callable[[], object]] = [lambda spec=spec: client.synthesize(spec) for spec in specs]
        calls += [lambda: client.evaluate(LARGE_EVALUATION)] * 7
        calls += [lambda: client.jobs.wait(client.jobs.submit(LARGE_TAPER).id)] * 2
        calls.append(lambda: channel.unary_unary("/beamwright.v1.ArrayService/Apply")(body))
        for call in calls:
            threading.Thread(target=repeat, args=(call,), daemon=True).start()
        started.set()
        ended.wait(3600)
        for job in [*client.jobs.list("running"), *client.jobs.list("queued")]:
            client.jobs.cancel(job.id)


def _empty_null() -> bytes:
    goal = ApplyRequest().design.spec.goal
    goal.nulls.add()
    return goal.SerializeToString()


@contextmanager
def worst_load(address: str, array: str) -> Iterator[None]:
    """From another process, so that it does not share the measuring one's GIL."""
    spawn = multiprocessing.get_context("spawn")
    started, ended = spawn.Event(), spawn.Event()
    process = spawn.Process(target=_run, args=(address, array, started, ended), daemon=True)
    process.start()
    started.wait(60)
    try:
        yield
    finally:
        ended.set()
        process.join(60)
