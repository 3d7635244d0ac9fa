"""Earth-centred positions as local east, north and up."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from beamwright.files.notes import note

_RADII_M = (6.3e6, 6.4e6)
_FLATTENING = 1 / 298.257223563  # of WGS 84


def is_earth_centred(positions_m: NDArray[np.float64]) -> bool:
    radii = np.linalg.norm(positions_m.clip(-1e9, 1e9), axis=1)
    return bool(_RADII_M[0] < radii.min() and radii.max() < _RADII_M[1])


def east_north_up(path: Path, positions_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """About their centre. Up is the ellipsoid's normal, whose latitude has tan = z / ((1 - f)^2 hypot(x, y))."""
    x, y, z = centre = positions_m.mean(axis=0)
    longitude = np.arctan2(y, x)
    latitude = np.arctan2(z, (1 - _FLATTENING) ** 2 * np.hypot(x, y))
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    note(
        path,
        "Earth-centred metres became east, north and up about their centre, "
        f"at latitude {np.degrees(latitude):.4f} and longitude {np.degrees(longitude):.4f}",
    )
    return ((positions_m - centre) @ np.array([east, np.cross(up, east), up]).T).round(9) + 0.0
