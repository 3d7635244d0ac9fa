"""Places at which a pattern is judged: a direction, while the beam is steered somewhere, at some frequency."""

from dataclasses import dataclass

import numpy as np

from beamwright.synthesis._typing import Complexes, Flags, Floats, Integers
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.far_field import ArrayFactor


@dataclass(frozen=True, eq=False)
class Samples:
    directions: Floats  # (rows, 3)
    beams: Floats  # (rows, 3)
    scales: Floats  # (rows,): frequency over the nominal one

    @classmethod
    def of(cls, directions: Floats, beam: Floats, scale: float = 1.0) -> "Samples":
        rows = directions.reshape(-1, 3)
        return cls(rows, np.tile(beam, (len(rows), 1)), np.full(len(rows), scale))

    def __len__(self) -> int:
        return len(self.scales)

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(
            *(np.concatenate([mine, theirs]) for mine, theirs in zip(self._parts, other._parts, strict=True))
        )

    def __getitem__(self, chosen: Flags | Integers) -> "Samples":
        return Samples(*(part[chosen] for part in self._parts))

    @property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        return self.directions, self.beams, self.scales

    @property
    def offsets(self) -> Floats:
        """An element at r adds its taper times exp(j 2 pi r . offset). Shifters keep their phases over frequency."""
        return self.scales[:, None] * self.directions - self.beams

    @property
    def references(self) -> "Samples":
        """What each row's level is relative to."""
        return Samples(self.beams, self.beams, self.scales)

    def element_gains(self, model: ArrayModel) -> Floats:
        if model.element is None:
            return np.ones(len(self))
        return model.element_gain(self.directions) / np.maximum(model.element_gain(self.beams), 1e-9)

    def gains(self, model: ArrayModel) -> Floats:
        """What makes a row's field a level, given the nominal beam's field.

        Off the nominal frequency the beam squints away from its reference. That loss is taken from the uniform
        array, whose beam is the narrowest, so constraints err on the safe side.
        """
        gains = self.element_gains(model)
        if (self.scales != 1).any():
            offsets = self.references.offsets
            starts_run = np.r_[True, (offsets[1:] != offsets[:-1]).any(axis=1)]  # rows come in runs of one reference
            uniform = ArrayFactor(model.points, model.working + 0j)
            kept = abs(uniform.field(offsets[starts_run])) / model.working.sum()
            gains = gains / np.maximum(kept, 0.05)[np.cumsum(starts_run) - 1]
        return gains

    def responses(self, model: ArrayModel) -> Complexes:
        """(rows, elements): each element's field with a taper of 1, without the shared magnitude."""
        return model.responses(self.directions, self.offsets)

    def own_patterns(self, model: ArrayModel) -> Floats:
        """(rows, 2 elements): for kernels, each element's magnitude and then its phase in turns. Empty if alike."""
        if not model.elements_differ:
            return np.zeros((len(self), 0))
        shapes = model.element_shapes(self.directions)
        return np.c_[abs(shapes), np.angle(shapes) / (2 * np.pi)]


NO_SAMPLES = Samples(np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0))
