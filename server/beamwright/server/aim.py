"""What an array was asked to radiate: a design, and where it is steered."""

from dataclasses import dataclass

import numpy as np

from beamwright.hardware.beamformer import State
from beamwright.server.store import Applied
from beamwright.synthesis.arrays import Complexes
from beamwright.synthesis.geometry import Layout, angle_between, vector_of
from beamwright.synthesis.spec import Direction, Goal


@dataclass(frozen=True, eq=False)
class Aim:
    designed_goal: Goal
    designed_weights: Complexes  # never quantized, so that steering gathers no rounding
    beam: Direction

    @classmethod
    def tapered(cls, layout: Layout, amplitudes: Complexes) -> "Aim":
        beam = layout.resolve(None, "beam")
        return cls(Goal(beam=beam), amplitudes * np.exp(1j * layout.steering(vector_of(beam))), beam)

    @property
    def is_moved(self) -> bool:
        return bool(angle_between(vector_of(self.beam), vector_of(self.designed_goal.beam)) > 1e-9)

    @property
    def goal(self) -> Goal:
        """Steering widens the main lobe, so a half width in degrees would cut into its flank."""
        if not self.is_moved:
            return self.designed_goal
        return self.designed_goal.model_copy(update={"beam": self.beam, "main_lobe_half_width_deg": None})

    def weights(self, layout: Layout) -> Complexes:
        shift = vector_of(self.beam) - vector_of(self.designed_goal.beam)
        return self.designed_weights * np.exp(1j * layout.steering(shift))

    def stored(self, settings: bytes, safe: bool) -> Applied:
        weights = self.designed_weights.astype("<c16").tobytes()
        return Applied(self.designed_goal.model_dump_json(), weights, self.beam.model_dump_json(), settings, safe)

    @classmethod
    def restored(cls, applied: Applied) -> "Aim":
        weights = np.frombuffer(applied.weights, "<c16")
        return cls(Goal.model_validate_json(applied.goal), weights, Direction.model_validate_json(applied.beam))


def packed(state: State) -> bytes:
    return np.concatenate(state).astype("<i4").tobytes()
