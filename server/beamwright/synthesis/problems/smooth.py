"""Phases and positions as smooth functions of a vector x, with the derivatives that a descent needs."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from beamwright.synthesis.arrays import Complexes, Floats
from beamwright.synthesis.kernels.field import sum_field
from beamwright.synthesis.problems.base import Solution
from beamwright.synthesis.problems.positions import PositionsProblem
from beamwright.synthesis.problems.weights import WeightsProblem

_LEAST_SHARE = 1e-12  # a descent may try all shares at 0


class Pose(NamedTuple):
    """The array at some x. Each element has one coordinate that moves it or turns its phase."""

    points: Floats  # (elements, 3)
    tapers: Complexes
    motions: Floats | None  # (elements, 3): d point / d coordinate; None when the coordinate is the phase
    chain: Floats  # (elements, variables): d coordinate / d x

    def field(self, offsets: Floats) -> Complexes:
        return _sum(self.points, self.tapers, offsets)

    def jacobian(self, offsets: Floats) -> Complexes:
        """(rows, variables): d field / d x."""
        terms = 1j * self.tapers * np.exp(2j * np.pi * (offsets @ self.points.T))
        return (terms if self.motions is None else 2 * np.pi * terms * (offsets @ self.motions.T)) @ self.chain

    def pull(self, offsets: Floats, pulls: Complexes) -> Floats:
        """The real part of pulls @ jacobian, without the matrix: the same sum with rows and elements exchanged."""
        if self.motions is None:
            sums = _sum(offsets, pulls, self.points)
        else:
            sums = np.zeros(len(self.points), complex)
            for axis in np.flatnonzero(self.motions.any(axis=0)):
                sums += 2 * np.pi * self.motions[:, axis] * _sum(offsets, pulls * offsets[:, axis], self.points)
        return -(self.tapers * sums).imag @ self.chain


def _sum(sources: Floats, weights: Complexes, targets: Floats) -> Complexes:
    field = np.empty(len(targets), complex)
    sum_field(np.ascontiguousarray(sources.T), np.array([weights.real, weights.imag]), targets, field)
    return field


class Model(ABC):
    lower: Floats  # bounds on x; there are no upper ones

    @abstractmethod
    def pose(self, x: Floats) -> Pose: ...

    @abstractmethod
    def solution(self, x: Floats) -> Solution: ...

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Floats:
        """A random start."""

    @abstractmethod
    def shake(self, x: Floats, rng: np.random.Generator) -> Floats:
        """A start near x, but likely in another basin."""


class PhaseModel(Model):
    def __init__(self, problem: WeightsProblem) -> None:
        self._members, self._points = problem.members, problem.points
        self._on = problem.usable_layout.working
        self.lower = np.full(problem.genes, -np.inf)
        distances = np.linalg.norm(problem.points, axis=1) @ problem.members / problem.members.sum(axis=0)
        self._edgeness = distances / max(distances.max(), 1e-9)

    def pose(self, x: Floats) -> Pose:
        return Pose(self._points, self.solution(x), None, self._members)

    def solution(self, x: Floats) -> Complexes:
        return self._on * np.exp(1j * (self._members @ x))

    def draw(self, rng: np.random.Generator) -> Floats:
        # Scattering the outer phases acts as a taper.
        return rng.normal(size=len(self.lower)) * rng.uniform(0.1, 1.2) * (0.1 + self._edgeness**2)

    def shake(self, x: Floats, rng: np.random.Generator) -> Floats:
        middle = np.angle(np.exp(1j * x).sum())
        flips = np.where(rng.random(len(x)) < 3 / len(x), -1, 1)
        return (x - middle) * flips + rng.normal(size=len(x)) * rng.uniform(0, 0.4)


class PositionsModel(Model):
    """x holds the gaps' shares in any scale, and then a ring's turn if it may turn."""

    def __init__(self, problem: PositionsProblem) -> None:
        self._problem = problem
        self._shares = problem.spread.shape[1]
        self.lower = np.r_[np.zeros(self._shares), np.full(int(problem.can_turn), -np.inf)]
        self._tapers = np.ones(len(problem.base), complex)
        # How far out each share's gap lies: where its column of the spread steps.
        steps = abs(np.diff(problem.spread, axis=0)).argmax(axis=0)
        self._edgeness = abs(2 * (steps + 0.5) / (len(problem.base) - 1) - 1) * (not problem.radius)

    def pose(self, x: Floats) -> Pose:
        problem, shares = self._problem, np.maximum(x[: self._shares], _LEAST_SHARE)
        total = shares.sum()
        coordinates = self.solution(x)
        points = problem.points_at(coordinates)
        chain = (problem.spread - (problem.spread @ shares / total)[:, None]) / total
        if problem.can_turn:
            chain = np.c_[chain, np.ones(len(points))]
        motions = points[:, [1, 0, 2]] * [-1, 1, 0] if problem.radius else problem.points_at(np.ones(len(points)))
        return Pose(points, self._tapers, motions, chain)

    def solution(self, x: Floats) -> Floats:
        shares = np.maximum(x[: self._shares], _LEAST_SHARE)
        return self._problem.base + self._problem.spread @ (shares / shares.sum()) + x[self._shares :].sum()

    def draw(self, rng: np.random.Generator) -> Floats:
        density = 0.02 + self._edgeness ** rng.uniform(0, 5)
        shape = 10 ** rng.uniform(-0.5, 1)
        shares = rng.gamma(shape, size=self._shares) * density + 1e-9
        return np.r_[shares / shares.mean(), rng.uniform(0, 2 * np.pi, len(self.lower) - self._shares)]

    def shake(self, x: Floats, rng: np.random.Generator) -> Floats:
        shares = x[: self._shares] / max(x[: self._shares].mean(), 1e-300) + 1e-9
        for _ in range(rng.integers(1, 4)):
            giver = rng.choice(self._shares, p=shares / shares.sum())
            taker = (
                np.clip(giver + rng.integers(-4, 5), 0, self._shares - 1)
                if rng.random() < 0.6
                else rng.integers(self._shares)
            )
            moved = shares[giver] * rng.uniform(0.3, 1)
            shares[giver] -= moved
            shares[taker] += moved
        return np.r_[shares, x[self._shares :]]
