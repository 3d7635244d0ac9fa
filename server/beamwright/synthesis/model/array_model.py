"""The array as a linear map from weights to the far field.

    F(u) = sum over n of w_n g_n(u) exp(+j 2 pi r_n . u)

with r_n in wavelengths, and g_n the element's pattern as it is turned. `responses` gives rows of that matrix, and
`FarField` its product with weights. Mailloux, "Phased Array Antenna Handbook", chapter 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Complexes, Flags, Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.directions import direction_of
from beamwright.synthesis.model.elements import Elements, build_elements
from beamwright.synthesis.model.geometry import Kind, Shape, centre_of, is_flat, place_elements, shape_of, span_of
from beamwright.synthesis.spec import Direction, RegionName, Spec


@dataclass(frozen=True, eq=False)
class ArrayModel:
    kind: Kind
    points: Floats  # (slots, 3), wavelengths
    working: Flags
    frequency_hz: float | None = None
    element: Elements | None = None  # None if isotropic

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def shape(self) -> Shape:
        return Shape(np.eye(3), 1) if self.kind == "linear" else shape_of(self.points)

    @cached_property
    def span(self) -> float:
        return span_of(self.points)

    @property
    def is_line(self) -> bool:
        """In any direction. Two elements of a ring are still a ring."""
        return self.shape.rank == 1 and self.kind != "circular"

    @property
    def elements_differ(self) -> bool:
        """Whether the pattern is more than one element's times an array factor."""
        return self.element is not None and self.element.differ

    @property
    def element_frames(self) -> Floats | None:
        """(slots, 3, 3): each element's own axes, if a pattern is turned with them."""
        if self.element is None or self.element.frames is None:
            return None
        return self.element.frames[self.element.column_of]

    def moved_to(self, points: Floats) -> "ArrayModel":
        return replace(self, points=points)

    def steering(self, beam: Floats) -> Floats:
        """The phases, in radians, that point the beam along a unit vector."""
        return -2 * np.pi * (self.points @ beam)

    def element_gain(self, directions: Floats) -> Floats:
        """The mean of |g_n|."""
        return self.element.magnitude(directions) if self.element else np.ones(directions.shape[:-1])

    def element_shapes(self, directions: Floats) -> Complexes:
        """(..., elements): g_n over `element_gain`, without any phase that all share."""
        if self.element and self.element.differ:
            return self.element.shapes(directions)
        return np.ones((*directions.shape[:-1], len(self)), complex)

    def responses(self, directions: Floats, offsets: Floats | None = None) -> Complexes:
        """(..., elements): the map's rows over `element_gain`, with phases about the array's centre.

        `offsets` replace u in the exponent, which is how steering and frequency enter.
        """
        paths = (directions if offsets is None else offsets) @ (self.points - centre_of(self.points)).T
        rows = np.exp(2j * np.pi * paths)
        return rows * self.element_shapes(directions) if self.elements_differ else rows

    def resolve(self, direction: Direction | None, field: str, region: RegionName | None = None) -> Direction:
        """Fill in the default angles, and refuse a direction that is off a line's or a ring's cut."""
        direction = direction or Direction()
        default = 90.0 if self.kind in ("circular", "cylindrical") else 0.0
        theta = default if direction.theta_deg is None else direction.theta_deg
        if self.kind == "circular" and theta != 90 and region in (None, "cut"):
            raise SpecError(
                f"{field}.theta_deg",
                f"is {theta:g}, but a ring's pattern is the azimuth cut at theta 90. Give phi_deg alone, "
                "or another goal.region.",
            )
        if self.kind == "linear" and direction.phi_deg % 360 and region in (None, "cut"):
            raise SpecError(
                f"{field}.phi_deg",
                f"is {direction.phi_deg:g}, but a line has only theta_deg, signed, positive toward +x.",
            )
        return direction if theta is direction.theta_deg else direction.model_copy(update={"theta_deg": theta})

    def angles(self, vector: Floats) -> Direction:
        """A unit vector's angles. On a line's cut theta is signed."""
        x, y, z = vector
        if self.kind == "linear" and abs(y) < 1e-9:
            return Direction(theta_deg=round(float(np.degrees(np.arctan2(x, z))), 9) + 0.0)
        return direction_of(vector)


def build_model(spec: Spec) -> ArrayModel:
    kind, (points, frames) = place_elements(spec)
    working = np.ones(len(points), bool)
    for place, index in enumerate(spec.array.failed):
        if not 0 <= index < len(points):
            raise SpecError(f"array.failed[{place}]", f"is {index}, but elements run from 0 to {len(points) - 1}.")
        working[index] = False
    if not working.any():
        raise SpecError("array.failed", "lists every element.")
    model = ArrayModel(
        kind, points, working, spec.frequency_hz, build_elements(spec.array.element, len(points), frames)
    )
    if len(spec.array.source_names) not in (0, len(points)):
        raise SpecError(
            "array.source_names", f"has {len(spec.array.source_names)} names, but the array has {len(points)} elements."
        )
    check_size(model, f"array.{kind}", spec.goal.region)
    return model


def check_count(model: ArrayModel, limit: int, task: str) -> None:
    if len(model) > limit:
        raise SpecError(f"array.{model.kind}", f"has {len(model):,} elements; the limit for {task} is {limit:,}.")


def check_size(model: ArrayModel, field: str, region: RegionName | None = None) -> None:
    if not np.abs(model.points).max() <= limits.MAX_COORDINATE_WL:
        raise SpecError(field, f"has a coordinate beyond {limits.MAX_COORDINATE_WL:g} wavelengths.")
    if model.kind == "circular":
        radius = np.ptp(model.points, axis=0).max() / 2
        sizes = [(radius, limits.MAX_RING_RADIUS_WL, "wavelengths in radius")]
    elif model.is_line:
        sizes = [(model.span, limits.MAX_LINE_WL, "wavelengths long")]
    elif region == "cut":
        sizes = [(model.span, limits.MAX_CUT_SPAN_WL, "wavelengths across")]
    else:
        sizes = []
        for size, limit, what in _sky_sizes(model):
            if size > limit:
                raise SpecError(
                    field,
                    f"is {size:,.0f} {what}; the limit for a whole-sky answer is {limit:,.0f}, since every lobe is "
                    'surveyed. If the units and frequency_hz are right, set goal.region = "cut" to judge one plane '
                    f"through the beam, up to {limits.MAX_CUT_SPAN_WL:,.0f} wavelengths across, or take one station.",
                )
    if model.element:  # directivity is then an integral over the sphere
        limit = limits.MAX_ELEMENT_SPAN_WL * (50 if model.kind == "linear" and not model.elements_differ else 1)
        sizes.append((model.span, limit, "wavelengths across, with an element pattern"))
    for size, limit, what in sizes:
        if size > limit:
            raise SpecError(
                field, f"is {size:,.0f} {what}; the limit is {limit:,.0f}. Check the units and frequency_hz."
            )


def fits_whole_sky(model: ArrayModel) -> bool:
    """Whether its lobes are few enough to survey beyond a cut."""
    return model.is_line or all(size <= limit for size, limit, _ in _sky_sizes(model))


def _sky_sizes(model: ArrayModel) -> list[tuple[float, float, str]]:
    width, depth, height = np.ptp(model.points, axis=0)
    if is_flat(model.points):
        return [((width + 1) * (depth + 1), limits.MAX_FLAT_AREA_WL2, "square wavelengths")]
    return [
        (model.span, limits.MAX_SOLID_SPAN_WL, "wavelengths across, and not flat"),
        (width * depth * height, limits.MAX_SOLID_VOLUME_WL3, "cubic wavelengths"),
    ]
