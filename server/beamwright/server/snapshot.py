"""An array's state at one moment. Its pattern is computed on demand, with no lock held."""

from dataclasses import dataclass
from functools import cached_property

from beamwright.files.messages import fill
from beamwright.hardware.beamformer import Outcome
from beamwright.server import convert
from beamwright.server.rigs import LoadedRig
from beamwright.synthesis.arrays import Complexes
from beamwright.synthesis.design import evaluate
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.spec import Goal
from beamwright.v1.array_service_pb2 import ArrayState


@dataclass(frozen=True)
class DeviceHealth:
    name: str
    connected: bool
    fault: str


@dataclass(frozen=True, eq=False)
class Snapshot:
    loaded: LoadedRig
    weights: Complexes | None  # as the devices hold them; None when unknown
    safe: bool
    outcome: Outcome | None
    goal: Goal
    devices: list[DeviceHealth]
    notes: list[str]

    @cached_property
    def message(self) -> ArrayState:
        condition = "unknown" if self.weights is None else "safe" if self.safe else "active"
        table = {"array": self.loaded.rig.name, "condition": condition, "outcome": self.outcome}
        state = fill(ArrayState(), {**table, "devices": convert.plain(self.devices), "notes": self.notes})
        if self.weights is not None:
            state.elements.extend(convert.write_elements(self.loaded.layout, self.weights))
        if condition == "active":
            try:
                design = evaluate(self.loaded.spec.model_copy(update={"goal": self.goal}), self.weights)
            except SpecError as error:
                state.misses.append(f"the pattern cannot be measured: {error}")
            else:
                fill(state.beam, convert.plain(design.excitation.spec.goal.beam))
                state.metrics.CopyFrom(convert.write_metrics(design.metrics))
                state.misses.extend(design.misses)
        return state
