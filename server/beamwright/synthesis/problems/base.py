"""What the search loop needs from any problem."""

from typing import Any, Protocol

from numpy.typing import NDArray

from beamwright.synthesis.design import Excitation
from beamwright.synthesis.spec import Spec

Solution = NDArray[Any]


class Problem(Protocol):
    subject: str  # what is varied, as a plural noun

    @property
    def spec(self) -> Spec:
        """Completed with whatever the problem chose."""

    @property
    def notes(self) -> list[str]:
        """Choices made on the user's behalf."""

    def fallback(self) -> Solution:
        """A valid solution, for a search that ends before it has judged any."""

    def realize(self, solution: Solution) -> Excitation: ...
