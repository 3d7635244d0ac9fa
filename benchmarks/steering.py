"""Streamed steering of 256 simulated elements beside a bare gRPC echo stream. Each server is its own process."""

import json
import multiprocessing
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
import numpy as np

from beamwright.client import connect

RIG = {
    "frequency_hz": 10e9,
    "array": {"planar": {"columns": 16, "rows": 16}},
    "devices": [{"driver": "simulated", "phase_bits": 6, "attenuation_step_db": 0.5, "attenuation_max_db": 31.5}],
}
SEARCH = {"array": {"planar": {"columns": 24, "rows": 24}}, "thinning": {"active": 254}}
ROUNDS, TRIPS = 10, 500


def serve_echo(ports: "multiprocessing.Queue[int]") -> None:
    echo = grpc.stream_stream_rpc_method_handler(lambda requests, _: (request for request in requests))
    server = grpc.server(ThreadPoolExecutor(4), [grpc.method_handlers_generic_handler("echo", {"Echo": echo})])
    ports.put(server.add_insecure_port("127.0.0.1:0"))
    server.start()
    server.wait_for_termination(600)


@contextmanager
def echo_trip() -> Iterator[Callable[[int], object]]:
    spawn = multiprocessing.get_context("spawn")
    process = spawn.Process(target=serve_echo, args=(ports := spawn.Queue(),), daemon=True)
    process.start()
    outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    with grpc.insecure_channel(f"127.0.0.1:{ports.get()}") as channel:
        answers = channel.stream_stream("/echo/Echo")(iter(outbox.get, None))
        yield lambda _: (outbox.put(bytes(24)), next(answers))
        outbox.put(None)
    process.terminate()


@contextmanager
def served() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        (rig := Path(folder) / "rig.json").write_text(json.dumps(RIG))
        command = [Path(sys.executable).with_name("beamwright"), "serve", "--rig", rig, "--data-dir", folder]
        with subprocess.Popen([*command, "--listen", "127.0.0.1:0"], stdout=subprocess.PIPE, text=True) as server:
            try:
                yield server.stdout.readline().split()[-1]
            finally:
                server.terminate()


def times_us(trip: Callable[[int], object], count: int) -> list[float]:
    found = []
    for number in range(count):
        started = time.perf_counter()
        trip(number)
        found.append(1e6 * (time.perf_counter() - started))
    return found


def main() -> None:
    with echo_trip() as echo, served() as address, connect(address) as client, client.array().steering() as stream:

        def steer(number: int) -> object:
            stream.steer(number % 60, 7 * number % 360)
            return stream.receive()

        results: dict[str, list[float]] = {"echo": [], "steering, idle": []}
        for _ in range(ROUNDS):  # in turn, so that both meet the same machine
            results["echo"] += times_us(echo, TRIPS)
            results["steering, idle"] += times_us(steer, TRIPS)
        stop, running = threading.Event(), threading.Event()
        options = {"stop": stop, "time_limit_s": 300, "on_progress": lambda now: now.elapsed_s > 1 and running.set()}
        search = threading.Thread(target=client.synthesize, args=(SEARCH,), kwargs=options)
        search.start()
        running.wait(120)
        results["steering, searching"] = times_us(steer, ROUNDS * TRIPS)
        stop.set()
        search.join()
    for name, found in results.items():
        median, ratio = np.median(found), np.median(found) / np.median(results["echo"])
        print(
            f"{name:20} median {median:5.0f} us, {ratio:.2f} times the echo's; "
            f"99th percentile {np.percentile(found, 99):5.0f} us"
        )


if __name__ == "__main__":
    main()
