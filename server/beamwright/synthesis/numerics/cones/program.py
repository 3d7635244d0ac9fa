"""A cone program that lowers its last variable, and what a solver says of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats


@dataclass(frozen=True)
class Answer:
    variables: Floats | None  # None if nothing is feasible, or the solver was stopped
    duals: Floats | None = None  # for each row of the stacked program after its zeros


Multipliers = Callable[[Floats], Floats]  # from an answer's duals to one for each rule of a block


@dataclass
class Program:
    """Every block is a matrix that takes (x, level, 1) into its cone."""

    size: int  # of x
    zeros: list[Floats] = field(default_factory=list)
    positives: list[Floats] = field(default_factory=list)
    discs: list[Floats] = field(default_factory=list)  # three rows each: a radius, and a point within it
    ball: Floats | None = None  # a radius, and a point of any dimension

    def equal(self, matrix: Floats, value: float) -> None:
        self.zeros.append(_block(matrix, 0.0, -value))

    def at_least_zero(self, matrix: Floats, level: float, offset: float) -> Multipliers:
        start = _length(self.positives)
        self.positives.append(_block(matrix, level, offset))
        return lambda duals: duals[start : start + len(matrix)]

    def magnitudes(self, rows: Complexes, level: float, offset: float, plus: Floats | float = 0.0) -> Multipliers:
        """|rows @ x| is at most `level` times the last variable, plus `offset`, plus `plus` @ x."""
        real = abs(rows.imag).max(axis=1, initial=0) <= 1e-11 * abs(rows.real).max(initial=0)
        plus = np.broadcast_to(plus, rows.shape)
        sides = self.at_least_zero(np.r_[plus[real] + rows.real[real], plus[real] - rows.real[real]], level, offset)
        rest = rows[~real]
        triples = np.stack([plus[~real], rest.real, rest.imag], 1).reshape(-1, self.size)
        radii = np.tile([1.0, 0, 0], len(rest))
        start = _length(self.discs)
        self.discs.append(_block(triples, level * radii, offset * radii))

        def multipliers(duals: Floats) -> Floats:
            found = np.empty(len(real))
            found[real] = sides(duals).reshape(2, -1).sum(axis=0)
            found[~real] = duals[_length(self.positives) + start :][: len(radii) : 3]
            return found

        return multipliers

    def norm_under_level(self, matrix: Floats, plus: Floats | float = 0.0) -> Multipliers:
        self.ball = _block(np.r_[np.zeros((1, self.size)) + plus, matrix], np.arange(len(matrix) + 1) == 0, 0.0)
        return lambda duals: duals[-len(matrix) - 1 :][:1]

    def stacked(self) -> tuple[Floats, list[int]]:
        """All blocks, and the number of rows of zeros, of positives and of discs."""
        kinds = (self.zeros, self.positives, self.discs)
        blocks = [block for kind in kinds for block in kind] + ([] if self.ball is None else [self.ball])
        return np.concatenate(blocks), [_length(kind) for kind in kinds]


def _length(blocks: list[Floats]) -> int:
    return sum(map(len, blocks))


def _block(matrix: Floats, level: object, offset: object) -> Floats:
    block = np.empty((len(matrix), matrix.shape[1] + 2))
    block[:, :-2] = matrix
    block[:, -2] = level
    block[:, -1] = offset
    return block
