"""Keys shared by drivers whose steps the rig file gives."""

from pydantic import Field

from beamwright.files.errors import InputError
from beamwright.hardware.device import Driver
from beamwright.hardware.states import PhaseDirection, StateTable, even_attenuations, even_phases

_MAX_ATTENUATION_STATES = 65_536


class SteppedDriver(Driver):
    phase_bits: int = Field(0, ge=0, le=16)
    phase_direction: PhaseDirection = "lead"
    attenuation_step_db: float = Field(0.0, ge=0, le=200)
    attenuation_max_db: float = Field(0.0, ge=0, le=200)

    def stepped_states(self, has_switch: bool) -> StateTable:
        step, most = self.attenuation_step_db, self.attenuation_max_db
        if most and not (step and 1 <= most / step < _MAX_ATTENUATION_STATES):
            raise InputError(
                "attenuation_step_db",
                f"is {step:g}, but attenuation_max_db ({most:g}) should be 1 to {_MAX_ATTENUATION_STATES - 1:,} steps.",
            )
        attenuations = even_attenuations(step, most) if most else [0]
        return StateTable.of(even_phases(self.phase_bits, self.phase_direction), attenuations, has_switch)
