"""What every far-field reader gives, and the rows of numbers that they share."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError, shown
from beamwright.files.headers import Lines

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Block:
    frequency_hz: float | None
    rows: Floats  # theta, phi, Re Etheta, Im Etheta, Re Ephi, Im Ephi
    polarised: bool = True

    @classmethod
    def of_fields(cls, frequency_hz: float | None, thetas: Floats, phis: Floats, theta: Any, phi: Any) -> "Block":
        return cls(frequency_hz, np.c_[thetas, phis, theta.real, theta.imag, phi.real, phi.imag])

    @classmethod
    def of_total(cls, frequency_hz: float | None, thetas: Floats, phis: Floats, magnitudes: Floats) -> "Block":
        return cls(frequency_hz, np.c_[thetas, phis, magnitudes, np.zeros((len(thetas), 3))], polarised=False)


def numbers(line: tuple[int, str], count: int) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[\s,;]+", line[1].strip(",; \t"))]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) < 1e100 for value in values):
        raise InputError("", f"line {line[0]} should hold {count} numbers, but is {shown(line[1])}.")
    return values


def rows_of(lines: Lines, count: int) -> Floats:
    if len(lines) > 100:
        with suppress(ValueError):  # many times faster; the other way takes commas, and names the line at fault
            table = np.loadtxt([text for _, text in lines], comments=None, ndmin=2)
            if table.shape == (len(lines), count) and abs(table).max() < 1e100:
                return table
    return np.array([numbers(line, count) for line in lines]).reshape(-1, count)


def check_length(start: int, found: int, promised: float) -> None:
    if found != promised:
        raise InputError("", f"line {start} promises {promised:g} rows in a block, but there are {found}.")
