"""Versions of the stored formats."""

from beamwright.files.errors import InputError

DESIGN_VERSION = 1
CALIBRATION_VERSION = 1
BEAM_TABLE_VERSION = 1


def check_version(version: object, newest: int) -> None:
    if isinstance(version, int) and version > newest:
        raise InputError("format_version", f"is {version}, but this release reads up to {newest}. Upgrade Beamwright.")
