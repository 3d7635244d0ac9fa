from collections.abc import Callable, Iterator

import grpc

from beamwright.files.errors import InputError, shown
from beamwright.files.formats import CALIBRATION_VERSION, check_version
from beamwright.server import convert
from beamwright.server.background import with_progress
from beamwright.server.calibration_run import calibrate
from beamwright.server.errors import NotFoundError
from beamwright.server.probing import Prober
from beamwright.server.station import Station
from beamwright.server.stations import Stations, ticket_for
from beamwright.v1 import calibration_service_pb2 as messages
from beamwright.v1.calibration_service_pb2_grpc import CalibrationServiceServicer

_MOST_GAIN_ERROR_DB = 60


class CalibrationServicer(CalibrationServiceServicer):
    def __init__(self, stations: Stations) -> None:
        self._stations = stations

    def Calibrate(
        self, request: messages.CalibrateRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.CalibrateResponse]:
        station, averages = (
            self._stations.choose(request.array),
            request.averages if request.HasField("averages") else 1,
        )
        ticket = ticket_for(station, context)
        Prober.check_options(averages, request.settle_s)

        def work(report: Callable[[float], None]) -> messages.Calibration:
            return _adopt(station, calibrate(station, ticket, averages, request.settle_s, request.power_only, report))

        result = yield from with_progress(work, lambda done: messages.CalibrateResponse(fraction=done), context)
        yield messages.CalibrateResponse(calibration=result)

    def ListCalibrations(
        self, request: messages.ListCalibrationsRequest, context: grpc.ServicerContext
    ) -> messages.ListCalibrationsResponse:
        found = self._stations.choose(request.array).records.calibrations()
        for calibration in found:
            calibration.ClearField("elements")
        return messages.ListCalibrationsResponse(calibrations=found)

    def GetCalibration(
        self, request: messages.GetCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.GetCalibrationResponse:
        return messages.GetCalibrationResponse(calibration=_find(self._stations.choose(request.array), request.id))

    def ImportCalibration(
        self, request: messages.ImportCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.ImportCalibrationResponse:
        station = self._stations.choose(request.array)
        ticket_for(station, context)
        return messages.ImportCalibrationResponse(calibration=_adopt(station, _fitted(station, request)))

    def DeleteCalibration(
        self, request: messages.DeleteCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.DeleteCalibrationResponse:
        station = self._stations.choose(request.array)
        ticket_for(station, context)
        if not request.id:
            raise InputError("id", "is missing.")
        station.records.delete_calibration(_find(station, request.id))
        station.reload_calibration()
        return messages.DeleteCalibrationResponse()


def _adopt(station: Station, calibration: messages.Calibration) -> messages.Calibration:
    station.records.add_calibration(calibration)
    station.reload_calibration()
    return _find(station, "")


def _find(station: Station, number: str) -> messages.Calibration:
    for calibration in station.records.calibrations():
        if calibration.id == number if number else calibration.in_use:
            return calibration
    raise NotFoundError(f"{station.loaded.rig.name} has no calibration {shown(number) if number else 'in use'}.")


def _fitted(station: Station, request: messages.ImportCalibrationRequest) -> messages.Calibration:
    calibration, rig = request.calibration, station.loaded.rig
    check_version(calibration.format_version, CALIBRATION_VERSION)
    if len(calibration.elements) != len(rig.points_wl):
        raise InputError(
            "elements", f"has {len(calibration.elements)} entries, but {rig.name} has {len(rig.points_wl)}."
        )
    names = ("gain_db", "dead", "phase_deg", "gain_uncertainty_db", "phase_uncertainty_deg")
    gains_db, dead, *_ = convert.read_columns("elements", calibration.elements, names)
    if abs(gains_db).max() > _MOST_GAIN_ERROR_DB:
        raise InputError(f"elements[{abs(gains_db).argmax()}].gain_db", f"is beyond {_MOST_GAIN_ERROR_DB} dB.")
    if dead[station.loaded.layout.working].all():
        raise InputError("elements", "are all dead.")
    if not 0 <= calibration.measured_unix_s < 1e11:
        raise InputError("measured_unix_s", "is not a time.")
    own = {"frequency_hz": rig.file.frequency_hz, "rig_fingerprint": rig.fingerprint, "array": rig.name}
    for name, value in own.items():
        if getattr(calibration, name) != value and not request.force:
            raise InputError(
                name,
                f"is {shown(getattr(calibration, name))}, not {shown(value)}: this calibration was made for a "
                "different rig. If it holds for this one, import it with --force.",
            )
        setattr(calibration, name, value)
    calibration.format_version = CALIBRATION_VERSION
    return calibration
