"""A figure of a measured cut over its prediction."""

import io

from matplotlib.figure import Figure

from beamwright.client import ArrayState, Measurement

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#bbbbbb"


def comparison_png(state: ArrayState, cut: Measurement, title: str) -> bytes:
    """For a line: its pattern, and which elements are on."""
    assert cut.predicted_db is not None
    assert state.metrics
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    pattern, slots = figure.subplots(2, 1, height_ratios=[7, 1])
    top, level = cut.predicted_db.max(), state.metrics.peak_sidelobe_db
    pattern.plot(cut.theta_deg, cut.predicted_db - top, color=_BLUE, linewidth=0.9, label="predicted")
    pattern.plot(
        cut.theta_deg,
        cut.power_db - top,
        ".",
        color=_ORANGE,
        markersize=1.8,
        label="measured (simulated array)",
    )
    pattern.axhline(level, color="black", linestyle="--", linewidth=0.8, label=f"peak side lobe, {level:.2f} dB")
    pattern.set(xlim=(-90, 90), ylim=(-50, 2), xlabel="theta (degrees)", ylabel="level (dB)", title=title)
    pattern.set_xticks(range(-90, 91, 10))
    pattern.grid(alpha=0.3)
    pattern.legend(loc="upper left", markerscale=4)
    x_wl = state.positions_wl[:, 0]
    slots.vlines(x_wl[state.on], 0, 1, color=_BLUE, linewidth=2)
    slots.vlines(x_wl[~state.on], 0, 0.3, color=_GREY, linewidth=2)
    slots.set(yticks=[], xlabel="x (wavelengths): tall elements are on")
    slots.margins(x=0.005)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return image.getvalue()
