from collections.abc import Mapping

import grpc
import numpy as np

from beamwright.files.errors import InputError, shown
from beamwright.files.formats import check_design_version
from beamwright.files.messages import fill, to_table
from beamwright.files.validation import validate
from beamwright.hardware.errors import UnsupportedError
from beamwright.server import convert
from beamwright.server.errors import NotFoundError, OvertakenError
from beamwright.server.station import Station
from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.geometry import unit
from beamwright.synthesis.pattern.cuts import beam_cut
from beamwright.synthesis.pattern.radiator import Radiator, decibels
from beamwright.synthesis.spec import Direction, Goal
from beamwright.v1 import array_service_pb2 as messages
from beamwright.v1.array_service_pb2_grpc import ArrayServiceServicer

MAX_READINGS = 100_000
_MOST_DEFAULT_READINGS = 7201


class ArrayServicer(ArrayServiceServicer):
    def __init__(self, stations: Mapping[str, Station]) -> None:
        self._stations = stations

    def ListArrays(
        self, request: messages.ListArraysRequest, context: grpc.ServicerContext
    ) -> messages.ListArraysResponse:
        response = messages.ListArraysResponse()
        for name, station in self._stations.items():
            loaded = station.loaded
            probe = loaded.rig.probe.driver if loaded.rig.probe else ""
            info = response.arrays.add(name=name, elements=len(loaded.layout), probe=probe)
            fill(info, {"frequency_hz": loaded.spec.frequency_hz, "array": convert.plain(loaded.spec.array)})
        return response

    def GetState(self, request: messages.GetStateRequest, context: grpc.ServicerContext) -> messages.GetStateResponse:
        return messages.GetStateResponse(state=self._station(request.array).snapshot.message)

    def Apply(self, request: messages.ApplyRequest, context: grpc.ServicerContext) -> messages.ApplyResponse:
        station = self._station(request.array)
        check_design_version(request.design.format_version)
        goal = validate(Goal, to_table(request.design.spec.goal), "goal")
        return messages.ApplyResponse(
            state=station.apply(goal, *convert.read_elements(request.design.elements)).message
        )

    def Steer(self, request: messages.SteerRequest, context: grpc.ServicerContext) -> messages.SteerResponse:
        station = self._station(request.array)
        if not request.HasField("beam"):
            raise InputError("beam", "is missing.")
        return messages.SteerResponse(state=station.steer(validate(Direction, to_table(request.beam), "beam")).message)

    def Safe(self, request: messages.SafeRequest, context: grpc.ServicerContext) -> messages.SafeResponse:
        return messages.SafeResponse(state=self._station(request.array).safe().message)

    def Measure(self, request: messages.MeasureRequest, context: grpc.ServicerContext) -> messages.MeasureResponse:
        def check_wanted() -> None:
            if not context.is_active():
                raise OvertakenError("the call was cancelled.")

        station = self._station(request.array)
        thetas, phis = _probe_angles(station, request)
        theta_deg, phi_deg = (axis.ravel() for axis in np.meshgrid(thetas, phis, indexing="ij"))
        voltages, snapshot = station.measure(theta_deg, phi_deg, check_wanted)
        measurement = messages.Measurement(
            theta_deg=thetas.tolist(), phi_deg=phis.tolist(), power_db=decibels(abs(voltages) ** 2).tolist()
        )
        if snapshot.weights is not None:
            layout = station.loaded.layout
            powers: Floats = np.zeros(len(voltages))
            if snapshot.weights.any():
                powers = Radiator(layout.points, snapshot.weights).power_many(unit(theta_deg, phi_deg))
            measurement.predicted_db.extend(decibels(powers / len(layout) ** 2).tolist())
        return messages.MeasureResponse(measurement=measurement)

    def _station(self, name: str) -> Station:
        names = ", ".join(self._stations)
        if not self._stations:
            raise NotFoundError("the server has no arrays. Start it with --rig FILE.")
        if name in self._stations:
            return self._stations[name]
        if name:
            raise NotFoundError(f"array is {shown(name)}, but the server has only: {names}.")
        if len(self._stations) > 1:
            raise InputError("array", f"is missing, and the server has several: {names}.")
        return next(iter(self._stations.values()))


def _probe_angles(station: Station, request: messages.MeasureRequest) -> tuple[Floats, Floats]:
    probe, layout = station.receiver.driver, station.loaded.layout
    if not request.WhichOneof("where"):
        return np.array([probe.theta_deg], float), np.array([probe.phi_deg])
    if not probe.movable:
        raise UnsupportedError(f"a {probe.driver} probe cannot move, so it can only be read where it stands.")
    if request.HasField("grid"):
        return convert.read_grid(request.grid, MAX_READINGS)
    points = request.cut.points if request.cut.HasField("points") else None
    if points is not None and not 2 <= points <= MAX_READINGS:
        raise InputError("cut.points", f"is {points}, but it should be from 2 to {MAX_READINGS:,}.")
    beam = layout.resolve(station.snapshot.goal.beam, "beam")
    return beam_cut(layout, beam, points, _MOST_DEFAULT_READINGS)
