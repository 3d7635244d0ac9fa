"""A cone program that lowers its last variable, and what a solver says of it."""

from dataclasses import dataclass, field

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats


@dataclass(frozen=True)
class Answer:
    variables: Floats | None  # None if nothing is feasible, or the solver was stopped
    lower_bound: float | None = None  # the dual's value, if the solver converged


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

    def at_least_zero(self, matrix: Floats, level: float, offset: float) -> None:
        self.positives.append(_block(matrix, level, offset))

    def magnitudes(self, rows: Complexes, level: float, offset: float, plus: Floats | float = 0.0) -> None:
        """|rows @ x| is at most `level` times the last variable, plus `offset`, plus `plus` @ x."""
        real = abs(rows.imag).max(axis=1, initial=0) <= 1e-11 * abs(rows.real).max(initial=0)
        plus, rest, first = np.broadcast_to(plus, rows.shape), rows[~real], np.tile([1.0, 0, 0], int((~real).sum()))
        self.at_least_zero(np.r_[plus[real] + rows.real[real], plus[real] - rows.real[real]], level, offset)
        triples = np.stack([plus[~real], rest.real, rest.imag], 1).reshape(-1, self.size)
        self.discs.append(_block(triples, level * first, offset * first))

    def norm_under_level(self, matrix: Floats) -> None:
        self.ball = _block(np.r_[np.zeros((1, self.size)), matrix], np.arange(len(matrix) + 1) == 0, 0.0)

    def stacked(self) -> tuple[Floats, list[int]]:
        """All blocks, and the number of rows of zeros, of positives and of discs."""
        kinds = (self.zeros, self.positives, self.discs)
        blocks = [block for kind in kinds for block in kind] + ([] if self.ball is None else [self.ball])
        return np.concatenate(blocks), [sum(map(len, kind)) for kind in kinds]


def _block(matrix: Floats, level: object, offset: object) -> Floats:
    block = np.empty((len(matrix), matrix.shape[1] + 2))
    block[:, :-2], block[:, -2], block[:, -1] = matrix, level, offset
    return block
