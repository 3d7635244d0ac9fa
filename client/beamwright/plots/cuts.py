"""Pattern cuts, on Cartesian or polar axes, with the goal drawn on them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beamwright.plots.style import BLUE, GREY, RED, legend_below, line_style, literal, signed
from beamwright.plots.subject import Floats, Subject
from beamwright.values.errors import InvalidInputError
from beamwright.values.measurement import Measurement

_MOST_DRAWN = 12_000
_THETA, _PHI = "\N{GREEK SMALL LETTER THETA}", "\N{GREEK SMALL LETTER PHI}"


class _Canvas:
    """Takes degrees and dB, whatever the axes' projection."""

    def __init__(self, axes: Axes, is_ring: bool, floor_db: float) -> None:
        self.axes, self._is_ring, self._floor_db = axes, is_ring, floor_db
        self._polar = axes.name == "polar"
        self._top_db, self._labels = 0.0, set[str]()

    def line(self, angles: Floats, levels: Floats, label: str, **style: Any) -> None:
        self._top_db = max(self._top_db, float(levels.max()))
        angles, levels = _envelope(angles, np.maximum(levels, self._floor_db - (not self._polar)))
        self.axes.plot(self._x(angles), levels, label=self._once(label), **style)

    def ceiling(self, ends: tuple[float, float], levels: tuple[float, float], label: str, **style: Any) -> None:
        """Straight in dB against angle, so curved on polar axes."""
        for turn in (-720, -360, 0, 360) if self._is_ring else (0,):
            first, last = np.clip(np.add(ends, turn), *((0, 360) if self._is_ring else (-90, 90)))
            if first < last:
                angles = np.linspace(first, last, 181)
                heights = np.maximum(np.interp(angles - turn, ends, levels), self._floor_db)
                self.axes.plot(self._x(angles), heights, label=self._once(label), **style)

    def finish(self, angle_name: str, level_name: str = "Level relative to the beam (dB)") -> None:
        axes: Any = self.axes
        axes.set_ylim(self._floor_db, self._top_db + (0.5 if self._polar else 2))
        axes.grid(alpha=0.3)
        if self._polar:
            axes.yaxis.set_major_formatter(lambda value, _: f"{signed(value, 0)} dB")
            axes.set_yticks(np.arange(0, self._floor_db, -10 * np.ceil(-self._floor_db / 50)))
            axes.tick_params(axis="y", labelsize="x-small")
            axes.set_rlabel_position(112.5)
            axes.set_title(f"Level against {angle_name}", fontsize="medium")
            if not self._is_ring:
                axes.set(theta_zero_location="N", theta_direction=-1, thetamin=-90, thetamax=90)
        else:
            ticks = range(0, 361, 30) if self._is_ring else range(-90, 91, 15)
            axes.set(xlim=(ticks[0], ticks[-1]), xlabel=f"{angle_name} (degrees)", ylabel=level_name)
            axes.locator_params(axis="x", steps=[1, 1.5, 3, 6, 10], nbins=12)
        legend_below(axes, 2 if self._polar or len(self._labels) < 5 else 3)

    def _x(self, angles: Floats) -> Floats:
        return np.radians(angles) if self._polar else angles

    def _once(self, label: str) -> str:
        seen = label in self._labels
        self._labels.add(label)
        return "" if seen else label


def _envelope(angles: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Fewer points, with every peak among them; or past tens of thousands of peaks, the highest of each stretch."""
    size = 2 * len(levels) // _MOST_DRAWN
    if size < 3:
        return angles, levels
    stretches = np.pad(levels, (0, -len(levels) % size), "edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    kept = np.unique(np.r_[0, starts + stretches.argmax(axis=1), starts + stretches.argmin(axis=1), len(levels) - 1])
    peaks = 1 + np.flatnonzero((levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:]))
    kept = np.union1d(kept, peaks) if len(peaks) <= 2 * _MOST_DRAWN else kept
    return angles[kept], levels[kept]


def draw_cut(axes: Axes, subjects: Sequence[Subject], measured: Measurement | None = None) -> None:
    """Through the first design's beam, with its goal. `measured` sets the plane instead, if it is given."""
    first = subjects[0]
    if any(subject.is_ring != first.is_ring for subject in subjects):
        raise InvalidInputError("a ring's cut is in azimuth, so it cannot share a picture with another kind of array.")
    canvas = _Canvas(axes, first.is_ring, min(subject.floor_db for subject in subjects))
    plane = first.goal["beam"]["phi_deg"]
    for index, subject in enumerate(subjects):
        name = literal(subject.label) if len(subjects) > 1 else "Predicted" if measured else "Pattern"
        level = subject.measured.metrics.peak_sidelobe_db
        name += f", peak side lobe {signed(level)} dB{_scope(subject)}" * (len(subjects) > 1 and level > -300)
        canvas.line(*subject.cut(plane), name, linewidth=1, **line_style(index))
    if measured:
        angles, levels = _relative_to_beam(measured, first)
        canvas.line(angles, levels, "Measured", color="black" if len(subjects) > 1 else RED, **_dots(angles))
    _draw_goal(canvas, first, shows_level=len(subjects) == 1)
    canvas.finish(_PHI if first.is_ring else _THETA if first.is_cut else f"{_THETA} in the plane {_PHI} = {plane:g}°")


def draw_measurement(axes: Axes, measured: Measurement) -> None:
    """Readings beside the prediction that came with them, each relative to its own highest level."""
    is_ring, angles = _angles_of(measured)
    series = [(measured.predicted_db, "Predicted", {"color": BLUE, "linewidth": 1})]
    series.append((measured.power_db, "Measured", {"color": RED, **_dots(angles)}))
    low = np.percentile(measured.power_db, 10) - measured.power_db.max()
    canvas = _Canvas(axes, is_ring, float(np.clip(10 * np.floor(low / 10) - 10, -100, -30)))
    for levels, name, style in series:
        if levels is not None:
            canvas.line(angles, levels - levels.max(), name, **style)
    canvas.finish(f"{'Steered ' * measured.swept}{_PHI if is_ring else _THETA}", "Level relative to the peak (dB)")


def _dots(angles: Floats) -> dict[str, Any]:
    return {"marker": ".", "linestyle": "none", "markersize": 2.5 if len(angles) > 200 else 5}


def _scope(subject: Subject) -> str:
    return subject.sidelobe_scope or ("" if subject.is_cut else " (hemisphere)")


def _angles_of(measured: Measurement) -> tuple[bool, Floats]:
    if (len(measured.theta_deg) > 1) == (len(measured.phi_deg) > 1):
        raise InvalidInputError("the measurement is not a cut: exactly one of theta and phi should vary.", "measured")
    return (True, measured.phi_deg % 360) if len(measured.phi_deg) > 1 else (False, measured.theta_deg)


def _relative_to_beam(measured: Measurement, subject: Subject) -> tuple[Floats, Floats]:
    is_ring, angles = _angles_of(measured)
    fixed = (measured.theta_deg - 90 if is_ring else measured.phi_deg - subject.goal["beam"]["phi_deg"])[0]
    if measured.swept:
        raise InvalidInputError(
            "a sweep moves the beam, so it is not this design's pattern. Plot it alone.", "measured"
        )
    if is_ring != subject.is_ring or abs((fixed + 180) % 360 - 180) > 1e-3:
        raise InvalidInputError("the measurement is not on the cut through the design's beam.", "measured")
    if not is_ring and not angles.min() <= subject.beam_deg <= angles.max():
        raise InvalidInputError("the measurement leaves out the beam, which levels are relative to.", "measured")
    return angles, measured.power_db - np.interp(subject.beam_deg, angles, measured.power_db, period=360)


def _draw_goal(canvas: _Canvas, subject: Subject, shows_level: bool) -> None:
    goal, beam, metrics = subject.goal, subject.beam_deg, subject.measured.metrics
    half = goal.get("main_lobe_half_width_deg", (metrics.first_null_width_deg or 0) / 2)
    for ends in [(beam + half, beam + 360 - half)] if subject.is_ring else [(-90, beam - half), (beam + half, 90)]:
        if shows_level and metrics.peak_sidelobe:
            level = metrics.peak_sidelobe_db
            name = f"Peak side lobe {signed(level)} dB{_scope(subject)}"
            canvas.ceiling(ends, (level, level), name, color=GREY, linestyle=":", linewidth=1.2)
        if (mark := goal.get("sidelobe_db")) is not None:
            canvas.ceiling(ends, (mark, mark), "Side-lobe goal", color="black", linestyle="--", linewidth=1)
    for mask in goal["masks"]:
        first, last = mask["from_deg"], mask["to_deg"]
        levels = (mask["max_db"], mask.get("end_max_db", mask["max_db"]))
        canvas.ceiling((first, last + 360 * (last <= first)), levels, "Mask", color="black", linewidth=1.5)
        if not subject.is_cut:  # it holds at every phi
            canvas.ceiling((-last, -first), (levels[1], levels[0]), "Mask", color="black", linewidth=1.5)
    for centre, reach, depth in _nulls_on_cut(subject):
        canvas.ceiling((centre - reach, centre + reach), (depth, depth), "", color="black", linewidth=2.5)
        mark_style = {"marker": "v", "markerfacecolor": "white", "color": "black", "linestyle": "none"}
        canvas.line(np.array([centre]), np.array([depth]), "Null asked for", **mark_style)


def _nulls_on_cut(subject: Subject) -> Iterator[tuple[float, float, float]]:
    """The middle, half width and depth of each null's part in the cut's plane."""
    for null in subject.goal["nulls"]:
        half, depth = null["width_deg"] / 2, null["depth_db"]
        if subject.is_cut:
            yield null["phi_deg"] % 360 if subject.is_ring else null["theta_deg"], half, depth
            continue
        theta, turn = np.radians([null["theta_deg"], null["phi_deg"] - subject.goal["beam"]["phi_deg"]])
        along, up = np.sin(theta) * np.cos(turn), np.cos(theta)
        if (cosine := np.cos(np.radians(half)) / max(np.hypot(along, up), 1e-12)) <= 1 + 1e-12:
            yield np.degrees(np.arctan2(along, up)), np.degrees(np.arccos(min(cosine, 1))), depth
