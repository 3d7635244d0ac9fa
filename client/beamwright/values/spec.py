"""The parts of a spec, as typed values. Their fields are those of spec files."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from beamwright.files.documents import read_document, with_files_read
from beamwright.files.layouts import read_layout
from beamwright.files.messages import fill
from beamwright.v1 import design_pb2, spec_pb2
from beamwright.values.errors import InvalidInputError, translated

PathLike = str | os.PathLike[str]
SpecLike = PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Direction:
    """theta from +z and phi from +x toward +y. theta defaults to 0, or to 90 for a ring."""

    theta_deg: float | None = None
    phi_deg: float = 0.0


@dataclass(frozen=True)
class Null:
    theta_deg: float | None = None
    phi_deg: float = 0.0
    _: KW_ONLY
    depth_db: float
    width_deg: float = 0.0


@dataclass(frozen=True)
class Mask:
    from_deg: float
    to_deg: float
    max_db: float
    end_max_db: float | None = None


@dataclass(frozen=True, kw_only=True)
class ElementPattern:
    """cos(theta) to a power, or a pattern file."""

    cosine_exponent: float | None = None
    file: PathLike | None = None
    polarisation: Literal["total", "theta", "phi", "x", "y", "rhcp", "lhcp"] | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Standard deviations, and each element's chance of being dead."""

    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    failure_rate: float = 0.0
    trials: int | None = None
    seed: int | None = None


@dataclass(frozen=True, kw_only=True)
class Goal:
    beam: Direction | None = None
    main_lobe_half_width_deg: float | None = None
    sidelobe_db: float | None = None
    max_gain_loss_db: float | None = None
    nulls: Sequence[Null] = ()
    objective: Literal["peak", "mean_power"] = "peak"
    masks: Sequence[Mask] = ()
    scan_deg: float | None = None
    bandwidth_hz: float | None = None


@dataclass(frozen=True, kw_only=True)
class Search:
    method: str = "auto"
    seed: int | None = None
    time_limit_s: float | None = None
    max_evaluations: int | None = None
    stop_at_goal: bool = False
    parameters: Mapping[str, float] | None = None


@dataclass(frozen=True)
class States:
    phase_bits: int = 0
    attenuation_step_db: float = 0.0
    attenuation_max_db: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Layout:
    failed: Sequence[int] = ()
    frequency_hz: float | None = None
    element: ElementPattern | None = None

    def _tables(self) -> dict[str, Any]:
        own = plain(self)
        kind = {Line: "linear", Grid: "planar", Ring: "circular", Custom: "custom"}[type(self)]
        shared = {key: own.pop(key) for key in ("failed", "element")}
        return {"frequency_hz": own.pop("frequency_hz"), "array": {**shared, kind: own}}


@dataclass(frozen=True)
class Line(Layout):
    elements: int
    spacing_wl: float | None = None
    _: KW_ONLY
    spacing_m: float | None = None


@dataclass(frozen=True)
class Grid(Layout):
    columns: int
    rows: int
    spacing_x_wl: float | None = None
    spacing_y_wl: float | None = None
    _: KW_ONLY
    spacing_x_m: float | None = None
    spacing_y_m: float | None = None
    lattice: Literal["rectangular", "triangular"] = "rectangular"


@dataclass(frozen=True)
class Ring(Layout):
    elements: int
    radius_wl: float | None = None
    _: KW_ONLY
    radius_m: float | None = None


@dataclass(frozen=True)
class Custom(Layout):
    points: Sequence[Mapping[str, float]]

    @classmethod
    def from_positions(
        cls,
        positions: ArrayLike,
        unit: Literal["wl", "m"],
        *,
        frequency_hz: float | None = None,
        failed: Sequence[int] = (),
        element: ElementPattern | None = None,
    ) -> "Custom":
        """From an array with one row of x, y and optionally z per element."""
        table = np.asarray(positions, float)
        if table.ndim != 2 or table.shape[1] not in (2, 3):
            raise InvalidInputError(f"positions has the shape {table.shape}, not (elements, 2 or 3).", "positions")
        keys = [f"{axis}_{unit}" for axis in "xyz"]
        points = [dict(zip(keys, row, strict=False)) for row in table.tolist()]
        return cls(points, frequency_hz=frequency_hz, failed=failed, element=element)

    @classmethod
    def from_file(
        cls,
        path: PathLike,
        *,
        frequency_hz: float | None = None,
        failed: Sequence[int] = (),
        element: ElementPattern | None = None,
        unit: str | None = None,
        decimal: str | None = None,
    ) -> "Custom":
        with translated():
            return cls(
                read_layout(Path(path), unit, decimal, element is not None),
                frequency_hz=frequency_hz,
                failed=failed,
                element=element,
            )


def plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def load(source: SpecLike) -> tuple[dict[str, Any], str]:
    """A file's or a mapping's content, and the name of the file if there was one."""
    with translated():
        if isinstance(source, Mapping):
            return with_files_read(plain(source), Path()), ""
        return read_document(Path(source)), os.fspath(source)


def spec_message(table: Mapping[str, Any], source: str = "") -> spec_pb2.Spec:
    with translated(source=source):
        return fill(spec_pb2.Spec(), table)


def grid_message(theta_deg: ArrayLike, phi_deg: ArrayLike) -> design_pb2.DirectionGrid:
    ranges = []
    for name, angles in (("theta_deg", theta_deg), ("phi_deg", phi_deg)):
        axis = np.atleast_1d(np.asarray(angles, float))
        usable = axis.ndim == 1 and len(axis) and np.isfinite(axis).all()
        if not usable or not np.allclose(axis, np.linspace(axis[0], axis[-1], len(axis)), rtol=0, atol=1e-7):
            raise InvalidInputError(f"{name} should be one finite angle, or evenly spaced ones.", name)
        ranges.append(design_pb2.AngleRange(from_deg=axis[0], to_deg=axis[-1], points=len(axis)))
    return design_pb2.DirectionGrid(theta=ranges[0], phi=ranges[1])
