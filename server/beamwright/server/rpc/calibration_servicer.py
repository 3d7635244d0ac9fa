from collections.abc import Callable, Iterator

import grpc

from beamwright.files.errors import InputError, shown
from beamwright.files.formats import CALIBRATION_VERSION, check_version
from beamwright.server import convert
from beamwright.server.calibration.procedure import calibrate
from beamwright.server.control.arrays import ServedArrays, guard_for
from beamwright.server.control.controller import ArrayController
from beamwright.server.errors import NotFoundError
from beamwright.server.measurement.probing import Prober
from beamwright.server.rpc.progress import with_progress
from beamwright.v1 import calibration_service_pb2 as messages
from beamwright.v1.calibration_service_pb2_grpc import CalibrationServiceServicer

_MOST_GAIN_ERROR_DB = 60


class CalibrationServicer(CalibrationServiceServicer):
    def __init__(self, arrays: ServedArrays) -> None:
        self._arrays = arrays

    def Calibrate(
        self, request: messages.CalibrateRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.CalibrateResponse]:
        controller, averages = (
            self._arrays.choose(request.array),
            request.averages if request.HasField("averages") else 1,
        )
        guard = guard_for(controller, context)
        Prober.check_options(averages, request.settle_s)

        def work(report: Callable[[float], None]) -> messages.Calibration:
            return _adopt(
                controller, calibrate(controller, guard, averages, request.settle_s, request.power_only, report)
            )

        result = yield from with_progress(work, lambda done: messages.CalibrateResponse(fraction=done), context)
        yield messages.CalibrateResponse(calibration=result)

    def ListCalibrations(
        self, request: messages.ListCalibrationsRequest, context: grpc.ServicerContext
    ) -> messages.ListCalibrationsResponse:
        found = self._arrays.choose(request.array).records.calibrations()
        for calibration in found:
            calibration.ClearField("elements")
        return messages.ListCalibrationsResponse(calibrations=found)

    def GetCalibration(
        self, request: messages.GetCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.GetCalibrationResponse:
        return messages.GetCalibrationResponse(calibration=_find(self._arrays.choose(request.array), request.id))

    def ImportCalibration(
        self, request: messages.ImportCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.ImportCalibrationResponse:
        controller = self._arrays.choose(request.array)
        guard_for(controller, context)
        return messages.ImportCalibrationResponse(calibration=_adopt(controller, _fitted(controller, request)))

    def DeleteCalibration(
        self, request: messages.DeleteCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.DeleteCalibrationResponse:
        controller = self._arrays.choose(request.array)
        guard_for(controller, context)
        if not request.id:
            raise InputError("id", "is missing.")
        controller.records.delete_calibration(_find(controller, request.id))
        controller.reload_calibration()
        return messages.DeleteCalibrationResponse()


def _adopt(controller: ArrayController, calibration: messages.Calibration) -> messages.Calibration:
    controller.records.add_calibration(calibration)
    controller.reload_calibration()
    return _find(controller, "")


def _find(controller: ArrayController, number: str) -> messages.Calibration:
    for calibration in controller.records.calibrations():
        if calibration.id == number if number else calibration.in_use:
            return calibration
    raise NotFoundError(f"{controller.loaded.rig.name} has no calibration {shown(number) if number else 'in use'}.")


def _fitted(controller: ArrayController, request: messages.ImportCalibrationRequest) -> messages.Calibration:
    calibration, rig = request.calibration, controller.loaded.rig
    check_version(calibration.format_version, CALIBRATION_VERSION)
    if len(calibration.elements) != len(rig.points_wl):
        raise InputError(
            "elements", f"has {len(calibration.elements)} entries, but {rig.name} has {len(rig.points_wl)}."
        )
    names = ("gain_db", "dead", "phase_deg", "gain_uncertainty_db", "phase_uncertainty_deg")
    gains_db, dead, *_ = convert.read_columns("elements", calibration.elements, names)
    if abs(gains_db).max() > _MOST_GAIN_ERROR_DB:
        raise InputError(f"elements[{abs(gains_db).argmax()}].gain_db", f"is beyond {_MOST_GAIN_ERROR_DB} dB.")
    if dead[controller.loaded.layout.working].all():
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
