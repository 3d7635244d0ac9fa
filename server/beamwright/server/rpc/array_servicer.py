from collections.abc import Iterator
from itertools import chain

import grpc
import numpy as np

from beamwright.files.errors import InputError
from beamwright.files.formats import DESIGN_VERSION, check_version
from beamwright.files.messages import fill
from beamwright.hardware.errors import UnsupportedError
from beamwright.server import convert
from beamwright.server.control.arrays import ServedArrays, aim_for, guard_for
from beamwright.server.control.beam_tables import Tables
from beamwright.server.control.controller import ArrayController, Check
from beamwright.server.control.snapshot import Snapshot
from beamwright.server.measurement.probing import scan_probe, sweep_beam
from beamwright.server.rpc.steering_stream import with_superseded
from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.pattern.cuts import beam_cut
from beamwright.synthesis.pattern.radiator import decibels
from beamwright.synthesis.spec import Direction
from beamwright.v1 import array_service_pb2 as messages
from beamwright.v1.array_service_pb2_grpc import ArrayServiceServicer

MAX_READINGS = 100_000
_MOST_DEFAULT_READINGS = {"cut": 7201, "sweep": 361}
_OUTCOMES = {"verified": messages.OUTCOME_VERIFIED, "sent": messages.OUTCOME_SENT, None: messages.OUTCOME_UNSPECIFIED}


class ArrayServicer(ArrayServiceServicer):
    def __init__(self, arrays: ServedArrays, tables: Tables) -> None:
        self._arrays, self._tables = arrays, tables

    def ListArrays(
        self, request: messages.ListArraysRequest, context: grpc.ServicerContext
    ) -> messages.ListArraysResponse:
        response = messages.ListArraysResponse()
        for name, controller in self._arrays.items():
            loaded = controller.loaded
            probe = loaded.rig.probe.driver if loaded.rig.probe else ""
            info = response.arrays.add(name=name, elements=len(loaded.layout), probe=probe)
            fill(info, {"frequency_hz": loaded.spec.frequency_hz, "array": convert.plain(loaded.spec.array)})
        return response

    def GetState(self, request: messages.GetStateRequest, context: grpc.ServicerContext) -> messages.GetStateResponse:
        controller = self._arrays.choose(request.array)
        response = messages.GetStateResponse(state=controller.snapshot.message)
        response.state.lease_holder = controller.lease.holder
        return response

    def Apply(self, request: messages.ApplyRequest, context: grpc.ServicerContext) -> messages.ApplyResponse:
        controller, design = self._arrays.choose(request.array), request.design
        guard = guard_for(controller, context)
        check_version(design.format_version, DESIGN_VERSION)
        aim = aim_for(controller.loaded, convert.read_spec(design.spec), *convert.read_elements(design.elements))
        return messages.ApplyResponse(state=controller.apply(aim, guard).message)

    def Steer(self, request: messages.SteerRequest, context: grpc.ServicerContext) -> messages.SteerResponse:
        controller = self._arrays.choose(request.array)
        return messages.SteerResponse(state=self._steer(controller, request, guard_for(controller, context)).message)

    def SteerStream(
        self, request_iterator: Iterator[messages.SteerStreamRequest], context: grpc.ServicerContext
    ) -> Iterator[messages.SteerStreamResponse]:
        first = next(request_iterator, None)
        if first is None:
            return
        controller, requests = self._arrays.choose(first.array), chain([first], request_iterator)
        # Commands still in transit when `safe` is called must not turn the array back on.
        guard = guard_for(controller, context)
        for request, superseded in (
            with_superseded(requests, context) if first.drop_superseded else ((r, False) for r in requests)
        ):
            if request.array and request.array != controller.loaded.rig.name:
                raise InputError("array", "differs from the first command's. Open one stream for each array.")
            outcome = None if superseded else self._steer(controller, request, guard).outcome
            yield messages.SteerStreamResponse(
                sequence=request.sequence, outcome=_OUTCOMES[outcome], dropped=superseded
            )

    def MarkFailed(
        self, request: messages.MarkFailedRequest, context: grpc.ServicerContext
    ) -> messages.MarkFailedResponse:
        controller = self._arrays.choose(request.array)
        slots = len(controller.loaded.layout)
        for field, indices in (("failed", request.failed), ("working", request.working)):
            if wrong := [index for index in indices if not 0 <= index < slots]:
                raise InputError(field, f"has {wrong[0]}, but elements run from 0 to {slots - 1}.")
        return messages.MarkFailedResponse(
            state=controller.mark(set(request.failed), set(request.working), guard_for(controller, context)).message
        )

    def Safe(self, request: messages.SafeRequest, context: grpc.ServicerContext) -> messages.SafeResponse:
        return messages.SafeResponse(state=self._arrays.choose(request.array).safe().message)

    def Measure(self, request: messages.MeasureRequest, context: grpc.ServicerContext) -> messages.MeasureResponse:
        controller = self._arrays.choose(request.array)
        wanted = guard_for(controller, context)
        thetas, phis = _angles(controller, request)
        theta_deg, phi_deg = (axis.ravel() for axis in np.meshgrid(thetas, phis, indexing="ij"))
        predicted: Floats | None
        if request.HasField("sweep"):
            beams = [Direction(theta_deg=theta, phi_deg=phi) for theta, phi in zip(theta_deg, phi_deg, strict=True)]
            voltages, predicted = sweep_beam(controller, beams, request.settle_s, wanted)
        elif request.settle_s:
            raise InputError("settle_s", "is for a sweep.")
        else:
            voltages, predicted = scan_probe(controller, theta_deg, phi_deg, wanted)
        measurement = messages.Measurement(
            theta_deg=thetas.tolist(),
            phi_deg=phis.tolist(),
            power_db=decibels(abs(voltages) ** 2).tolist(),
            predicted_db=[] if predicted is None else decibels(predicted).tolist(),
        )
        return messages.MeasureResponse(measurement=measurement)

    def _steer(
        self, controller: ArrayController, request: messages.SteerRequest | messages.SteerStreamRequest, guard: Check
    ) -> Snapshot:
        if request.HasField("beam"):
            return controller.steer(convert.read_beam(request.beam, controller.loaded.layout, "beam"), guard)
        if not request.HasField("table_beam"):
            raise InputError("beam", "is missing.")
        return controller.apply(self._tables.aim(controller, request.table_beam.table, request.table_beam.index), guard)


def _angles(controller: ArrayController, request: messages.MeasureRequest) -> tuple[Floats, Floats]:
    probe, layout, where = controller.receiver.driver, controller.loaded.layout, request.WhichOneof("where")
    if not where:
        return np.array([probe.theta_deg], float), np.array([probe.phi_deg])
    if where != "sweep" and not probe.movable:
        raise UnsupportedError(f"a {probe.driver} probe cannot move. Sweep the beam past it instead.")
    if where == "grid":
        return convert.read_grid(request.grid, MAX_READINGS)
    cut = getattr(request, where)
    points = cut.points if cut.HasField("points") else None
    if points is not None and not 2 <= points <= MAX_READINGS:
        raise InputError(f"{where}.points", f"is {points}, but it should be from 2 to {MAX_READINGS:,}.")
    through = layout.resolve(controller.snapshot.goal.beam, "beam")
    if where == "sweep" and not layout.is_cut:
        through = Direction(phi_deg=probe.phi_deg)
    return beam_cut(layout, through, points, _MOST_DEFAULT_READINGS[where])
