"""The algebra of a cone made of positive numbers and then discs (r, x, y), on flat vectors."""

import numpy as np

from beamwright.synthesis._typing import Floats

_SIGNS = np.array([1.0, -1, -1])


def _determinant(discs: Floats) -> Floats:
    length = np.hypot(discs[:, 1], discs[:, 2])
    return (discs[:, 0] - length) * (discs[:, 0] + length)


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->i", first, second)


class Cone:
    def __init__(self, positives: int, discs: int) -> None:
        self._positives = positives
        self._discs = discs
        self.degree = positives + discs
        self.identity = np.concatenate([np.ones(positives), np.tile([1.0, 0, 0], discs)])

    def split(self, vector: Floats) -> tuple[Floats, Floats]:
        return vector[: self._positives], vector[self._positives :].reshape(self._discs, 3, *vector.shape[1:])

    def product(self, first: Floats, second: Floats) -> Floats:
        result = first * second
        (_, u) = self.split(first)
        (_, v) = self.split(second)
        discs = self.split(result)[1]
        discs[:, 0] = _dot(u, v)
        discs[:, 1:] = u[:, :1] * v[:, 1:] + v[:, :1] * u[:, 1:]
        return result

    def quotient(self, product: Floats, factor: Floats) -> Floats:
        (top, p) = self.split(product)
        (bottom, f) = self.split(factor)
        first = (_dot(f * _SIGNS, p) / _determinant(f))[:, None]
        return np.concatenate(
            [top / bottom, np.concatenate([first, (p[:, 1:] - first * f[:, 1:]) / f[:, :1]], 1).ravel()]
        )

    def shrinking(self, point: Floats, way: Floats) -> float:
        """One over the longest step that stays in the cone, or 0 if every step does."""
        (top, p) = self.split(point)
        (down, w) = self.split(way)
        size = _determinant(p)
        mixed = _dot(p * _SIGNS, w)
        roots = (np.sqrt(np.maximum(mixed**2 - size * _determinant(w), 0)) - mixed) / size
        return float(max((-down / top).max(initial=0), roots.max(initial=0)))


class Scaling:
    """Nesterov and Todd's: the map that takes a slack to the same point as its inverse takes the dual."""

    def __init__(self, cone: Cone, slack: Floats, dual: Floats) -> None:
        (top, s) = cone.split(slack)
        (bottom, z) = cone.split(dual)
        sizes = np.sqrt(_determinant(s)), np.sqrt(_determinant(z))
        s = s / sizes[0][:, None]
        z = z / sizes[1][:, None]
        middle = (s * _SIGNS + z) / np.sqrt(2 + 2 * _dot(s, z))[:, None]
        middle[:, 0] += 1
        blocks = middle[:, :, None] * middle[:, None] / middle[:, :1, None] - np.diag(_SIGNS)
        self._cone = cone
        self._factors = np.sqrt(bottom / top)[:, None]
        self._blocks = blocks * np.sqrt(sizes[1] / sizes[0])[:, None, None]

    def __call__(self, values: Floats, out: Floats | None = None) -> Floats:
        """Of a vector, or of each column of a matrix."""
        out = np.empty_like(values) if out is None else out
        given, made = (self._cone.split(each.reshape(len(values), -1)) for each in (values, out))
        np.multiply(self._factors, given[0], out=made[0])
        np.matmul(self._blocks, given[1], out=made[1])
        return out
