"""Measures a set of weights against a goal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamwright.synthesis._typing import Complexes, Flags, Floats
from beamwright.synthesis.errors import SpecError
from beamwright.synthesis.evaluation.peaks import NO_PEAKS, Allowed, Peaks, Survey, anywhere, climb
from beamwright.synthesis.evaluation.widths import widths_deg
from beamwright.synthesis.goals.charts import AngularCoordinates, chart_for, horizon, tangents
from beamwright.synthesis.goals.main_lobe import FirstMinimum, above_horizon, cut_tangent, main_cone
from beamwright.synthesis.goals.quadrature import sidelobe_quadrature
from beamwright.synthesis.model.far_field import FarField, far_field_of
from beamwright.synthesis.model.geometry import ArrayModel, angle_between, span_of, vector_of
from beamwright.synthesis.numerics.levels import decibels
from beamwright.synthesis.spec import Direction, Goal

_GRATING_RATIO = 10 ** (-1 / 10)
_MAX_GRATING_LOBES = 64


@dataclass(frozen=True, kw_only=True)
class Levels:
    """The figures that a goal is judged on."""

    peak_sidelobe_db: float
    peak_sidelobe: Direction | None
    null_depths_db: list[float]
    gain_loss_db: float
    mean_sidelobe_db: float | None
    null_margins_db: list[float]
    mask_margins_db: list[float]
    worst_frequency_hz: float | None = None
    worst_beam: Direction | None = None

    @property
    def objective_db(self) -> float:
        return self.peak_sidelobe_db if self.mean_sidelobe_db is None else self.mean_sidelobe_db


@dataclass(frozen=True, kw_only=True)
class Metrics(Levels):
    directivity_dbi: float
    peak: Direction
    half_power_width_deg: float | None
    first_null_width_deg: float | None
    cross_half_power_width_deg: float | None
    cross_first_null_width_deg: float | None
    grating_lobes: list[Direction]
    scan_loss_db: float | None
    squint_deg: float | None = None


@dataclass(frozen=True)
class _OverCeiling:
    far_field: FarField
    ceiling: Callable[[Floats], Floats]

    def power_many(self, directions: Floats) -> Floats:
        return self.far_field.power_many(directions) / self.ceiling(directions) ** 2


class Pattern:
    """The pattern of one set of weights, at least one of them not zero. Goals must be resolved."""

    def __init__(self, model: ArrayModel, weights: Complexes) -> None:
        self._model, self._weights = model, weights
        self._far_field = far_field_of(model, weights)
        self._chart = chart_for(model.kind, self._far_field.points)

    def beam_power(self, beam: Floats) -> float:
        power = float(self._far_field.power(beam))
        if power <= (1e-12 * abs(self._far_field.weights).sum()) ** 2:
            raise SpecError(
                "goal.beam", "lies in a null of these weights or of the element, so no level can be relative to it."
            )
        return power

    def levels_db(self, directions: Floats, beam: Floats) -> Floats:
        return decibels(self._far_field.power_many(directions) / self.beam_power(beam))

    def strongest_lobe(self, near: Floats) -> Floats:
        """The direction of the highest lobe; of several as high, the one nearest to `near`."""
        top = self._peaks(anywhere).top
        return _nearest_top(self._peaks(anywhere, also_above=0.99 * top), near)

    def sidelobes(self, goal: Goal, also_above: float, scanned_from: Floats) -> Peaks:
        beam = vector_of(goal.beam)
        if goal.main_lobe_half_width_deg is None:
            lobe = FirstMinimum(self._far_field, self._chart, self.summit(beam))
            return self._peaks(lobe.outside, also_above)
        cone = main_cone(self._chart, beam, goal.main_lobe_half_width_deg, scanned_from)
        inside = self._peaks(cone.outside, also_above)
        if self._model.is_cut:
            edges = cone.edges_on_cut(self._chart)
            border = Peaks(edges, self._far_field.power(edges))
        else:
            rim = cone.rim(span_of(self._far_field.points))
            border = Survey(self._far_field, rim).peaks(above_horizon, also_above, least=inside.top)
        return inside + border

    def peaks_under(
        self,
        ceiling: Callable[[Floats], Floats],
        corners: Floats,
        charts: list[tuple[AngularCoordinates, Allowed]],
        also_above: float,
    ) -> Peaks:
        """A zone's peaks, with their powers over its ceiling's square."""
        source = _OverCeiling(self._far_field, ceiling)
        inside = (Survey(source, chart, thrift=0.1).peaks(allowed, also_above) for chart, allowed in charts)
        return sum(inside, Peaks(corners, source.power_many(corners)))

    def array_power(self, beam: Floats) -> float:
        return max(float(self._far_field.array_power(beam)), 1e-300)

    def mean_db(self, goal: Goal) -> float:
        directions, shares = sidelobe_quadrature(self._model, goal)
        return float(decibels(shares @ self._far_field.power_many(directions) / self.beam_power(vector_of(goal.beam))))

    def beam_and_gratings(self, beam: Floats) -> tuple[Floats, list[Floats]]:
        peak = self.summit(beam)
        rivals = self._rivals(peak)
        # A grating lobe may equal the beam. Only a lobe 3 dB stronger means that the beam is elsewhere.
        if rivals.top > 2 * self._far_field.power(peak):
            peak = self.strongest_lobe(beam)
            rivals = self._rivals(peak)
        return peak, self._distinct(rivals, peak)

    def metrics(self, goal: Goal, levels: Levels) -> Metrics:
        assert goal.beam
        beam, element = vector_of(goal.beam), self._model.element
        # An element's pattern can lift a grating lobe over the beam, so the array factor tells them apart.
        factor = Pattern(replace(self._model, element=None), self._weights) if element else self
        peak, gratings = factor.beam_and_gratings(beam)
        peak = self.summit(peak)
        if self._model.is_cut:
            along = widths_deg(self._far_field, peak, cut_tangent(self._chart, peak))
            across: tuple[float | None, float | None] = (None, None)
        else:
            ways = self._width_planes(peak, goal.beam)
            along, across = (widths_deg(self._far_field, peak, way) for way in ways)
        return Metrics(
            **vars(levels),
            directivity_dbi=float(decibels(self.beam_power(beam) / max(self._far_field.mean_power(), 1e-300))),
            peak=self._model.angles(peak),
            half_power_width_deg=along[0],
            first_null_width_deg=along[1],
            cross_half_power_width_deg=across[0],
            cross_first_null_width_deg=across[1],
            grating_lobes=[self._model.angles(lobe) for lobe in gratings],
            scan_loss_db=None if element is None else -float(decibels(element.magnitude(beam) ** 2)) + 0.0,
        )

    @cached_property
    def _surveys(self) -> list[Survey]:
        charts = [self._chart] if self._model.is_cut else [self._chart, horizon(self._far_field.points)]
        return [Survey(self._far_field, chart) for chart in charts]

    def _peaks(self, allowed: Allowed, also_above: float = np.inf) -> Peaks:
        found = NO_PEAKS
        for survey in self._surveys:
            found += survey.peaks(allowed, also_above, least=found.top)
        return found

    def summit(self, start: Floats) -> Floats:
        """The top of the lobe that `start` is on."""
        starts = self._chart.coordinates(start)[None]
        found = climb(self._far_field, self._chart, starts, self._chart.lobe / 16)
        return found.directions[0] if found.top > self._far_field.power(start) * (1 + 1e-12) else start

    def _rivals(self, peak: Floats) -> Peaks:
        floor = _GRATING_RATIO * float(self._far_field.power(peak))
        others = self._chart.coordinates(np.concatenate([survey.contenders(floor) for survey in self._surveys]))
        if abs(self._chart.offsets(others, self._chart.coordinates(peak))).max(initial=0) < 0.25:
            return NO_PEAKS
        lobes = self._peaks(FirstMinimum(self._far_field, self._chart, peak).outside, also_above=floor)
        return lobes[lobes.powers >= floor]

    def _distinct(self, lobes: Peaks, peak: Floats) -> list[Floats]:
        """One direction for each lobe, nearest to the peak first."""
        coordinates = self._chart.coordinates(lobes.directions)
        distances = angle_between(lobes.directions, peak)
        found: list[Floats] = []
        left: Flags = np.ones(len(distances), bool)
        while left.any() and len(found) < _MAX_GRATING_LOBES:
            nearest = coordinates[np.where(left, distances, np.inf).argmin()]
            same = left & (np.linalg.norm(self._chart.offsets(coordinates, nearest), axis=1) < 0.7)
            found.append(lobes.directions[np.where(same, lobes.powers, 0).argmax()])
            left &= ~same
        return found

    def _width_planes(self, peak: Floats, beam: Direction) -> Floats:
        """The elevation plane is the wanted beam's, so that a slight squint cannot turn it."""
        wanted = vector_of(beam)
        on_beam = angle_between(peak, wanted) < self._chart.lobe.min()
        along = tangents(wanted if on_beam else peak, np.radians(beam.phi_deg))[0]
        along = along - (along @ peak) * peak
        along /= np.linalg.norm(along)
        return np.array([along, np.cross(peak, along)])


def _nearest_top(lobes: Peaks, near: Floats) -> Floats:
    tops = lobes[lobes.powers >= 0.999 * lobes.top].directions
    return tops[angle_between(tops, near).argmin()]
