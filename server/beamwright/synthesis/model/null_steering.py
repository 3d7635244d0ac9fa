"""Codes that keep nulls in place while the beam moves, in work of the order of the array's size.

With C the nulls' responses and D the taper, the least change that clears them is w - D C* (C D C*)^-1 C w. With no
attenuators, Newton's steps do the same in the phases. Rounding fills the nulls again, so single steps of a code, and
then pairs, are taken for as long as they empty them. Steyskal, "Simple method for pattern nulling by phase
perturbation".
"""

import numpy as np

from beamwright.synthesis._typing import Complexes, Flags, Floats, Integers
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.state_space import Codes, StateSpace
from beamwright.synthesis.model.steering import Steering

HELD_DEPTH_DB = -55.0
_AIM = 10 ** (-60 / 20)  # single steps are cheap, and go on to this
_ENOUGH = 10 ** ((HELD_DEPTH_DB - 0.5) / 20)
_IN_THE_BEAM = 10 ** (-10 / 20)  # above any ordinary side lobe
_MOST_STEPS = 64
_MOST_PAIRS = 8
_PAIRED = 192
_NEWTON_STEPS = 4
_TURNS = (0.0, 0.37, 0.71)  # of a step: other common phases, for when one is stuck


class NullSteering:
    def __init__(self, steering: Steering, model: ArrayModel, nulls: Floats) -> None:
        self.steering = steering
        self._model = model
        self._space = steering.space
        self._responses = model.responses(nulls)
        self._gains = model.element_gain(nulls)
        if model.subarray_of is not None:
            raise SpecError(
                "nulls", "cannot be held on subarrays while steering. Search for each beam with its nulls instead."
            )
        self._sizes = abs(steering.weights) * (self._space.gains != 0)
        self._has_attenuators = all(len(part.losses) > 1 for part in self._space.parts)
        spread = self._sizes[:, None] * self._responses.conj().T
        self._projection = spread @ np.linalg.pinv(self._responses @ spread, 1e-9, hermitian=True)
        self._squares = (abs(self._responses) ** 2).sum(axis=0)
        self._neighbours = Neighbours(self._space, self._sizes > 0)

    def codes(self, shift: Floats, beam: Floats) -> Codes:
        """`shift` is as `Steering.codes` takes it."""
        weights = self.steering.shifted(shift) * (self._sizes > 0)
        toward_beam = self._model.responses(beam)
        fields = self._responses @ weights
        reference = max(
            abs(toward_beam @ weights), 0.5 * abs(toward_beam) @ self._sizes, 1e-9
        )  # a difference pattern has a null there
        if len(inside := np.flatnonzero(abs(fields) > _IN_THE_BEAM * reference)):
            level_db = 20 * np.log10(abs(fields[inside[0]]) / reference)
            raise SpecError(
                f"nulls[{inside[0]}]", f"is inside the beam or a grating lobe, at {level_db:.1f} dB. Move one of them."
            )
        weights = weights - self._projection @ fields if self._has_attenuators else self._by_phases(weights)
        scale = 1 / max(abs(weights).max(), 1.0)
        beam_gain = max(float(self._model.element_gain(beam)), 1e-9)
        unit = (
            scale
            * max(abs(toward_beam @ weights), 0.5 * abs(toward_beam) @ self._sizes)
            / max(self._gains.max() / beam_gain, 1.0)
        )
        best = None
        for turn in _TURNS:
            codes = self._space.nearest(weights * scale * np.exp(1j * turn * (self._space.phase_step or 0)))
            radiated = self._space.weights(codes)
            worst = self._empty(codes, radiated, unit * abs(radiated).sum() / (scale * abs(weights).sum()))
            if best is None or worst < best[0]:
                best = (worst, codes)
            if worst < _ENOUGH:
                break
        assert best
        return best[1]

    def _by_phases(self, weights: Complexes) -> Complexes:
        for _ in range(_NEWTON_STEPS):
            slopes = 1j * self._responses * weights
            jacobian = np.concatenate([slopes.real, slopes.imag])
            fields = self._responses @ weights
            normal = jacobian @ jacobian.T
            normal += 1e-9 * np.trace(normal) * np.eye(len(normal))
            step = np.linalg.solve(normal, np.concatenate([fields.real, fields.imag])) @ jacobian
            weights = weights * np.exp(-1j * step.clip(-1, 1))
        return weights

    def _empty(self, codes: Codes, radiated: Complexes, unit: float) -> float:
        """Change `codes`, each element's once at most. Returns the highest null, in which `unit` is the beam."""
        stepped, changes = self._neighbours.of(codes, radiated)
        costs = np.where(changes != 0, (changes.real**2 + changes.imag**2) * self._squares, np.inf)
        fields = self._responses @ radiated
        count = len(codes)
        pairs = 0
        for _ in range(_MOST_STEPS):
            worst = abs(fields).max() / unit
            if worst < _AIM:
                break
            scores = (costs + 2 * (changes * (fields.conj() @ self._responses)).real).ravel()
            moves = [int(scores.argmin())]
            if not scores[moves[0]] < 0:
                pairs += 1
                moves = [] if worst < _ENOUGH or pairs > _MOST_PAIRS else self._best_pair(scores, changes.ravel())
                if not moves:
                    break
            for move in moves:
                kind, element = divmod(move, count)
                codes[element, kind // 2] = stepped[kind, element]
                fields = fields + changes[kind, element] * self._responses[:, element]
                costs[:, element] = np.inf
        return float(abs(fields).max() / unit)

    def _best_pair(self, scores: Floats, changes: Complexes) -> list[int]:
        moves = np.argsort(scores)[:_PAIRED]
        elements = moves % len(self._sizes)
        effects = self._responses[:, elements] * changes[moves]
        parts = np.concatenate([effects.real, effects.imag])
        totals = scores[moves, None] + scores[moves] + 2 * parts.T @ parts
        totals[elements[:, None] == elements] = np.inf
        first, second = divmod(int(totals.argmin()), len(moves))
        return [int(moves[first]), int(moves[second])] if totals[first, second] < 0 else []


class Neighbours:
    """For every code, the next ones down and up in phase and in loss, and the factors that they bring."""

    def __init__(self, space: StateSpace, in_use: Flags) -> None:
        self._starts = np.zeros((4, len(in_use)), np.int64)
        self._in_use = in_use
        codes: list[Integers] = []
        ratios = []
        for part in space.parts:
            for kind in range(4):
                values, order = (part.shifts, part.shift_order) if kind < 2 else (part.losses, part.loss_order)
                places = np.argsort(order) + 2 * (kind % 2) - 1
                beside = order[places % len(order) if kind < 2 else places.clip(0, len(order) - 1)]
                self._starts[kind, part.elements] = sum(map(len, codes))
                codes.append(beside)
                ratios.append(values[beside] / values - 1)
        self._codes = np.concatenate(codes)
        self._ratios = np.concatenate(ratios)

    def of(self, codes: Codes, radiated: Complexes) -> tuple[Integers, Complexes]:
        """Both (4, elements): the new codes, and the changes of weight."""
        places = self._starts + codes.T[[0, 0, 1, 1]]
        return self._codes[places], self._ratios[places] * (radiated * self._in_use)
