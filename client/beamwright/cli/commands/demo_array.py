"""The array that the demo and the page's demo simulate: ordinary parts, with the errors that real ones have."""

ORDINARY_STEPS = {"phase_bits": 6, "attenuation_step_db": 0.5, "attenuation_max_db": 31.5}
ORDINARY_ERRORS = {
    "gain_error_db": 1.0,
    "phase_error_deg": 15,
    "shifter_bit_error_db": 0.3,
    "shifter_bit_error_deg": 2,
    "attenuator_deg_per_db": 0.8,
    "coupling_db": -17,
    "noise_db": 0.02,
    "noise_floor_db": -70,
    "drift_db": 0.05,
    "drift_deg": 2,
    "cable_phase_deg": 20,
}
