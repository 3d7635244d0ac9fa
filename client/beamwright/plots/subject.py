"""A design as pictures need it: measured afresh, with its patterns fetched once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from beamwright.plots.sky import Floats, unit
from beamwright.values.design import Design
from beamwright.values.measurement import Measurement, Verdict
from beamwright.values.results import Pattern, UvMap

_PER_LOBE = 32  # a sample is then within 0.01 dB of an ordinary lobe's top
_MOST_POINTS = 1_980_001
_SPHERE_THETAS = (361, 721)
_KINDS = ("linear", "planar", "circular", "cylindrical", "sunflower", "custom")


class Evaluator(Protocol):
    """What pictures need of a client."""

    def evaluate(self, subject: Design) -> Design: ...

    def pattern(self, design: Design, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Pattern: ...

    def uv_map(self, design: Design) -> UvMap: ...

    def evaluate_readings(self, design: Design, measured: Measurement) -> Verdict: ...


@dataclass(frozen=True)
class Cut:
    """A circle of directions: in azimuth at one theta, or in signed theta at one phi."""

    in_azimuth: bool
    fixed_deg: float
    ends: tuple[int, int]

    def thetas_and_phis(self, angles: Floats) -> tuple[ArrayLike, ArrayLike]:
        return (self.fixed_deg, angles) if self.in_azimuth else (angles, self.fixed_deg)

    def directions(self, angles: Floats) -> Floats:
        return unit(*self.thetas_and_phis(angles))


class Subject:
    def __init__(self, client: Evaluator, design: Design, label: str) -> None:
        self._client = client
        self.design = design
        self.label = label
        self.spec = design.spec
        self.kind = next(kind for kind in _KINDS if kind in self.spec["array"])
        self.is_row = self.kind in ("linear", "circular")  # so its elements have one order

    @cached_property
    def measured(self) -> Design:
        """A saved design's figures may have been edited, or its elements."""
        return self._client.evaluate(self.design)

    @cached_property
    def goal(self) -> dict[str, Any]:
        return self.measured.spec["goal"]

    @property
    def is_cut(self) -> bool:
        return self.goal["region"] == "cut"

    @property
    def is_ring(self) -> bool:
        return self.kind == "circular" and self.goal["beam"]["theta_deg"] == 90

    @property
    def is_pencil(self) -> bool:
        return not self.goal["coverage"] and self.goal.get("pattern", "sum") == "sum"

    def cut(self, is_polar: bool) -> Cut:
        """Through the beam. A cylinder's polar picture is in azimuth, as a ring's always is."""
        beam = self.goal["beam"]
        if self.is_ring or (is_polar and self.kind == "cylindrical"):
            return Cut(True, beam["theta_deg"], (0, 360))
        x, y, z = (self.design.positions_wl[-1] - self.design.positions_wl[0]).tolist()
        is_line = self.is_cut and self.kind == "custom" and self.design.metrics.cross_half_power_width_deg is None
        phi_deg = np.degrees(np.arctan2(y, x)) % 180 if is_line and beam["theta_deg"] == 0 else beam["phi_deg"]
        if not (self.is_pencil or self.kind == "linear"):
            phi_deg = round(self.measured.metrics.peak.phi_deg, 1)
        goes_below = self.goal["region"] == "sphere" or abs(beam["theta_deg"]) > 90 or (self.is_cut and abs(z) > 1e-6)
        return Cut(False, float(phi_deg), (-180, 180) if goes_below else (-90, 90))

    @property
    def span_wl(self) -> float:
        return float(np.linalg.norm(np.ptp(self.design.positions_wl, axis=0)))

    def levels_along(self, cut: Cut) -> tuple[Floats, Floats]:
        """Angles and levels."""
        per_degree = max(int(np.ceil(np.radians(_PER_LOBE * self.span_wl))), 10)
        first, last = cut.ends
        angles = np.linspace(first, last, min((last - first) * per_degree + 1, _MOST_POINTS))
        return angles, self._client.pattern(self.design, *cut.thetas_and_phis(angles)).level_db

    @cached_property
    def sphere(self) -> Pattern:
        thetas = int(np.clip(8 * np.pi * self.span_wl, *_SPHERE_THETAS))
        return self._client.pattern(self.design, np.linspace(0, 180, thetas), np.linspace(-180, 180, 2 * thetas - 1))

    @cached_property
    def uv_map(self) -> UvMap:
        return self._client.uv_map(self.design)

    @cached_property
    def floor_db(self) -> float:
        """Low enough to show the side lobes' shape, and every ceiling down to -140 dB."""
        ceilings = [null["depth_db"] for null in self.goal["nulls"]]
        ceilings += [mask.get(key, 0) for mask in self.goal["masks"] for key in ("max_db", "end_max_db")]
        ceilings += [part["level_db"] - self.goal["ripple_db"] for part in self.goal["coverage"]]
        level = self.measured.metrics.peak_sidelobe_db
        lowest = min([level - 20 if level > -300 else -40, *(ceiling - 8 for ceiling in ceilings), -30])
        return max(10 * float(np.floor(lowest / 10)), -150)

    @property
    def sidelobe_scope(self) -> str:
        """Where the reported side lobe may lie, other than in the nominal pattern."""
        ranges = ["band"] * bool(self.goal.get("bandwidth_hz")) + ["scan"] * bool(self.goal.get("scan_deg"))
        return f" (worst in {' and '.join(ranges)})" if ranges else ""
