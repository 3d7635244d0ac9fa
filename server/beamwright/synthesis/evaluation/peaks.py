"""Finds a pattern's maxima on a chart: sample, then climb from every sample that could win."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Protocol

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.goals.charts import AngularCoordinates

Allowed = Callable[[Floats], Flags]

# At four samples a lobe, the nearest sample is at most 1.4 dB under an ordinary peak.
_FIRST_MARGIN_DB = 4.0
_SAMPLES = {1: 2048, 2: 30_000}
_PER_LOBE = {1: 16, 2: 4}
_HALVINGS = 14
_RIVAL_HALVINGS = 7
_FINE_REACH = {1: 8, 2: 4}
_FEW_CLIMBERS = 16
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

    def __init__(self, far_field: Source, chart: AngularCoordinates, thrift: float = 1.0) -> None:
        self._far_field, self._chart = far_field, chart
        affordable = (thrift * _SAMPLES[chart.dimensions] / chart.lobe_count) ** (1 / chart.dimensions)
        grid, self._step = chart.grid(max(affordable, _PER_LOBE[chart.dimensions]))
        self._grid, self._visible = grid, chart.visible(grid)
        self._directions = chart.directions(np.compress(self._visible.ravel(), grid.reshape(-1, chart.dimensions), 0))
        self._powers = far_field.power_many(self._directions)

    def peaks(self, allowed: Allowed, also_above: float = np.inf, least: float = 0.0) -> Peaks:
        """The highest point of a region, and its other local maxima with more power than `also_above`.

        Those that cannot reach `least` may be left out.
        """
        powers = np.where(allowed(self._directions), self._powers, _FORBIDDEN)
        starts = self._maxima(powers, max(min(powers.max(), also_above), min(least, also_above)))
        if not len(starts):
            return NO_PEAKS
        return climb(self._far_field, self._chart, starts, self._step / 2, allowed, also_above)

    def contenders(self, power: float) -> Floats:
        """The direction of each sampled maximum whose lobe could reach `power`."""
        return self._chart.directions(self._maxima(self._powers, power))

    def _maxima(self, values: Floats, power: float) -> Floats:
        powers = np.full(self._visible.shape, _FORBIDDEN)
        powers[self._visible] = values
        padded = np.full(np.add(powers.shape, 2), _FORBIDDEN)
        padded[(slice(1, -1),) * powers.ndim] = powers
        if self._chart.periodic:
            padded[0], padded[-1] = powers[-1], powers[0]
        flat, strides = padded.ravel(), np.array(padded.strides) // padded.itemsize
        found = np.flatnonzero(powers >= max(power, 0.0) * 10 ** (-_FIRST_MARGIN_DB / 10))
        places = (np.column_stack(np.unravel_index(found, powers.shape)) + 1) @ strides
        around = flat[(_stencil(powers.ndim, 1)[0].astype(int) @ strides)[:, None] + places]
        return self._grid.reshape(-1, powers.ndim)[found[flat[places] >= around.max(axis=0)]]


@cache
def _stencil(dimensions: int, reach: int) -> tuple[Floats, Flags]:
    """Moves from -1 to 1 on each axis, `reach` to a side, and which of them are on the border."""
    moves = np.array([move for move in product(range(-reach, reach + 1), repeat=dimensions) if any(move)])
    return moves / reach, abs(moves).max(axis=1) == reach


def climb(
    far_field: Source,
    chart: AngularCoordinates,
    starts: Floats,
    step: Floats,
    allowed: Allowed = anywhere,
    also_above: float = np.inf,
) -> Peaks:
    """Pattern search from every start at once, dropping those that can no longer matter."""
    here = starts.copy()
    powers = far_field.power_many(chart.directions(here))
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
        # With few climbers a round's cost is mostly fixed, so each takes a finer stencil and fewer rounds.
        reach = _FINE_REACH[chart.dimensions] if len(moving) <= _FEW_CLIMBERS else 1
        moves, on_border = _stencil(chart.dimensions, reach)
        trials = here[moving, None] + moves * step * 0.5 ** halvings[moving, None, None]
        directions = chart.directions(trials)
        found = np.where(chart.visible(trials) & allowed(directions), far_field.power_many(directions), _FORBIDDEN)
        best, tops = found.argmax(axis=1), found.max(axis=1)
        better = tops > powers[moving] * (1 + (1e-6 if crowded else 1e-12))
        here[moving[better]], powers[moving[better]] = trials[better, best[better]], tops[better]
        halvings[moving[~(better & on_border[best])]] += reach.bit_length()
    return Peaks(chart.directions(here), powers)
