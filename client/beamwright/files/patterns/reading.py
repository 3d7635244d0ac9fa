"""Tells a far-field file's format, and reads a plain table or an HFSS report."""

import re
from collections.abc import Callable

import numpy as np

from beamwright.files.errors import InputError
from beamwright.files.headers import Lines, Wanted
from beamwright.files.levels import HFSS_LEVEL, PLACES, angles_deg, frequencies_hz, levels_db
from beamwright.files.notes import note
from beamwright.files.patterns.blocks import Block
from beamwright.files.patterns.cuts import read_grasp, read_planet
from beamwright.files.patterns.solvers import (
    CST_HEADER,
    read_cst_ascii,
    read_cst_source,
    read_feko,
    read_hfss,
    read_nec,
)
from beamwright.files.source import Source
from beamwright.files.tables import NO_OPTIONS, TableOptions, read_table

_BY_SUFFIX = {
    ".ffd": read_hfss,
    ".ffs": read_cst_source,
    ".ffe": read_feko,
    ".cut": read_grasp,
    ".msi": read_planet,
    ".pln": read_planet,
}
_UNREAD = {
    ".grd": "a GRASP grid",
    ".sph": "a spherical-wave expansion",
    ".uan": "a Remcom UAN pattern",
    ".adf": "an NSMA pattern",
    ".ant": "a Radio Mobile pattern",
    ".apa": "a WinProp pattern",
    ".beamfits": "a beam FITS file",
    ".fits": "a FITS file",
    ".h5": "an HDF5 file",
    ".mat": "a MATLAB file",
    ".npz": "a NumPy archive",
    ".aedt": "an HFSS project",
    ".cst": "a CST project",
    ".bof": "a FEKO binary result",
    ".efe": "a FEKO near field",
    ".nec": "a NEC-2 input deck",
}
_PARTS = ("re_theta", "im_theta", "re_phi", "im_phi")
_VOLTS = {"": 1.0, "v": 1.0, "mv": 1e-3, "uv": 1e-6}
_COLUMNS = {
    **PLACES,
    "gain": Wanted(
        ("gain", "directivity", "level"), ("db", "dbi", "linear"), ("realized_gain", "total_gain"), pattern=HFSS_LEVEL
    ),
    "magnitude": Wanted(("magnitude", "amplitude", "field"), ("v", "linear", "v/m", "db")),
    **{
        part: Wanted((f"{part[:2]}_retheta" if "theta" in part else f"{part[:2]}_rephi", part), ("v", "mv", "uv"))
        for part in _PARTS
    },
}


def read_blocks(source: Source, options: TableOptions = NO_OPTIONS) -> list[Block]:
    if source.suffix in _UNREAD:
        raise source.error(
            f"is {_UNREAD[source.suffix]}, which is not read. Export the far field as .ffd, .ffs, .ffe, .cut or a "
            "table."
        )
    reader = _BY_SUFFIX.get(source.suffix) or _by_content(source.text)
    if reader is None:
        return _from_table(source, options)
    options.refuse(source, "a program's own pattern file")
    lines = [(number, text) for number, line in enumerate(source.text.split("\n"), 1) if (text := line.strip())]
    try:
        blocks = reader(lines) if lines or reader is not read_grasp else []
    except InputError as error:
        raise source.error(error.problem) from None
    except IndexError:
        raise source.error("ends before its header does.") from None
    if not blocks or not all(len(block.rows) for block in blocks):
        raise source.error("holds no pattern.")
    if reader is read_planet:
        note(
            source.path,
            "its two cuts were turned to face +z, with the top toward +y, and the rest of the sphere was estimated",
        )
    return blocks


def _by_content(text: str) -> Callable[[Lines], list[Block]] | None:
    if "RADIATION PATTERNS" in text:
        return read_nec
    if CST_HEADER.search(text[:20_000]):
        return read_cst_ascii
    return read_planet if re.search(r"^\s*HORIZONTAL\s+\d+\s*$", text[:20_000], re.MULTILINE) else None


def _from_table(source: Source, options: TableOptions) -> list[Block]:
    table = read_table(source, _COLUMNS, "theta_deg,phi_deg,gain_db", options)
    columns = table.columns
    table.require("theta")
    table.allow_default("phi")
    thetas = angles_deg(table, "theta")
    phis = angles_deg(table, "phi") if "phi" in columns else np.zeros(len(thetas))
    if columns.keys() & set(_PARTS):
        table.require(*_PARTS)
        whole = Block(
            None,
            np.c_[thetas, phis, np.transpose([columns[part].values * _VOLTS[columns[part].unit] for part in _PARTS])],
        )
    elif "magnitude" in columns:
        if "gain" in columns:
            raise table.error('it has both gain and magnitude. Leave one out, as with columns = { magnitude = "" }.')
        sizes = columns["magnitude"].values
        whole = Block.of_total(
            None, thetas, phis, 10 ** (sizes.clip(-999, 999) / 20) if columns["magnitude"].unit == "db" else sizes
        )
    else:
        table.require("gain")
        whole = Block.of_total(None, thetas, phis, 10 ** (levels_db(table, "gain") / 20))
    if not whole.polarised and table.unused:
        note(
            table.cells.path, f"only its level was read, and not {', '.join(map(table.cells.title, table.unused[:5]))}"
        )
    if "frequency" not in columns:
        return [whole]
    frequencies = frequencies_hz(table)
    return [Block(each, whole.rows[frequencies == each], whole.polarised) for each in np.unique(frequencies).tolist()]
