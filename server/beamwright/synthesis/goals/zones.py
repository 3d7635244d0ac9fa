"""Masks and nulls: sets of directions, each with a ceiling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.evaluation.peaks import Allowed, anywhere
from beamwright.synthesis.goals.charts import (
    ZENITH,
    AngularCoordinates,
    CircleChart,
    PatchChart,
    chart_for,
    horizon,
    tangents,
)
from beamwright.synthesis.goals.main_lobe import above_horizon
from beamwright.synthesis.model.geometry import ArrayModel, span_of, unit, vector_of
from beamwright.synthesis.spec import Goal, Mask, Null


@dataclass(frozen=True)
class Zone:
    ceiling: Callable[[Floats], Floats]  # directions to fields, relative to the beam's
    corners: Floats  # directions that belong to it in any case
    charts: list[tuple[AngularCoordinates, Allowed]]  # its inside and its borders

    def directions(self, per_lobe: float, least: int) -> Floats:
        """At least `least` samples across each chart."""
        found = [self.corners]
        for chart, allowed in self.charts:
            grid, _ = chart.grid(max(per_lobe, least * chart.lobe.min() / (2 * chart.reach)))
            directions = chart.directions(grid[chart.visible(grid)])
            found.append(directions[allowed(directions)])
        return np.concatenate(found)


def zones_of(model: ArrayModel, goal: Goal) -> list[Zone]:
    """The nulls, and then the masks."""
    span = max(span_of(model.points), 1.0)
    return [_null(model, null, span) for null in goal.nulls] + [_mask(model, mask, span) for mask in goal.masks]


def _null(model: ArrayModel, null: Null, span: float) -> Zone:
    centre, half = vector_of(null), np.radians(null.width_deg / 2)
    charts: list[tuple[AngularCoordinates, Allowed]] = []
    if half and model.is_cut:
        charts = [(PatchChart(centre, tangents(centre)[[int(model.kind == "circular")]], half, span), above_horizon)]
    elif half:
        charts = [(PatchChart(centre, tangents(centre), half, span), above_horizon)]
        charts.append((CircleChart(centre, half, span), above_horizon))
        if np.arcsin(min(centre[2], 1)) < half:
            charts.append((horizon(model.points), lambda directions: directions @ centre >= np.cos(half)))
    return Zone(lambda directions: np.full(directions.shape[:-1], 10 ** (null.depth_db / 20)), centre[None], charts)


def _mask(model: ArrayModel, mask: Mask, span: float) -> Zone:
    """A sector of theta on a line, of phi on a ring, and of theta at every phi on a hemisphere."""
    first, last = mask.from_deg, mask.to_deg
    if model.kind == "circular" and last <= first:
        last += 360
    middle, levels = (first + last) / 2, (mask.max_db, mask.max_db if mask.end_max_db is None else mask.end_max_db)

    def angles(directions: Floats) -> Floats:
        x, y, z = np.moveaxis(directions, -1, 0)
        if model.kind == "circular":
            return (np.degrees(np.arctan2(y, x)) - middle + 180) % 360 - 180 + middle
        return np.degrees(np.arctan2(x if model.kind == "linear" else np.hypot(x, y), z))

    def ceiling(directions: Floats) -> Floats:
        return 10 ** (np.interp(angles(directions), (first, last), levels) / 20)

    def inside(directions: Floats) -> Flags:
        return abs(angles(directions) - middle) <= (last - first) / 2

    if not model.is_cut:
        borders = [(CircleChart(ZENITH, np.radians(angle), span), anywhere) for angle in (first, last) if angle]
        return Zone(ceiling, unit([first, last], 0), [(chart_for(model.kind, model.points), inside), *borders])
    ring = model.kind == "circular"
    centre = unit(90, middle) if ring else unit(middle, 0)
    arc = PatchChart(centre, tangents(centre)[[int(ring)]], np.radians(last - first) / 2, span)
    return Zone(ceiling, unit(90, [first, last]) if ring else unit([first, last], 0), [(arc, anywhere)])
