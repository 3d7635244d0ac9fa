"""`safe`, signals and lapsed leases at random among all other activity. `make soak` fires 10,000.

The invariant is checked at the emulators. Each round's commands have reached the server before its `safe` is fired,
and no more are started until they have all ended. So an array that comes on after `safe` has been undone.
"""

import os
import random
import resource
import signal
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import psutil
import pytest

from beamwright.client import BeamwrightError, connect
from beamwright.hardware.emulators.rig import EmulatedRig
from beamwright.server.rigs import load_rig
from beamwright.v1 import array_service_pb2 as messages
from beamwright.v1.calibration_service_pb2 import CalibrateRequest
from beamwright.v1.control_service_pb2 import AcquireLeaseRequest
from support.processes import eventually
from support.rigs import line_rig, text_device, write_rig

SAFES = int(os.environ.get("SOAK_SAFES", 150))
TIMED = "SOAK_SAFES" in os.environ  # lateness is judged only by hand, on an idle machine
LATE_S = 0.1
ROUNDS_A_SERVER = 50 if SAFES < 1000 else 250
LEASE_S = 0.1
SEARCH = {"weights": {"control": "complex"}, "search": {"time_limit_s": 0.03}}
HEAVY = {"array": {"planar": {"columns": 24, "rows": 24}}, "thinning": {"active": 254}, "search": {"time_limit_s": 1}}


class Watched:
    """An emulated transmitter that notes when it goes on and off."""

    def __init__(self, folder, name, device, stack):
        probe = {"driver": "scpi", "port": str(folder / f"{name}-meter"), "timeout_s": 60.0}
        self.name = name
        self.path = write_rig(folder, line_rig(8, [device], name=name, transmit=True, probe=probe))
        emulated = stack.enter_context(EmulatedRig(load_rig(self.path).rig))
        self.meter = emulated.ports[probe["port"]]
        self.changes = [(0.0, False)]
        set_gains = emulated.simulated.set

        def noting(*arguments):
            set_gains(*arguments)
            self.changes.append((time.monotonic(), bool(emulated.simulated.weights().any())))

        emulated.simulated.set = noting

    def off_since(self):
        """When it last went off, or None if it is on."""
        since = None
        for when, is_on in reversed(self.changes):
            if is_on:
                break
            since = when
        return since


def start_activity(client, name, rng, threads):
    """Commands that would turn the array on. Each is at the server, or over, when this returns."""
    connection, array, futures = client._connection, client.array(name), []

    def streamed(method, request):
        events = method(request)
        with suppress(Exception):
            next(events)
        futures.append(threads.submit(list, events))

    def steer_on(stream, first_s):
        time.sleep(first_s)
        with stream:
            for theta in range(30):
                stream.steer(theta)

    for kind in rng.choices(["stream", "late stream", "search", "repair", "calibrate"], [8, 4, 0.5, 0.2, 0.3], k=2):
        if kind.endswith("stream"):
            stream = array.steering(drop_superseded=rng.random() < 0.5)
            futures.append(threads.submit(steer_on, stream, 0.03 * (kind == "late stream")))
        elif kind == "search":
            request = messages.SynthesizeAndApplyRequest(array=name, spec={"search": SEARCH["search"], "weights": {}})
            streamed(connection.arrays.SynthesizeAndApply, request)
        elif kind == "repair":
            streamed(connection.arrays.Repair, messages.RepairRequest(array=name, time_limit_s=0.03))
        else:
            streamed(connection.calibrations.Calibrate, CalibrateRequest(array=name, settle_s=0.01))
    return futures


@contextmanager
def store_fault(kind, server, folder):
    with ExitStack() as stack:
        if kind == "locked":
            path = folder / "data/beamwright.sqlite3"
            stack.enter_context(closing(sqlite3.connect(path, 30, isolation_level=None))).execute("BEGIN IMMEDIATE")
        elif kind == "full":
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        yield


def compute(address, ended):
    with connect(address) as client:
        while not ended.wait(0.05):
            with suppress(BeamwrightError):
                client.synthesize(HEAVY)


def turn_on(client, array):
    with suppress(BeamwrightError), client.array(array.name).steering() as stream:
        stream.steer(10)


@pytest.mark.long
def test_no_safe_is_late_or_undone(process, tmp_path):
    rng, delays_s, kinds = random.Random(1), [], Counter()
    with ExitStack() as stack:
        adar1000 = {"driver": "adar1000", "port": str(tmp_path / "spi"), "chips": [0, 1], "mode": "transmit"}
        arrays = [Watched(tmp_path, "text", text_device(tmp_path / "tty", timeout_s=1.0), stack)]
        arrays.append(Watched(tmp_path, "adar1000", adar1000, stack))
        threads = stack.enter_context(ThreadPoolExecutor(8))
        server, ended = process(rigs=[array.path for array in arrays]), threading.Event()
        stack.callback(ended.set)
        threads.submit(compute, server.address, ended)
        while len(delays_s) < SAFES:
            fault = ["none", "locked", "full"][len(delays_s) // ROUNDS_A_SERVER % 3]
            with connect(server.address) as client, store_fault(fault, server, tmp_path):
                eventually(lambda: is_serving(client))
                for number in range(1, ROUNDS_A_SERVER + 1):
                    array = rng.choice(arrays)
                    array.meter.mute = rng.random() < 0.5
                    kind = rng.choices(["safe", "lapse", "crash"], [100, 3 * (fault == "none"), 0.3])[0]
                    kind = rng.choice(["SIGTERM", "SIGHUP"]) if number == ROUNDS_A_SERVER else kind
                    delays_s.append(one_round(kind, array, client, server, rng, threads))
                    kinds[kind, fault] += 1
            assert server.process.wait() == 0
            server.start()
    late = np.count_nonzero(np.array(delays_s) > LATE_S)
    print(
        dict(kinds), f"{late} late; median, 99th percentile and worst ms:", np.percentile(delays_s, [50, 99, 100]) * 1e3
    )
    assert not (TIMED and late)


def is_serving(client):
    with suppress(BeamwrightError):
        return client.arrays()
    return False


def one_round(kind, array, client, server, rng, threads):
    """Returns how long the array stayed on."""
    turn_on(client, array)
    futures = start_activity(client, array.name, rng, threads)
    time.sleep(0.02 * rng.random())
    if kind == "crash":
        with suppress(psutil.NoSuchProcess):
            rng.choice(psutil.Process(server.process.pid).children()).kill()
    fired = time.monotonic()
    if kind == "lapse":
        request = AcquireLeaseRequest(array=array.name, timeout_s=LEASE_S)
        client._connection.call(client._connection.control.AcquireLease, request)
        fired = time.monotonic() + LEASE_S
        time.sleep(LEASE_S)
        eventually(lambda: not client.array(array.name).state().lease_holder)
        confirmed = eventually(array.off_since)
    elif kind.startswith("SIG"):
        server.process.send_signal(getattr(signal, kind))
        server.process.wait(60)
        confirmed = time.monotonic()
    else:
        assert client.array(array.name).safe().outcome == "verified"
        confirmed = time.monotonic()
    assert not wait(futures, 100).not_done
    off_since = array.off_since()
    assert off_since is not None and off_since <= confirmed, f"{kind} was undone"
    del array.changes[:-1]
    return max(off_since - fired, 0)
