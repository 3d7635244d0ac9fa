"""What is known of an array beyond its rig: each element's error, and which have failed."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from beamwright.hardware.beamformer import Beamformer
from beamwright.server.rigs import LoadedRig
from beamwright.synthesis.arrays import Complexes
from beamwright.synthesis.spec import Spec
from beamwright.synthesis.state_space import Part, StateSpace
from beamwright.v1.calibration_service_pb2 import Calibration


@dataclass(frozen=True, eq=False)
class ElementErrors:
    loaded: LoadedRig
    beamformer: Beamformer
    calibration: Calibration | None
    marked: frozenset[int]  # as failed, by hand
    others: int = 0  # calibrations under this name that were made for another rig or frequency

    @cached_property
    def errors(self) -> Complexes:
        """Relative to the mean element, and 0 for a failed one."""
        errors = self.loaded.layout.working + 0j
        if self.calibration:
            gain_db, phase_deg, dead = np.array([(e.gain_db, e.phase_deg, e.dead) for e in self.calibration.elements]).T
            errors *= 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)) * (1 - dead)
        errors[list(self.marked)] = 0
        return errors

    @cached_property
    def failed(self) -> list[int]:
        return np.flatnonzero(self.errors == 0).tolist()

    @cached_property
    def strongest(self) -> float:
        return float(abs(self.errors).max())

    @cached_property
    def space(self) -> StateSpace:
        """Amplitude 1 is the strongest element's."""
        parts = [Part(elements, *states.factors, states.has_switch) for elements, states in self.beamformer.chains]
        return StateSpace(parts, self.errors / self.strongest)

    @cached_property
    def spec(self) -> Spec:
        """The rig's frequency and array, with every known failure."""
        spec = self.loaded.spec
        return spec.model_copy(update={"array": spec.array.model_copy(update={"failed": self.failed})})

    @cached_property
    def fingerprint(self) -> str:
        known = f"{self.loaded.rig.fingerprint} {self.calibration and self.calibration.id} {self.failed}"
        return hashlib.sha256(known.encode()).hexdigest()[:32]

    @property
    def notes(self) -> list[str]:
        if self.calibration or not self.others:
            return []
        return ["the stored calibration was made for a different rig or frequency, so it is not used"]
