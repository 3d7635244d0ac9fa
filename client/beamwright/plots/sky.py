"""Directions, and the outlines that a goal draws among them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.path import Path as Outline
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

Floats = NDArray[np.float64]
ZENITH = {"theta_deg": 0, "phi_deg": 0}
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


def main_lobe_radius(goal: Mapping[str, Any], directions: Floats, sector_angles: Floats | None = None) -> Floats | None:
    """0 at the beam and 1 on the main lobe's rim, or None with none. `sector_angles` replace theta on a cut."""
    if goal["coverage"]:
        distances = [coverage_distances_deg(part, sector_angles, directions) for part in goal["coverage"]]
        return np.min(distances, axis=0) / goal["main_lobe_half_width_deg"]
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


def coverage_distances_deg(part: Mapping[str, Any], sector_angles: Floats | None, directions: Floats) -> Floats:
    """How far outside it each direction is; 0 or less inside."""
    if "from_deg" in part:
        first = part["from_deg"]
        last = part["to_deg"] + 360 * (part["to_deg"] <= first)
        angles = angles_from(ZENITH, directions) if sector_angles is None else sector_angles
        return abs((angles - (first + last) / 2 + 180) % 360 - 180) - (last - first) / 2
    if not part["corners"]:
        return angles_from(centre_of(part, sector_angles is not None), directions) - part.get("width_deg", 0) / 2
    rim = polygon(part)
    flat = np.nan_to_num(directions).reshape(-1, 3)
    inside = Outline(rim[:, :2]).contains_points(flat[:, :2]) & (flat[:, 2] >= 0)
    chords = KDTree(rim).query(flat)[0] * ~inside
    return np.degrees(2 * np.arcsin(chords / 2)).reshape(directions.shape[:-1]) + 0 * directions[..., 2]


def centre_of(part: Mapping[str, Any], on_cut: bool) -> dict[str, float]:
    """Of a point or a disc. On a cut, one with only a phi is a ring's."""
    return {
        "theta_deg": part.get("theta_deg", 90 if on_cut and "phi_deg" in part else 0),
        "phi_deg": part.get("phi_deg", 0),
    }


def polygon(part: Mapping[str, Any]) -> Floats:
    """Directions around its rim."""
    corners = np.array([vector_of({"theta_deg": 0, **corner})[:2] for corner in part["corners"]])
    sines = np.concatenate(np.linspace(corners, np.roll(corners, -1, axis=0), 60, axis=1))
    return np.c_[sines, np.sqrt(np.maximum(1 - (sines**2).sum(axis=1), 0))]


def wanted_db(part: Mapping[str, Any], angles: Floats) -> Floats:
    """A coverage's shape, at angles as its sector counts them."""
    level = part["level_db"]
    if "from_deg" not in part:
        return np.full(angles.shape, level)
    first = part["from_deg"]
    last = part["to_deg"] + 360 * (part["to_deg"] <= first)
    places = ((angles - (first + last) / 2 + 180) % 360 - 180 + (first + last) / 2).clip(first, last)
    if part.get("law"):
        return level + 20 * np.log10(np.sin(np.radians(min(abs(first), abs(last)))) / abs(np.sin(np.radians(places))))
    return np.asarray(np.interp(places, (first, last), (level, part.get("end_level_db", level))))


def _tangents(direction: Mapping[str, float]) -> tuple[Floats, Floats]:
    return unit(direction["theta_deg"] + 90, direction["phi_deg"]), unit(90, direction["phi_deg"] + 90)
