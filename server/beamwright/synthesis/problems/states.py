"""Weights that must be hardware states. A solution is the codes."""

import numpy as np

from beamwright.synthesis.design import Excitation, rounded
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.goals.target import Target
from beamwright.synthesis.model.state_space import Codes, StateSpace
from beamwright.synthesis.problems.base import Problem, Solution
from beamwright.synthesis.problems.weights import WeightsProblem
from beamwright.synthesis.spec import Spec


class Rounded:
    """Any problem, with its solutions rounded to states before they are measured."""

    def __init__(self, inner: Problem, space: StateSpace) -> None:
        self.inner = inner
        self.space = space
        self.subject = inner.subject
        self.notes = inner.notes

    @property
    def spec(self) -> Spec:
        return self.inner.spec

    @property
    def target(self) -> Target:
        return self.inner.target

    @property
    def added_limit(self) -> str | None:
        return self.inner.added_limit

    def fallback(self) -> Solution:
        return self.inner.fallback()

    def realize(self, solution: Solution) -> Excitation:
        return rounded(self.inner.realize(solution), self.space)


class StatesProblem(Rounded):
    """Weights whose codes are searched directly."""

    inner: WeightsProblem

    def __init__(self, inner: WeightsProblem, space: StateSpace) -> None:
        super().__init__(inner, space)
        self.subject = "states"
        self.best_taper = inner.fallback()  # for a search that ends before its annealing starts
        self.moves_phase = inner.control != "amplitude" and any(len(part.shifts) > 1 for part in space.parts)
        self.moves_loss = inner.control != "phase" and any(len(part.losses) > 1 for part in space.parts)
        if not (self.moves_phase or self.moves_loss):
            lacking = "shifters" if inner.control == "phase" else "attenuators"
            raise SpecError("weights.control", f"is {inner.control}, but there are no {lacking}.")
        self.shares_codes = inner.model.subarray_of is not None
        alike = len(space.parts) == 1 and np.allclose(space.gains[inner.model.working], 1)
        self.mirrors_losses = inner.symmetric and alike and self.moves_loss and not self.shares_codes
        if inner.symmetric and not self.mirrors_losses:
            self.notes.append(
                "weights.symmetric holds for the start of the search; these states cannot keep it exactly"
            )

    def codes_near(self, taper: Solution, factor: complex = 1) -> Codes:
        """Round a taper, after multiplying it by `factor`."""
        weights = self.inner.realize(taper).weights
        gains = self.space.gains
        # An element that is in use stays on, since the search moves only through its states.
        weights = np.where(self.inner.usable_model.working & (abs(weights) < 1e-9), 1e-9, weights)
        if not self.moves_loss:
            weights = weights / np.where(weights, abs(weights), 1) * abs(gains)
        largest = (abs(weights) / np.where(gains, abs(gains), 1)).max()
        return self.space.nearest(weights * factor / largest)

    def fallback(self) -> Codes:
        return self.codes_near(self.best_taper)

    def realize(self, solution: Codes) -> Excitation:
        return Excitation(self.spec, self.inner.model, self.space.weights(solution), solution)
