"""Fields of switches on rows, and their peaks, in float32. A field is (planes, rows)."""

from typing import NamedTuple

import numpy as np

from beamwright.synthesis._typing import Complexes, Flags, Floats, Integers
from beamwright.synthesis.numerics.compiling import kernel
from beamwright.synthesis.numerics.trig import cis32

single = np.float32

# (terms, 4, switches): x, y, z and gain of each point source in each switch.
Sources = Floats
FIRST_COLUMN = 4


class Nulls(NamedTuple):
    columns: Floats  # (2, nulls, switches)
    fixed: Floats  # (2, nulls)
    ceilings: Floats  # (nulls,), as fields


class BeamFields(NamedTuple):
    """The field in the beam's direction, over the count of elements on. It varies only where elements differ."""

    columns: Complexes  # (switches,), or else empty
    fixed: complex
    least: float  # what the gain-loss limit asks of it


@kernel
def add_column(sources: Sources, switch: int, sign: float, axes: Floats, count: int, field: Floats) -> None:
    """Add `sign` times a switch's field on the first `count` rows.

    `axes` has the rows' three offsets and their gains. Where elements differ, each switch's real and imaginary fields
    follow, and replace the sum over its sources.
    """
    u = axes[0]
    v = axes[1]
    w = axes[2]
    gains = axes[3]
    real = field[0]
    imag = field[-1]
    if len(axes) > FIRST_COLUMN:
        for plane in range(2):
            column = axes[FIRST_COLUMN + 2 * switch + plane]
            for row in range(count):
                field[plane, row] += single(sign) * column[row]
        return
    for term in range(len(sources)):
        x = sources[term, 0, switch]
        y = sources[term, 1, switch]
        z = sources[term, 2, switch]
        gain = sources[term, 3, switch] * single(sign)
        if len(field) == 1:
            for row in range(count):
                real[row] += gain * gains[row] * cis32(x * u[row] + y * v[row] + z * w[row])[0]
        else:
            for row in range(count):
                cos, sin = cis32(x * u[row] + y * v[row] + z * w[row])
                real[row] += gain * gains[row] * cos
                imag[row] += gain * gains[row] * sin


@kernel
def fill_columns(sources: Sources, axes: Floats, columns: Floats) -> None:
    for switch in range(len(columns)):
        columns[switch].fill(0)
        add_column(sources, switch, 1.0, axes, axes.shape[1], columns[switch])


@kernel
def fill_powers(field: Floats, powers: Floats) -> np.float32:
    """Returns the largest."""
    real = field[0]
    imag = field[-1]
    both = single(len(field) - 1)
    for row in range(len(powers)):
        powers[row] = real[row] * real[row] + both * imag[row] * imag[row]
    # Floats that are not negative sort as their bits do, and an integer maximum vectorises.
    bits = powers.view(np.int32)
    top = np.int32(0)
    for row in range(len(bits)):
        top = max(top, bits[row])
    return np.int32(top).view(np.float32)


@kernel
def find_peaks(powers: Floats, neighbours: Integers, floor: float, rows: Integers) -> int:
    """Put the local maxima above `floor` in `rows`, which is as long as `powers`. Returns how many."""
    found = 0
    for row in range(len(powers)):
        rows[found] = row
        found += powers[row] > floor
    kept = 0
    for index in range(found):
        row = rows[index]
        around = max(
            max(powers[neighbours[row, 0]], powers[neighbours[row, 1]]),
            max(powers[neighbours[row, 2]], powers[neighbours[row, 3]]),
        )
        rows[kept] = row
        kept += powers[row] >= around
    return kept


@kernel
def keep_highest(keys: Floats, items: Integers, count: int, most: int) -> int:
    """Sort the `most` of the first `count` items with the highest keys to the front. Returns how many."""
    kept = 0
    for index in range(count):
        item = items[index]
        if kept == most and keys[item] <= keys[items[kept - 1]]:
            continue
        kept = min(kept + 1, most)
        place = kept - 1
        while place and keys[items[place - 1]] < keys[item]:
            items[place] = items[place - 1]
            place -= 1
        items[place] = item
    return kept


@kernel
def null_excess(nulls: Nulls, on: Flags, field: Floats) -> float:
    """Fill the (2, nulls) `field`, and return by how much it is over the ceilings, in sum."""
    excess = 0.0
    for null in range(len(nulls.ceilings)):
        for plane in range(2):
            total = nulls.fixed[plane, null]
            for switch in range(len(on)):
                total += nulls.columns[plane, null, switch] * on[switch]
            field[plane, null] = total
        excess += max(np.sqrt(field[0, null] ** 2 + field[1, null] ** 2) - nulls.ceilings[null], 0.0)
    return excess


@kernel
def excess_after_swap(nulls: Nulls, field: Floats, leaving: int, entering: int) -> float:
    excess = 0.0
    for null in range(len(nulls.ceilings)):
        real = field[0, null] - nulls.columns[0, null, leaving] + nulls.columns[0, null, entering]
        imag = field[1, null] - nulls.columns[1, null, leaving] + nulls.columns[1, null, entering]
        excess += max(np.sqrt(real * real + imag * imag) - nulls.ceilings[null], 0.0)
    return excess
