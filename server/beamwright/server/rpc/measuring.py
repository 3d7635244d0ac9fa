"""The Measure call: readings from the probe, beside a worker's prediction of them."""

import numpy as np

from beamwright.files.errors import InputError
from beamwright.hardware.errors import UnsupportedError
from beamwright.server import convert
from beamwright.server.compute.pool import WorkerPool
from beamwright.server.control.barrier import Check
from beamwright.server.control.controller import ArrayController
from beamwright.server.measurement.probing import scan_probe, sweep_beam
from beamwright.synthesis._typing import Floats
from beamwright.synthesis.evaluation.cuts import beam_cut
from beamwright.synthesis.model.directions import unit
from beamwright.synthesis.numerics.levels import decibels
from beamwright.synthesis.spec import Direction, Goal
from beamwright.v1 import array_service_pb2 as messages

MAX_READINGS = 100_000
_MOST_DEFAULT_READINGS = {"cut": 7201, "sweep": 361}


def measure(
    controller: ArrayController, request: messages.MeasureRequest, pool: WorkerPool, guard: Check, wanted: Check
) -> messages.Measurement:
    thetas, phis = _angles(controller, request)
    theta_deg, phi_deg = (axis.ravel() for axis in np.meshgrid(thetas, phis, indexing="ij"))
    measurement = messages.Measurement(theta_deg=thetas.tolist(), phi_deg=phis.tolist())
    prediction: tuple[object, ...] = ()
    if request.HasField("sweep"):
        probe = controller.receiver.driver
        beams = [Direction(theta_deg=theta, phi_deg=phi) for theta, phi in zip(theta_deg, phi_deg, strict=True)]
        voltages, commanded, errors = sweep_beam(controller, beams, request.settle_s, guard)
        task = "evaluating.swept_powers"
        prediction = (errors.built, commanded, beams, unit([probe.theta_deg or 0.0], probe.phi_deg))
    elif request.settle_s:
        raise InputError("settle_s", "is for a sweep.")
    else:
        voltages, snapshot = scan_probe(controller, theta_deg, phi_deg, guard)
        errors = snapshot.errors
        task = "evaluating.predicted_powers"
        if (weights := snapshot.weights) is not None:
            prediction = (controller.loaded.model, weights, unit(theta_deg, phi_deg))
    measurement.power_db.extend(decibels(abs(voltages) ** 2).tolist())
    if prediction:
        powers = pool.run(task, *prediction, check=wanted) * errors.strongest**2
        measurement.predicted_db.extend(decibels(powers).tolist())
    return measurement


def _angles(controller: ArrayController, request: messages.MeasureRequest) -> tuple[Floats, Floats]:
    probe = controller.receiver.driver
    model = controller.loaded.model
    where = request.WhichOneof("where")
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
    goal = controller.snapshot.goal
    through = model.resolve(goal.beam, "beam", goal.region)
    if where == "sweep" and model.kind not in ("linear", "circular"):
        through = Direction(phi_deg=probe.phi_deg)
    return beam_cut(model, Goal(beam=through, region=goal.region), points, _MOST_DEFAULT_READINGS[where])
