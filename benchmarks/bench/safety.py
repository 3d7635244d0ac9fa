"""How late `safe` and streamed steers are under the worst legal load, with another process locking the store."""

import sqlite3
import tempfile
import time
import tomllib
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import tomli_w

from beamwright.client import Array, HardwareError, connect
from beamwright.hardware.emulators.rig import EmulatedRig
from beamwright.server.rigs import load_rig
from bench.common import EXAMPLES, Section, figure, served, table
from bench.load import worst_load
from bench.steering import RIG, times_us

SAFES = 300
TRIPS = 10_000
_LOAD_BUILDS_UP_S = 30


def _safe_delays_ms(array: Array, emulated: EmulatedRig) -> list[float]:
    """From the call to the moment that the emulator has everything off, each time during a streamed steer."""
    went_off: list[float] = []
    set_gains = emulated.simulated.set

    def watched(*arguments: object) -> None:
        set_gains(*arguments)
        if not emulated.simulated.weights().any():
            went_off.append(time.perf_counter())

    emulated.simulated.set = watched
    delays = []
    for number in range(SAFES):
        with suppress(HardwareError), array.steering() as stream:
            stream.steer(number % 60)
            stream.receive()
            for theta_deg in range(50):
                stream.steer(theta_deg)
            went_off.clear()
            called = time.perf_counter()
            array.safe()
            delays.append(1e3 * (went_off[0] - called))
    emulated.simulated.set = set_gains
    return delays


def _steers_ms(array: Array) -> list[float]:
    with array.steering() as stream:

        def steer(number: int) -> object:
            stream.steer(number % 60, 7 * number % 360)
            return stream.receive()

        return [trip / 1e3 for trip in times_us(steer, TRIPS)]


def measure() -> Section:
    rig = tomllib.loads((EXAMPLES / "rigs/text.toml").read_text())
    del rig["probe"]
    found: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        rig["devices"][0]["port"] = f"{folder}/tty"
        rig |= {"name": "serial", "transmit": True}
        (path := Path(folder) / "rig.toml").write_text(tomli_w.dumps(rig))
        with (
            EmulatedRig(load_rig(path).rig) as emulated,
            served(rig, {**RIG, "name": "fast"}, data_dir=Path(folder)) as (address, _),
            connect(address) as client,
        ):
            works: dict[str, Callable[[], list[float]]] = {
                "`safe`": lambda: _safe_delays_ms(client.array("serial"), emulated),
                "A streamed steer": lambda: _steers_ms(client.array("fast")),
            }
            client.array("fast").steer(0)
            client.methods()
            found |= {f"{name}, idle": work() for name, work in works.items()}
            with worst_load(address, "fast"):
                time.sleep(_LOAD_BUILDS_UP_S)
                found |= {f"{name}, under load": work() for name, work in works.items()}
                with closing(sqlite3.connect(Path(folder) / "beamwright.sqlite3", isolation_level=None)) as other:
                    other.execute("BEGIN IMMEDIATE")
                    found |= {f"{name}, under load with the store locked": work() for name, work in works.items()}
    tails = {name: float(np.percentile(times, 99)) for name, times in found.items()}
    rows = [[name, *map(figure, np.percentile(found[name], [50, 99, 100]))] for name in sorted(found)]
    safe_ms = max(tail for name, tail in tails.items() if name.startswith("`safe`"))
    later_ms = max(tail for name, tail in tails.items() if "steer" in name) - tails["A streamed steer, idle"]
    text = f"""## Under the worst load

Eight searches, seven evaluations and two jobs run at once, on grids of up to 128 by 128 with a scan range and a band,
and an `Apply` with two million nulls arrives twice a second. `safe` is timed {SAFES} times, from the call until
an emulated 32-channel controller has everything off, each time in the middle of a run of steers. Its line is not
paced, so a real one adds its wire time. The steers are {TRIPS:,} round trips to 256 simulated elements.

{table(["Time, ms", "Median", "99th percentile", "Worst"], rows)}"""
    goals = [
        ("`safe` under the worst load", "99th percentile within 100 ms", f"{figure(safe_ms)} ms", safe_ms <= 100),
        (
            "Steering under the worst load",
            "99th percentile within 3 ms of idle",
            f"{figure(later_ms)} ms",
            later_ms <= 3,
        ),
    ]
    return Section(text, goals)
