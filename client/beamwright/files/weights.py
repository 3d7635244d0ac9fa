"""Complex weights from a table, a matrix file or HFSS's sources."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from beamwright.files import matrices
from beamwright.files.cells import Cells
from beamwright.files.errors import InputError, shown
from beamwright.files.headers import Wanted
from beamwright.files.notes import note
from beamwright.files.quantities import ANGLES, DEGREES, ORIENTATIONS, POSITIONS, WEIGHTS
from beamwright.files.simulators import in_array_order, is_cst_array, read_hfss_sources
from beamwright.files.source import Source
from beamwright.files.tables import NO_OPTIONS, Table, TableOptions, counts_rows, read_table

Complexes = NDArray[np.complex128]
_NUMBERING = {"element": Wanted(("element", "index", "idx"))}
_ROUNDING = 0.02  # of the largest weight, between two forms in one file


def read_weights(
    path: Path, phase_unit: str | None = None, options: TableOptions = NO_OPTIONS, source_names: Sequence[str] = ()
) -> Complexes:
    """One for each element. `phase_unit` is for a heading that has none, and `source_names` are the array's in HFSS."""
    if phase_unit not in (None, *ANGLES):
        raise InputError("phase_unit", f"is {shown(phase_unit)}, but it should be deg or rad.")
    source = Source(path)
    if source.suffix in matrices.SUFFIXES:
        return _from_matrix(source, options)
    if (sources := read_hfss_sources(source)) is not None:
        replace(options, decimal=None).refuse(source, "an HFSS source file")
        return in_array_order(source, sources, source_names)
    table = read_table(source, WEIGHTS | _NUMBERING, "amplitude,phase_deg", options, _by_order)
    from_cst = is_cst_array(table)
    if from_cst and phase_unit not in (None, *DEGREES):
        raise InputError("phase_unit", f"is {phase_unit}, but a CST array file is in degrees.")
    weights = _weights(table, "deg" if from_cst else phase_unit)
    if on := table.columns.get("on"):
        weights = weights * (on.values != 0)
    numbers = table.columns.get("element")
    if from_cst or numbers is None:
        return weights  # CST's elements have labels, and stay in the file's order, as its positions do
    if numbers.values.min() not in (0, 1) or (np.diff(np.sort(numbers.values)) != 1).any():
        raise source.error("should number its elements from 0 or 1, with no gaps or repeats.")
    return weights[np.argsort(numbers.values)]


def _from_matrix(source: Source, options: TableOptions) -> Complexes:
    replace(options, columns={}).refuse(source, "a file of arrays")
    options.check(["amplitude"])
    name, values = matrices.read_matrix(source, [str(options.columns.get("amplitude", "weights"))])
    if values.squeeze().ndim > 1:
        raise source.error(
            f"has the shape {values.shape} in {shown(name)}. Give one row or column, with x varying fastest."
        )
    return values.ravel().astype(complex)


def _by_order(cells: Cells, numeric: list[int]) -> dict[str, int]:
    if len(numeric) == 2 and numeric[0] == 0 and len(cells.rows) > 2 and counts_rows(cells, 0):
        return {"element": 0, "amplitude": numeric[1]}
    if len(numeric) != 1:
        raise InputError(
            "",
            f"has no header, and its {len(numeric)} columns of numbers could be amplitude and phase, or real and imag. "
            "Add a header, or give --column amplitude=1 --column phase=2 --phase-unit deg.",
            cells.path,
        )
    return {"amplitude": numeric[0]}


def _weights(table: Table, phase_unit: str | None) -> Complexes:
    columns = table.columns
    if {"amplitude", "attenuation"} <= columns.keys():
        raise table.error('it has both amplitude and attenuation. Leave one out, as with --column attenuation="".')
    if not columns.keys() - {"element"}:
        table.require("amplitude")
    is_polar = bool(columns.keys() & {"amplitude", "attenuation", "phase"})
    if not columns.keys() & {"real", "imag"}:
        amplitudes = _amplitudes(table)
        if "attenuation" not in columns:
            table.allow_default("amplitude", POSITIONS | ORIENTATIONS)
        if not np.iscomplexobj(amplitudes):
            table.allow_default("phase", POSITIONS | ORIENTATIONS)
        elif "phase" in columns:
            raise table.error('it has a phase beside complex weights. Leave it out, as with --column phase="".')
        return amplitudes * np.exp(1j * _phases(table, phase_unit))
    table.require("real", "imag")
    weights = columns["real"].values + 1j * columns["imag"].values
    if is_polar:
        sizes = _amplitudes(table) if columns.keys() & {"amplitude", "attenuation"} else abs(weights)
        errors = abs(
            sizes * np.exp(1j * (_phases(table, phase_unit) if "phase" in columns else np.angle(weights))) - weights
        )
        if errors.max() > _ROUNDING * abs(weights).max():
            raise InputError(
                "",
                f"line {table.lines[errors.argmax()]}: real and imag disagree with amplitude and phase. Remove "
                "one pair.",
                table.cells.path,
            )
    return weights


def _amplitudes(table: Table) -> NDArray[Any]:
    is_loss = "attenuation" in table.columns
    column = table.columns.get("attenuation" if is_loss else "amplitude")
    if column is None:
        return np.ones(len(table.lines))
    values = column.values
    if np.iscomplexobj(values):
        if column.unit not in ("", "v", "linear", "lin"):
            raise table.error(f"complex weights cannot be in {column.unit}.")
        return values
    if column.name in ("gain", "level", "power"):
        table.require_unit("amplitude", "db or linear")
    if is_loss or column.unit in ("db", "dbm"):
        if abs(values).max() > 1000:
            raise InputError(
                "", f"line {table.lines[abs(values).argmax()]} has a level beyond 1000 dB.", table.cells.path
            )
        if is_loss and values.max() <= 0 and values.min() < 0:
            note(table.cells.path, "no attenuation is positive, so they were read as gains in dB")
            return 10 ** (values / 20)
        return 10 ** ((-values if is_loss else values) / 20)
    is_power = column.name == "power" or column.unit in ("w", "mw")
    if values.min() < 0 and (values.max() <= 0 or is_power):
        raise table.error(
            "no amplitude is positive, or a power is negative. For dB, name it amplitude_db, or give --unit "
            "amplitude=db."
        )
    values = values / (100 if column.unit == "%" else 1)
    return np.sqrt(values) if is_power else values


def _phases(table: Table, phase_unit: str | None) -> NDArray[np.float64]:
    column = table.columns.get("phase")
    if column is None or not column.values.any():
        return np.zeros(len(table.lines))
    unit = column.unit or phase_unit
    if unit is None:
        raise table.error("phase has no unit. Name it phase_deg or phase_rad, or give --phase-unit.")
    return np.radians(column.values) if unit in DEGREES else column.values
