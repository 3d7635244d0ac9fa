"""The upper hemisphere as a u-v map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from beamwright.plots.style import GREY, RED, legend_below, signed
from beamwright.plots.subject import Floats, Subject

_MOST_PIXELS = 710
_OUTLINE: dict[str, Any] = {"color": "white", "path_effects": [withStroke(linewidth=2.2, foreground="black")]}


def draw_map(axes: Axes, subject: Subject) -> None:
    levels, goal, metrics = subject.uv_map.level_db, subject.goal, subject.measured.metrics
    floor = max(10 * np.floor(np.nanpercentile(levels, 25) / 10) - 5, metrics.peak_sidelobe_db - 60, -150)
    edge = 1 + 1 / (len(levels) - 1)
    picture = axes.imshow(
        _highest_in_blocks(levels),
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        cmap="viridis",
        vmin=min(floor, -30),
        vmax=max(float(np.nanmax(levels)), 0),
        interpolation="nearest",
    )
    bar = axes.inset_axes((1.04, 0, 0.04, 1))
    axes.figure.colorbar(picture, cax=bar, extend="min", label="Level relative to the beam (dB)")
    axes.plot(*_circle({"theta_deg": 0, "phi_deg": 0}, 90), color=GREY, linewidth=0.8)
    if half := goal.get("main_lobe_half_width_deg"):
        axes.plot(*_circle(goal["beam"], half), linewidth=0.8, label="Main lobe", **_OUTLINE)
    borders = [mask[end] for mask in goal["masks"] for end in ("from_deg", "to_deg")]
    for index, theta in enumerate(borders):
        ring = _circle({"theta_deg": 0, "phi_deg": 0}, theta)
        axes.plot(*ring, linestyle="--", linewidth=0.8, label="" if index else "Mask's border", **_OUTLINE)
    for index, null in enumerate(goal["nulls"]):
        axes.plot(*_circle(null, null["width_deg"] / 2), linewidth=0.8, **_OUTLINE)
        axes.plot(*_vector(null)[:2], "wv", markeredgecolor="black", label="" if index else "Null asked for")
    if metrics.peak_sidelobe and not subject.sidelobe_scope:
        name = f"Peak side lobe {signed(metrics.peak_sidelobe_db)} dB"
        place = _vector(vars(metrics.peak_sidelobe))[:2]
        axes.plot(*place, "o", color=RED, markerfacecolor="none", markersize=9, markeredgewidth=1.6, label=name)
    if len(levels) < 8 * np.ptp(subject.design.positions_wl, axis=0).max():
        axes.set_title("Under 4 samples a lobe: peaks may show low", fontsize="small")
    ticks = np.linspace(-1, 1, 5)
    axes.set(xlim=(-1.04, 1.04), ylim=(-1.04, 1.04), xticks=ticks, yticks=ticks)
    axes.set(xlabel=r"$u = \sin\theta\,\cos\phi$", ylabel=r"$v = \sin\theta\,\sin\phi$")
    legend_below(axes, 2)


def _highest_in_blocks(levels: Floats) -> Floats:
    """Resampling would drop narrow peaks."""
    if len(levels) <= _MOST_PIXELS:
        return levels
    starts = np.linspace(0, len(levels), _MOST_PIXELS, endpoint=False).astype(int)
    return np.fmax.reduceat(np.fmax.reduceat(levels, starts, axis=0), starts, axis=1)


def _vector(direction: Mapping[str, float]) -> Floats:
    theta, phi = np.radians([direction["theta_deg"], direction["phi_deg"]])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def _circle(centre: Mapping[str, float], radius_deg: float) -> Floats:
    """u and v of a cone's rim, where it is above the horizon."""
    axis, turns, radius = _vector(centre), np.linspace(0, 2 * np.pi, 361), np.radians(radius_deg)
    across = np.linalg.svd(axis[None])[2][1:]
    rim = np.cos(radius) * axis + np.sin(radius) * np.c_[np.cos(turns), np.sin(turns)] @ across
    return np.where(rim[:, 2] >= -1e-9, rim[:, :2].T, np.nan)
