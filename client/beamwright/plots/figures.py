"""Chooses the pictures that fit an array, and lays them out."""

from collections.abc import Mapping, Sequence
from typing import get_args

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from beamwright.files.errors import shown
from beamwright.plots.convergence import draw_convergence
from beamwright.plots.cuts import draw_cut, draw_measurement
from beamwright.plots.elements import draw_layout, draw_weights
from beamwright.plots.kinds import Kind, Plottable
from beamwright.plots.maps import draw_map
from beamwright.plots.reflections import draw_reflection
from beamwright.plots.subject import Evaluator, Subject
from beamwright.values.comparison import Comparison
from beamwright.values.design import Design
from beamwright.values.errors import InvalidInputError
from beamwright.values.measurement import Measurement

_MOST_DESIGNS = 12
_WIDE = (8.0, 4.2)
_GRAPH = (5.6, 3.6)
_SQUARE = (5.6, 5.2)
_STRIP = (8.0, 1.7)


def plot(
    client: Evaluator, what: Plottable, kind: Kind | None, axes: Axes | None, measured: Measurement | None
) -> Figure:
    if kind not in (None, *get_args(Kind)):
        raise InvalidInputError(f"kind is {shown(kind)}, but it should be one of: {', '.join(get_args(Kind))}.", "kind")
    if axes and kind and (axes.name == "polar") != (kind == "polar"):
        raise InvalidInputError('the kind "polar" goes with an axis made with projection="polar", and no other.', "ax")
    if measured and (kind not in (None, "cut", "polar") or isinstance(what, Measurement | Comparison)):
        raise InvalidInputError("a measurement is drawn on a design's cut or polar picture.", "measured")
    if isinstance(what, Measurement | Comparison):
        return _plot_result(what, kind, axes)
    subjects = _subjects(client, what)
    if not kind and not axes:
        return _sheet(subjects, measured)
    if axes and not kind:
        is_map = not (subjects[0].is_cut or measured or len(subjects) > 1)
        kind = "polar" if axes.name == "polar" else "map" if is_map else "cut"
    assert kind
    return picture(subjects, kind, axes, measured)


def picture(
    subjects: Sequence[Subject], kind: Kind, axes: Axes | None = None, measured: Measurement | None = None
) -> Figure:
    if kind in ("map", "layout") and len(subjects) > 1:
        raise InvalidInputError(f"a {kind} shows one design, but {len(subjects)} were given.", "kind")
    axes = axes or _new_axes(_size(subjects, kind), kind)
    if kind in ("cut", "polar"):
        draw_cut(axes, subjects, measured)
    elif kind == "map":
        draw_map(axes, subjects[0])
    elif kind == "layout":
        draw_layout(axes, subjects[0])
    elif kind == "reflection":
        draw_reflection(axes, subjects)
    elif kind == "convergence":
        draw_convergence(axes, {subject.label: [subject.design] for subject in subjects})
    else:
        draw_weights(axes, subjects, kind)
    return _figure_of(axes)


def fitting_kinds(subjects: Sequence[Subject], with_measurement: bool = False) -> list[Kind]:
    """Those that say something: equal amplitudes or phases are left out."""
    first = subjects[0]
    alone = len(subjects) == 1
    designs = [subject.design for subject in subjects]
    fits: dict[Kind, bool] = {
        "cut": not first.is_ring or with_measurement or not alone,
        "polar": first.is_ring or first.kind == "cylindrical",
        "map": alone and not first.is_cut,
        "layout": alone,
        "amplitudes": any(len(set(design.amplitudes[design.on].round(6))) > 1 for design in designs),
        "phases": any(len(set(design.phases_deg[design.on].round(4) % 360)) > 1 for design in designs),
        "reflection": all(subject.measured.metrics.reflection_by_scan_db for subject in subjects),
        "convergence": any(len(design.history) > 1 for design in designs),
    }
    return [kind for kind, fit in fits.items() if fit]


def _subjects(client: Evaluator, what: Design | Sequence[Design] | Mapping[str, Design]) -> list[Subject]:
    if not isinstance(what, Mapping):
        listed = what if isinstance(what, Sequence) and not isinstance(what, str) else [what]
        what = {f"Design {index + 1}": design for index, design in enumerate(listed)}
    if not 1 <= len(what) <= _MOST_DESIGNS or not all(isinstance(design, Design) for design in what.values()):
        raise InvalidInputError(f"a picture takes from 1 to {_MOST_DESIGNS} designs. Design.load opens a saved one.")
    return [Subject(client, design, str(label)) for label, design in what.items()]


def _plot_result(result: Measurement | Comparison, kind: Kind | None, axes: Axes | None) -> Figure:
    kinds = ("cut", "polar") if isinstance(result, Measurement) else ("convergence",)
    if kind not in (None, *kinds):
        raise InvalidInputError(f"kind is {kind}, but this is drawn as {' or '.join(kinds)}.", "kind")
    axes = axes or _new_axes(_SQUARE if kind == "polar" else _WIDE, kind)
    if isinstance(result, Measurement):
        draw_measurement(axes, result)
    else:
        draw_convergence(axes, result.designs)
    return _figure_of(axes)


def _size(subjects: Sequence[Subject], kind: Kind) -> tuple[float, float]:
    first = subjects[0]
    if kind == "layout" and first.kind == "linear":
        return _STRIP
    if kind == "map" and first.goal["region"] == "sphere":
        return _WIDE
    is_aperture = kind in ("amplitudes", "phases") and len(subjects) == 1 and not first.is_row
    return _SQUARE if is_aperture or kind in ("polar", "map", "layout") else _WIDE if kind == "cut" else _GRAPH


def _new_axes(size: tuple[float, float], kind: Kind | None) -> Axes:
    return Figure(size, layout="constrained").add_subplot(polar=kind == "polar")


def _figure_of(axes: Axes) -> Figure:
    return axes.figure.figure  # the second step leaves a subfigure


def _sheet(subjects: Sequence[Subject], measured: Measurement | None) -> Figure:
    """Wide pictures take a row each; the rest go two to a row."""
    kinds = fitting_kinds(subjects, measured is not None)
    rows: list[list[Kind]] = [[kind] for kind in kinds if _size(subjects, kind) in (_WIDE, _STRIP)]
    rest = [kind for kind in kinds if [kind] not in rows]
    rows += [rest[start : start + 2] for start in range(0, len(rest), 2)]
    heights = [
        max(_size(subjects, kind)[1] for kind in row) * (1.05 if row in (["cut"], ["map"]) else 0.9) for row in rows
    ]
    figure = Figure((10.5, sum(heights)), layout="constrained")
    for row, part in zip(rows, figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0], strict=True):
        for kind, cell in zip(row, part.subfigures(1, len(row), squeeze=False)[0], strict=True):
            picture(subjects, kind, cell.add_subplot(polar=kind == "polar"), measured)
    return figure
