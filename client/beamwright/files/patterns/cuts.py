"""Patterns that are given as cuts: GRASP's, and the two of a Planet or MSI file."""

import re
from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np

from beamwright.files.errors import InputError
from beamwright.files.headers import Lines
from beamwright.files.patterns.blocks import Block, Floats, check_length, numbers, rows_of

_POLAR, _CONICAL = range(1, 3)
_SPHERICAL, _CIRCULAR, _LUDWIG = range(1, 4)


def read_grasp(lines: Lines) -> list[Block]:
    """Each cut is a line of text, which may be empty, a line of seven numbers, and its rows."""
    cuts = []
    planes = []
    place = 0
    while place < len(lines):
        has_title = not re.fullmatch(r"([-+.\dEe]+\s+){6}[23]", lines[place][1])
        place += has_title
        first, step, count, constant, components, kind, pairs = numbers(lines[place], 7)
        if components not in (_SPHERICAL, _CIRCULAR, _LUDWIG) or kind not in (_POLAR, _CONICAL) or pairs not in (2, 3):
            raise InputError("", f"line {lines[place][0]} should have ICOMP 1, 2 or 3, ICUT 1 or 2, and NCOMP 2 or 3.")
        rows = rows_of(lines[place + 1 : place + 1 + int(np.clip(count, 0, len(lines)))], 2 * int(pairs))
        check_length(lines[place][0], len(rows), count)
        if constant in planes:
            raise InputError(
                "", f"line {lines[place][0]} repeats a cut, as for another frequency. Export one frequency."
            )
        planes.append(constant)
        varied = first + step * np.arange(len(rows))
        thetas, phis = np.broadcast_arrays(*((varied, constant) if kind == _POLAR else (constant, varied)))
        theta, phi = _spherical(
            rows[:, 0] + 1j * rows[:, 1], rows[:, 2] + 1j * rows[:, 3], np.radians(phis), components
        )
        cuts.append(Block.of_fields(None, thetas, phis, theta, phi).rows)
        place += 1 + len(rows)
    if kind == _POLAR and len(planes) > 2 and np.ptp(planes) <= 90:
        raise InputError(
            "", "has cuts in one quadrant, so it relies on a symmetry that it does not state. Export a whole turn."
        )
    return [Block(None, np.concatenate(cuts))]


def _spherical(first: Any, second: Any, phis: Floats, components: float) -> tuple[Any, Any]:
    if components == _SPHERICAL:
        return first, second
    x, y = (
        (first, second)
        if components == _LUDWIG
        else ((first + second) / np.sqrt(2), 1j * (second - first) / np.sqrt(2))
    )
    return x * np.cos(phis) + y * np.sin(phis), y * np.cos(phis) - x * np.sin(phis)


def read_planet(lines: Lines) -> list[Block]:
    """Turned so that it faces +z, with its top toward +y.

    With a the azimuth, e the angle below the horizon and f = (1 + cos a) / 2, the loss in dB is
    f V(e) + (1 - f) V(180 - e) + (H(a) - f H(0) - (1 - f) H(180)) cos^2 e, which keeps both cuts.
    """
    horizontal = _losses(lines, "HORIZONTAL")
    vertical = _losses(lines, "VERTICAL")
    thetas, phis = (each.ravel() for each in np.meshgrid(np.arange(181.0), np.arange(0.0, 360, 2)))
    sines = np.sin(np.radians(thetas))
    azimuths = np.degrees(np.arctan2(-sines * np.cos(np.radians(phis)), np.cos(np.radians(thetas))))
    below = -np.degrees(np.arcsin(sines * np.sin(np.radians(phis))))
    front = (1 + np.cos(np.radians(azimuths))) / 2
    beside = horizontal(azimuths) - front * horizontal(0) - (1 - front) * horizontal(180)
    losses = front * vertical(below) + (1 - front) * vertical(180 - below) + beside * np.cos(np.radians(below)) ** 2
    return [Block.of_total(None, thetas, phis, 10 ** (-losses / 20))]


def _losses(lines: Lines, name: str) -> Callable[[Any], Floats]:
    start = next((place for place, (_, line) in enumerate(lines) if line.upper().startswith(name)), None)
    if start is None:
        raise InputError("", f"is a Planet file with no {name} cut.")
    count = numbers((lines[start][0], lines[start][1][len(name) :]), 1)[0]
    rows = rows_of(list(takewhile(lambda line: not line[1][0].isalpha(), lines[start + 1 :])), 2)
    check_length(lines[start][0], len(rows), max(count, 1))
    if rows[:, 1].min() < -0.5:
        raise InputError("", f"line {lines[start][0]} starts a cut with negative values, but they should be losses.")
    fields = 10 ** (-rows[:, 1].clip(max=300) / 20)
    return lambda angles: -20 * np.log10(np.interp(angles, rows[:, 0], fields, period=360))
