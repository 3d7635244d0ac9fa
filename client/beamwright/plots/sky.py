"""Directions, and the outlines that a goal draws among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
_TURNS = np.linspace(0, 2 * np.pi, 721)[:, None]


def unit(theta_deg: ArrayLike, phi_deg: ArrayLike) -> Floats:
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def vector_of(direction: Mapping[str, float]) -> Floats:
    return unit(direction["theta_deg"], direction["phi_deg"])


def angles_from(centre: Mapping[str, float], directions: Floats) -> Floats:
    """In degrees, along great circles."""
    return np.degrees(np.arccos(np.clip(directions @ vector_of(centre), -1, 1)))


def cone(centre: Mapping[str, float], radius_deg: float) -> Floats:
    """Directions around its rim."""
    radius = np.radians(radius_deg)
    along, across = _tangents(centre)
    return np.cos(radius) * vector_of(centre) + np.sin(radius) * (np.cos(_TURNS) * along + np.sin(_TURNS) * across)


def main_lobe_radius(goal: Mapping[str, Any], directions: Floats) -> Floats | None:
    """0 at the beam and 1 on the main lobe's rim. None if the goal gives no main lobe."""
    beam = goal["beam"]
    radii = []
    if half := goal.get("main_lobe_half_width_deg"):
        along, across = _tangents(beam)
        bearings = np.arctan2(directions @ across, directions @ along)
        cross_half = goal.get("main_lobe_cross_half_width_deg", half)
        radii.append(angles_from(beam, directions) * np.hypot(np.cos(bearings) / half, np.sin(bearings) / cross_half))
    if axes := goal["main_lobe_ellipse"]:
        offsets = directions - vector_of(beam)
        scaled = [offsets @ vector_of({"theta_deg": 90, **axis}) / axis["half_width"] for axis in axes]
        radii.append(np.linalg.norm(scaled, axis=0))
    return np.max(radii, axis=0) if radii else None


def _tangents(direction: Mapping[str, float]) -> tuple[Floats, Floats]:
    return unit(direction["theta_deg"] + 90, direction["phi_deg"]), unit(90, direction["phi_deg"] + 90)
