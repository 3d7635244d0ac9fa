"""Turns commanded beams into codes, keeping what successive ones share."""

import numpy as np

from beamwright.server.control.commanded_beam import CommandedBeam
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.directions import components, vector_of
from beamwright.synthesis.model.null_steering import NullSteering
from beamwright.synthesis.model.state_space import Codes, StateSpace
from beamwright.synthesis.model.steering import Steering
from beamwright.synthesis.spec import Direction


class BeamCoder:
    def __init__(self, model: ArrayModel) -> None:
        self._model = model
        self._steering: Steering | None = None
        self._nulling: tuple[tuple[Direction, ...], NullSteering] | None = None

    def codes(self, commanded: CommandedBeam, space: StateSpace) -> Codes:
        steering = self._steering
        if not (steering and steering.space is space and steering.weights is commanded.designed_weights):
            steering = self._steering = Steering(space, self._model.points, commanded.designed_weights)
        nulls = commanded.held_nulls
        if not nulls:
            return steering.codes(commanded.shift)
        if not (self._nulling and self._nulling[0] == nulls and self._nulling[1].steering is steering):
            self._nulling = (nulls, NullSteering(steering, self._model, np.array([components(null) for null in nulls])))
        return self._nulling[1].codes(commanded.shift, vector_of(commanded.beam))
