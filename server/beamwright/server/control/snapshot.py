"""An array's state at one moment. Its pattern is computed on demand, with no lock held."""

from dataclasses import dataclass
from functools import cached_property

from beamwright.files.messages import fill
from beamwright.hardware.beamformer import Outcome
from beamwright.server import convert
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.element_errors import ElementErrors
from beamwright.synthesis.arrays import Complexes
from beamwright.synthesis.design import evaluate
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.spec import Goal
from beamwright.synthesis.state_space import Codes
from beamwright.v1.array_service_pb2 import ArrayState

DeviceHealth = tuple[str, bool, str]  # name, whether connected, and fault


@dataclass(frozen=True, eq=False)
class Snapshot:
    corrections: ElementErrors
    codes: Codes | None  # as the devices hold them; None when unknown
    outcome: Outcome | None
    aim: CommandedBeam | None  # if the codes are its own
    devices: list[DeviceHealth]
    warning: str = ""

    @cached_property
    def weights(self) -> Complexes | None:
        return None if self.codes is None else self.corrections.space.weights(self.codes)

    @cached_property
    def safe(self) -> bool:
        return self.codes is not None and self.corrections.beamformer.is_safe(self.codes)

    @property
    def goal(self) -> Goal:
        return self.aim.spec.goal if self.aim else Goal()

    @cached_property
    def message(self) -> ArrayState:
        known, calibration = self.corrections, self.corrections.calibration
        condition = "unknown" if self.codes is None else "safe" if self.safe else "active"
        state = ArrayState(array=known.loaded.rig.name, failed=known.failed, notes=self._notes())
        fill(state, {"condition": condition, "outcome": self.outcome, "calibration_id": calibration and calibration.id})
        for name, connected, fault in self.devices:
            state.devices.add(name=name, connected=connected, fault=fault)
        if self.weights is not None:
            state.elements.extend(convert.write_elements(known.loaded.layout, self.weights, self.codes))
        if self.aim:
            fill(state.spec, convert.plain(self.aim.spec.model_copy(update={"array": known.spec.array})))
        if condition == "active":
            self._add_pattern(state)
        return state

    def _add_pattern(self, state: ArrayState) -> None:
        try:
            design = evaluate(self.corrections.spec.model_copy(update={"goal": self.goal}), self.weights)
        except SpecError as error:
            state.misses.append(f"the pattern cannot be measured: {error}")
        else:
            fill(state.beam, convert.plain(design.excitation.spec.goal.beam))
            state.metrics.CopyFrom(convert.write_metrics(design.metrics))
            state.misses.extend(design.misses)

    def _notes(self) -> list[str]:
        known, notes = self.corrections, [*self.corrections.notes, *filter(None, [self.warning])]
        if self.aim is None:
            return notes
        working, on = known.errors != 0, self.aim.designed_weights != 0
        if count := int((on & ~working).sum()):
            notes.append(f"the design uses {count} failed elements, which stay off; `repair` designs around them")
        if count := int((~on & working & ~known.beamformer.can_turn_off).sum()):
            notes.append(f"{count} elements should be off, but have neither a switch nor an attenuator")
        if self.aim.is_moved and self.goal.nulls:
            notes.append("steering has moved the design's nulls off their directions")
        return notes
