"""An apply to an emulated controller whose line takes as long as a real one."""

import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from beamwright.client import Direction, Goal, Line, connect
from beamwright.hardware.emulators.rig import EmulatedRig
from beamwright.server.rigs import load_rig
from bench.common import EXAMPLES, SEEDS, seconds, served

BAUD = 115_200


class _Wire:
    """Holds each reply back until its command and it could both have crossed the line, at 10 bits a byte."""

    def __init__(self, emulator: Any) -> None:
        self._receive, emulator.receive, self.busy_s = emulator.receive, self._paced, 0.0

    def _paced(self, data: bytes) -> list[bytes]:
        started, replies = time.perf_counter(), self._receive(data)
        crossing_s = 10 * (len(data) + sum(map(len, replies))) / BAUD
        self.busy_s += crossing_s
        while time.perf_counter() < started + crossing_s:  # sleeping would overshoot
            pass
        return replies


def apply_ratios() -> tuple[list[float], float]:
    """Each apply's time over its bytes' time on the wire, and the last one's time on the wire."""
    rig, ratios = tomllib.loads((EXAMPLES / "rigs/text.toml").read_text()), []
    with tempfile.TemporaryDirectory() as folder:
        rig["devices"][0]["port"] = port = f"{folder}/tty"
        del rig["probe"]
        (path := Path(folder) / "rig.toml").write_text(tomli_w.dumps(rig))
        with EmulatedRig(load_rig(path).rig) as bench, served(rig) as (address, _), connect(address) as client:
            wire, array = _Wire(bench.ports[port].emulator), client.array()
            for seed in (0, *SEEDS):
                design, wire.busy_s = client.evaluate(Line(32), goal=Goal(beam=Direction(7 * seed + 3))), 0.0
                ratios.append(seconds(lambda design=design: array.apply(design)) / wire.busy_s)
    return ratios[1:], wire.busy_s
