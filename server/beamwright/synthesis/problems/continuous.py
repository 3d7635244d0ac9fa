"""What the weights and positions problems share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis.arrays import Floats
from beamwright.synthesis.design import Excitation
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.geometry import Layout, check_count, vector_of
from beamwright.synthesis.pattern.metrics import Pattern
from beamwright.synthesis.pattern.quadrature import sidelobe_quadrature
from beamwright.synthesis.problems.base import Solution
from beamwright.synthesis.problems.rows import Fold, sidelobe_rows
from beamwright.synthesis.spec import Spec


@dataclass(frozen=True)
class Region:
    offsets: Floats  # (rows, 3): direction minus beam
    shares: Floats  # each row's part in the mean power; empty when the peak is what counts

    def __len__(self) -> int:
        return len(self.offsets)


class ContinuousProblem(ABC):
    """Population methods see it as genes from 0 to 1, any choice of which keeps the geometric rules."""

    genes: int
    subject: str

    def __init__(self, spec: Spec, layout: Layout, fold: Fold) -> None:
        check_count(layout, limits.MAX_CONTINUOUS_ELEMENTS, "weights and positions")
        self.spec, self.layout, self.notes = spec, layout, list[str]()
        self.beam = vector_of(spec.goal.beam)
        self.null_offsets = np.array([vector_of(null) - self.beam for null in spec.goal.nulls]).reshape(-1, 3)
        self.null_ceilings = np.array([10 ** (null.depth_db / 20) for null in spec.goal.nulls])
        self.wants_mean = spec.goal.objective == "mean_power"
        self._fold = fold

    @property
    def least_beam_field(self) -> float:
        """What the gain-loss limit asks of |F(beam)|, when the largest amplitude is 1."""
        limit = self.spec.goal.max_gain_loss_db
        return 0.0 if limit is None else len(self.layout) / 10 ** (limit / 20)

    def region(self, per_lobe: float) -> Region:
        if self.wants_mean:
            directions, shares = sidelobe_quadrature(self.layout, self.spec.goal)
            return Region(directions - self.beam, shares)
        return Region(sidelobe_rows(self.layout, self.spec.goal, per_lobe, self._fold).offsets, np.zeros(0))

    def peaks(self, solution: Solution, above: float) -> tuple[Floats, Floats]:
        """Offsets and relative fields of the highest side lobe, and of any others over the field `above`."""
        excitation = self.realize(solution)
        pattern = Pattern(excitation.layout, excitation.weights)
        reference = pattern.beam_power(self.beam)
        lobes = pattern.sidelobes(self.spec.goal, also_above=above**2 * reference)
        lobes = lobes[lobes.powers >= min(above**2 * reference, lobes.top)]
        return lobes.directions - self.beam, np.sqrt(lobes.powers / reference)

    def check_matrix(self, rows: int, columns: int, bytes_each: int) -> None:
        if rows * columns * bytes_each > limits.MAX_MATRIX_BYTES:
            raise SpecError(
                f"array.{self.layout.kind}",
                f"is too large for this method: its matrix would pass {limits.MAX_MATRIX_BYTES >> 20} MiB.",
            )

    @abstractmethod
    def from_genes(self, genes: Floats) -> Solution: ...

    @abstractmethod
    def fallback(self) -> Solution: ...

    @abstractmethod
    def realize(self, solution: Solution) -> Excitation: ...
