"""Where the elements are, and directions as unit vectors."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.elements import Element, build_element
from beamwright.synthesis.spec import Array, Circular, Custom, Direction, Linear, Planar, Table

LIGHT_SPEED_M_S = 299_792_458.0
DEFAULT_SPACING_WL = 0.5
FLAT_WL = 1e-9

Kind = Literal["linear", "planar", "circular", "custom"]
KINDS: tuple[Kind, ...] = ("linear", "planar", "circular", "custom")


@dataclass(frozen=True, eq=False)
class ArrayModel:
    kind: Kind
    points: Floats  # (slots, 3), wavelengths
    working: Flags
    frequency_hz: float | None = None
    element: Element | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_cut(self) -> bool:
        """Whether the pattern is one cut rather than the upper hemisphere."""
        return self.kind in ("linear", "circular")

    def moved_to(self, points: Floats) -> "ArrayModel":
        return replace(self, points=points)

    def resolve(self, direction: Direction | None, field: str) -> Direction:
        """Fill in the default angles, and refuse a direction that is off this layout's pattern."""
        direction = direction or Direction()
        default = 90.0 if self.kind == "circular" else 0.0
        theta = default if direction.theta_deg is None else direction.theta_deg
        if self.kind == "circular" and theta != 90:
            raise SpecError(
                f"{field}.theta_deg",
                f"is {theta:g}, but a ring's pattern is the azimuth cut at theta 90. Give phi_deg alone.",
            )
        if self.kind == "linear" and direction.phi_deg % 360:
            raise SpecError(
                f"{field}.phi_deg",
                f"is {direction.phi_deg:g}, but a line has only theta_deg, signed, positive toward +x.",
            )
        return direction if theta is direction.theta_deg else direction.model_copy(update={"theta_deg": theta})

    def angles(self, vector: Floats) -> Direction:
        """A unit vector's angles, in this layout's convention."""
        x, y, z = vector
        if self.kind == "linear":
            return Direction(theta_deg=round(float(np.degrees(np.arctan2(x, abs(z)))), 9) + 0.0)
        theta = np.degrees(np.arctan2(np.hypot(x, y), abs(z)))
        phi = round(np.degrees(np.arctan2(y, x)), 6) % 360 if theta > 1e-6 else 0.0
        return Direction(theta_deg=round(float(theta), 9), phi_deg=float(phi))

    def steering(self, beam: Floats) -> Floats:
        """The phases, in radians, that point the beam along a unit vector."""
        return -2 * np.pi * (self.points @ beam)


def unit(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)), -1)


def vector_of(direction: Direction | None) -> Floats:
    return np.array(components(direction))


def components(direction: Direction | None) -> tuple[float, float, float]:
    assert direction is not None and direction.theta_deg is not None, "resolve the direction first"
    theta, phi = math.radians(direction.theta_deg), math.radians(direction.phi_deg)
    return math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)


def angle_between(vectors: Floats, reference: Floats) -> Floats:
    """Great-circle angles in radians. From the chord, since arccos loses small angles."""
    return 2 * np.arcsin(np.minimum(np.linalg.norm(vectors - reference, axis=-1) / 2, 1))


def centre_of(points: Floats) -> Floats:
    return (points.min(axis=0) + points.max(axis=0)) / 2


def span_of(points: Floats) -> float:
    """At least the largest distance between two points."""
    return 2 * float(np.linalg.norm(points - centre_of(points), axis=1).max())


def is_flat(points: Floats) -> bool:
    return bool(np.ptp(points[:, 2]) <= FLAT_WL)


def in_wavelengths(table: Table, name: str, path: str, frequency_hz: float | None) -> float | None:
    """The length that a table gives as `name`_wl or `name`_m, if either."""
    wavelengths, metres = getattr(table, f"{name}_wl"), getattr(table, f"{name}_m")
    if metres is None:
        return wavelengths
    if wavelengths is not None:
        raise SpecError(f"{path}.{name}_m", f"is given beside {name}_wl. Keep one of them.")
    if frequency_hz is None:
        raise SpecError("frequency_hz", f"is missing, and {path}.{name}_m needs it to become wavelengths.")
    return metres * frequency_hz / LIGHT_SPEED_M_S


def build_model(array: Array, frequency_hz: float | None) -> ArrayModel:
    kinds = [kind for kind in KINDS if getattr(array, kind) is not None]
    if len(kinds) != 1:
        raise SpecError("array", "needs exactly one of linear, planar, circular and custom.")
    if array.linear:
        points = _line(array.linear, frequency_hz)
    elif array.planar:
        points = _grid(array.planar, frequency_hz)
    elif array.circular:
        points = _ring(array.circular, frequency_hz)
    else:
        assert array.custom
        points = _custom(array.custom, frequency_hz)
    working = np.ones(len(points), bool)
    for place, index in enumerate(array.failed):
        if not 0 <= index < len(points):
            raise SpecError(f"array.failed[{place}]", f"is {index}, but elements run from 0 to {len(points) - 1}.")
        working[index] = False
    if not working.any():
        raise SpecError("array.failed", "lists every element.")
    model = ArrayModel(kinds[0], points, working, frequency_hz, build_element(array.element, len(points)))
    check_size(model, f"array.{model.kind}")
    return model


def with_default_spacing(array: Array) -> Array:
    """The same array with its default spacings written out."""
    for kind, names in (("linear", ["spacing"]), ("planar", ["spacing_x", "spacing_y"])):
        if table := getattr(array, kind):
            absent = [n for n in names if getattr(table, f"{n}_wl") is getattr(table, f"{n}_m") is None]
            filled = table.model_copy(update={f"{name}_wl": DEFAULT_SPACING_WL for name in absent})
            return array.model_copy(update={kind: filled})
    return array


def check_count(model: ArrayModel, limit: int, task: str) -> None:
    if len(model) > limit:
        raise SpecError(f"array.{model.kind}", f"has {len(model):,} elements; the limit for {task} is {limit:,}.")


def check_size(model: ArrayModel, field: str) -> None:
    if not np.abs(model.points).max() <= limits.MAX_COORDINATE_WL:
        raise SpecError(field, f"has a coordinate beyond {limits.MAX_COORDINATE_WL:g} wavelengths.")
    width, depth, height = np.ptp(model.points, axis=0)
    if model.kind == "linear":
        sizes = [(width, limits.MAX_LINE_WL, "wavelengths long")]
    elif model.kind == "circular":
        sizes = [(max(width, depth) / 2, limits.MAX_RING_RADIUS_WL, "wavelengths in radius")]
    elif is_flat(model.points):
        sizes = [((width + 1) * (depth + 1), limits.MAX_FLAT_AREA_WL2, "square wavelengths")]
    else:
        sizes = [
            (span_of(model.points), limits.MAX_SOLID_SPAN_WL, "wavelengths across, and not flat"),
            (width * depth * height, limits.MAX_SOLID_VOLUME_WL3, "cubic wavelengths"),
        ]
    if model.element:  # directivity is then an integral over the sphere
        limit = limits.MAX_ELEMENT_SPAN_WL * (50 if model.kind == "linear" and not model.element.differs else 1)
        sizes.append((span_of(model.points), limit, "wavelengths across, with an element pattern"))
    for size, limit, what in sizes:
        if size > limit:
            raise SpecError(field, f"is {size:,.0f} {what}; the limit is {limit:,.0f}. Check the units.")


def _spacing(table: Table, name: str, path: str, frequency_hz: float | None) -> float:
    return in_wavelengths(table, name, path, frequency_hz) or DEFAULT_SPACING_WL


def _centred(count: int) -> Floats:
    return np.arange(count) - (count - 1) / 2


def _line(line: Linear, frequency_hz: float | None) -> Floats:
    points = np.zeros((line.elements, 3))
    points[:, 0] = _centred(line.elements) * _spacing(line, "spacing", "array.linear", frequency_hz)
    return points


def _grid(grid: Planar, frequency_hz: float | None) -> Floats:
    count = grid.columns * grid.rows
    if count > limits.MAX_ELEMENTS:
        raise SpecError(
            "array.planar", f"has {count:,} elements (columns by rows); the limit is {limits.MAX_ELEMENTS:,}."
        )
    x, y = np.meshgrid(_centred(grid.columns), _centred(grid.rows))
    if grid.lattice == "triangular" and grid.rows > 1:
        x[0::2] -= 0.25
        x[1::2] += 0.25
    x *= _spacing(grid, "spacing_x", "array.planar", frequency_hz)
    y *= _spacing(grid, "spacing_y", "array.planar", frequency_hz)
    return np.c_[x.ravel(), y.ravel(), np.zeros(count)]


def _ring(ring: Circular, frequency_hz: float | None) -> Floats:
    radius = in_wavelengths(ring, "radius", "array.circular", frequency_hz)
    if radius is None:
        raise SpecError("array.circular.radius_wl", "is missing. Give it, or radius_m.")
    return ring_points(radius, 2 * np.pi * np.arange(ring.elements) / ring.elements)


def ring_points(radius: float, azimuths: Floats) -> Floats:
    return radius * np.c_[np.cos(azimuths), np.sin(azimuths), np.zeros(len(azimuths))]


def _custom(custom: Custom, frequency_hz: float | None) -> Floats:
    return np.array(
        [
            [in_wavelengths(point, axis, f"array.custom.points[{index}]", frequency_hz) or 0.0 for axis in "xyz"]
            for index, point in enumerate(custom.points)
        ]
    )
