"""The states that a channel can take, and the nearest one to a wanted weight."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complexes = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.int64]

# One row per channel: phase code, attenuation code, and 1 for on or 0 for off.
Settings = Integers
PHASE, ATTENUATION, ON = range(3)

PhaseDirection = Literal["lead", "lag"]


@dataclass(frozen=True, eq=False)
class StateTable:
    """What each code does. A device with no shifter, or no attenuator, has one code for it that does nothing."""

    phases_deg: Floats
    attenuations_db: Floats
    has_switch: bool

    @classmethod
    def of(
        cls, phases_deg: ArrayLike = (0,), attenuations_db: ArrayLike = (0,), has_switch: bool = False
    ) -> "StateTable":
        return cls(np.array(phases_deg, float), np.array(attenuations_db, float), has_switch)

    @property
    def shifts(self) -> bool:
        return len(self.phases_deg) > 1

    @property
    def attenuates(self) -> bool:
        return len(self.attenuations_db) > 1

    def response(self, settings: Settings) -> Complexes:
        shift, loss = self._factors
        return shift[settings[:, PHASE]] * loss[settings[:, ATTENUATION]] * settings[:, ON]

    def nearest(self, weights: Complexes) -> Settings:
        """A weight of 0 is switched off if there is a switch, and fully attenuated in any case."""
        (phase_edges, phase_codes), (loss_edges, loss_codes) = self._lookups
        size = abs(weights)
        settings = np.empty((len(weights), 3), np.int64)
        settings[:, PHASE] = phase_codes[np.searchsorted(phase_edges, np.angle(np.where(size, weights, 1)))]
        settings[:, ATTENUATION] = loss_codes[np.searchsorted(loss_edges, size)]
        settings[:, ON] = size > 0 if self.has_switch else 1
        return settings

    def holds(self, settings: Settings) -> bool:
        highest = [len(self.phases_deg) - 1, len(self.attenuations_db) - 1, 1]
        return bool(((settings >= [0, 0, not self.has_switch]) & (settings <= highest)).all())

    def describe(self, setting: Integers) -> str:
        if not self.holds(setting[None]):
            return "no valid state"
        parts = [f"phase code {setting[PHASE]}"] * self.shifts
        parts += [f"attenuation code {setting[ATTENUATION]}"] * self.attenuates
        return ", ".join(parts + ["on" if setting[ON] else "off"] * self.has_switch)

    @cached_property
    def _factors(self) -> tuple[Complexes, Floats]:
        return np.exp(1j * np.radians(self.phases_deg)), 10 ** (-self.attenuations_db / 20)

    @cached_property
    def _lookups(self) -> tuple[tuple[Floats, Integers], tuple[Floats, Integers]]:
        """The borders between neighbouring states, and the code between each two borders."""
        shift, loss = self._factors
        angles, phase_codes = np.unique(np.angle(shift), return_index=True)
        angles = np.r_[angles[-1] - 2 * np.pi, angles, angles[0] + 2 * np.pi]
        phase_codes = np.r_[phase_codes[-1], phase_codes, phase_codes[0]]
        sizes, loss_codes = np.unique(loss, return_index=True)
        return ((angles[1:] + angles[:-1]) / 2, phase_codes), (np.sqrt(sizes[1:] * sizes[:-1]), loss_codes)


def even_phases(bits: int, direction: PhaseDirection) -> Floats:
    return np.arange(2**bits) * (360 if direction == "lead" else -360) / 2**bits


def even_attenuations(step_db: float, max_db: float) -> Floats:
    return np.arange(int(max_db / step_db + 1e-6) + 1) * step_db
