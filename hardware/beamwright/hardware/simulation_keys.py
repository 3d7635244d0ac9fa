"""A rig's [simulation] table."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field


class Hidden(BaseModel):
    """Errors are standard deviations. docs/rig.md says what each does."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    seed: int = Field(1, ge=0)
    dead: list[int] = []
    gain_error_db: float = Field(0.0, ge=0, le=20)
    phase_error_deg: float = Field(0.0, ge=0, le=360)
    shifter_bit_error_db: float = Field(0.0, ge=0, le=6)
    shifter_bit_error_deg: float = Field(0.0, ge=0, le=45)
    attenuator_bit_error_db: float = Field(0.0, ge=0, le=6)
    attenuator_deg_per_db: float = Field(0.0, ge=-20, le=20)
    return_loss_db: float | None = Field(None, ge=3, le=200)
    coupling_db: float | None = Field(None, ge=-200, le=-6)
    element: dict[str, Any] | None = None
    noise_db: float = Field(0.0, ge=0, le=20)
    noise_floor_db: float | None = Field(None, ge=-300, le=20)
    drift_db: float = Field(0.0, ge=0, le=20)
    drift_deg: float = Field(0.0, ge=0, le=360)
    cable_phase_deg: float = Field(0.0, ge=0, le=3600)

    @property
    def has_part_errors(self) -> bool:
        errors = (self.shifter_bit_error_db, self.shifter_bit_error_deg, self.attenuator_bit_error_db)
        return any((*errors, self.attenuator_deg_per_db, self.return_loss_db))
