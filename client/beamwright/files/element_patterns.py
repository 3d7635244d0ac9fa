"""An element's pattern file as the table that a spec carries: one frequency and one polarisation."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.files.errors import InputError, shown
from beamwright.files.patterns.blocks import Block, Floats
from beamwright.files.patterns.reading import read_blocks
from beamwright.files.simulators import read_hfss_index
from beamwright.files.source import Source
from beamwright.files.tables import NO_OPTIONS, TableOptions

Complexes = NDArray[np.complex128]
POLARISATIONS = ("total", "theta", "phi", "x", "y", "rhcp", "lhcp")
_OTHER = {"theta": "phi", "phi": "theta", "x": "y", "y": "x", "rhcp": "lhcp", "lhcp": "rhcp"}
MAX_VALUES = 5_000_000
_MOST_UNPACKED = 100_000  # as numbers, more make a design of several megabytes
_FREQUENCY_TOLERANCE = 0.05
_FIELD = "array.element.polarisation"


def read_element_pattern(
    source: Source,
    polarisation: str | None,
    frequency_hz: float | None,
    options: TableOptions = NO_OPTIONS,
    is_turned: bool = False,
) -> dict[str, Any]:
    """`is_turned` says that elements face different ways, so that even one pattern's phase matters."""
    if polarisation not in (None, *POLARISATIONS):
        raise InputError(_FIELD, f"is {shown(polarisation)}, but it should be one of: {', '.join(POLARISATIONS)}.")
    index = read_hfss_index(source) if source.suffix in (".txt", ".csv", "") else None
    paths = [source.path.parent / f"{name}.ffd" for _, name, _ in index or []] or [source.path]
    component = polarisation or "total"
    if len(paths) > 1 and component == "total":
        raise InputError(
            _FIELD, "should name one component, such as x or rhcp: patterns that differ must add as fields."
        )
    grids = []
    for each in paths:
        block = _at_frequency(each, read_blocks(Source(each) if index else source, options), frequency_hz)
        if not block.polarised and component != "total":
            raise InputError(_FIELD, f"is {component}, but {each.name} gives only a total.")
        grids.append(_gridded(each, block.rows))
        if not all(np.array_equal(mine, first) for mine, first in zip(grids[-1][:2], grids[0], strict=False)):
            raise InputError("", f"has other angles than {paths[0].name}.", each)
        if len(paths) * grids[0][2][0].size > MAX_VALUES:
            raise source.error(f"has over {MAX_VALUES:,} values in all. Export it on a coarser grid.")
    thetas, phis, _ = grids[0]
    fields = np.array([grid[2] for grid in grids])
    wanted = _component(component, fields[:, 0], fields[:, 1], np.radians(phis))
    table = {"theta_deg": thetas, "phi_deg": phis, "magnitude": abs(wanted)}
    named = {} if component == "total" else {"polarisation": component}
    parts = {"": wanted}
    if component != "total":
        parts["cross_"] = _component(_OTHER[component], fields[:, 0], fields[:, 1], np.radians(phis))
    for prefix, part in parts.items():
        table[f"{prefix}magnitude"] = abs(part)
        if is_turned and component != "total":
            table[f"{prefix}phase_deg"] = np.angle(part, deg=True)
        elif len(paths) > 1:
            # The phase that all share changes no level, and can turn too quickly to interpolate.
            table[f"{prefix}phase_deg"] = np.angle(part * _shared_phase(part).conj(), deg=True)
    if wanted.size > _MOST_UNPACKED:
        return {"theta_deg": thetas.tolist(), "phi_deg": phis.tolist(), "packed": _packed(table), **named}
    return {name: values.ravel().tolist() for name, values in table.items()} | named


def _packed(table: Mapping[str, Any]) -> str:
    """As ElementTable.packed describes."""
    sizes = [table.get(f"{prefix}magnitude", 0 * table["magnitude"]) for prefix in ("", "cross_")]
    largest = max(sizes[0].max(), sizes[1].max(), 1e-300)
    planes = []
    for prefix, size in zip(("", "cross_"), sizes, strict=True):
        planes.append(np.rint(np.sqrt(size / largest) * 65535))
        planes.append(np.rint(table.get(f"{prefix}phase_deg", 0 * size) / 360 * 65536) % 65536)
    return base64.b64encode(np.array(planes, "<u2").tobytes()).decode()


def _shared_phase(fields: Complexes) -> Complexes:
    """Unit phasors of the elements' sum, with each first aligned to the strongest so that they cannot cancel."""
    rows = fields.reshape(len(fields), -1)
    strongest = rows[np.linalg.norm(rows, axis=1).argmax()]
    return np.exp(1j * np.angle(np.tensordot((rows @ strongest.conj()).conj(), fields, 1)))


def _at_frequency(path: Path, blocks: list[Block], frequency_hz: float | None) -> Block:
    have = ", ".join(f"{block.frequency_hz or 0:g}" for block in blocks[:8])
    if len({block.frequency_hz for block in blocks}) < len(blocks):
        raise InputError("", "holds several patterns for one frequency. Export one.", path)
    if frequency_hz is None and len(blocks) > 1:
        raise InputError("frequency_hz", f"is missing, and {path.name} has patterns at {have} Hz.")
    block = min(blocks, key=lambda each: abs((each.frequency_hz or 0) - (frequency_hz or 0)))
    if frequency_hz and block.frequency_hz and abs(block.frequency_hz / frequency_hz - 1) > _FREQUENCY_TOLERANCE:
        raise InputError("frequency_hz", f"is {frequency_hz:g}, but {path.name} has patterns only at {have} Hz.")
    return block


def _gridded(path: Path, rows: Floats) -> tuple[Floats, Floats, Complexes]:
    """Thetas, phis, and the two components as (2, thetas, phis), from rows in any order."""
    rows = np.c_[np.where(rows[:, 0] > 180, rows[:, 0] - 360, rows[:, 0]), rows[:, 1:]]
    behind = rows[:, 0] < 0  # the same direction as theta > 0 at phi + 180, with both unit vectors reversed
    rows = np.r_[rows, rows[rows[:, 0] == 0]] if behind.any() else rows
    behind = np.r_[behind, np.ones(len(rows) - len(behind), bool)]
    (thetas, row), (phis, column) = (
        np.unique(angles.round(6), return_inverse=True)
        for angles in (abs(rows[:, 0]), (rows[:, 1] + 180 * behind).round(6) % 360)
    )
    if len(np.unique(row * len(phis) + column)) < len(thetas) * len(phis):
        raise InputError("", "does not give every pairing of its thetas and phis.", path)
    if thetas[0] != 0 or not 90 <= thetas[-1] <= 180:
        raise InputError("", f"covers theta {thetas[0]:g} to {thetas[-1]:g}, but 0 to at least 90 is needed.", path)
    if len(phis) > 1 and np.diff(phis, append=phis[0] + 360).max() > 1.01 * np.diff(phis).max():
        raise InputError("", f"covers only phi {phis[0]:g} to {phis[-1]:g}, but a whole turn is needed.", path)
    if 2 * len(np.unique(rows[:, 0] + 1j * (rows[:, 1] + 1e4 * behind))) <= len(rows):
        raise InputError(
            "", "gives some directions twice, as for several frequencies or ports. Keep one of each.", path
        )
    fields = np.zeros((2, len(thetas), len(phis)), complex)
    fields[:, row, column] = (rows[:, 2::2] + 1j * rows[:, 3::2]).T * np.where(behind, -1, 1)
    return thetas, phis, fields


def _component(name: str, theta: Complexes, phi: Complexes, azimuths: Floats) -> Complexes:
    """x and y are Ludwig's third definition."""
    x = theta * np.cos(azimuths) - phi * np.sin(azimuths)
    y = theta * np.sin(azimuths) + phi * np.cos(azimuths)
    total = np.hypot(abs(theta), abs(phi)) + 0j
    circular = {"rhcp": (x + 1j * y) / np.sqrt(2), "lhcp": (x - 1j * y) / np.sqrt(2)}
    return {"total": total, "theta": theta, "phi": phi, "x": x, "y": y, **circular}[name]
