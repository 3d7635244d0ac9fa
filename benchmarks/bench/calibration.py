"""Promised against radiated, on 20 arrays whose truth is nec2c's solution of 16 dipoles behind ordinary parts."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from beamwright.hardware import Wiring
from beamwright.server.rigs import load_rig
from beamwright.testing._bench import EmulatedArray
from bench.common import EXAMPLES, Section, table

sys.path.append(str(EXAMPLES.parent / "tests"))

from support import nec
from support.benches import BEAM_DEG, HALF_WIDTH_DEG, HARD, NULL_DEG, WISH, range_rig
from support.rigs import write_rig

ARRAYS = 20
PLACES = (np.arange(16) - 7.5) / 2
THETAS = np.arange(0, 90.1, 0.5)
SIGNED = np.r_[-THETAS[:0:-1], THETAS]
STAGES = {
    "None": None,
    "`calibrate`": {},
    "`--states`": {"states": True},
    "`--states --patterns`": {"states": True, "patterns": True},
}


def embedded_patterns(folder: Path) -> np.ndarray:
    """(elements, thetas, 2): toward +x and toward -x, with their positions' phases."""
    return np.array([nec.solve(folder, PLACES, volts, THETAS, np.array([0.0, 180.0]))[1] for volts in np.eye(16)])


def true_weights(table: dict, codes: np.ndarray) -> np.ndarray:
    """From a twin of the simulated array, which has the same hidden errors."""
    with tempfile.TemporaryDirectory() as folder:
        rig = load_rig(write_rig(Path(folder), table)).rig
    twin = rig.simulate()
    Wiring(twin, np.arange(16)).radiate(rig.devices[0].states.response(np.c_[codes[:, :2], np.ones(16, int)]))
    return twin.weights()


def trial(seed: int, patterns: np.ndarray) -> list[list[float]]:
    centred = patterns * np.exp(-2j * np.pi * PLACES[:, None, None] * np.outer(np.sin(np.radians(THETAS)), [1, -1]))
    hidden = {**nec.table_of(centred), "theta_deg": THETAS.tolist(), "phi_deg": [0, 180]}
    simulation = {**HARD, "seed": seed, "coupling_db": None, "element": {"table": hidden}}
    rig = range_rig({key: value for key, value in simulation.items() if value is not None})
    along_cut = np.c_[patterns[:, :0:-1, 1], patterns[:, :, 0]]
    rows = []
    with EmulatedArray(rig) as bench:
        for options in STAGES.values():
            readings = 0 if options is None else bench.array.calibrate(**options).readings
            design = bench.array.synthesize_and_apply(WISH, seed=seed).design
            levels = 20 * np.log10(abs(true_weights(rig, design.codes) @ along_cut))
            levels -= levels[SIGNED == BEAM_DEG]
            true_db = levels[abs(SIGNED - BEAM_DEG) >= HALF_WIDTH_DEG].max()
            promised_db = design.metrics.peak_sidelobe_db
            expected_db = design.expected_sidelobe_db or promised_db
            null_db = levels[SIGNED == NULL_DEG][0]
            rows.append([readings, promised_db, true_db - promised_db, true_db - expected_db, null_db])
    return rows


def measure() -> Section:
    with tempfile.TemporaryDirectory() as folder:
        patterns = embedded_patterns(Path(folder))
    results = np.array([trial(seed, patterns) for seed in range(ARRAYS)])
    rows = [
        [name, f"{own[:, 0].max():,.0f}", *(f"{np.median(each):.2f} ({each.max():.2f})" for each in own.T[1:])]
        for name, own in zip(STAGES, results.transpose(1, 0, 2), strict=True)
    ]
    header = [
        "Calibration",
        "Readings",
        "Promised",
        "Radiated above that",
        "Above the level to expect",
        "Null, asked at -55",
    ]
    return Section(f"""## Promised against radiated

{ARRAYS} simulated lines of 16 dipoles, whose truth is nec2c's embedded patterns. Each has its own errors: 1 dB and 15
degrees in each channel, 0.3 dB and 2 degrees on each shifter bit, and 0.8 degrees for each dB of attenuation. The
receiver has 0.02 dB of noise, a floor 70 dB under one element, drift, and a cable whose phase turns with the table.
Side lobes and nulls are in dB, as the median (and the worst).

{table(header, rows)}""")
