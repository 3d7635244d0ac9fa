"""Element patterns: one magnitude that all share, times each element's own complex shape if it has one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.spec import ElementTable, Radiation


class CosineElement:
    """cos^q of theta in front, and nothing behind."""

    differs = False

    def __init__(self, exponent: float) -> None:
        self._exponent = exponent
        self.detail_wl = 2 + np.sqrt(exponent)  # an array this long has detail as fine

    def magnitude(self, directions: Floats) -> Floats:
        return np.maximum(directions[..., 2], 0) ** self._exponent * (directions[..., 2] >= -1e-12)

    def cross_power(self, directions: Floats) -> Floats:
        return np.zeros(directions.shape[:-1])

    def shapes(self, directions: Floats) -> Complexes:
        return np.ones((*directions.shape[:-1], 1), complex)


@dataclass(frozen=True, eq=False)
class TableElement:
    """Magnitudes are interpolated apart from phases: a phase that turns quickly would dent a complex mean."""

    thetas: Floats  # radians, rising
    phis: Floats  # radians, rising through a whole turn
    magnitudes: Floats  # (thetas, phis, tables), the largest mean being 1
    phasors: Complexes
    crosses: Floats  # (thetas, phis, 1): the field in the other polarisation

    @property
    def differs(self) -> bool:
        return self.magnitudes.shape[2] > 1

    @property
    def detail_wl(self) -> float:
        return float(min(1 / np.diff(self.thetas).min(), 30))

    def magnitude(self, directions: Floats) -> Floats:
        return self._at(self._means, directions)[..., 0]

    def cross_power(self, directions: Floats) -> Floats:
        return self._at(self.crosses, directions)[..., 0] ** 2

    def shapes(self, directions: Floats) -> Complexes:
        """(..., tables): each element's field over the shared magnitude."""
        sizes = self._at(self.magnitudes, directions)
        phases = np.exp(1j * np.angle(self._at(self.phasors, directions)))
        return sizes * phases / np.maximum(sizes.mean(axis=-1, keepdims=True), 1e-30)

    @cached_property
    def _means(self) -> Floats:
        return self.magnitudes.mean(axis=2, keepdims=True)

    def _at(self, table: Floats | Complexes, directions: Floats) -> Any:
        x, y, z = np.moveaxis(directions, -1, 0)
        theta, phi = np.arctan2(np.hypot(x, y), z), (np.arctan2(y, x) - self.phis[0]) % (2 * np.pi) + self.phis[0]
        (row, down), (column, across) = _cell(self.thetas, theta), _cell(self.phis, phi)
        upper = table[row, column] * (1 - across) + table[row, column + 1] * across
        lower = table[row + 1, column] * (1 - across) + table[row + 1, column + 1] * across
        return (upper * (1 - down) + lower * down) * (theta <= self.thetas[-1] + 1e-9)[..., None]


def _cell(axis: Floats, values: Floats) -> tuple[Any, Floats]:
    place = np.asarray(np.interp(values, axis, np.arange(len(axis))))
    index = np.minimum(place.astype(int), len(axis) - 2)
    return index, (place - index)[..., None]


Element = CosineElement | TableElement


def build_element(radiation: Radiation | None, slots: int) -> Element | None:
    if radiation is None:
        return None
    if (radiation.cosine_exponent is None) == (radiation.table is None):
        raise SpecError("array.element", "needs exactly one of cosine_exponent and file.")
    return _from_table(radiation.table, slots) if radiation.table else CosineElement(radiation.cosine_exponent or 0.0)


def _from_table(table: ElementTable, slots: int) -> TableElement:
    field, thetas, phis = "array.element.table", np.radians(table.theta_deg), np.radians(table.phi_deg)
    if (np.diff(thetas) <= 0).any() or thetas[0] != 0 or not np.pi / 2 - 1e-9 <= thetas[-1] <= np.pi + 1e-9:
        raise SpecError(f"{field}.theta_deg", "should rise from 0 to between 90 and 180.")
    if (np.diff(phis) <= 0).any() or np.ptp(phis) >= 2 * np.pi:
        raise SpecError(f"{field}.phi_deg", "should rise through less than a whole turn.")
    cells = len(thetas) * len(phis)
    count = len(table.magnitude) / cells
    if count not in (1, slots) or (count > 1 and slots > limits.MAX_CONTINUOUS_ELEMENTS):
        raise SpecError(f"{field}.magnitude", f"holds {count:g} patterns, but the array has {slots} elements.")
    for name, lengths in (("phase_deg", len(table.magnitude)), ("cross_magnitude", cells)):
        if len(getattr(table, name)) not in (0, lengths):
            raise SpecError(f"{field}.{name}", f"should have {lengths} entries, or none.")

    def wrapped(values: list[float]) -> Floats:
        grid = np.reshape(values or np.zeros(cells), (-1, len(thetas), len(phis))).transpose(1, 2, 0)
        return np.ascontiguousarray(np.concatenate([grid, grid[:, :1]], axis=1))

    magnitudes = wrapped(table.magnitude)
    peak = magnitudes.mean(axis=2).max()
    if magnitudes.min() < 0 or not 1e-100 < peak < 1e100:
        raise SpecError(f"{field}.magnitude", "should be 0 or more, and somewhere above 0.")
    phasors = np.exp(1j * np.radians(wrapped(table.phase_deg)))
    return TableElement(
        thetas, np.r_[phis, phis[0] + 2 * np.pi], magnitudes / peak, phasors, wrapped(table.cross_magnitude) / peak
    )
