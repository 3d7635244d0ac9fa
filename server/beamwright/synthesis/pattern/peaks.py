"""Finds a pattern's maxima on a chart: sample, then climb from every sample that could win."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from beamwright.synthesis.arrays import Flags, Floats
from beamwright.synthesis.pattern.charts import Chart

Allowed = Callable[[Floats], Flags]

# At four samples a lobe, the nearest sample is at most 1.4 dB under an ordinary peak.
_FIRST_MARGIN_DB = 4.0
_SAMPLES = {1: 2048, 2: 30_000}
_PER_LOBE = {1: 16, 2: 4}
_HALVINGS = 14
_RIVAL_HALVINGS = 7
_FORBIDDEN = -1.0


class Source(Protocol):
    def power_many(self, directions: Floats) -> Floats: ...


def anywhere(directions: Floats) -> Flags:
    return np.ones(directions.shape[:-1], bool)


@dataclass(frozen=True)
class Peaks:
    directions: Floats
    powers: Floats

    def __add__(self, other: "Peaks") -> "Peaks":
        return Peaks(np.r_[self.directions, other.directions], np.r_[self.powers, other.powers])

    def __getitem__(self, chosen: Flags) -> "Peaks":
        return Peaks(self.directions[chosen], self.powers[chosen])

    @property
    def top(self) -> float:
        return float(self.powers.max(initial=0.0))


NO_PEAKS = Peaks(np.zeros((0, 3)), np.zeros(0))


class Survey:
    """One sampling of a chart, which any number of regions can then share."""

    def __init__(self, radiator: Source, chart: Chart, thrift: float = 1.0) -> None:
        self._radiator, self._chart = radiator, chart
        affordable = (thrift * _SAMPLES[chart.dimensions] / chart.lobe_count) ** (1 / chart.dimensions)
        grid, self._step = chart.grid(max(affordable, _PER_LOBE[chart.dimensions]))
        self._visible = chart.visible(grid)
        self._coordinates = grid[self._visible]
        self._directions = chart.directions(self._coordinates)
        self._powers = radiator.power_many(self._directions)

    def peaks(self, allowed: Allowed, also_above: float = np.inf) -> Peaks:
        """The highest point of a region, and its other local maxima with more power than `also_above`."""
        powers = np.full(self._visible.shape, _FORBIDDEN)
        powers[self._visible] = np.where(allowed(self._directions), self._powers, _FORBIDDEN)
        floor = min(max(powers.max(), 0.0), also_above) * 10 ** (-_FIRST_MARGIN_DB / 10)
        starts = (_local_maxima(powers, self._chart.periodic) & (powers >= floor))[self._visible]
        if not starts.any():
            return NO_PEAKS
        return climb(self._radiator, self._chart, self._coordinates[starts], self._step / 2, allowed, also_above)


def _stencil(dimensions: int) -> Floats:
    return np.array([move for move in product((-1, 0, 1), repeat=dimensions) if any(move)])


def _local_maxima(powers: Floats, periodic: bool) -> Flags:
    padded = np.pad(powers, 1, "wrap") if periodic else np.pad(powers, 1, constant_values=_FORBIDDEN)
    found = np.ones(powers.shape, bool)
    for move in _stencil(powers.ndim).astype(int):
        shifted = tuple(slice(1 + by, 1 + by + size) for by, size in zip(move, powers.shape, strict=True))
        found &= powers >= padded[shifted]
    return found


def climb(
    radiator: Source,
    chart: Chart,
    starts: Floats,
    step: Floats,
    allowed: Allowed = anywhere,
    also_above: float = np.inf,
) -> Peaks:
    """Pattern search from every start at once, dropping those that can no longer matter."""
    moves = _stencil(chart.dimensions) * step
    here = starts.copy()
    powers = radiator.power_many(chart.directions(here))
    halvings = np.zeros(len(here))
    for _ in range(200):
        # A lobe is parabolic on top, so what is left to gain falls fourfold with each halving.
        margins = 10 ** (-_FIRST_MARGIN_DB * 0.4**halvings / 10)
        keep = powers >= min(powers.max(), also_above) * margins
        here, powers, halvings = here[keep], powers[keep], halvings[keep]
        crowded = len(here) > 256
        moving = np.flatnonzero(halvings < (_RIVAL_HALVINGS if crowded else _HALVINGS))
        if not len(moving):
            break
        trials = here[moving, None] + moves * 0.5 ** halvings[moving, None, None]
        directions = chart.directions(trials)
        found = np.where(chart.visible(trials) & allowed(directions), radiator.power_many(directions), _FORBIDDEN)
        better = found.max(axis=1) > powers[moving] * (1 + (1e-6 if crowded else 1e-12))
        here[moving[better]] = trials[better, found[better].argmax(axis=1)]
        powers[moving[better]] = found[better].max(axis=1)
        halvings[moving[~better]] += 1
    return Peaks(chart.directions(here), powers)
