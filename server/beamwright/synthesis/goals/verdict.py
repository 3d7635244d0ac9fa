"""Checks a goal for contradictions, and judges levels against it."""

import numpy as np

from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.levels import Levels
from beamwright.synthesis.goals.target import Target
from beamwright.synthesis.model.directions import along_great_circle, angle_between, normalised, vector_of
from beamwright.synthesis.spec import Goal

TOLERANCE_DB = 1e-4
_HALF_POWER_RADIUS = 0.31  # of a derived main lobe


def check_searchable(target: Target, is_derived: bool) -> None:
    """Refuse a goal that contradicts itself. `is_derived` is said of its main lobe."""
    goal = target.goal
    assert target.main_lobe
    if target.model.element_gain(target.beam) < 1e-6:
        raise SpecError("goal.beam", "lies in a null of the element's pattern.")
    if not (target.has_sidelobes or is_derived or target.zones):
        raise SpecError(
            "goal.main_lobe_half_width_deg",
            f"is {goal.main_lobe_half_width_deg:g}, which leaves no side lobes to lower. Narrow it.",
        )
    for index, null in enumerate(goal.nulls if target.has_sidelobes else []):
        centre = vector_of(null)
        apart = float(angle_between(centre, target.beam)) - np.radians(null.width_deg / 2)
        way = normalised(centre - (centre @ target.beam) * target.beam)
        nearest = along_great_circle(target.beam, way, max(apart, 0.0))
        if apart < np.pi / 2 and target.main_lobe.radius(nearest) < (_HALF_POWER_RADIUS if is_derived else 0.5):
            width = f" of half width {goal.main_lobe_half_width_deg:g}" if goal.main_lobe_half_width_deg else ""
            raise SpecError(
                f"goal.nulls[{index}]",
                f"is in the beam: {np.degrees(apart):.3g} degrees from goal.beam, in a main lobe{width}. "
                "Move the null, or narrow goal.main_lobe_half_width_deg.",
            )
    for zone in target.zones:
        if zone.contains(target.beam) and zone.ceiling(target.beam) < 1:
            raise SpecError(zone.field, "holds the beam, whose level is 0 dB. Keep it clear of the beam.")


def violation_db(goal: Goal, levels: Levels) -> float:
    """By how much the constraints are broken, in sum. The side-lobe pass mark is not one of them."""
    excesses = [-margin.margin_db for margin in levels.margins]
    if goal.max_gain_loss_db is not None:
        excesses.append(levels.gain_loss_db - goal.max_gain_loss_db)
    return sum(excess for excess in excesses if excess > TOLERANCE_DB)


def misses(goal: Goal, levels: Levels) -> list[str]:
    broken = [margin for margin in levels.margins if margin.margin_db < -TOLERANCE_DB]
    checks = [("the peak side lobe", levels.peak_sidelobe_db, goal.sidelobe_db)]
    checks += [(each.what, each.limit_db - each.margin_db, each.limit_db) for each in broken if each.limit_db]
    checks.append(("the gain loss", levels.gain_loss_db, goal.max_gain_loss_db))
    exceeded = [f"{each.what} is exceeded by {-each.margin_db:.2f} dB" for each in broken if not each.limit_db]
    return exceeded + [
        f"{what} is {level:.2f} dB, {level - limit:.2f} dB above the {limit:g} asked for"
        for what, level, limit in checks
        if limit is not None and level > limit + TOLERANCE_DB
    ]
