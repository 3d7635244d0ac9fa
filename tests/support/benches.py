"""A line of 16 coupled elements behind ordinary parts, and what it truly radiates."""

import numpy as np

from support.rigs import STEPS, line_rig

PARTS = {"shifter_bit_error_db": 0.3, "shifter_bit_error_deg": 2, "attenuator_deg_per_db": 0.8}
RECEIVER = {"noise_db": 0.02, "noise_floor_db": -70, "drift_db": 0.05, "drift_deg": 2, "cable_phase_deg": 20}
HARD = {"gain_error_db": 1, "phase_error_deg": 15, "coupling_db": -17, **PARTS, **RECEIVER}
BEAM_DEG, HALF_WIDTH_DEG, NULL_DEG = 10, 12.3, -40
WISH = {
    "goal": {
        "beam": {"theta_deg": BEAM_DEG},
        "main_lobe_half_width_deg": HALF_WIDTH_DEG,
        "sidelobe_db": -32,
        "nulls": [{"theta_deg": NULL_DEG, "depth_db": -55}],
    },
    "weights": {"control": "complex"},
    "search": {"max_evaluations": 300_000},
}


def range_rig(simulation=HARD, elements=16, **more):
    tables = {"probe": {"driver": "simulated"}, "positioner": {"driver": "simulated", "min_deg": -89, "max_deg": 89}}
    return line_rig(elements, [{"driver": "simulated", **STEPS}], simulation=simulation, **{**tables, **more})


def radiated(array):
    """The side lobe and the null, from the mean of many readings."""
    angles = np.arange(-89, 89.01, 0.25)
    power = np.mean([10 ** (array.measure(angles, 0).power_db / 10) for _ in range(4)], axis=0)
    levels = 10 * np.log10(power / power[angles == BEAM_DEG])
    return levels[abs(angles - BEAM_DEG) >= HALF_WIDTH_DEG].max(), levels[angles == NULL_DEG][0]
