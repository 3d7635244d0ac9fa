"""Promised against true patterns, through emulated serial ports and a power meter, over 20 arrays with errors."""

import tomllib

import numpy as np

from beamwright.client import Direction, Goal, Line, Null
from beamwright.testing import EmulatedArray
from bench.common import EXAMPLES, Section, table

SPEC = tomllib.loads((EXAMPLES / "states.toml").read_text())
GOAL = Goal(beam=Direction(20), main_lobe_half_width_deg=5.5, nulls=[Null(**null) for null in SPEC["goal"]["nulls"]])


def trial(seed: int) -> list[float]:
    rig = tomllib.loads((EXAMPLES / "rigs/text.toml").read_text())
    rig["probe"] = {"driver": "scpi", "port": "meter", "theta_deg": 10}
    rig["simulation"].update(seed=seed, dead=[(1, 2, 29, 30)[seed % 4]])
    figures = []
    with EmulatedArray(rig) as bench:
        for calibrated in (False, True):
            readings = bench.array.calibrate().readings if calibrated else 0
            design = bench.array.synthesize(SPEC, seed=seed, time_limit_s=3 if calibrated else 0.5)
            bench.array.apply(design)
            true = bench.client.evaluate(Line(32), bench.true_weights(), goal=GOAL).metrics
            figures += [
                true.peak_sidelobe_db,
                true.peak_sidelobe_db - design.metrics.peak_sidelobe_db,
                true.null_depths_db.max(),
            ]
    return [*figures, readings / 32]


def measure() -> Section:
    *results, readings = np.array([trial(seed) for seed in range(20)]).T
    cells = [f"{np.median(values):.2f} ({values.max():.2f})" for values in results]
    names = ("True side lobe", "Above the promised level", "Shallowest true null, asked at -60 dB")
    header = ["Median (worst), dB", "Uncalibrated", f"Calibrated, {np.median(readings):.3g} readings an element"]
    return Section(f"""## Promised against radiated

`examples/states.toml` on 20 emulated 32-element lines, through serial ports and a power meter. Each has errors of 1 dB
and 15 degrees, 0.05 dB of meter noise, and a dead element near an edge.

{table(header, zip(names, cells[:3], cells[3:], strict=True))}""")
