import time
from collections.abc import Callable, Iterator
from functools import partial

import grpc
import numpy as np

from beamwright.files.errors import InputError, shown
from beamwright.files.formats import CALIBRATION_VERSION, check_version
from beamwright.hardware.rig import Rig
from beamwright.server import convert
from beamwright.server.calibration.procedure import MeasuredErrors, Options, calibrate
from beamwright.server.compute.pool import WorkerPool
from beamwright.server.errors import NotFoundError
from beamwright.server.measurement.probing import Prober
from beamwright.server.rpc.arrays import ServedArray, ServedArrays
from beamwright.server.rpc.calls import admitted, while_wanted
from beamwright.server.rpc.progress import with_progress
from beamwright.v1 import calibration_service_pb2 as messages
from beamwright.v1.calibration_service_pb2_grpc import CalibrationServiceServicer

_MOST_GAIN_ERROR_DB = 60


class CalibrationServicer(CalibrationServiceServicer):
    def __init__(self, arrays: ServedArrays, pool: WorkerPool) -> None:
        self._pool = pool
        self._arrays = arrays

    def Calibrate(
        self, request: messages.CalibrateRequest, context: grpc.ServicerContext
    ) -> Iterator[messages.CalibrateResponse]:
        array = self._arrays.loaded(request.array, context)
        guard = admitted(array.controller, context)
        options = Options(request.averages if request.HasField("averages") else 1, request.settle_s, request.power_only)
        Prober.check_options(options.averages, options.settle_s)
        fit = partial(self._pool.run, "evaluating.fit_errors", check=while_wanted(context))

        def work(report: Callable[[float], None]) -> messages.Calibration:
            measured = calibrate(array.controller, guard, options, fit, report)
            return _adopt(array, _message(array.controller.loaded.rig, measured))

        result = yield from with_progress(work, lambda done: messages.CalibrateResponse(fraction=done))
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
        array = self._arrays.loaded(request.array, context)
        admitted(array.controller, context)
        return messages.ImportCalibrationResponse(calibration=_adopt(array, _fitted(array, request)))

    def DeleteCalibration(
        self, request: messages.DeleteCalibrationRequest, context: grpc.ServicerContext
    ) -> messages.DeleteCalibrationResponse:
        array = self._arrays.loaded(request.array, context)
        admitted(array.controller, context)
        if not request.id:
            raise InputError("id", "is missing.")
        array.records.delete_calibration(_find(array, request.id))
        array.controller.reload_calibration()
        return messages.DeleteCalibrationResponse()


def _message(rig: Rig, measured: MeasuredErrors) -> messages.Calibration:
    calibration = messages.Calibration(
        format_version=CALIBRATION_VERSION,
        array=rig.name,
        frequency_hz=rig.file.frequency_hz,
        rig_fingerprint=rig.fingerprint,
        measured_unix_s=time.time(),
        readings=measured.readings,
    )
    for gain, uncertainty, alive in zip(measured.gains, measured.uncertainties, measured.alive, strict=True):
        element = calibration.elements.add(dead=not alive)
        if alive:
            element.gain_db = 20 * np.log10(abs(gain))
            element.phase_deg = np.angle(gain, deg=True)
            element.gain_uncertainty_db = 20 / np.log(10) * uncertainty
            element.phase_uncertainty_deg = np.degrees(uncertainty)
    return calibration


def _adopt(array: ServedArray, calibration: messages.Calibration) -> messages.Calibration:
    array.records.add_calibration(calibration)
    array.controller.reload_calibration()
    return _find(array, "")


def _find(array: ServedArray, number: str) -> messages.Calibration:
    for calibration in array.records.calibrations():
        if calibration.id == number if number else calibration.in_use:
            return calibration
    raise NotFoundError(f"{array.name} has no calibration {shown(number) if number else 'in use'}.")


def _fitted(array: ServedArray, request: messages.ImportCalibrationRequest) -> messages.Calibration:
    calibration = request.calibration
    rig = array.controller.loaded.rig
    check_version(calibration.format_version, CALIBRATION_VERSION)
    if len(calibration.elements) != len(rig.points_wl):
        raise InputError(
            "elements", f"has {len(calibration.elements)} entries, but {rig.name} has {len(rig.points_wl)}."
        )
    names = ("gain_db", "dead", "phase_deg", "gain_uncertainty_db", "phase_uncertainty_deg")
    gains_db, dead, *_ = convert.read_columns("elements", calibration.elements, names)
    if abs(gains_db).max() > _MOST_GAIN_ERROR_DB:
        raise InputError(f"elements[{abs(gains_db).argmax()}].gain_db", f"is beyond {_MOST_GAIN_ERROR_DB} dB.")
    if dead[array.controller.loaded.model.working].all():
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
