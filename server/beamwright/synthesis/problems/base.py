"""What the search loop needs from any problem."""

from typing import Any, Protocol

from numpy.typing import NDArray

from beamwright.synthesis import limits
from beamwright.synthesis.design import Excitation
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.target import Target
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.spec import Spec

Solution = NDArray[Any]


class Problem(Protocol):
    subject: str  # what is varied, as a plural noun

    @property
    def spec(self) -> Spec:
        """Completed with whatever the problem chose."""

    @property
    def target(self) -> Target:
        """What its methods work toward."""

    @property
    def notes(self) -> list[str]:
        """Choices made on the user's behalf."""

    @property
    def added_limit(self) -> str | None:
        """Why the spec has a gain-loss limit that the user did not give. Such a limit yields to the user's goal."""

    def fallback(self) -> Solution:
        """A valid solution, for a search that ends before it has judged any."""

    def realize(self, solution: Solution) -> Excitation: ...


def check_matrix(model: ArrayModel, cells: int, bytes_each: int) -> None:
    if cells * bytes_each > limits.MAX_MATRIX_BYTES:
        raise SpecError(
            f"array.{model.kind}",
            f"is too large for this method: its matrix would pass {limits.MAX_MATRIX_BYTES >> 20} MiB.",
        )
