"""Promised against true patterns, through emulated serial ports and a power meter, over 20 arrays with errors."""

import tomllib
from pathlib import Path

import numpy as np

from beamwright.client import Direction, Goal, Line, Null
from beamwright.testing import EmulatedArray

EXAMPLES = Path(__file__).parents[1] / "examples"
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


def main() -> None:
    results = np.array([trial(seed) for seed in range(20)]).T
    kinds = ("true side lobe, dB", "above the promise, dB", "shallowest true null, dB")
    names = [f"{when} {kind}" for when in ("uncalibrated", "calibrated") for kind in kinds] + ["readings an element"]
    for name, values in zip(names, results, strict=True):
        print(f"{name:40} median {np.median(values):7.2f}   worst {values.max():7.2f}")


if __name__ == "__main__":
    main()
