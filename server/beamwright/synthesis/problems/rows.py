"""The directions on which a search judges side lobes, as offsets from the beam."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis.arrays import Flags, Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.geometry import Layout, is_flat, span_of, vector_of
from beamwright.synthesis.pattern.charts import Chart, CircleChart, chart_for, horizon, tangents
from beamwright.synthesis.pattern.main_lobe import Cone, above_horizon, cut_tangent
from beamwright.synthesis.spec import Goal

# Which offsets are known to have equal levels: d and -d under a real taper, or all four (+-x, +-y).
Fold = Literal["none", "half", "quadrant"]
_SMALLEST_LOBE_COUNT = 8


@dataclass(frozen=True)
class Rows:
    offsets: Floats  # (rows, 3): direction minus beam
    neighbours: Integers  # (rows, 4): the rows before and after on two axes; the row itself where none is

    def __len__(self) -> int:
        return len(self.offsets)

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(np.r_[self.offsets, other.offsets], np.r_[self.neighbours, other.neighbours + len(self)])


def sidelobe_rows(layout: Layout, goal: Goal, per_lobe: float, fold: Fold = "none") -> Rows:
    """The side-lobe region, `per_lobe` samples to a lobe, with its borders."""
    assert goal.main_lobe_half_width_deg
    cone = Cone(vector_of(goal.beam), goal.main_lobe_half_width_deg)
    chart = chart_for(layout.kind, layout.points)
    if chart.periodic or not is_flat(layout.points):
        fold = "none"
    per_lobe *= max(1.0, _SMALLEST_LOBE_COUNT * chart.lobe.min() / (2 * chart.reach))
    if chart.lobe_count * per_lobe**chart.dimensions > limits.MAX_SEARCH_ROWS:
        raise SpecError(
            f"array.{layout.kind}",
            f"is too many wavelengths across to search: it needs over {limits.MAX_SEARCH_ROWS:,} directions.",
        )
    rows = _interior(chart, cone, per_lobe, fold)
    if layout.is_cut:
        ends = np.zeros((0, 3)) if chart.periodic else np.array([[1.0, 0, 0], [-1.0, 0, 0]])
        for border in np.r_[cone.edges_on_cut(chart), ends[cone.outside(ends)]]:
            rows += _chain(border[None] - cone.beam, np.ones(1, bool))
    else:
        for circle in (
            CircleChart(cone.beam, cone.half_width, span_of(layout.points)),
            horizon(layout.points),
        ):
            directions = circle.directions(circle.grid(2 * per_lobe)[0])
            keep = above_horizon(directions) & cone.outside(directions)
            if fold != "none" and not cone.beam[:2].any():
                keep &= (directions[:, : 1 if fold == "half" else 2] >= -1e-9).all(axis=1)
            rows += _chain(directions - cone.beam, keep)
    if not len(rows):
        raise SpecError(
            "goal.main_lobe_half_width_deg",
            f"is {goal.main_lobe_half_width_deg:g}, which leaves no side lobes to lower. Narrow it.",
        )
    return rows


def main_lobe_flanks(layout: Layout, goal: Goal, samples: int) -> Floats:
    """Offsets (flanks, samples, 3) along great circles from the beam to the edge of the main lobe."""
    assert goal.main_lobe_half_width_deg
    beam = vector_of(goal.beam)
    along = cut_tangent(chart_for(layout.kind, layout.points), beam)
    ways = np.array([along]) if layout.is_cut else tangents(beam)
    angles = np.linspace(0, np.radians(goal.main_lobe_half_width_deg), samples)[:, None]
    flanks = np.cos(angles) * beam + np.sin(angles) * np.r_[ways, -ways][:, None]
    for flank in flanks:
        seen = np.logical_and.accumulate(above_horizon(flank))
        flank[~seen] = flank[seen][-1]
    return flanks - beam


def _interior(chart: Chart, cone: Cone, per_lobe: float, fold: Fold) -> Rows:
    # Centred on the beam, so that folding maps samples onto samples.
    origin = chart.coordinates(cone.beam)
    step = chart.lobe / per_lobe
    halves = np.ceil((chart.reach + (0 if chart.periodic else abs(origin))) / step).astype(int)
    axes = [np.arange(-half, half + 1) * size for half, size in zip(halves, step, strict=True)]
    shifts = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    directions = chart.directions(origin + shifts)
    keep = chart.visible(origin + shifts) & cone.outside(directions)
    offsets = directions - cone.beam
    cell = np.arange(keep.size).reshape(keep.shape)
    twin = cell
    if fold != "none":
        offsets[..., : chart.dimensions] = shifts
        for axis in [None] if fold == "half" else range(keep.ndim):
            keep, twin = keep | np.flip(keep, axis), np.maximum(twin, np.flip(twin, axis))
    own = keep & (twin == cell)
    numbers = np.where(keep, (np.cumsum(own) - 1)[twin], -1)
    return Rows(offsets[own], _neighbours(numbers, own))


def _chain(offsets: Floats, keep: Flags) -> Rows:
    return Rows(offsets[keep], _neighbours(np.where(keep, np.cumsum(keep) - 1, -1), keep))


def _neighbours(numbers: Integers, own: Flags) -> Integers:
    found = np.repeat(numbers[own][:, None], 4, axis=1)
    padded = np.pad(numbers, 1, constant_values=-1)
    inner = (slice(1, -1),) * numbers.ndim
    for axis in range(numbers.ndim):
        for side, shift in enumerate((1, -1)):
            beside = np.roll(padded, shift, axis)[inner][own]
            found[beside >= 0, 2 * axis + side] = beside[beside >= 0]
    return found
