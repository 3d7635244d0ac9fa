"""A design as pictures need it: measured afresh, with its patterns fetched once."""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamwright.values.design import Design
from beamwright.values.results import Pattern, UvMap

Floats = NDArray[np.float64]
_PER_LOBE = 32  # a sample is then within 0.01 dB of an ordinary lobe's top
_MOST_POINTS = 1_980_001


class Evaluator(Protocol):
    """What pictures need of a client."""

    def evaluate(self, subject: Design) -> Design: ...

    def pattern(self, design: Design, theta_deg: ArrayLike, phi_deg: ArrayLike) -> Pattern: ...

    def uv_map(self, design: Design) -> UvMap: ...


class Subject:
    def __init__(self, client: Evaluator, design: Design, label: str) -> None:
        self._client, self.design, self.label = client, design, label
        self.spec = design.spec
        self.kind = next(kind for kind in ("linear", "planar", "circular", "custom") if kind in self.spec["array"])
        self.is_ring, self.is_cut = self.kind == "circular", self.kind in ("linear", "circular")

    @cached_property
    def measured(self) -> Design:
        """A saved design's figures may have been edited, or its elements."""
        return self._client.evaluate(self.design)

    @cached_property
    def goal(self) -> dict[str, Any]:
        return self.measured.spec["goal"]

    @property
    def beam_deg(self) -> float:
        """Along the cut."""
        return self.goal["beam"]["phi_deg" if self.is_ring else "theta_deg"]

    @property
    def span_wl(self) -> float:
        return float(np.linalg.norm(np.ptp(self.design.positions_wl, axis=0)))

    def cut(self, phi_deg: float) -> tuple[Floats, Floats]:
        """Angles and levels: a ring's azimuths, or else signed thetas in the plane of `phi_deg`."""
        per_degree = max(int(np.ceil(np.radians(_PER_LOBE * self.span_wl))), 10)
        first, last = (0, 360) if self.is_ring else (-90, 90)
        angles = np.linspace(first, last, min((last - first) * per_degree + 1, _MOST_POINTS))
        if self.is_ring:
            return angles, self._client.pattern(self.design, 90, angles).level_db
        return angles, self._client.pattern(self.design, angles, phi_deg).level_db

    @cached_property
    def uv_map(self) -> UvMap:
        return self._client.uv_map(self.design)

    @cached_property
    def floor_db(self) -> float:
        """Low enough to show the side lobes' shape, and every ceiling down to -140 dB."""
        ceilings = [null["depth_db"] for null in self.goal["nulls"]]
        ceilings += [mask.get(key, 0) for mask in self.goal["masks"] for key in ("max_db", "end_max_db")]
        level = self.measured.metrics.peak_sidelobe_db
        lowest = min([level - 20 if level > -300 else -40, *(ceiling - 8 for ceiling in ceilings), -30])
        return max(10 * float(np.floor(lowest / 10)), -150)

    @property
    def sidelobe_scope(self) -> str:
        """Where the reported side lobe may lie, other than in the nominal pattern."""
        ranges = ["band"] * bool(self.goal.get("bandwidth_hz")) + ["scan"] * bool(self.goal.get("scan_deg"))
        return f" (worst in {' and '.join(ranges)})" if ranges else ""
