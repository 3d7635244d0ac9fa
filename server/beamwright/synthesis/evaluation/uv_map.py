"""Levels over the upper hemisphere, on a square grid of u and v."""

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.evaluation.pattern import levels_db
from beamwright.synthesis.goals.charts import SineChart
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.far_field import FarField


def uv_levels_db(model: ArrayModel, weights: Complexes, beam: Floats, points: int) -> Floats:
    """(v, u), with NaN beyond the horizon."""
    axis = np.linspace(-1, 1, points)
    chart = SineChart(np.ones(2))
    grid = np.stack(np.meshgrid(axis, axis), -1)
    visible = chart.visible(grid)
    levels = np.full((points, points), np.nan)
    if visible.any():
        levels[visible] = levels_db(FarField(model, weights), chart.directions(grid[visible]), beam)
    return levels
