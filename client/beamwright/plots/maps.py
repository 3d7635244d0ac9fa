"""The judged sky as a map: of u and v for a hemisphere, and of phi and theta for the sphere."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from beamwright.plots.sky import ZENITH, Floats, centre_of, cone, main_lobe_radius, polygon, unit, vector_of
from beamwright.plots.style import GREY, RED, legend_below, signed
from beamwright.plots.subject import Subject

_MOST_PIXELS = 710
_OUTLINE_POINTS = 801
_COARSE = "Under 4 samples a lobe: peaks may show low"
_OUTLINE: dict[str, Any] = {"color": "white", "path_effects": [withStroke(linewidth=2.2, foreground="black")]}


Projection = Callable[[Floats], Floats]  # from directions to the picture's x and y, or NaN


def draw_map(axes: Axes, subject: Subject) -> None:
    if subject.goal["region"] == "sphere":
        _draw_sphere(axes, subject)
    else:
        _draw_hemisphere(axes, subject)
    legend_below(axes, 2)


def _draw_hemisphere(axes: Axes, subject: Subject) -> None:
    levels = subject.uv_map.level_db
    edge = 1 + 1 / (len(levels) - 1)
    _draw_levels(axes, subject, _highest_in_blocks(levels), (-edge, edge, -edge, edge))
    axes.plot(*_sines(cone(ZENITH, 90)), color=GREY, linewidth=0.8)
    u, v = np.meshgrid(*[np.linspace(-1, 1, _OUTLINE_POINTS)] * 2)
    heights = np.sqrt(np.where(u**2 + v**2 <= 1, 1 - (u**2 + v**2), np.nan))
    _draw_goal(axes, subject, _sines, (u, v), np.stack([u, v, heights], -1))
    if len(levels) < 8 * np.ptp(subject.design.positions_wl, axis=0).max():
        axes.set_title(_COARSE, fontsize="small")
    ticks = np.linspace(-1, 1, 5)
    axes.set(xlim=(-1.04, 1.04), ylim=(-1.04, 1.04), xticks=ticks, yticks=ticks)
    axes.set(xlabel=r"$u = \sin\theta\,\cos\phi$", ylabel=r"$v = \sin\theta\,\sin\phi$")


def _draw_sphere(axes: Axes, subject: Subject) -> None:
    sphere = subject.sphere
    _draw_levels(axes, subject, sphere.level_db, (-180, 180, 0, 180))
    phis, thetas = np.meshgrid(sphere.phi_deg, sphere.theta_deg)
    _draw_goal(axes, subject, _angles, (phis, thetas), unit(thetas, phis))
    if len(thetas) < 4 * np.pi * np.ptp(subject.design.positions_wl, axis=0).max():
        axes.set_title(_COARSE, fontsize="small")
    axes.set(xlim=(-180, 180), ylim=(180, 0), xticks=range(-180, 181, 60), yticks=range(0, 181, 30))
    axes.set(xlabel=r"$\phi$ (degrees)", ylabel=r"$\theta$ (degrees)")


def _draw_levels(axes: Axes, subject: Subject, levels: Floats, extent: tuple[float, float, float, float]) -> None:
    lowest = subject.measured.metrics.peak_sidelobe_db - 60
    floor = max(10 * np.floor(np.nanpercentile(levels, 25) / 10) - 5, lowest, -150)
    picture = axes.imshow(
        levels,
        origin="lower",
        extent=extent,
        cmap="viridis",
        vmin=min(floor, -30),
        vmax=max(float(np.nanmax(levels)), 0),
        interpolation="nearest",
    )
    bar = axes.inset_axes((1.04, 0, 0.04, 1))
    axes.figure.colorbar(picture, cax=bar, extend="min", label="Level relative to the beam (dB)")


def _draw_goal(
    axes: Axes, subject: Subject, project: Projection, grid: tuple[Floats, Floats], directions: Floats
) -> None:
    """`directions` are those at the grid's x and y."""
    goal = subject.goal
    metrics = subject.measured.metrics
    radii = main_lobe_radius(goal, directions)
    if radii is not None and np.nanmax(radii) > 1:
        rim = axes.contour(*grid, np.ma.masked_invalid(radii), [1.0], colors="white", linewidths=0.8)
        rim.set_path_effects(_OUTLINE["path_effects"])
        axes.plot([], [], linewidth=0.8, label="Main lobe", **_OUTLINE)
    outlines = [
        cone(ZENITH, part[end]) for part in goal["coverage"] if "from_deg" in part for end in ("from_deg", "to_deg")
    ]
    for part in (each for each in goal["coverage"] if "from_deg" not in each):
        outlines.append(
            polygon(part) if part["corners"] else cone(centre_of(part, False), max(part.get("width_deg", 0) / 2, 0.5))
        )
    for index, outline in enumerate([] if subject.is_cut and subject.is_row else outlines):
        axes.plot(*project(outline), color=RED, linewidth=1.2, label="" if index else "Coverage")
    borders = [mask[end] for mask in goal["masks"] for end in ("from_deg", "to_deg")]
    for index, theta in enumerate([] if subject.is_cut and subject.is_row else borders):
        label = "" if index else "Mask's border"
        axes.plot(*project(cone(ZENITH, theta)), linestyle="--", linewidth=0.8, label=label, **_OUTLINE)
    for index, null in enumerate(goal["nulls"]):
        axes.plot(*project(cone(null, null["width_deg"] / 2)), linewidth=0.8, **_OUTLINE)
        label = "" if index else "Null asked for"
        axes.plot(*project(vector_of(null)[None]), "wv", markeredgecolor="black", label=label)
    if metrics.peak_sidelobe and not subject.sidelobe_scope:
        name = f"Peak side lobe {signed(metrics.peak_sidelobe_db)} dB"
        place = project(vector_of(vars(metrics.peak_sidelobe))[None])
        axes.plot(*place, "o", color=RED, markerfacecolor="none", markersize=9, markeredgewidth=1.6, label=name)


def _sines(directions: Floats) -> Floats:
    return np.where(directions[:, 2] >= -1e-9, directions[:, :2].T, np.nan)


def _angles(directions: Floats) -> Floats:
    x, y, z = directions.T
    phis = np.degrees(np.arctan2(y, x))
    wraps = abs(np.diff(phis, prepend=phis[0])) > 180
    return np.array([np.where(wraps, np.nan, phis), np.degrees(np.arctan2(np.hypot(x, y), z))])


def _highest_in_blocks(levels: Floats) -> Floats:
    """Resampling would drop narrow peaks."""
    if len(levels) <= _MOST_PIXELS:
        return levels
    starts = np.linspace(0, len(levels), _MOST_PIXELS, endpoint=False).astype(int)
    return np.fmax.reduceat(np.fmax.reduceat(levels, starts, axis=0), starts, axis=1)
