"""Gauss-Legendre quadrature in panels, for a function with some number of lobes to the radian."""

import numpy as np

from beamwright.synthesis._typing import Floats

_NODES, _SHARES = np.polynomial.legendre.leggauss(12)
_LOBES_PER_PANEL = 3


def gauss(span: float, *intervals: tuple[float, float]) -> tuple[Floats, Floats]:
    """Nodes and weights, fine enough for `span` lobes to the radian."""
    angles = [np.zeros(0)]
    shares = [np.zeros(0)]
    for low, high in intervals:
        if high > low + 1e-12:
            edges = np.linspace(low, high, int(np.ceil((high - low) * span / _LOBES_PER_PANEL)) + 1)
            width = edges[1] - edges[0]
            angles.append((edges[:-1, None] + width * (_NODES + 1) / 2).ravel())
            shares.append(np.tile(width * _SHARES / 2, len(edges) - 1))
    return np.concatenate(angles), np.concatenate(shares)
