"""Results as readable text."""

import numpy as np

from beamwright.client import ArrayState, Design, Direction, Measurement, Method, Metrics
from beamwright.plots.terminal import sketch

Rows = list[tuple[str, str]]
_COMPARED_DB = 30
_ENDINGS = {
    "time_limit": "stopped at the time limit",
    "max_evaluations": "stopped at max_evaluations",
    "goal_met": "stopped at the goal",
}


def aligned(rows: Rows) -> str:
    return "\n".join(f"{label:<16}{text}" for label, text in rows)


def _decimal(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}"


def _where(direction: Direction) -> str:
    phi = f", phi {_decimal(direction.phi_deg)}" if direction.phi_deg else ""
    return f"theta {_decimal(direction.theta_deg or 0)}{phi} deg"


def _metric_rows(metrics: Metrics) -> Rows:
    rows = [("beam", _where(metrics.peak)), ("peak side lobe", "none: the main lobe fills all directions")]
    if metrics.peak_sidelobe:
        rows[1] = (
            "peak side lobe",
            f"{_decimal(metrics.peak_sidelobe_db)} dB at {_where(metrics.peak_sidelobe)}",
        )
    if metrics.mean_sidelobe_db is not None:
        rows.append(("mean side lobe", f"{_decimal(metrics.mean_sidelobe_db)} dB"))
    if len(metrics.null_depths_db):
        rows.append(("nulls", ", ".join(f"{depth:.1f}" for depth in metrics.null_depths_db) + " dB"))
    if len(metrics.mask_margins_db):
        rows.append(("mask margins", ", ".join(map(_decimal, metrics.mask_margins_db)) + " dB"))
    if metrics.worst_beam:
        rows.append(("worst scan", f"with the beam at {_where(metrics.worst_beam)}"))
    if metrics.worst_frequency_hz:
        rows.append(
            ("worst frequency", f"{metrics.worst_frequency_hz:g} Hz; the beam squints by {metrics.squint_deg:.3g} deg")
        )
    for label, half_power, first_null in (
        ("beam width", metrics.half_power_width_deg, metrics.first_null_width_deg),
        ("cross width", metrics.cross_half_power_width_deg, metrics.cross_first_null_width_deg),
    ):
        if half_power is not None:
            rows.append((label, f"{half_power:.3g} deg at half power, {first_null:.3g} between first nulls"))
    rows.append(("directivity", f"{_decimal(metrics.directivity_dbi)} dBi"))
    rows.append(("gain loss", f"{_decimal(metrics.gain_loss_db)} dB"))
    if metrics.scan_loss_db is not None:
        rows.append(("scan loss", f"{_decimal(metrics.scan_loss_db)} dB"))
    if lobes := metrics.grating_lobes:
        more = f"; and {len(lobes) - 4} more" if len(lobes) > 4 else ""
        rows.append(("grating lobes", "; ".join(map(_where, lobes[:4])) + more))
    return rows


def _remarks(result: Design | ArrayState) -> Rows:
    return [("missed", miss) for miss in result.misses] + [("note", note) for note in result.notes]


def design_summary(design: Design) -> str:
    rows = [("elements", f"{design.on.sum()} of {len(design.on)} on"), *_metric_rows(design.metrics)]
    if rounded := design.rounded_metrics:
        nulls = f", nulls up to {rounded.null_depths_db.max():.1f} dB" if len(rounded.null_depths_db) else ""
        rows.append(("plain rounding", f"would give {_decimal(rounded.peak_sidelobe_db)} dB{nulls}"))
    if report := design.tolerance_report:
        rows.append(("random builds", f"{report.share_meeting_goal:.1%} of {report.trials} meet the goal"))
        for percent, level, depths in zip(
            report.percents, report.peak_sidelobes_db, report.null_depths_db, strict=True
        ):
            quiet = "".join(f", null {depth:.1f}" for depth in depths)
            rows.append((f"  {percent:2.0f}% under", f"side lobe {_decimal(level)}{quiet} dB"))
    if design.bound_db is not None:
        rows.append(("bound", f"no design can beat {_decimal(design.bound_db)} dB"))
    if design.method:
        ending = _ENDINGS.get(design.stop_reason or "", design.stop_reason)
        rows.append(("method", f"{design.method}: {design.algorithm}"))
        rows.append(
            (
                "search",
                f"{design.evaluations:,} candidates in {design.elapsed_s:.2f} s, seed {design.seed}, {ending}",
            )
        )
    return aligned([*rows, ("goal", "met" if design.goal_met else "MISSED"), *_remarks(design)])


def state_summary(state: ArrayState) -> str:
    evidence = {"verified": "verified: read back from the devices", "sent": "sent: a device cannot read back"}
    rows = [("array", f"{state.array}: {state.condition}")]
    if state.outcome:
        rows.append(("outcome", evidence[state.outcome]))
    if state.condition == "active":
        rows.append(("elements", f"{state.on.sum()} of {len(state.on)} on"))
    if state.lease_holder:
        rows.append(("leased to", state.lease_holder))
    if state.failed:
        rows.append(("failed", ", ".join(map(str, state.failed))))
    if state.calibration_id:
        rows.append(("calibration", state.calibration_id))
    rows += _metric_rows(state.metrics) if state.metrics else []
    rows += [("FAULT", device.fault) for device in state.devices if device.fault]
    return aligned(rows + _remarks(state))


def worst_difference_db(measurement: Measurement) -> float | None:
    """Over the directions whose predicted level is within 30 dB of the highest."""
    if (predicted := measurement.predicted_db) is None:
        return None
    return float(abs(measurement.power_db - predicted)[predicted >= predicted.max() - _COMPARED_DB].max())


def measurement_summary(measurement: Measurement) -> str:
    power, predicted = measurement.power_db, measurement.predicted_db
    theta, phi = np.unravel_index(power.argmax(), (len(measurement.theta_deg), len(measurement.phi_deg)))
    where = _where(Direction(measurement.theta_deg[theta], measurement.phi_deg[phi]))
    rows = [("measured" if power.size == 1 else "measured peak", f"{_decimal(power.max())} dB at {where}")]
    if predicted is not None:
        rows.append(("predicted", f"{_decimal(predicted.flat[power.argmax()])} dB there"))
    if power.size == 1:
        return aligned(rows)
    if (worst := worst_difference_db(measurement)) is not None:
        rows.append(("difference", f"{worst:.2f} dB at most, within {_COMPARED_DB} dB of the peak"))
    angles = max(measurement.theta_deg, measurement.phi_deg, key=len)
    return f"{sketch(angles, predicted, power)}\n{aligned(rows)}"


def methods_summary(methods: list[Method]) -> str:
    lines = []
    for method in methods:
        lines += [f"{method.name:<9}{method.summary}", f"{'':9}varies: {', '.join(method.problems)}"]
        lines += [f"{'':9}  {p.name} = {p.default_value:g}: {p.description}" for p in method.parameters]
    return "\n".join(lines)
