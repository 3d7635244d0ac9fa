"""Grating lobes that no weights can lower.

If g . (r_m - r_n) is a whole number for every pair of elements, the array factor repeats at the offset g whatever the
weights are. The level there is the element pattern's, which is a bound by itself. Such offsets lie on the reciprocal
lattice of any two differences of position. Mailloux, "Phased Array Antenna Handbook", section 2.1.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.goals.main_lobe import MainLobe
from beamwright.synthesis.goals.region import Region
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.directions import ZENITH, along_great_circle, dot, normalised
from beamwright.synthesis.model.geometry import is_flat

_FARTHEST_OFFSET = 2.6  # across the sky, at the top of the widest band
_MOST_ORDERS = 12
_STRONG = 0.3  # as a field: weaker ones compete with the other side lobes


@dataclass(frozen=True, eq=False)
class GratingLobes:
    offsets: Floats  # (lobes, 3)
    ellipse: Floats  # their outline, as the main lobe's
    strongest: Floats  # a direction
    level: float  # its field, relative to the beam's
    what: str = "grating lobe"
    remedy: str = "closer elements or less steering"

    def covers(self, offsets: Floats) -> Flags:
        scaled = offsets @ self.ellipse.T
        found = np.zeros(offsets.shape[:-1], bool)
        for centre in self.offsets @ self.ellipse.T:
            found |= ((scaled - centre) ** 2).sum(axis=-1) < 1
        return found


def find_gratings(model: ArrayModel, lobe: MainLobe, beams: list[Floats]) -> GratingLobes | None:
    """None unless one is strong, and among the side lobes for one of the beams."""
    if model.elements_differ or model.kind == "circular" or model.shape.rank not in (1, 2):
        return None
    axes = model.shape.axes[: model.shape.rank]
    return _strong_ones(model, lobe, beams, axes, repeats(model.points @ axes.T) @ axes)


def find_mirror_lobe(model: ArrayModel, lobe: MainLobe) -> GratingLobes | None:
    """Real weights under a plane wave make a pattern that is symmetric about the specular direction."""
    feed = model.network.illumination if model.network else None
    is_plane_wave = feed is None or feed.source is not None
    if not is_plane_wave or model.scattering or (model.element and model.element.differ) or not is_flat(model.points):
        return None
    axes = np.eye(3)[:2] if not model.is_line else model.shape.axes[:1]
    source = np.zeros(3) if feed is None or feed.source is None else feed.source
    found = _strong_ones(model, lobe, [lobe.beam], axes, -2 * ((lobe.beam + source) @ axes.T @ axes)[None])
    return found and replace(found, what="mirror lobe", remedy="a horn near the surface, or more than two phases")


def _strong_ones(
    model: ArrayModel, lobe: MainLobe, beams: list[Floats], axes: Floats, offsets: Floats
) -> GratingLobes | None:
    best = (0.0, ZENITH)
    for beam in beams if len(offsets) else []:
        directions = _lifted(beam @ axes.T @ axes + offsets, axes, lobe.region, beam)
        directions = directions[lobe.region.contains(directions) & lobe.outside(directions, beam)]
        levels = model.element_gain(directions) / max(float(model.element_gain(beam)), 1e-9)
        if len(levels) and levels.max() > best[0]:
            best = (float(levels.max()), directions[levels.argmax()])
    if best[0] < _STRONG:
        return None
    return GratingLobes(offsets, _outline(lobe, axes), best[1], best[0])


def repeats(points: Floats) -> Floats:
    """Every offset at which the array factor repeats, in the coordinates of the points' line or plane."""
    differences = points[1:] - points[0]
    lengths = np.linalg.norm(differences, axis=1)
    if not (lengths > 1e-6).any():
        return np.zeros((0, points.shape[1]))
    basis = [differences[np.where(lengths > 1e-6, lengths, np.inf).argmin()]]
    if points.shape[1] == 2:
        aside = abs(differences @ [basis[0][1], -basis[0][0]]) > 1e-4 * np.linalg.norm(basis[0])
        basis.append(differences[np.where(aside, lengths, np.inf).argmin()])
    orders = np.minimum(_FARTHEST_OFFSET * np.linalg.norm(basis, axis=1), _MOST_ORDERS).astype(int)
    whole = np.array([each for each in product(*(range(-order, order + 1) for order in orders)) if any(each)])
    offsets = whole.reshape(-1, len(basis)) @ np.linalg.pinv(np.array(basis)).T
    offsets = offsets[np.linalg.norm(offsets, axis=1) <= _FARTHEST_OFFSET]
    for sample in (differences[:16], differences):  # most candidates fail on a few elements
        turns = offsets @ sample.T
        offsets = offsets[abs(turns - np.rint(turns)).max(axis=1, initial=0) < 1e-7]
    return offsets


def _lifted(projections: Floats, axes: Floats, region: Region, beam: Floats) -> Floats:
    """Those that are in the sky, as directions on the beam's side of the array and in the region's plane."""
    normal = normalised(beam - beam @ axes.T @ axes)
    if normal @ normal < 0.5:
        normal = normalised(region.frame[2] - region.frame[2] @ axes.T @ axes)
    heights = 1 - dot(projections, projections)
    directions = (projections + np.sqrt(np.maximum(heights, 0))[:, None] * normal)[heights >= -1e-12]
    directions = directions[abs(dot(directions, directions) - 1) < 1e-9]
    return directions[abs(directions @ region.frame[1]) < 1e-9] if region.is_cut else directions


def _outline(lobe: MainLobe, axes: Floats) -> Floats:
    if lobe.ellipse is not None:
        return lobe.ellipse
    ways = lobe.region.tangents(lobe.beam)
    ways = np.r_[ways, -ways]
    rim = along_great_circle(lobe.beam, ways, lobe.reach(lobe.beam, ways))
    return axes / np.linalg.norm((rim - lobe.beam) @ axes.T, axis=1).max()
