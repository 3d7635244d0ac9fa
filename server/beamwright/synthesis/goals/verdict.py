"""Derives a goal's main lobe, checks the goal for contradictions, and judges levels against it."""

import numpy as np

from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.metrics import Levels
from beamwright.synthesis.evaluation.widths import Flank
from beamwright.synthesis.goals.charts import tangents
from beamwright.synthesis.model.far_field import FarField
from beamwright.synthesis.model.geometry import ArrayModel, angle_between, vector_of
from beamwright.synthesis.spec import Direction, Goal

# A uniform line's first null is 2.26 half-power angles out, and a taper needs 1.4 times that.
_HALF_POWER_ANGLES = 3.2
_TOLERANCE_DB = 1e-4


def derived_half_width_deg(model: ArrayModel, beam: Direction) -> float:
    """1.4 times the full array's first-null angle, in sine space, on its widest side."""
    towards = vector_of(beam)
    # Shrinking the array stretches its pattern in sine space.
    shrunk = model.moved_to(model.points / _HALF_POWER_ANGLES)
    far_field = FarField(shrunk.points, np.exp(1j * shrunk.steering(towards)))
    turns = {"linear": [0, 180], "circular": [90, 270]}.get(model.kind, range(0, 360, 15))
    angles = []
    for turn in np.radians(turns):
        way = np.array([np.cos(turn), np.sin(turn)]) @ tangents(towards)
        angle = Flank(far_field, towards, way).half_power_angle()
        if angle is not None and np.cos(angle) * towards[2] + np.sin(angle) * way[2] >= -1e-9:
            angles.append(angle)
    if not angles:
        raise SpecError(
            "goal.main_lobe_half_width_deg", "is missing, and this array is too small to derive one. Give it."
        )
    return float(f"{min(np.degrees(max(angles)), 179):.3g}")


def check_searchable(goal: Goal, model: ArrayModel) -> None:
    """Refuse a goal that contradicts itself."""
    beam = vector_of(goal.beam)
    if model.element and model.element.magnitude(beam) < 1e-6:
        raise SpecError("goal.beam", "lies in a null of the element's pattern.")
    own = model.angles(beam)
    for index, mask in enumerate(goal.masks):
        past = ((own.phi_deg if model.kind == "circular" else own.theta_deg or 0.0) - mask.from_deg) % 360
        width = (mask.to_deg - mask.from_deg) % 360 or 360
        end_db = mask.max_db if mask.end_max_db is None else mask.end_max_db
        if past <= width and np.interp(past, (0, width), (mask.max_db, end_db)) < 0:
            raise SpecError(f"goal.masks[{index}]", "holds the beam, whose level is 0 dB. Split it around the beam.")
    for index, null in enumerate(goal.nulls):
        apart_deg = np.degrees(angle_between(vector_of(null), beam)) - null.width_deg / 2
        assert goal.main_lobe_half_width_deg
        if apart_deg < goal.main_lobe_half_width_deg / 2:
            raise SpecError(
                f"goal.nulls[{index}]",
                f"is in the beam: {apart_deg:.3g} degrees from goal.beam, in a main lobe of half width "
                f"{goal.main_lobe_half_width_deg:g}. Move the null, or narrow goal.main_lobe_half_width_deg.",
            )


def violation_db(goal: Goal, levels: Levels) -> float:
    """By how much the constraints are broken, in sum. The side-lobe pass mark is not one of them."""
    excesses = [depth - null.depth_db for null, depth in zip(goal.nulls, levels.null_depths_db, strict=True)]
    excesses += [-margin for margin in levels.mask_margins_db]
    if goal.max_gain_loss_db is not None:
        excesses.append(levels.gain_loss_db - goal.max_gain_loss_db)
    return sum(excess for excess in excesses if excess > _TOLERANCE_DB)


def misses(goal: Goal, levels: Levels) -> list[str]:
    checks = [("the peak side lobe", levels.peak_sidelobe_db, goal.sidelobe_db)]
    for null, depth in zip(goal.nulls, levels.null_depths_db, strict=True):
        phi = f", phi {null.phi_deg:g}" if null.phi_deg else ""
        checks.append((f"the null at theta {null.theta_deg:g}{phi}", depth, null.depth_db))
    checks.append(("the gain loss", levels.gain_loss_db, goal.max_gain_loss_db))
    broken = [
        f"the mask from {mask.from_deg:g} to {mask.to_deg:g} degrees is exceeded by {-margin:.2f} dB"
        for mask, margin in zip(goal.masks, levels.mask_margins_db, strict=True)
        if -margin > _TOLERANCE_DB
    ]
    return broken + [
        f"{what} is {level:.2f} dB, {level - limit:.2f} dB above the {limit:g} asked for"
        for what, level, limit in checks
        if limit is not None and level > limit + _TOLERANCE_DB
    ]
