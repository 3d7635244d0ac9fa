"""A resolved goal on its array: all that the evaluator and the problems need to know of what is asked."""

from functools import cached_property

import numpy as np

from beamwright.synthesis._typing import Flags, Floats
from beamwright.synthesis.goals.conditions import Band, ScanRange
from beamwright.synthesis.goals.gratings import GratingLobes, find_gratings
from beamwright.synthesis.goals.main_lobe import MainLobe
from beamwright.synthesis.goals.region import Region
from beamwright.synthesis.goals.zones import Zone, zones_of
from beamwright.synthesis.model.array_model import ArrayModel
from beamwright.synthesis.model.directions import dot, vector_of
from beamwright.synthesis.spec import Goal


class Target:
    """Levels are relative to the field in the beam's direction, at each frequency and steered beam."""

    def __init__(self, model: ArrayModel, goal: Goal) -> None:
        assert goal.region, "resolve the goal first"
        self.model = model
        self.goal = goal
        self.beam = vector_of(goal.beam)
        self.region = Region(goal.region, model, self.beam)
        self.main_lobe = MainLobe.of(goal, self.region)  # if None, it ends at its first minimum
        self.band = Band(model, goal)
        self.scan = ScanRange(model, goal, self.region)
        self.gratings: GratingLobes | None = None  # lobes that a search leaves alone

    @cached_property
    def zones(self) -> list[Zone]:
        return zones_of(self.model, self.goal, self.region)

    @cached_property
    def has_sidelobes(self) -> bool:
        """Whether the main lobe leaves any direction over."""
        if self.main_lobe is None:
            return True
        directions = np.r_[self.region.sketch(), self.region.clipped(-self.beam[None])]
        directions = directions[dot(directions, directions) > 0.5]
        return any(self.main_lobe.outside(directions, beam).any() for beam in [self.beam, *self.scan.outline()])

    def is_sidelobe(self, directions: Floats, beams: Floats, scales: Floats | float = 1.0) -> Flags:
        """For a goal that gives its main lobe."""
        assert self.main_lobe
        found = self.main_lobe.outside(directions, beams) & self.region.contains(directions)
        if self.gratings:
            found &= ~self.gratings.covers(np.asarray(scales)[..., None] * directions - beams)
        return found

    def sparing_gratings(self) -> "Target":
        """The same without any strong grating lobes, which would leave a search nothing to gain."""
        spared = Target(self.model, self.goal)
        if self.main_lobe and self.goal.objective == "peak":
            spared.gratings = find_gratings(self.model, self.main_lobe, [self.beam, *self.scan.outline()])
        return spared
