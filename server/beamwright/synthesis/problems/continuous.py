"""What the weights and positions problems share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from beamwright.synthesis import limits
from beamwright.synthesis._typing import Floats
from beamwright.synthesis.design import Excitation
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.assessment import Assessment
from beamwright.synthesis.goals.conditions import edge_scales
from beamwright.synthesis.goals.quadrature import sidelobe_quadrature
from beamwright.synthesis.goals.samples import NO_SAMPLES, Samples
from beamwright.synthesis.model.geometry import ArrayModel, check_count, vector_of
from beamwright.synthesis.problems.base import Solution
from beamwright.synthesis.problems.ceilings import sampled_limits
from beamwright.synthesis.problems.rows import Fold, sidelobe_rows
from beamwright.synthesis.spec import Spec


@dataclass(frozen=True)
class Region:
    samples: Samples
    gains: Floats
    shares: Floats  # each row's part in the mean power; empty when the peak is what counts

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def offsets(self) -> Floats:
        return self.samples.offsets

    def padded(self) -> "Region":
        """Whole vectors leave inner loops no slow remainder. A repeated row changes no peak, and has no share."""
        order = np.pad(np.arange(len(self)), (0, -len(self) % 32))
        return Region(self.samples[order], self.gains[order], np.pad(self.shares, (0, -len(self.shares) % 32)))


class ContinuousProblem(ABC):
    """Population methods see it as genes from 0 to 1, any choice of which keeps the geometric rules."""

    genes: int
    subject: str

    def __init__(self, spec: Spec, model: ArrayModel, fold: Fold) -> None:
        check_count(model, limits.MAX_CONTINUOUS_ELEMENTS, "weights and positions")
        self.spec, self.model, self.notes = spec, model, list[str]()
        self.beam = vector_of(spec.goal.beam)
        limited = sampled_limits(model, spec.goal)
        self.checks = Samples.of(self.beam, self.beam) + limited.samples  # the beam, and then every constraint
        self.null_ceilings = limited.field_ceilings(model)
        self.band_edges = sum(
            (Samples.of(self.beam, self.beam, scale) for scale in edge_scales(model, spec.goal)), NO_SAMPLES
        )
        self._squint_loss = float(self.band_edges.gains(model).max())
        self.wants_mean = spec.goal.objective == "mean_power"
        self._fold = fold

    @property
    def least_field_in_band(self) -> float:
        """What the gain-loss limit asks of |F(beam)|, when the largest amplitude is 1."""
        limit = self.spec.goal.max_gain_loss_db
        return 0.0 if limit is None else len(self.model) / 10 ** (limit / 20)

    @property
    def least_beam_field(self) -> float:
        """The same at the nominal frequency, with room for the squint."""
        return self.least_field_in_band * self._squint_loss

    def region(self, per_lobe: float, folded: bool = True) -> Region:
        if self.wants_mean:
            directions, shares = sidelobe_quadrature(self.model, self.spec.goal)
            samples = Samples.of(directions, self.beam)
        else:
            fold = self._fold if folded else "none"
            samples, shares = sidelobe_rows(self.model, self.spec.goal, per_lobe, fold).samples, np.zeros(0)
        return Region(samples, samples.gains(self.model), shares)

    def assess(self, solution: Solution) -> Assessment:
        excitation = self.realize(solution)
        return Assessment(excitation.model, excitation.weights, self.spec.goal)

    def check_matrix(self, rows: int, columns: int, bytes_each: int) -> None:
        if rows * columns * bytes_each > limits.MAX_MATRIX_BYTES:
            raise SpecError(
                f"array.{self.model.kind}",
                f"is too large for this method: its matrix would pass {limits.MAX_MATRIX_BYTES >> 20} MiB.",
            )

    @abstractmethod
    def from_genes(self, genes: Floats) -> Solution: ...

    @abstractmethod
    def fallback(self) -> Solution: ...

    @abstractmethod
    def realize(self, solution: Solution) -> Excitation: ...
