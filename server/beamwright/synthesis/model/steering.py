"""Codes for one set of weights as it is steered, with all that steering does not change worked out once."""

from functools import cached_property

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.model.state_space import Codes, StateSpace


class Steering:
    def __init__(self, space: StateSpace, points: Floats, weights: Complexes) -> None:
        self.space, self.weights, self._points = space, weights, points
        self._unsteered = space.nearest(weights)

    def codes(self, shift: Floats) -> Codes:
        """`shift` is the new beam's unit vector minus the one that the weights are steered to."""
        if not any(shift.tolist()):
            return self._unsteered
        if self._in_steps is None:
            return self.space.nearest(self.weights * np.exp(-2j * np.pi * (self._points @ shift)))
        (slopes, phases, last), codes = self._in_steps, self._unsteered.copy()
        codes[:, 0] = (slopes.dot(shift) + phases).astype(np.int64) & last
        return codes

    @cached_property
    def _in_steps(self) -> tuple[Floats, Floats, int] | None:
        """With one kind of shifter, in even steps and with even losses, only the phase codes move."""
        shifts, commands = self.space.parts[0].shifts, self.weights * self.space.gains.conj() + 0.0
        count = len(shifts)
        steps = -count if count > 2 and shifts[1].imag < 0 else count  # in a turn of lead
        even = np.exp(2j * np.pi * np.arange(count) / steps)
        if len(self.space.parts) > 1 or count & (count - 1) or abs(shifts - even).max() > 1e-12:
            return None
        slopes = -steps * self._points * (commands != 0)[:, None]
        # Whole turns keep the sum positive, so that truncating it rounds.
        lift = count * np.ceil(2 * abs(self._points).sum(axis=1) + 1) + 0.5
        return slopes, steps * np.angle(commands) / (2 * np.pi) + lift, count - 1
