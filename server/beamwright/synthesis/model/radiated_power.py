"""The mean of a pattern's power over the sphere: a rule of quadrature, and the same as a matrix in the weights."""

from collections.abc import Iterator

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.directions import ZENITH
from beamwright.synthesis.model.elements import Elements
from beamwright.synthesis.model.geometry import centre_of
from beamwright.synthesis.numerics.gauss import gauss

_TURNED_DETAIL_WL = 24.0  # a turned pattern's edge crosses the panels, so they must be fine
_OWN_DETAIL_WL = 12.0  # the corners of many elements' tables average out
_NODES_AT_ONCE = 1 << 20


def sphere_rule(
    points: Floats, element: Elements | None, detail_wl: float, at_once: int = _NODES_AT_ONCE
) -> Iterator[tuple[Floats, Floats]]:
    """Directions, and shares that add up to 1.

    It is Gauss's rule on circles around the x axis, front and back apart, since a pattern may jump between.
    """
    if element and element.frames is not None:
        detail_wl = max(detail_wl, _TURNED_DETAIL_WL)
    elif element and element.differ:
        detail_wl = min(detail_wl, _OWN_DETAIL_WL)
    along = np.ptp(points[:, 0])
    around = np.linalg.norm(np.ptp(points[:, 1:], axis=0))
    tilts, tilt_shares = gauss(np.hypot(along, around) + detail_wl, (0, np.pi))
    turns, turn_shares = gauss(float(around) + detail_wl, (0, np.pi), (np.pi, 2 * np.pi))
    for chosen in np.array_split(np.arange(len(tilts)), min(1 + len(tilts) * len(turns) // at_once, len(tilts))):
        cos = np.cos(tilts[chosen])[:, None]
        sin = np.sin(tilts[chosen])[:, None]
        directions = np.stack(np.broadcast_arrays(cos, sin * np.cos(turns), sin * np.sin(turns)), -1)
        yield directions.reshape(-1, 3), (sin * tilt_shares[chosen, None] * turn_shares).ravel() / (4 * np.pi)


def mean_power_matrix(model: ArrayModel) -> Complexes:
    """B, for which w* B w is the mean power in both polarisations."""
    if model.network:
        radiated = model.network.coupled(
            np.diag(model.network.to_ports(np.ones(1), ZENITH[None])[0]), np.ones(len(model)), True
        )
        return radiated.conj() @ mean_power_matrix(model.bare()) @ radiated.T
    points = model.points - centre_of(model.points)
    element = model.element
    if element is None:
        return np.sinc(2 * np.linalg.norm(points[:, None] - points, axis=2)) + 0j
    matrix = np.zeros((len(points), len(points)), complex)
    for directions, shares in sphere_rule(points, element, element.pattern.detail_wl, _NODES_AT_ONCE // len(points)):
        paths = np.sqrt(shares)[:, None] * np.exp(2j * np.pi * directions @ points.T)
        for fields in [element.fields(directions), *([element.cross_fields(directions)] if element.has_cross else [])]:
            rows = paths * fields[:, element.column_of % fields.shape[1]]
            matrix += rows.conj().T @ rows
    return matrix
