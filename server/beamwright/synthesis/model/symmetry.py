"""Groups of elements that a layout's mirrors map onto each other."""

import numpy as np

from beamwright.synthesis._typing import Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.geometry import centre_of

MIRROR_X = (-1, 1, 1)
MIRROR_Y = (1, -1, 1)
HALF_TURN = (-1, -1, 1)


def images(points: Floats, signs: tuple[int, int, int]) -> Integers | None:
    """The index of each point's image about the centre, or None if the layout lacks that symmetry."""
    centred = points - centre_of(points)
    # The odd offset keeps round coordinates away from the edges of the cells.
    cells, image_cells = (np.floor(p * 1e6 + 0.3183).astype(np.int64) for p in (centred, centred * signs))
    order = np.lexsort(cells.T)
    image_order = np.lexsort(image_cells.T)
    if not np.array_equal(cells[order], image_cells[image_order]):
        return None
    found = np.empty(len(points), int)
    found[image_order] = order
    return found


def opposites(model: ArrayModel) -> Integers | None:
    """Each element's image through the centre, if they all have one and it works exactly when they do."""
    found = images(model.points, (-1, -1, -1))
    return found if found is not None and np.array_equal(model.working, model.working[found]) else None


def mirror_groups(model: ArrayModel, field: str, both_axes: bool = True) -> Integers:
    """A group number for each element. Without `both_axes`, only the half turn is used where it exists."""
    indices = np.arange(len(model))
    maps: list[Integers] = [indices[::-1]]
    if model.kind not in ("linear", "circular"):
        found = (
            images(model.points, signs)
            for signs in ([(-1, -1, -1)] if model.is_line else [HALF_TURN, MIRROR_X, MIRROR_Y])
        )
        maps = [each for each in found if each is not None and not np.array_equal(each, indices)]
        if not maps and len(model) > 1:
            raise SpecError(field, "is true, but these positions have no mirror or half-turn symmetry.")
    return np.unique(np.min([indices, *(maps if both_axes else maps[:1])], axis=0), return_inverse=True)[1]


def merged(first: Integers, second: Integers | None) -> Integers:
    """Group numbers from 0, with elements together if either grouping has them so."""
    while second is not None:
        groups = first
        for own in (second, first):
            lowest = np.full(own.max() + 1, len(own))
            np.minimum.at(lowest, own, groups)
            groups = lowest[own]
        if np.array_equal(groups, first):
            break
        first = groups
    return np.unique(first, return_inverse=True)[1]
