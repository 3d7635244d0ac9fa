"""Directions and shares that average a pattern over its side lobes.

The integral runs along great circles from the beam, by Gauss's rule on each stretch that is side lobes, and around the
beam by the midpoint rule. It is even in angle on a cut, and otherwise in solid angle.
"""

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.target import Target
from beamwright.synthesis.model.directions import along_great_circle
from beamwright.synthesis.numerics.gauss import gauss

_BEARINGS_PER_WL = 8
_FEWEST_BEARINGS = 96
_PROBES = 720  # along each circle, to find its stretches
_BISECTIONS = 36


def sidelobe_quadrature(target: Target) -> tuple[Floats, Floats]:
    """The shares add up to 1."""
    if target.main_lobe is None:
        raise SpecError("goal.main_lobe_half_width_deg", "is missing, and the mean_power objective needs it.")
    span = max(target.model.span, 2.0)
    ways = _ways(target, span)
    directions = []
    shares = []
    for way, stretches in zip(ways, _stretches(target, ways), strict=True):
        angles, weights = gauss(span, *stretches)
        directions.append(along_great_circle(target.beam, way, angles))
        shares.append(weights if target.region.is_cut else weights * np.sin(angles))
    total = sum(each.sum() for each in shares)
    if total < 1e-9:
        raise SpecError("goal.main_lobe_half_width_deg", "leaves no side lobes to average. Narrow it.")
    return np.concatenate(directions), np.concatenate(shares) / total


def _ways(target: Target, span: float) -> Floats:
    ways = target.region.tangents(target.beam)
    if target.region.is_cut:
        return np.r_[ways, -ways]
    if 100 * span**2 > limits.MAX_PATTERN_POINTS:
        raise SpecError("goal.objective", "is mean_power, which takes arrays up to 140 wavelengths across.")
    # A multiple of 4 puts the horizon between two bearings, when the beam lies on it.
    count = 4 * int(max(_BEARINGS_PER_WL * span, _FEWEST_BEARINGS) / 4 + 1)
    return along_great_circle(ways[0], ways[1], (np.arange(count) + 0.5) * 2 * np.pi / count)


def _stretches(target: Target, ways: Floats) -> list[list[tuple[float, float]]]:
    """For each way from the beam, the intervals of angle that are side lobes."""

    def counts(way: Floats, angles: Floats) -> Flags:
        return target.is_sidelobe(along_great_circle(target.beam, way, angles), target.beam)

    probes = np.linspace(0, np.pi - 1e-9, _PROBES + 1)
    found = counts(ways[:, None], probes)
    way, place = np.nonzero(found[:, 1:] != found[:, :-1])
    low = probes[place]
    high = probes[place + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        unchanged = counts(ways[way], middle) == found[way, place]
        low = np.where(unchanged, middle, low)
        high = np.where(unchanged, high, middle)
    borders = ([*high[way == index].tolist(), np.pi] for index in range(len(ways)))
    return [list(zip(each[::2], each[1::2], strict=False)) for each in borders]
