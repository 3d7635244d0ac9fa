"""A design's figures at their worst, over its goal's band and scan range, and within its masks and wide nulls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from beamwright.synthesis._typing import Complexes, Floats
from beamwright.synthesis.evaluation.metrics import Levels, Metrics, Pattern
from beamwright.synthesis.goals.conditions import band_scales, edge_scales, half_band, scan_path, scan_places
from beamwright.synthesis.goals.samples import NO_SAMPLES, Samples
from beamwright.synthesis.goals.zones import Zone, zones_of
from beamwright.synthesis.model.geometry import ArrayModel, angle_between, vector_of
from beamwright.synthesis.numerics.levels import FLOOR_DB, decibels
from beamwright.synthesis.spec import Goal

_ZOOMS = 5


@dataclass(frozen=True)
class Found:
    """Peaks, each with its field relative to its beam's, or in a zone relative to its ceiling."""

    samples: Samples
    fields: Floats

    def __add__(self, other: "Found") -> "Found":
        return Found(self.samples + other.samples, np.r_[self.fields, other.fields])

    def above(self, field: float) -> "Found":
        """The highest peak is kept in any case."""
        keep = self.fields >= min(field, self.top)
        return Found(self.samples[keep], self.fields[keep])

    @property
    def top(self) -> float:
        return float(self.fields.max(initial=0.0))


NOTHING = Found(NO_SAMPLES, np.zeros(0))


def _worst_along(measure: Callable[[float], Found], places: Floats) -> Found:
    """Measure at each place, then close in on the local maxima that could be the highest."""
    found = [measure(place) for place in places]
    if len(places) < 3:
        return sum(found, NOTHING)
    tops = np.array([each.top for each in found])
    padded = np.r_[-1, tops, -1]
    summits = np.flatnonzero((tops >= padded[:-2]) & (tops >= padded[2:]) & (tops >= 0.8 * tops.max()))
    refined = []
    for index in sorted(summits, key=lambda each: -tops[each])[:4]:
        here, best = places[index], found[index]
        inward = {0: 1, len(places) - 1: -1}.get(int(index), 0) * (places[1] - places[0]) / 16
        if inward and measure(here + inward).top <= best.top * (1 + 1e-9):
            continue  # it falls away from the end
        for step in (places[1] - places[0]) / 2 ** np.arange(1, _ZOOMS + 1):
            for place in (here - step, here + step):
                if places[0] < place < places[-1] and (trial := measure(place)).top > best.top * (1 + 1e-9):
                    here, best = place, trial
                    break
        refined.append(best)
    return sum([*refined, *(found[index] for index in {0, len(found) - 1, *summits})], NOTHING)


class Assessment:
    def __init__(self, model: ArrayModel, weights: Complexes, goal: Goal) -> None:
        self._model, self._weights, self._goal = model, weights, goal
        self._beam = vector_of(goal.beam)
        self.nominal = Pattern(model, weights)

    def sidelobes(self, above: float = np.inf) -> Found:
        """The highest, and any others over the field `above`."""
        model, goal = self._model, self._goal

        def measure(beam: Floats, scale: float) -> Found:
            steered = goal.model_copy(update={"beam": model.angles(beam)}) if beam is not self._beam else goal
            pattern = self._pattern(scale, beam)
            reference = pattern.beam_power(beam)
            lobes = pattern.sidelobes(steered, above**2 * reference, scanned_from=self._beam)
            return Found(Samples.of(lobes.directions, beam, scale), np.sqrt(lobes.powers / reference))

        def over_band(beam: Floats) -> Found:
            return _worst_along(lambda scale: measure(beam, scale), band_scales(model, goal, per_lobe=2))

        def at_edges(place: float) -> Found:
            return sum((measure(path(place), scale) for scale in edge_scales(model, goal)), NOTHING)

        path = scan_path(model, goal)
        scanned = _worst_along(at_edges, scan_places(model, goal))
        if goal.bandwidth_hz and len(scanned.fields):
            scanned += over_band(scanned.samples.beams[scanned.fields.argmax()])
        return (over_band(self._beam) + scanned).above(above)

    def zone_peaks(self, zone: Zone, above: float = np.inf) -> Found:
        def measure(scale: float) -> Found:
            pattern = self._pattern(scale, self._beam)
            reference = pattern.beam_power(self._beam)
            peaks = pattern.peaks_under(zone.ceiling, zone.corners, zone.charts, above**2 * reference)
            return Found(Samples.of(peaks.directions, self._beam, scale), np.sqrt(peaks.powers / reference))

        return _worst_along(measure, band_scales(self._model, self._goal, per_lobe=6)).above(above)

    @cached_property
    def zones(self) -> list[Zone]:
        return zones_of(self._model, self._goal)

    @cached_property
    def levels(self) -> Levels:
        model, goal = self._model, self._goal
        excesses_db = [20 * float(np.log10(max(self.zone_peaks(zone).top, 1e-30))) for zone in self.zones]
        depths_db = [max(null.depth_db + over, FLOOR_DB) for null, over in zip(goal.nulls, excesses_db, strict=False)]
        scales = band_scales(model, goal, per_lobe=12)
        weakest = min(self._pattern(scale, self._beam).array_power(self._beam) for scale in scales)
        levels = Levels(
            peak_sidelobe_db=FLOOR_DB,
            peak_sidelobe=None,
            null_depths_db=depths_db,
            null_margins_db=[null.depth_db - depth for null, depth in zip(goal.nulls, depths_db, strict=True)],
            mask_margins_db=[min(-excess, -FLOOR_DB) for excess in excesses_db[len(goal.nulls) :]],
            gain_loss_db=float(decibels(len(model) ** 2 / weakest)),
            mean_sidelobe_db=self.nominal.mean_db(goal) if goal.objective == "mean_power" else None,
        )
        lobes = self.sidelobes()
        if not len(lobes.fields):
            return levels
        direction, beam, scale = (part[lobes.fields.argmax()] for part in vars(lobes.samples).values())
        return replace(
            levels,
            peak_sidelobe_db=float(self._pattern(scale, beam).levels_db(direction[None], beam)[0]),
            peak_sidelobe=model.angles(direction),
            worst_frequency_hz=scale * model.frequency_hz if goal.bandwidth_hz and model.frequency_hz else None,
            worst_beam=model.angles(beam) if goal.scan_deg else None,
        )

    def metrics(self) -> Metrics:
        metrics = self.nominal.metrics(self._goal, self.levels)
        if not half_band(self._model, self._goal):
            return metrics
        peak = self.nominal.summit(self._beam)
        moved = [
            self._pattern(scale, self._beam).summit(self._near(peak, scale))
            for scale in edge_scales(self._model, self._goal)
        ]
        return replace(metrics, squint_deg=float(np.degrees(angle_between(np.array(moved), peak).max())))

    def _near(self, peak: Floats, scale: float) -> Floats:
        """Where a flat array's beam squints to, so that the climb starts on the right lobe."""
        across = peak[:2] / max(scale, math.hypot(*peak[:2]))
        return peak if self._model.kind == "circular" else np.r_[across, np.sqrt(max(1 - float(across @ across), 0.0))]

    def _pattern(self, scale: float, beam: Floats) -> Pattern:
        if scale == 1 and np.array_equal(beam, self._beam):
            return self.nominal
        model = self._model
        return Pattern(
            model.moved_to(scale * model.points), self._weights * np.exp(1j * model.steering(beam - self._beam))
        )
