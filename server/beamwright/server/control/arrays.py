"""The served arrays by name, and fitting a request's spec or design to one of them."""

import grpc
import numpy as np

from beamwright.files.errors import InputError, shown
from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.server.control.controller import ArrayController, Check
from beamwright.server.control.element_errors import ElementErrors
from beamwright.server.errors import NotFoundError
from beamwright.server.rigs import LoadedRig
from beamwright.server.rpc.progress import check_wanted
from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.geometry import build_layout
from beamwright.synthesis.goals import resolve_goal
from beamwright.synthesis.spec import Spec
from beamwright.synthesis.synthesize import Task

_POSITION_TOLERANCE_WL = 1e-3


class ServedArrays(dict[str, ArrayController]):
    def choose(self, name: str) -> ArrayController:
        if name in self:
            return self[name]
        names = ", ".join(self)
        if not self:
            raise NotFoundError("the server has no arrays. Start it with --rig FILE.")
        if name:
            raise NotFoundError(f"array is {shown(name)}, but the server has only: {names}.")
        if len(self) > 1:
            raise InputError("array", f"is missing, and the server has several: {names}.")
        return next(iter(self.values()))

    def task(self, spec: Spec, array: str | None) -> Task:
        return Task(spec) if array is None else task_for(self.choose(array).corrections, spec)


def aim_for(loaded: LoadedRig, spec: Spec, weights: Complexes, points: Floats) -> CommandedBeam:
    _check_positions(loaded, points, "elements")
    goal = resolve_goal(spec.goal, loaded.layout)
    assert goal.beam
    return CommandedBeam(
        spec.model_copy(update={"goal": goal, "array": loaded.spec.array, "frequency_hz": loaded.spec.frequency_hz}),
        weights,
        goal.beam,
    )


def guard_for(controller: ArrayController, context: grpc.ServicerContext) -> Check:
    """Raises now, and whenever it is called, if this call may not or need not act on the array."""
    guard = controller.guard(str(dict(context.invocation_metadata()).get("beamwright-lease", "")))

    def check() -> None:
        guard()
        check_wanted(context)

    return check


def task_for(known: ElementErrors, spec: Spec) -> Task:
    """A search over one array's real states. The spec may leave out its array, but not give another."""
    own = known.spec
    if spec.positions:
        raise InputError("positions", "cannot be varied on an array that is already built.")
    if spec.frequency_hz not in (None, own.frequency_hz):
        raise InputError("frequency_hz", f"is {spec.frequency_hz:g}, but the rig's is {own.frequency_hz:g}.")
    if spec.array.model_dump(exclude={"failed", "element"}, exclude_none=True):
        _check_positions(known.loaded, build_layout(spec.array, own.frequency_hz).points, "array")
    if spec.array.element not in (None, own.array.element):
        raise InputError("array.element", "differs from the rig's. Give the element's pattern in the rig file.")
    array = own.array.model_copy(update={"failed": sorted({*known.failed, *spec.array.failed})})
    fitted = spec.model_copy(update={"array": array, "frequency_hz": own.frequency_hz, "states": None})
    notes = known.notes + ["the rig's states replace the spec's"] * bool(spec.states)
    if known.calibration:
        notes.append(f"the weights are what the array radiates under calibration {known.calibration.id}")
    return Task(fitted, known.space, tuple(notes))


def _check_positions(loaded: LoadedRig, points: Floats, field: str) -> None:
    own, name = loaded.layout.points, loaded.rig.name
    if len(points) != len(own):
        raise InputError(field, f"has {len(points)} entries, but the array {name} has {len(own)} elements.")
    if len(wrong := np.flatnonzero(abs(points - own).max(axis=1) > _POSITION_TOLERANCE_WL)):
        theirs, ours = (", ".join(f"{value:.4g}" for value in each[wrong[0]]) for each in (points, own))
        raise InputError(
            f"elements[{wrong[0]}]" if field == "elements" else field,
            f"has the position ({theirs}) wavelengths, but in the array {name} it is ({ours}). "
            "Make the design with the rig's [array] and frequency_hz, or with --array.",
        )
