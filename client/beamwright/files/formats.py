"""Versions of the stored formats."""

from beamwright.files.errors import InputError

DESIGN_VERSION = 1


def check_design_version(version: object) -> None:
    if isinstance(version, int) and version > DESIGN_VERSION:
        raise InputError(
            "format_version",
            f"is {version}, but this release reads designs up to {DESIGN_VERSION}. Upgrade Beamwright.",
        )
