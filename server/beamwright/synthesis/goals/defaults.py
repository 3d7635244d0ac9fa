"""Writes out a goal's default directions and checks its ranges. It computes no pattern."""

from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.geometry import ArrayModel
from beamwright.synthesis.spec import Goal


def resolve_goal(goal: Goal, model: ArrayModel) -> Goal:
    nulls = [model.resolve(null, f"goal.nulls[{index}]") for index, null in enumerate(goal.nulls)]
    goal = goal.model_copy(update={"beam": model.resolve(goal.beam, "goal.beam"), "nulls": nulls})
    _check_ranges(goal, model)
    return goal


def _check_ranges(goal: Goal, model: ArrayModel) -> None:
    assert goal.beam and goal.beam.theta_deg is not None
    lowest = -90 if model.kind == "linear" else 0
    for index, mask in enumerate(goal.masks):
        if model.kind == "circular" and not (
            -360 < mask.to_deg - mask.from_deg <= 360 and mask.to_deg != mask.from_deg
        ):
            raise SpecError(f"goal.masks[{index}]", "should run anticlockwise through at most a whole turn.")
        if model.kind != "circular" and not lowest <= mask.from_deg < mask.to_deg <= 90:
            raise SpecError(f"goal.masks[{index}]", f"should rise from from_deg to to_deg, within {lowest} to 90.")
    if goal.scan_deg and model.kind != "circular" and abs(goal.beam.theta_deg) + goal.scan_deg > 90:
        raise SpecError("goal.scan_deg", f"is {goal.scan_deg:g}, which takes the beam beyond the horizon.")
    if goal.bandwidth_hz and model.frequency_hz is None:
        raise SpecError("frequency_hz", "is missing, and goal.bandwidth_hz needs it.")
    if goal.bandwidth_hz and goal.bandwidth_hz > (model.frequency_hz or 0):
        raise SpecError("goal.bandwidth_hz", f"is {goal.bandwidth_hz:g}, but it should be frequency_hz at most.")
    if goal.objective == "mean_power" and (goal.scan_deg or goal.bandwidth_hz):
        raise SpecError("goal.objective", "is mean_power, which has no meaning over a scan range or a band. Use peak.")
