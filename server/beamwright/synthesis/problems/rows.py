"""The directions on which a search judges side lobes, as offsets from the beam."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Flags, Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.charts import AngularCoordinates, chart_for, horizon, tangents
from beamwright.synthesis.goals.conditions import edge_scales, scan_path, scan_places
from beamwright.synthesis.goals.main_lobe import Cone, above_horizon, cut_tangent, main_cone
from beamwright.synthesis.goals.samples import NO_SAMPLES, Samples
from beamwright.synthesis.model.geometry import ArrayModel, is_flat, span_of, vector_of
from beamwright.synthesis.spec import Goal

# Which offsets are known to have equal levels: d and -d under a real taper, or all four (+-x, +-y).
Fold = Literal["none", "half", "quadrant"]
_SMALLEST_LOBE_COUNT = 8


@dataclass(frozen=True)
class Rows:
    samples: Samples
    neighbours: Integers  # (rows, 4): the rows before and after on two axes; the row itself where none is

    def __len__(self) -> int:
        return len(self.samples)

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(self.samples + other.samples, np.r_[self.neighbours, other.neighbours + len(self)])

    @property
    def offsets(self) -> Floats:
        return self.samples.offsets


def sidelobe_rows(model: ArrayModel, goal: Goal, per_lobe: float, fold: Fold = "none") -> Rows:
    """The side-lobe region at each frequency and scanned beam, `per_lobe` samples to a lobe, with its borders."""
    assert goal.main_lobe_half_width_deg
    chart, nominal, path = chart_for(model.kind, model.points), vector_of(goal.beam), scan_path(model, goal)
    shifts_only = not (chart.periodic or model.element) and is_flat(model.points)
    if not shifts_only or goal.scan_deg or goal.bandwidth_hz:
        fold = "none"
    per_lobe *= max(1.0, _SMALLEST_LOBE_COUNT * chart.lobe.min() / (2 * chart.reach))
    beams, scales = [nominal, *map(path, scan_places(model, goal))], edge_scales(model, goal)
    copies = len(scales) * (min(len(beams), 4) if shifts_only else len(beams))
    if copies * chart.lobe_count * per_lobe**chart.dimensions > limits.MAX_SEARCH_ROWS:
        raise SpecError(
            f"array.{model.kind}",
            f"is too many wavelengths across to search: it needs over {limits.MAX_SEARCH_ROWS:,} directions.",
        )
    rows = Rows(NO_SAMPLES, np.zeros((0, 4), int))
    for scale in scales:
        for index, beam in enumerate(beams):
            cone = main_cone(chart, beam, goal.main_lobe_half_width_deg, nominal)
            # Where steering only shifts the pattern, what an earlier beam saw need not be sampled again.
            seen_from = beams[:index] if shifts_only and scale == 1 else []
            rows += _region(model, chart, _View(cone, scale, seen_from), per_lobe, fold)
    if not len(rows):
        raise SpecError(
            "goal.main_lobe_half_width_deg",
            f"is {goal.main_lobe_half_width_deg:g}, which leaves no side lobes to lower. Narrow it.",
        )
    return rows


@dataclass(frozen=True)
class _View:
    cone: Cone
    scale: float
    seen_from: list[Floats]

    def is_new(self, directions: Floats) -> Flags:
        new = np.ones(directions.shape[:-1], bool)
        for beam in self.seen_from:
            new &= np.linalg.norm((directions - self.cone.beam + beam)[..., :2], axis=-1) > 1
        return new

    def rows(self, directions: Floats, neighbours: Integers) -> Rows:
        return Rows(Samples.of(directions, self.cone.beam, self.scale), neighbours)

    def chain(self, directions: Floats, keep: Flags) -> Rows:
        keep = keep & self.is_new(directions)
        return self.rows(directions[keep], _neighbours(np.where(keep, np.cumsum(keep) - 1, -1), keep))


def _region(model: ArrayModel, chart: AngularCoordinates, view: _View, per_lobe: float, fold: Fold) -> Rows:
    cone, rows = view.cone, _interior(chart, view, per_lobe, fold)
    if model.is_cut:
        ends = np.zeros((0, 3)) if chart.periodic else np.array([[1.0, 0, 0], [-1.0, 0, 0]])
        for border in np.r_[cone.edges_on_cut(chart), ends[cone.outside(ends)]]:
            rows += view.chain(border[None], np.ones(1, bool))
        return rows
    for circle, is_rim in ((cone.rim(span_of(model.points)), True), (horizon(model.points), False)):
        directions = circle.directions(circle.grid(2 * per_lobe)[0])
        keep = above_horizon(directions) & (is_rim or cone.outside(directions))
        if fold != "none" and not cone.beam[:2].any():
            keep &= (directions[:, : 1 if fold == "half" else 2] >= -1e-9).all(axis=1)
        rows += view.chain(directions, keep)
    return rows


def main_lobe_flanks(model: ArrayModel, goal: Goal, samples: int) -> Samples:
    """Runs of `samples` along great circles from the beam to the edge of the main lobe."""
    assert goal.main_lobe_half_width_deg
    beam = vector_of(goal.beam)
    along = cut_tangent(chart_for(model.kind, model.points), beam)
    ways = np.array([along]) if model.is_cut else tangents(beam)
    angles = np.linspace(0, np.radians(goal.main_lobe_half_width_deg), samples)[:, None]
    flanks = np.cos(angles) * beam + np.sin(angles) * np.r_[ways, -ways][:, None]
    for flank in flanks:
        seen = np.logical_and.accumulate(above_horizon(flank))
        flank[~seen] = flank[seen][-1]
    return Samples.of(flanks, beam)


def _interior(chart: AngularCoordinates, view: _View, per_lobe: float, fold: Fold) -> Rows:
    cone = view.cone
    # Centred on the beam, so that folding maps samples onto samples.
    origin = chart.coordinates(cone.beam)
    step = chart.lobe / per_lobe
    halves = np.ceil((chart.reach + (0 if chart.periodic else abs(origin))) / step).astype(int)
    axes = [np.arange(-half, half + 1) * size for half, size in zip(halves, step, strict=True)]
    shifts = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    directions = chart.directions(origin + shifts)
    keep = chart.visible(origin + shifts) & cone.outside(directions) & view.is_new(directions)
    cell = np.arange(keep.size).reshape(keep.shape)
    twin = cell
    if fold != "none":
        directions[..., : chart.dimensions] = origin + shifts
        for axis in [None] if fold == "half" else range(keep.ndim):
            keep, twin = keep | np.flip(keep, axis), np.maximum(twin, np.flip(twin, axis))
    own = keep & (twin == cell)
    numbers = np.where(keep, (np.cumsum(own) - 1)[twin], -1)
    return view.rows(directions[own], _neighbours(numbers, own))


def _neighbours(numbers: Integers, own: Flags) -> Integers:
    found = np.repeat(numbers[own][:, None], 4, axis=1)
    padded = np.pad(numbers, 1, constant_values=-1)
    inner = (slice(1, -1),) * numbers.ndim
    for axis in range(numbers.ndim):
        for side, shift in enumerate((1, -1)):
            beside = np.roll(padded, shift, axis)[inner][own]
            found[beside >= 0, 2 * axis + side] = beside[beside >= 0]
    return found
