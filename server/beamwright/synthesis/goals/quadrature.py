"""Directions and shares that average a pattern over its side-lobe region."""

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.geometry import ArrayModel, span_of, unit, vector_of
from beamwright.synthesis.spec import Goal

_NODES, _SHARES = np.polynomial.legendre.leggauss(12)
_LOBES_PER_PANEL = 3


def sidelobe_quadrature(model: ArrayModel, goal: Goal) -> tuple[Floats, Floats]:
    """Even in angle on a cut, and in solid angle on a hemisphere. The shares add up to 1."""
    if goal.main_lobe_half_width_deg is None:
        raise SpecError("goal.main_lobe_half_width_deg", "is missing, and the mean_power objective needs it.")
    x, y, z = vector_of(goal.beam)
    half, span = np.radians(goal.main_lobe_half_width_deg), max(span_of(model.points), 2.0)
    if model.kind == "linear":
        theta = np.arctan2(x, z)
        angles, shares = gauss(span, (-np.pi / 2, theta - half), (theta + half, np.pi / 2))
        directions = unit(np.degrees(angles), 0)
    elif model.kind == "circular":
        angles, shares = gauss(span, (half, 2 * np.pi - half))
        directions = unit(90, np.degrees(angles + np.arctan2(y, x)))
    else:
        directions, shares = _sky(span, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x), half)
    if not len(shares):
        raise SpecError("goal.main_lobe_half_width_deg", "leaves no side lobes to average. Narrow it.")
    return directions, shares / shares.sum()


def gauss(span: float, *intervals: tuple[float, float]) -> tuple[Floats, Floats]:
    """Nodes and shares, fine enough for an array `span` wavelengths long."""
    angles, shares = [np.zeros(0)], [np.zeros(0)]
    for low, high in intervals:
        if high > low + 1e-12:
            edges = np.linspace(low, high, int(np.ceil((high - low) * span / _LOBES_PER_PANEL)) + 1)
            width = edges[1] - edges[0]
            angles.append((edges[:-1, None] + width * (_NODES + 1) / 2).ravel())
            shares.append(np.tile(width * _SHARES / 2, len(edges) - 1))
    return np.concatenate(angles), np.concatenate(shares)


def _sky(span: float, beam_theta: float, beam_phi: float, half: float) -> tuple[Floats, Floats]:
    """Circles of constant theta, each without its arc inside the main lobe."""
    if 100 * span**2 > limits.MAX_PATTERN_POINTS:
        raise SpecError("goal.objective", "is mean_power, which takes arrays up to 140 wavelengths across.")
    breaks = np.minimum([0, abs(beam_theta - half), beam_theta + half, np.pi / 2], np.pi / 2)
    thetas, theta_shares = gauss(span, (0, breaks[1]), (breaks[1], breaks[2]), (breaks[2], breaks[3]))
    directions, shares = [], []
    for theta, share in zip(thetas, theta_shares, strict=True):
        cosine = (np.cos(half) - np.cos(theta) * np.cos(beam_theta)) / max(np.sin(theta) * np.sin(beam_theta), 1e-300)
        arc = np.arccos(np.clip(cosine, -1, 1))
        phis, phi_shares = gauss(max(span * np.sin(theta), 1.0), (arc, 2 * np.pi - arc))
        directions.append(unit(np.degrees(theta), np.degrees(phis + beam_phi)))
        shares.append(share * np.sin(theta) * phi_shares)
    return np.concatenate(directions), np.concatenate(shares)
