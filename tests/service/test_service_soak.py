"""Eight clients mix jobs, steering, cancels and malformed requests. `make soak` runs each test for ten minutes."""

import os
import random
import threading
import time
from collections import Counter
from contextlib import contextmanager

import grpc
import numpy as np
import psutil
import pytest

from beamwright.client import BeamwrightError, connect
from support.rigs import STEPS, line_rig, write_rig

pytestmark = pytest.mark.long
SECONDS = float(os.environ.get("SOAK_SECONDS", 6))
SPEC = {"array": {"linear": {"elements": 40}}, "thinning": {"active": 28}, "search": {"time_limit_s": 0.1}}
TARGETS = [
    "SynthesisService/Evaluate",
    "JobService/SubmitJob",
    "JobService/ListJobs",
    "ArrayService/Apply",
    "ArrayService/Measure",
    "CalibrationService/ImportCalibration",
    "ArrayService/SteerStream",
]


def act(client, rng, jobs):
    match rng.choice(["job", "cancel", "watch", "steer", "steer", "stream", "safe", "bad spec", "bad bytes"]):
        case "job":
            jobs.append(client.jobs.submit(SPEC, seed=rng.randrange(99), request_id=str(rng.random())).id)
        case "cancel" if jobs:
            client.jobs.cancel(rng.choice(jobs[-5:]))
        case "watch" if jobs:
            client.jobs.wait(rng.choice(jobs))
        case "steer":
            client.array().steer(rng.uniform(-60, 60))
        case "stream":
            with client.array().steering(drop_superseded=rng.random() < 0.5) as stream:
                for theta in range(10):
                    stream.steer(theta)
        case "safe":
            client.array().safe()
        case "bad spec":
            client.jobs.submit({**SPEC, "thinning": {"active": rng.choice([-1, 0, 41, 10**9])}})
        case "bad bytes":
            call = client._connection._channel.stream_stream(f"/beamwright.v1.{rng.choice(TARGETS)}")
            list(call(iter([rng.randbytes(rng.randrange(12))]), timeout=30))


@contextmanager
def load(server):
    """At the end, every acknowledged job must have ended well, and no status may have been a fault of ours."""
    jobs, codes, ended = [], [], threading.Event()

    def work(seed):
        rng = random.Random(seed)
        with connect(server.address, timeout_s=60) as client:
            while not ended.wait(0.1):
                try:
                    act(client, rng, jobs)
                    codes.append("OK")
                except BeamwrightError as error:
                    codes.append(error.code)
                except grpc.RpcError as error:
                    codes.append(error.code().name)

    with connect(server.address) as client:
        client.synthesize(SPEC)  # so that compiling is over
    threads = [threading.Thread(target=work, args=(seed,)) for seed in range(8)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        ended.set()
        for thread in threads:
            thread.join()
    with connect(server.address) as client:
        # Channels in one process share a connection, which may still be backing off from the last kill.
        grpc.channel_ready_future(client._connection._channel).result(30)
        states = Counter(client.jobs.wait(job).state for job in jobs)
    print(dict(Counter(codes)), dict(states))
    assert set(states) <= {"done", "cancelled"} and states["done"] and not {"INTERNAL", "UNKNOWN"} & set(codes)


def serving(process, tmp_path):
    return process(rigs=[write_rig(tmp_path, line_rig(16, [{"driver": "simulated", **STEPS}]))], max_queued_jobs=20)


def test_kills_lose_no_job(process, tmp_path):
    server, kills = serving(process, tmp_path), max(int(SECONDS / 30), 2)
    with load(server):
        for _ in range(kills):
            time.sleep(SECONDS / kills)
            server.kill()
            server.start()


def test_resources_stay_flat(process, tmp_path):
    server, samples = serving(process, tmp_path), []
    watched = psutil.Process(server.process.pid)
    with load(server):
        for _ in range(30):
            time.sleep(SECONDS / 30)
            samples.append((watched.memory_info().rss / 2**20, watched.num_threads(), watched.num_fds()))
    middle, last = np.median(samples[10:20], axis=0), np.median(samples[20:], axis=0)
    print("MiB, threads, descriptors:", middle, "then", last)
    assert (last <= middle + np.array([10, 10, 4])).all()
