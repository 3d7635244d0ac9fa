"""The frequencies and steered beams over which a goal must hold."""

from collections.abc import Callable

import numpy as np

from beamwright.synthesis._typing import Floats
from beamwright.synthesis.goals.charts import tangents
from beamwright.synthesis.model.geometry import ArrayModel, span_of, vector_of
from beamwright.synthesis.spec import Goal


def half_band(model: ArrayModel, goal: Goal) -> float:
    """As a share of the nominal frequency."""
    return goal.bandwidth_hz / (2 * model.frequency_hz) if goal.bandwidth_hz and model.frequency_hz else 0.0


def edge_scales(model: ArrayModel, goal: Goal) -> list[float]:
    """The band's edges and middle. The middle can be the worst, if the beam leans toward an edge."""
    half = half_band(model, goal)
    return [1 - half, 1.0, 1 + half] if half else [1.0]


def band_scales(model: ArrayModel, goal: Goal, per_lobe: float) -> Floats:
    """Enough frequencies to follow the lobes as they move through a narrow zone."""
    half = half_band(model, goal)
    steps = int(np.ceil(max(per_lobe * half * span_of(model.points), 3))) if half else 0
    return np.linspace(1 - half, 1 + half, 2 * steps + 1)


def scan_path(model: ArrayModel, goal: Goal) -> Callable[[float], Floats]:
    """Steered beams for -1 to 1: across the range on a cut, and around its rim on a hemisphere."""
    beam, reach = vector_of(goal.beam), np.radians(goal.scan_deg or 0)
    along, across = tangents(beam)

    def on_cut(place: float) -> Floats:
        way = across if model.kind == "circular" else along
        return np.cos(place * reach) * beam + np.sin(place * reach) * way

    def on_rim(place: float) -> Floats:
        return np.cos(reach) * beam + np.sin(reach) * (np.cos(np.pi * place) * along + np.sin(np.pi * place) * across)

    return on_cut if model.is_cut else on_rim


def scan_places(model: ArrayModel, goal: Goal) -> Floats:
    """Steering only shifts a line's array factor, so with isotropic elements its two extremes show every lobe."""
    if not goal.scan_deg:
        return np.zeros(0)
    if model.kind == "linear":
        return np.linspace(-1, 1, 9 if model.element else 2)
    steps = np.radians(goal.scan_deg) * span_of(model.points) * 4
    return np.linspace(-1, 1, int(np.clip(steps, 9, 65)) if model.is_cut else 17)
