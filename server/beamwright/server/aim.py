"""What an array was asked to radiate: a design, and where it is steered."""

import math
from dataclasses import dataclass

import numpy as np

from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.geometry import Layout, vector_of
from beamwright.synthesis.spec import Direction, Spec


@dataclass(frozen=True, eq=False)
class Aim:
    designed: Spec  # resolved
    designed_weights: Complexes  # steering starts from these every time, so that it gathers no rounding
    beam: Direction

    @classmethod
    def tapered(cls, spec: Spec, layout: Layout, amplitudes: Floats) -> "Aim":
        beam = layout.resolve(None, "beam")
        designed = spec.model_copy(update={"goal": spec.goal.model_copy(update={"beam": beam})})
        return cls(designed, amplitudes * np.exp(1j * layout.steering(vector_of(beam))), beam)

    def toward(self, beam: Direction) -> "Aim":
        return Aim(self.designed, self.designed_weights, beam)

    @property
    def _shift(self) -> Floats:
        return vector_of(self.beam) - vector_of(self.designed.goal.beam)

    @property
    def is_moved(self) -> bool:
        return math.hypot(*self._shift) > 1e-9

    @property
    def spec(self) -> Spec:
        """Steering widens the main lobe, so a half width in degrees would cut into its flank."""
        if not self.is_moved:
            return self.designed
        changes = {"beam": self.beam, "main_lobe_half_width_deg": None, "objective": "peak", "scan_deg": None}
        return self.designed.model_copy(update={"goal": self.designed.goal.model_copy(update=changes)})

    def weights(self, layout: Layout) -> Complexes:
        # Single precision is ample once whole turns are gone, and several times faster.
        turns = layout.points.dot(self._shift)
        angles = ((np.rint(turns) - turns) * (2 * np.pi)).astype(np.float32)
        slope = np.empty(len(turns), complex)
        slope.real, slope.imag = np.cos(angles), np.sin(angles)
        return slope * self.designed_weights
