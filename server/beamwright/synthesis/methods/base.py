"""The seam between the search loop and its methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from beamwright.synthesis.problems.base import Problem, Solution
from beamwright.synthesis.spec import Table


@dataclass(frozen=True)
class Report:
    """What one slice of work found. Its figures are the method's own, and only decide what gets measured."""

    evaluations: int
    solution: Solution | None = None
    feasible: bool = True
    cost_db: float = -np.inf
    finished: bool = False


class Island(Protocol):
    """One independent run. Its path depends on its seed and its budgets alone, never on the clock."""

    def advance(self, budget: int) -> Report:
        """Work for some tens of milliseconds, judging at most `budget` candidates."""


@dataclass(frozen=True)
class Plan:
    algorithm: str
    island: Callable[[np.random.Generator], Island]
    parallel: bool = False  # whether more islands help


class Method(Table):
    """Its fields are the `search.parameters`, and its docstring is its summary."""

    problems: ClassVar[tuple[str, ...]]

    def plan(self, problem: Problem) -> Plan:
        raise NotImplementedError
