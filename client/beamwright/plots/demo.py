"""The demo's picture."""

from matplotlib.figure import Figure

from beamwright.plots.style import BLUE, GREY, RED, rendered
from beamwright.values.measurement import Measurement
from beamwright.values.results import ArrayState


def comparison_png(state: ArrayState, cut: Measurement, uncalibrated: Measurement, calibrated: Measurement) -> bytes:
    """A thinned line's pattern and elements, and another line before and after calibration."""
    assert cut.predicted_db is not None
    assert state.metrics
    figure = Figure(figsize=(10, 9.5), layout="constrained")
    pattern, slots, flawed = figure.subplots(3, 1, height_ratios=[7, 0.8, 7])
    title = f"{state.on.sum()} of {len(state.on)} elements, steered to {state.metrics.peak.theta_deg:.0f} degrees"
    top = cut.predicted_db.max()
    level = state.metrics.peak_sidelobe_db
    pattern.plot(cut.theta_deg, cut.predicted_db - top, color=BLUE, linewidth=0.9, label="predicted")
    pattern.plot(
        cut.theta_deg,
        cut.power_db - top,
        ".",
        color=RED,
        markersize=1.8,
        label="measured (simulated array)",
    )
    pattern.axhline(level, color="black", linestyle="--", linewidth=0.8, label=f"peak side lobe, {level:.2f} dB")
    pattern.set(ylim=(-50, 2), title=title)
    x_wl = state.positions_wl[:, 0]
    slots.vlines(x_wl[state.on], 0, 1, color=BLUE, linewidth=2)
    slots.vlines(x_wl[~state.on], 0, 0.3, color=GREY, linewidth=2)
    slots.set(yticks=[], xlabel="x (wavelengths): tall elements are on")
    slots.margins(x=0.005)
    assert calibrated.predicted_db is not None
    for levels, style in (
        (uncalibrated.power_db, {"color": GREY, "label": "measured, uncalibrated"}),
        (calibrated.predicted_db, {"color": BLUE, "label": "predicted, calibrated"}),
        (calibrated.power_db, {"color": RED, "label": "measured, calibrated", "linestyle": "--"}),
    ):
        flawed.plot(calibrated.theta_deg, levels - levels.max(), linewidth=1.1, **style)
    flawed.set(ylim=(-65, 2), title="A simulated line with coupling and imperfect parts, with two nulls asked for")
    for axes in (pattern, flawed):
        axes.set(xlim=(-90, 90), xticks=range(-90, 91, 10), xlabel="theta (degrees)", ylabel="level (dB)")
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", markerscale=4)
    return rendered(figure, "png", 130)
